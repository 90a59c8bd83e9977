"""IFSMs over all the dyadic maps down to some depth, in a form that scales to images."""

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import FixedPoint, iterate
from fwcode.ifs.functions.cells import Shape, check_function, grid_shape, unless_clipped
from fwcode.ifs.maps import AffineMap, Floats, finite_array

_MOST_MAPS = 1 << 20
_MOST_ITERATIONS = 40
_SOLVER_STEPS = 40


def dyadic_maps(count: int, dimension: int = 1) -> list[AffineMap]:
    """The first `count` of the maps x -> (x + j) / 2^i (Forte and Vrscay 1995, eqs. 51 and 105).

    Whole levels end at 2, 6, 14, ... maps on the line, and at 4, 20, 84, ... on the square.
    """
    if not (
        isinstance(count, numbers.Integral) and 0 < count <= _MOST_MAPS and dimension in (1, 2)
    ):
        raise FwcodeError(f"give from 1 to {_MOST_MAPS:,} maps, and a dimension of 1 or 2")
    maps = (
        AffineMap(0.5**level, np.array(corner[::-1]) / 2**level)
        for level in itertools.count(1)
        for corner in itertools.product(range(2**level), repeat=dimension)
    )
    return list(itertools.islice(maps, count))


@dataclass(frozen=True, eq=False)
class DyadicIFSM:
    """Tu = Σ scaling_k u∘w_k⁻¹ + offsets, the latter given by the means that they produce.

    `scalings` has an array for each level, with one entry for each of its tiles, and
    `means` those of Tu over the finest tiles. Where a tile's side is a power of two, iteration
    reaches the attractor in finitely many steps whatever the scalings.
    """

    scalings: Sequence[Floats]
    means: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "means", check_function(self.means, "the means"))
        scalings = tuple(finite_array(level, "the scalings") for level in self.scalings)
        object.__setattr__(self, "scalings", scalings)
        grids = dyadic_grids(self.means.shape)
        if [level.shape for level in scalings] != grids:
            raise FwcodeError(f"means of shape {self.means.shape} need scalings of shapes {grids}")

    def apply(self, function: ArrayLike) -> Floats:
        """Tu, on the grid of u, which the finest tiles must divide."""
        u = check_function(function, "the function", self.means.ndim)
        _check_tiling(u.shape, self.means.shape)
        return self._apply(u)

    def attractor(self, shape: int | Sequence[int]) -> Floats:
        """The fixed point, on a grid whose sizes are multiples of those of `means`."""
        found = self.settle(grid_shape(shape, self.means.ndim), 1e-9 * np.abs(self.means).max())
        if not found.converged:
            raise FwcodeError("no fixed point on this grid; use one whose sizes are powers of two")
        return found.value

    def settle(self, shape: Shape, tolerance: float, bound: float = 1e100) -> FixedPoint[Floats]:
        """A bounded number of iterations from the means, with values kept within ±`bound`."""
        _check_tiling(shape, self.means.shape)
        found = iterate(
            lambda u: self._apply(u).clip(-bound, bound),
            _enlarge(self.means, shape),
            tolerance=tolerance,
            max_iterations=_MOST_ITERATIONS,
            must_converge=False,
        )
        return unless_clipped(found, bound)

    def _apply(self, u: Floats) -> Floats:
        copies = shrunken_copies(u, self.means.shape)
        collage = _collage(self.scalings, copies, u.shape)
        return collage + _enlarge(self.means - tile_means(collage, self.means.shape), u.shape)


def fit_dyadic_ifsm(target: ArrayLike, depth: int | Sequence[int]) -> DyadicIFSM:
    """The quadratic programme of eq. 80 over every dyadic map to `depth`, solved iteratively.

    Each side of the target must be a multiple of 2^depth; a depth may be given for each axis.
    Time grows linearly with the pixels and the maps, where `fit_ifsm` is exact but cubic.
    """
    v = check_function(target, "the target")
    depths = np.asarray(depth)
    if depths.dtype.kind not in "iu" or depths.shape not in ((), (v.ndim,)) or depths.min() < 0:
        raise FwcodeError(f"depth must be a whole number from 0 up, or one an axis, not {depth!r}")
    if v.min() < 0:
        raise FwcodeError("the target must be nowhere negative; shift it first")
    finest = tuple(2 ** min(int(n), 62) for n in np.broadcast_to(depths, v.ndim))
    _check_tiling(v.shape, finest)
    grids, means = dyadic_grids(finest), tile_means(v, finest)
    if not grids or np.array_equal(_enlarge(means, v.shape), v):
        return DyadicIFSM([np.zeros(grid) for grid in grids], means)
    return DyadicIFSM(_best_scalings(v / v.max(), finest), means)


def dyadic_grids(finest: Shape) -> list[Shape]:
    """The tiles of each level. An axis stops halving when it reaches the finest."""
    if any(count & (count - 1) for count in finest):
        raise FwcodeError(f"the tiles along each axis must number a power of two, not {finest}")
    levels = range(1, max(finest).bit_length())
    return [tuple(min(2**level, count) for count in finest) for level in levels]


def shrunken_copies(u: Floats, finest: Shape) -> list[Floats]:
    """u at the size of a tile of each level."""
    copies = [u]
    for grid in dyadic_grids(finest):
        copies.append(tile_means(copies[-1], _quotient(u.shape, grid)))
    return copies[1:]


def tile_means(u: Floats, grid: Shape) -> Floats:
    """Summed in a fixed order, so that every machine decodes alike."""
    for axis, factor in enumerate(_quotient(u.shape, grid)):
        lines = np.moveaxis(u, axis, 0)
        u = np.moveaxis(sum((lines[n::factor] for n in range(1, factor)), lines[::factor]), 0, axis)
        u = u / factor
    return u


def _best_scalings(v: Floats, finest: Shape) -> list[Floats]:
    """Minimise over the scalings alone: given them, the best offsets have a closed form."""
    grids, copies = dyadic_grids(finest), shrunken_copies(v, finest)
    norms = [math.sqrt(np.sum(copy**2)) for copy in copies]
    ends = np.cumsum([math.prod(grid) for grid in grids])

    def unpack(x: Floats) -> list[Floats]:
        parts = zip(np.split(x, ends[:-1]), grids, norms, strict=True)
        return [part.reshape(grid) / norm for part, grid, norm in parts]

    def misfit(x: Floats) -> tuple[float, Floats]:
        residual = v - _collage(unpack(x), copies, v.shape)
        wanted = tile_means(residual, finest)
        multiplier = _mass_multiplier(wanted)
        residual -= _enlarge((wanted - multiplier).clip(min=0), v.shape)
        value = float(np.sum(residual**2))
        residual -= multiplier if wanted.sum() > 0 else 0.0
        slopes = [_match(residual, copy) / norm for copy, norm in zip(copies, norms, strict=True)]
        return value, -2 * np.concatenate(slopes, axis=None)

    options = {"maxiter": _SOLVER_STEPS, "maxfun": 2 * _SOLVER_STEPS, "maxcor": 6, "ftol": 1e-9}
    start, bounds = np.zeros(ends[-1]), Bounds(0, np.inf)
    return unpack(minimize(misfit, start, jac=True, bounds=bounds, options=options).x)


def _mass_multiplier(wanted: Floats) -> float:
    """What to take off the offsets so that raising the negative ones to zero adds no mass."""
    ranked = np.sort(wanted, axis=None)[::-1]
    cuts = (np.cumsum(ranked) - max(wanted.sum(), 0.0)) / np.arange(1, wanted.size + 1)
    return float(cuts.max())


def _collage(scalings: Sequence[Floats], copies: Sequence[Floats], shape: Shape) -> Floats:
    total = np.zeros(shape)
    for level, copy in zip(scalings, copies, strict=True):
        if level.any():
            total += np.kron(level, copy)
    return total


def _match(u: Floats, copy: Floats) -> Floats:
    """The inner product of `copy` with each tile of u."""
    u, copy = np.atleast_2d(u, copy)
    rows, columns = copy.shape
    return np.einsum("aibj,ij->ab", u.reshape(-1, rows, u.shape[1] // columns, columns), copy)


def _enlarge(means: Floats, shape: Shape) -> Floats:
    for axis, factor in enumerate(_quotient(shape, means.shape)):
        means = means.repeat(factor, axis)
    return means


def _quotient(shape: Shape, grid: Shape) -> Shape:
    return tuple(size // count for size, count in zip(shape, grid, strict=True))


def _check_tiling(shape: Shape, grid: Shape) -> None:
    if any(size % count for size, count in zip(shape, grid, strict=True)):
        raise FwcodeError(f"the sizes {shape} must be multiples of the finest tiling, {grid}")
