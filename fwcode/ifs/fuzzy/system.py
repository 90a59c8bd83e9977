"""The operator of an iterated fuzzy set system (Cabrelli et al. 1992, eqs. 9 and 22)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import collage_bounds
from fwcode.ifs.fuzzy.distances import check_fuzzy_set, level_set_distance
from fwcode.ifs.fuzzy.grey import check_conditions
from fwcode.ifs.general.rules import SUPREMUM, Rule
from fwcode.ifs.general.transform import FractalTransform
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.system import IFS

_OVERHANG = 1e-6


@dataclass(frozen=True, eq=False)
class FuzzyIFS(FractalTransform):
    """Contractions whose attractor lies in [0, 1] or its square, each with a grey map.

    Parameters
    ----------
    maps : sequence of AffineMap
        The contractions.
    grey_maps : sequence, optional
        Each a function of an array of levels, or a pair (scaling, 0); by default the identity. It
        must be nondecreasing and right continuous and take 0 to 0, and one must take 1 to 1.
    rule : Rule
        `SUPREMUM` or `p_norm(p)`.

    Examples
    --------
    >>> from fwcode.ifs.maps import AffineMap
    >>> halves = [AffineMap(0.5, 0), AffineMap(0.5, 0.5)]
    >>> FuzzyIFS(halves, [(1, 0), (0.5, 0)]).attractor(4).tolist()
    [1.0, 0.5, 0.5, 0.25]
    """

    rule: Rule | Callable[[Floats, Floats], Floats] = SUPREMUM

    def __post_init__(self) -> None:
        if callable(self.rule):  # any other sampling would lose the level 1
            object.__setattr__(self, "rule", Rule(self.rule, "max"))
        super().__post_init__()
        grey_maps = self._grey_operators()
        if any(grey.place_dependent for grey in grey_maps):
            raise FwcodeError("these grey maps cannot depend on place; use FractalTransform")
        check_conditions(
            [getattr(grey, "function", grey.apply) for grey in grey_maps]  # as the user wrote it
        )
        if self.contractivity >= 1:
            raise FwcodeError(f"the maps must contract, but one scales by {self.contractivity:g}")
        low, high = IFS(self.maps).bounds
        if low.min() < -_OVERHANG or high.max() > 1 + _OVERHANG:
            raise FwcodeError(
                f"the attractor of the maps spans {low.min():.4g} to {high.max():.4g}; "
                "rescale them so that it lies within [0, 1] on each axis"
            )

    @property
    def contractivity(self) -> float:
        """That of the maps. Under the supremum it is the operator's, for `level_set_distance`."""
        return max(w.contractivity for w in self.maps)

    def apply(self, function: ArrayLike) -> Floats:
        """Tu, for a fuzzy set u."""
        return super().apply(check_fuzzy_set(function, self.dimension))

    def attractor(
        self, shape: int | Sequence[int], *, tolerance: float = 1e-12, max_iterations: int = 1000
    ) -> Floats:
        """The attractor's greatest level on each cell.

        The iterates fall towards it from u = 1, so stopping early errs only on the bright side.
        """
        return self._iterate(shape, tolerance, max_iterations, must_converge=False)

    def collage_distance(self, target: ArrayLike) -> float:
        """The `level_set_distance` from the target to its own image under T."""
        return level_set_distance(target, self.apply(target))

    def collage_bounds(self, target: ArrayLike) -> tuple[float, float]:
        """Bounds on the `level_set_distance` from target to attractor (theorem 2.4.3).

        On a grid they hold to within about a cell.
        """
        if self.rule != SUPREMUM:
            raise FwcodeError("the collage theorem for fuzzy sets holds for the supremum only")
        return collage_bounds(self.collage_distance(target), self.contractivity)
