"""The IFSM operator: shrunken, grey-mapped copies of a function, added where they overlap."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import collage_bounds, iterate
from fwcode.ifs.functions import cells
from fwcode.ifs.functions.grey import AffineGreyMap, check_grey_maps, lipschitz_constants
from fwcode.ifs.functions.moments import attractor_moments
from fwcode.ifs.maps import AffineMap, Floats

_HIGHEST_ORDER = {1: 200, 2: 20}
_CONDENSATION_CELLS = {1: 1 << 16, 2: 1 << 10}


@dataclass(frozen=True, eq=False)
class IFSM:
    """(Tu)(x) = θ(x) + Σ φ_k(u(w_k⁻¹(x))), over maps that reach x (Forte and Vrscay 1995, eq. 25).

    Parameters
    ----------
    maps : sequence of AffineMap
        The w_k, of the unit interval or square into itself. Their images may overlap.
    grey_maps : sequence
        The φ_k: each an `AffineGreyMap`, a pair (scaling, offset), or a `GreyMap`.
    condensation : number, array or function of x (and y)
        The term θ.

    Examples
    --------
    >>> ramp = IFSM([AffineMap(0.5, 0), AffineMap(0.5, 0.5)], [(0.5, 0), (0.5, 0.5)])
    >>> ramp.attractor(4).round(6).tolist()
    [0.125, 0.375, 0.625, 0.875]
    """

    maps: Sequence[AffineMap]
    grey_maps: Sequence[Any]
    condensation: cells.Field = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "maps", cells.check_maps(self.maps))
        object.__setattr__(self, "grey_maps", check_grey_maps(self.grey_maps, len(self.maps)))
        cells.sample_function(self.condensation, (2,) * self.dimension)

    @property
    def dimension(self) -> int:
        """1 on the line, and 2 on the plane."""
        return self.maps[0].dimension

    def apply(self, function: ArrayLike) -> Floats:
        """Tu, on the grid of u."""
        u = cells.check_function(function, "the function", self.dimension)
        return self._on_grid(u.shape)(u)

    def contractivity(self, p: float = 2) -> float:
        """A Lipschitz constant of T in L^p: eq. 23 if no images overlap, and eq. 31 otherwise."""
        volumes = np.abs([w.determinant for w in self.maps])
        terms = volumes ** (1 / cells.check_exponent(p))
        terms *= lipschitz_constants(self.grey_maps, self.dimension)
        return float(np.linalg.norm(terms, 1 if self._may_overlap() else p))

    def attractor(
        self,
        shape: int | Sequence[int],
        *,
        tolerance: float = 1e-12,
        max_iterations: int = 2000,
        start: cells.Field | None = None,
    ) -> Floats:
        """The fixed point on a grid.

        Parameters
        ----------
        shape : int or sequence of int
            The cells along each axis.
        tolerance : float
            Bounds the last step in L^1, relative to the first iterate.
        max_iterations : int
            It is an error to need more.
        start : number, array or function of x (and y), optional
            Where the iteration begins, which matters if T does not contract. By default it is 0,
            or 1 if T is linear and keeps the integral, as a two-scale equation does.
        """
        shape = cells.grid_shape(shape, self.dimension)
        operator = self._on_grid(shape)
        first = operator(cells.sample_function(0.0 if start is None else start, shape))
        if start is None and not first.any() and self._keeps_integral():
            first = operator(np.ones(shape))
        with np.errstate(over="ignore", invalid="ignore"):
            return iterate(
                operator,
                first,
                distance=lambda u, v: cells.lp_norm(u - v, 1),
                tolerance=tolerance * cells.lp_norm(first, 1),
                max_iterations=max_iterations,
            ).value

    def collage_distance(self, target: ArrayLike, p: float = 2) -> float:
        """The L^p distance from the target to its own image under T."""
        return cells.lp_distance(self.apply(target), target, p)

    def collage_bounds(self, target: ArrayLike, p: float = 2) -> tuple[float, float]:
        """The anti-collage and collage bounds on the L^p distance from target to attractor."""
        return collage_bounds(self.collage_distance(target, p), self.contractivity(p))

    def moments(self, order: int) -> Floats:
        """The attractor's moments, without computing it (appendix A).

        g[n] = ∫ x^n u on the line, and g[h, k] = ∫ x^h y^k u on the square, up to `order`.
        They are exact, except that a condensation function is sampled on a fine grid.
        """
        highest = _HIGHEST_ORDER[self.dimension]
        if not (isinstance(order, numbers.Integral) and 0 <= order <= highest):
            raise FwcodeError(f"order must be a whole number from 0 to {highest}, not {order!r}")
        if not all(isinstance(g, AffineGreyMap) and not g.place_dependent for g in self.grey_maps):
            raise FwcodeError("exact moments need affine grey maps with constant coefficients")
        if (factor := self.contractivity(1)) >= 1:
            raise FwcodeError(
                f"moments need an operator that contracts in L^1, not by {factor:.4g}"
            )
        shape = np.shape(self.condensation) or (  # type: ignore[arg-type]
            (_CONDENSATION_CELLS[self.dimension] if callable(self.condensation) else 1,)
            * self.dimension
        )
        theta = cells.sample_function(self.condensation, shape)
        return attractor_moments(self.maps, self.grey_maps, theta, int(order))

    def _on_grid(self, shape: cells.Shape) -> Callable[[Floats], Floats]:
        place, theta = cells.midpoints(shape), cells.sample_function(self.condensation, shape)
        copies = [
            (cells.shrinker(w, shape), g) for w, g in zip(self.maps, self.grey_maps, strict=True)
        ]
        return lambda u: sum((shrink(grey.apply(u, *place)) for shrink, grey in copies), theta)

    def _keeps_integral(self) -> bool:
        """Whether the grey maps are affine, and the copies together weigh as much as the whole."""
        if not all(isinstance(g, AffineGreyMap) and not g.place_dependent for g in self.grey_maps):
            return False
        volumes = np.abs([w.determinant for w in self.maps])
        return math.isclose(volumes @ [g.scaling for g in self.grey_maps], 1, rel_tol=1e-13)

    def _may_overlap(self) -> bool:
        """Whether the bounding boxes of any two images share more than an edge."""
        lows, highs = np.stack([cells.bounding_box(w) for w in self.maps], axis=1)
        return any(
            (np.minimum(highs[:k], highs[k]) - np.maximum(lows[:k], lows[k]))
            .min(1)
            .max(initial=-math.inf)
            > cells.ROUNDING
            for k in range(len(lows))
        )
