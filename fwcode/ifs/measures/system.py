"""Affine iterated function systems with probabilities (Vrscay 2001, section 1.1)."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import iterate
from fwcode.ifs.maps import AffineMap, Floats, finite_array

_MOST_POINTS = 20_000_000
_BATCH = 1 << 20
_HULL_DIRECTIONS = 128
_HULL_STEPS = 3000
_FARTHEST = 1e100
_ADDRESS_LENGTH = 32


@dataclass(frozen=True, init=False, eq=False)
class IFS:
    """Affine maps w_i of one dimension, with probabilities p_i.

    Parameters
    ----------
    maps : iterable of AffineMap
        One or more.
    probabilities : array_like, optional
        They are scaled to sum to 1, and are equal unless given.

    Examples
    --------
    >>> cantor = IFS([AffineMap(1 / 3, 0), AffineMap(1 / 3, 2 / 3)])
    >>> cantor.apply([0, 1]).ravel().round(2).tolist()
    [0.0, 0.33, 0.67, 1.0]
    """

    maps: tuple[AffineMap, ...]
    probabilities: Floats

    def __init__(self, maps: Iterable[AffineMap], probabilities: ArrayLike | None = None) -> None:
        maps = tuple(maps)
        if not maps or not all(isinstance(w, AffineMap) for w in maps):
            raise FwcodeError("an IFS needs one AffineMap or more")
        if len({w.dimension for w in maps}) > 1:
            raise FwcodeError("the maps of an IFS must have the same dimension")
        given = np.ones(len(maps)) if probabilities is None else probabilities
        weights = finite_array(given, "probabilities")
        if weights.shape != (len(maps),):
            raise FwcodeError(f"{len(maps)} maps need as many probabilities, not {weights.size}")
        if weights.min() < 0 or weights.max() == 0:
            raise FwcodeError("probabilities must not be negative, nor all zero")
        if weights.max() > 1:  # their sum could overflow
            weights = weights / weights.max()
        object.__setattr__(self, "maps", maps)
        object.__setattr__(self, "probabilities", finite_array(weights / math.fsum(weights), "p"))

    @classmethod
    def homogeneous(
        cls, scaling: ArrayLike, displacements: ArrayLike, probabilities: ArrayLike | None = None
    ) -> Self:
        """Maps that share one scaling, or one for each axis (Rinaldo and Zakhor 1994, eq. 6)."""
        offsets = np.atleast_1d(finite_array(displacements, "displacements"))
        return cls((AffineMap(scaling, offset) for offset in offsets), probabilities)

    def _repr_html_(self) -> str:
        """For a notebook."""
        from fwcode.ifs.measures.display import notebook_html

        return notebook_html(self)

    def __len__(self) -> int:
        return len(self.maps)

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point."""
        return self.maps[0].dimension

    @cached_property
    def matrices(self) -> Floats:
        """Shaped (N, D, D)."""
        return finite_array([w.matrix for w in self.maps], "matrices")

    @cached_property
    def displacements(self) -> Floats:
        """Shaped (N, D)."""
        return finite_array([w.offset for w in self.maps], "displacements")

    @property
    def scaling(self) -> tuple[float, ...] | None:
        """The factor of each axis if the system is homogeneous, and otherwise None."""
        diagonal = np.diag(self.matrices[0])
        is_shared = (self.matrices == np.diag(diagonal)).all() and diagonal.min() >= 0
        return tuple(diagonal.tolist()) if is_shared else None

    @property
    def contractivity(self) -> float:
        """Bounds both the set operator and the Markov operator (Vrscay 2001, eqs. 5 and 9)."""
        return max(w.contractivity for w in self.maps)

    def pruned(self, least: float = 0.0) -> "IFS":
        """The system of the maps whose probability is above `least`."""
        kept = np.flatnonzero(self.probabilities > least)
        return IFS((self.maps[i] for i in kept), self.probabilities[kept])

    def apply(self, points: ArrayLike) -> Floats:
        """The union of the images of points shaped (M, D), as (N * M, D) (Vrscay 2001, eq. 4)."""
        array = as_points(points)
        if array.shape[1] != self.dimension:
            raise FwcodeError(f"points must have shape (M, {self.dimension}), not {array.shape}")
        images = array @ self.matrices.transpose(0, 2, 1) + self.displacements[:, None]
        return images.reshape(-1, self.dimension)

    def seeds(self) -> Floats:
        """Points known to lie on the attractor: the fixed points of the maps that shrink."""
        if max(np.abs(self.matrices).max(), np.abs(self.displacements).max()) > _FARTHEST:
            raise FwcodeError("the maps have numbers too large to work with; scale them down")
        radii = np.abs(np.linalg.eigvals(self.matrices)).max(axis=1)
        if not (shrinking := np.flatnonzero(radii < 1 - 1e-9)).size:
            raise FwcodeError("no map of the system contracts, so it has no attractor")
        return np.array([self.maps[i].fixed_point for i in shrinking])

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the attractor's bounding box.

        The extreme points in many directions are mapped until none moves further out. That is
        exact without rotations, and otherwise short by about a thousandth of the size.
        """
        axes = np.eye(self.dimension)
        others = np.random.default_rng(0).normal(size=(_HULL_DIRECTIONS, self.dimension))
        directions = np.vstack([axes, -axes, others])

        def extremes(points: Floats) -> Floats:
            return points[np.argmax(directions @ points.T, axis=1)]

        def growth(before: Floats, after: Floats) -> float:
            if np.abs(after).max() > _FARTHEST:
                return math.nan
            gain = np.sum((after - before) * directions, axis=1).max()
            return float(gain / (np.ptp(after, axis=0).max() + 1e-6 * np.abs(after).max() or 1))

        hull = iterate(
            lambda points: extremes(np.vstack([points, self.apply(points)])),
            extremes(self.seeds()),
            distance=growth,
            tolerance=1e-8,
            max_iterations=_HULL_STEPS,
            must_converge=False,
        )
        if not hull.converged:
            raise FwcodeError(
                f"the system has no bounded attractor: a map stretches by {self.contractivity:.4g}"
            )
        return hull.value.min(axis=0), hull.value.max(axis=0)

    def attractor(self, resolution: float | None = None) -> Floats:
        """Points of the attractor, shaped (M, D), by deterministic iteration of `apply`.

        One point is kept in each cell of side `resolution` (by default 1/512 of the attractor's
        size), so the Hausdorff error is at most the cell's diagonal over 1 - contractivity.
        """
        low, high = self.bounds
        extent = float(np.max(high - low)) or 1.0
        cell = extent / 512 if resolution is None else resolution
        finest = extent * 2.0 ** -(60 // self.dimension - 1)
        if not (isinstance(cell, numbers.Real) and finest <= cell < math.inf):
            raise FwcodeError(f"resolution must be at least {finest:.3g}, not {resolution!r}")
        grid = tuple(((high - low) / cell).astype(int) + 1)
        # A fixed point's images sit on the edges of cells; those of a scrambled point do not.
        start = self.seeds()[:1]
        for choice in np.random.default_rng(0).integers(len(self), size=_ADDRESS_LENGTH):
            start = self.maps[choice].apply(start)
        seen, found, waiting = np.array([np.iinfo(np.int64).max]), [], start
        batch = _BATCH // len(self) + 1
        while len(waiting):
            images = self.apply(waiting[:batch])
            cells = ((images - low) / cell).astype(np.int64)
            keys = np.ravel_multi_index(tuple(cells.T), grid, mode="clip")
            keys, first = np.unique(keys, return_index=True)
            places = np.searchsorted(seen, keys)
            is_new = seen[places] != keys
            seen = np.insert(seen, places[is_new], keys[is_new])
            if len(seen) > _MOST_POINTS:
                raise FwcodeError("the attractor has too many points to list at this resolution")
            found.append(images[first[is_new]])
            waiting = np.vstack([waiting[batch:], found[-1]])
        return np.vstack(found)


def grid_system(scaling: ArrayLike, across: Floats, up: Floats, weights: Floats) -> IFS:
    """A map for each pair of displacements across[i], up[j] whose weight [i, j] is above zero."""
    i, j = np.nonzero(weights > 0)
    return IFS.homogeneous(scaling, np.column_stack([across[i], up[j]]), weights[i, j])


def as_points(points: ArrayLike) -> Floats:
    """A non-empty set of points shaped (M, D); a flat array holds points on the line."""
    array = finite_array(points, "points")
    if array.ndim not in (1, 2) or not array.size:
        raise FwcodeError(f"a set of points has shape (M, D) and is not empty, not {array.shape}")
    return array.reshape(len(array), -1)
