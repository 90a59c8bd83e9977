"""The union and weighted-sum operators (La Torre, Mendivil and Vrscay, sections 3 and 4)."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import collage_bounds, iterate
from fwcode.ifs.functions import cells
from fwcode.ifs.functions.cells import Field, Shape
from fwcode.ifs.functions.grey import AffineGreyMap, check_grey_maps, lipschitz_constants
from fwcode.ifs.maps import AffineMap, Floats
from fwcode.ifs.multifunctions.multifunction import Multifunction, hausdorff, merged

Step = Callable[[Floats], Floats]  # on pieces of shape (cells, P, 2)
_SAMPLES_OF_AN_INTERVAL = 33
_PROBE_GRIDS = {1: (1 << 14,), 2: (256, 256)}  # on which suprema over x are taken


@dataclass(frozen=True, eq=False)
class _Operator(ABC):
    maps: Sequence[AffineMap]
    grey_maps: Sequence[Any]
    max_pieces: int = field(default=16, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "maps", cells.check_maps(self.maps))
        object.__setattr__(self, "grey_maps", check_grey_maps(self.grey_maps, len(self.maps)))
        if not (isinstance(self.max_pieces, numbers.Integral) and self.max_pieces >= 1):
            raise FwcodeError(
                f"max_pieces must be a whole number from 1 up, not {self.max_pieces!r}"
            )

    @property
    def dimension(self) -> int:
        """1 on the line, and 2 on the plane."""
        return self.maps[0].dimension

    @abstractmethod
    def contractivity(self, p: float = math.inf) -> float:
        """A Lipschitz constant of T in d_p."""

    def apply(self, function: Multifunction) -> Multifunction:
        """T(F), on the grid of F."""
        if not isinstance(function, Multifunction) or len(function.shape) != self.dimension:
            raise FwcodeError(f"give a Multifunction on a grid with {self.dimension} axes")
        shape = function.shape
        pieces = self._on_grid(shape)(function.pieces.reshape(math.prod(shape), -1, 2))
        return Multifunction(pieces.reshape(*shape, -1, 2))

    def attractor(
        self, shape: int | Sequence[int], *, tolerance: float = 1e-9, max_iterations: int = 1000
    ) -> Multifunction:
        """The fixed point on a grid. `tolerance` bounds the last step in d_∞."""
        shape = cells.grid_shape(shape, self.dimension)
        with np.errstate(over="ignore", invalid="ignore"):
            found = iterate(
                self._on_grid(shape),
                np.zeros((math.prod(shape), 1, 2)),
                distance=lambda first, second: float(hausdorff(first, second).max()),
                tolerance=tolerance,
                max_iterations=max_iterations,
            )
        return Multifunction(found.value.reshape(*shape, -1, 2))

    def collage_distance(self, target: Multifunction, p: float = math.inf) -> float:
        """The distance d_p from the target to its own image under T."""
        return self.apply(target).distance(target, p)

    def collage_bounds(self, target: Multifunction, p: float = math.inf) -> tuple[float, float]:
        """The anti-collage and collage bounds on d_p from target to attractor (theorem 1)."""
        return collage_bounds(self.collage_distance(target, p), self.contractivity(p))

    @abstractmethod
    def _on_grid(self, shape: Shape) -> Step: ...

    def _copiers(self, shape: Shape) -> list[tuple[Any, Step]]:
        """For each map, the cells that it reaches, and the function that gives φ(F∘w⁻¹) there."""
        place = [axis.reshape(-1, 1, 1) for axis in cells.midpoints(shape)]

        def copier(w: AffineMap, grey: Any) -> tuple[Any, Step]:
            reached, sources = cells.preimage_cells(w, shape)
            at = [axis[sources] for axis in place]
            return reached, lambda pieces: _image(grey, pieces[sources], at)

        return [copier(w, grey) for w, grey in zip(self.maps, self.grey_maps, strict=True)]

    def _norm(self, factors: Floats, p: float) -> float:
        """(Σ s_i (K_i factor_i)^p)^(1/p), where s_i is how much w_i scales measure."""
        volumes = np.abs([w.determinant for w in self.maps]) ** (1 / cells.check_exponent(p))
        constants = lipschitz_constants(self.grey_maps, self.dimension)
        return float(np.linalg.norm(volumes * constants * factors, p))


@dataclass(frozen=True, eq=False)
class UnionIFSMF(_Operator):
    """T(F)(x) is the union of φ_i(F(w_i⁻¹(x))) over the maps that reach x (section 3.1).

    Parameters
    ----------
    maps, grey_maps
        As for `IFSM`. The maps must cover the space.
    max_pieces : int
        Unions can break into ever more intervals. A value keeps this many, by closing its
        narrowest gaps.

    Examples
    --------
    >>> twice = [AffineMap(0.5, x) for x in (0, 0.5, 0, 0.5)]
    >>> levels = UnionIFSMF(twice, [(0, 1), (0, 1), (0, 3), (0, 3)]).attractor(4)
    >>> levels.lower.tolist(), levels.upper.tolist()
    ([1.0, 1.0, 1.0, 1.0], [3.0, 3.0, 3.0, 3.0])
    """

    def contractivity(self, p: float = math.inf) -> float:
        """Propositions 4 and 5."""
        return self._norm(np.ones(len(self.maps)), p)

    def _on_grid(self, shape: Shape) -> Step:
        copiers = self._copiers(shape)
        if len(np.unique(np.concatenate([reached for reached, _ in copiers]))) < math.prod(shape):
            raise FwcodeError("the maps of a union must cover the space, or a value would be empty")

        def step(pieces: Floats) -> Floats:
            copies = [(reached, copy(pieces)) for reached, copy in copiers]
            union = np.empty((len(pieces), 1, 2))
            for reached, copy in copies:
                union[reached] = copy[:, :1]
            for reached, copy in copies:
                more = union[:, :1].repeat(copy.shape[1], 1)
                more[reached] = copy
                union = np.concatenate([union, more], 1)
                union = merged(union, union.shape[1])
            return merged(union, self.max_pieces)

        return step


@dataclass(frozen=True, eq=False)
class SumIFSMF(_Operator):
    """T(F)(x) = β(x) + Σ p_i(x) φ_i(F(w_i⁻¹(x))), a sum of sets (sections 3.2 and 4).

    Parameters
    ----------
    maps, grey_maps, max_pieces
        As for `UnionIFSMF`, except that the maps need not cover the space.
    condensation : pair
        The lower and upper ends of β: each a number, an array or a function of x (and y).
    weights : sequence, optional
        A number, array or function for each map, scaled at each x to sum to 1 over the maps that
        reach it. By default they are equal.

    Examples
    --------
    >>> halves = [AffineMap(0.5, 0), AffineMap(0.5, 0.5)]
    >>> band = SumIFSMF(halves, [(0.5, 0), (0.5, 0)], condensation=(0.5, 1)).attractor(2)
    >>> band.lower.round(3).tolist(), band.upper.round(3).tolist()
    ([1.0, 1.0], [2.0, 2.0])
    """

    condensation: tuple[Field, Field] = (0.0, 0.0)
    weights: Sequence[Field] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.condensation, tuple | list) and len(self.condensation) == 2):
            raise FwcodeError("give the condensation as a pair (lower, upper)")
        weights = [1.0] * len(self.maps) if self.weights is None else self.weights
        if not np.iterable(weights) or len(weights := tuple(weights)) != len(self.maps):
            raise FwcodeError(f"give one weight for each of the {len(self.maps)} maps")
        object.__setattr__(self, "weights", weights)
        self._on_grid((16,) * self.dimension)  # to refuse bad values now

    def contractivity(self, p: float = math.inf) -> float:
        """Propositions 6 and 7, the latter with s_i for the printed s_i^p.

        Its n counts the maps that meet at one point, which is all that lemma 4 needs.
        """
        shares = self._shares(_PROBE_GRIDS[self.dimension])
        if cells.check_exponent(p) == math.inf:
            return float((lipschitz_constants(self.grey_maps, self.dimension) @ shares).max())
        meeting = int(np.count_nonzero(shares, axis=0).max())
        return meeting ** (1 - 1 / p) * self._norm(shares.max(1), p)

    def _shares(self, shape: Shape) -> Floats:
        """The p_i(x), as (map, cell)."""
        shares, is_reached = (
            np.zeros((len(self.maps), math.prod(shape))),
            np.zeros(math.prod(shape)),
        )
        for w, weight, row in zip(self.maps, self.weights or (), shares, strict=True):
            reached, _ = cells.preimage_cells(w, shape)
            row[reached], is_reached[reached] = (
                cells.sample_function(weight, shape).flat[reached],
                1,
            )
        totals = shares.sum(0)
        if shares.min() < 0 or (is_reached > np.sign(totals)).any():
            raise FwcodeError(
                "weights must not be negative, nor all zero at a point that is reached"
            )
        return shares / np.where(is_reached, totals, 1.0)

    def _on_grid(self, shape: Shape) -> Step:
        ends = (cells.sample_function(end, shape) for end in self.condensation)
        beta = Multifunction.between(*ends).pieces.reshape(-1, 1, 2)
        terms = list(zip(self._copiers(shape), self._shares(shape), strict=True))

        def step(pieces: Floats) -> Floats:
            total = beta
            for (reached, copy), share in terms:
                term = np.zeros(pieces.shape)
                term[reached] = share[reached, None, None] * copy(pieces)
                sums = total[:, :, None] + term[:, None]
                total = merged(sums.reshape(len(pieces), -1, 2), self.max_pieces)
            return total

        return step


def _image(grey: Any, pieces: Floats, place: Sequence[Floats]) -> Floats:
    """Of each interval: exact for a monotone map, and sampled along it for any other."""
    if not isinstance(grey, AffineGreyMap):
        pieces = np.linspace(pieces[..., 0], pieces[..., 1], _SAMPLES_OF_AN_INTERVAL, axis=-1)
    values = grey.apply(pieces, *place)
    return np.stack([values.min(-1), values.max(-1)], -1)
