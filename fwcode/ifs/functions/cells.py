"""Functions on the unit interval or square, held as their means over equal cells."""

import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import FixedPoint
from fwcode.core.limits import check_size
from fwcode.ifs.maps import AffineMap, Floats, finite_array

Shape = tuple[int, ...]
Field = ArrayLike | Callable[..., ArrayLike]
"""A number, an array of cell means, or a function of x (and y) that takes arrays."""
ROUNDING = 1e-9
_SAMPLES_PER_AXIS = 3  # of a cell, under a map that turns or shears


def grid_shape(shape: int | Sequence[int], dimension: int) -> Shape:
    """The shape of a grid; a single number stands for every axis."""
    sizes: Any = tuple(shape) if isinstance(shape, tuple | list) else (shape,) * dimension
    if len(sizes) != dimension or not all(isinstance(n, int | np.integer) and n > 0 for n in sizes):
        raise FwcodeError(f"a grid here has {dimension} positive whole sizes, not {shape!r}")
    check_size(sizes, "the grid")
    return tuple(map(int, sizes))


def check_function(values: ArrayLike, what: str, dimension: int | None = None) -> Floats:
    if callable(values):
        raise FwcodeError(f"{what} must be an array; make one with sample_function")
    array = finite_array(values, what)
    allowed = (1, 2) if dimension is None else (dimension,)
    if array.ndim not in allowed or not array.size:
        axes = " or ".join(map(str, allowed))
        raise FwcodeError(f"{what} must be a non-empty array with {axes} axes, not {array.shape}")
    return array


def check_exponent(p: float) -> float:
    if not (isinstance(p, numbers.Real) and p >= 1):
        raise FwcodeError(f"p must be a number from 1 up, or math.inf, not {p!r}")
    return float(p)


def check_maps(maps: Sequence[AffineMap]) -> tuple[AffineMap, ...]:
    """One-to-one affine maps of the unit interval, or of the unit square, into itself."""
    maps = tuple(maps) if np.iterable(maps) else ()
    if not maps or not all(isinstance(w, AffineMap) for w in maps):
        raise FwcodeError("give the maps as a non-empty sequence of AffineMap")
    if {w.dimension for w in maps} not in ({1}, {2}):
        raise FwcodeError("the maps must all act on the line, or all on the plane")
    for w in maps:
        low, high = bounding_box(w)
        if w.determinant == 0 or low.min() < -ROUNDING or high.max() > 1 + ROUNDING:
            raise FwcodeError(f"{w} must be one-to-one and keep [0, 1] within [0, 1] on each axis")
    return maps


def bounding_box(w: AffineMap) -> tuple[Floats, Floats]:
    return w.offset + w.matrix.clip(max=0).sum(1), w.offset + w.matrix.clip(min=0).sum(1)


def midpoints(shape: Shape) -> list[Floats]:
    """The coordinates [x] or [x, y] of the cells' centres, each an array of this shape."""
    axes = [(np.arange(size) + 0.5) / size for size in shape]
    return list(np.meshgrid(*axes, indexing="ij"))[::-1]


def sample_function(function: Field, shape: int | Sequence[int]) -> Floats:
    """A function of x, or of x and y, at the centres of a grid of `shape` cells.

    A number gives a constant, and an array is averaged onto the new grid.

    >>> sample_function(lambda x: 8 * x, 4).tolist()
    [1.0, 3.0, 5.0, 7.0]
    """
    shape = grid_shape(shape, len(shape) if isinstance(shape, tuple | list) else 1)
    values = function(*midpoints(shape)) if callable(function) else function
    array = finite_array(values, "the function's values")
    if array.ndim and array.shape != shape:
        array = check_function(array, "the function's values", len(shape))
        for axis, size in enumerate(shape):
            array = _along(_overlaps(1.0, 0.0, array.shape[axis], size), array, axis)
    return np.broadcast_to(array, shape).copy()


def lp_norm(values: Floats, p: float) -> float:
    sizes = np.abs(values)
    largest = float(sizes.max())
    if check_exponent(p) == math.inf or not 0 < largest < math.inf:
        return largest
    return largest * float(np.mean((sizes / largest) ** p)) ** (1 / p)


def lp_distance(first: ArrayLike, second: ArrayLike, p: float = 2) -> float:
    """The L^p distance between two functions on the same grid; `p` may be `math.inf`."""
    u, v = finite_array(first, "a function"), finite_array(second, "a function")
    if u.shape != v.shape or not u.size:
        raise FwcodeError(f"cannot compare functions of shapes {u.shape} and {v.shape}")
    return lp_norm(u - v, p)


def unless_clipped(found: FixedPoint[Floats], bound: float) -> FixedPoint[Floats]:
    """An iteration that only stopped because it ran into its bound has not converged."""
    is_inside = -bound < found.value.min() and found.value.max() < bound
    return replace(found, converged=bool(found.converged and is_inside))


def preimage_cells(w: AffineMap, shape: Shape, shift: Any = 0.0) -> tuple[Any, Any]:
    """The flat cells whose centres, moved by `shift` cells, lie in w(X); and their preimages'."""
    sizes = np.array(shape[::-1])
    points = np.stack([axis.ravel() for axis in midpoints(shape)], 1) + shift / sizes
    sources = w.inverse().apply(points) + ROUNDING / sizes  # so that ties fall the same way
    covered = np.flatnonzero(((sources >= 0) & (sources < 1)).all(1))
    return covered, np.ravel_multi_index(
        tuple((sources[covered] * sizes).astype(int).T[::-1]), shape
    )


def shrinker(w: AffineMap, shape: Shape) -> Callable[[Floats], Floats]:
    """Takes u to the cell means of u∘w⁻¹, which is zero outside w(X).

    Exact for a map that keeps to the axes; any other is sampled several times a cell.
    """
    linear = np.where(np.abs(w.matrix) < ROUNDING * w.contractivity, 0.0, w.matrix)
    if np.count_nonzero(linear) > w.dimension:
        ticks = (np.arange(_SAMPLES_PER_AXIS) + 0.5) / _SAMPLES_PER_AXIS - 0.5
        pairs = [preimage_cells(w, shape, np.array(at)) for at in itertools.product(ticks, ticks)]
        cells, sources = np.concatenate(pairs, axis=1)
        shares = np.full(len(cells), 1 / len(pairs))
        matrix = sparse.csr_array((shares, (cells, sources)), (math.prod(shape),) * 2)
        return lambda u: (matrix @ u.ravel()).reshape(shape)

    swaps = linear[0, 0] == 0
    slopes, offsets = linear.sum(1)[::-1], w.offset[::-1]
    sources = shape[::-1] if swaps else shape
    factors = [_overlaps(*axis) for axis in zip(slopes, offsets, sources, shape, strict=True)]

    def shrink(u: Floats) -> Floats:
        u = u.T if swaps else u
        for axis, factor in enumerate(factors):
            u = _along(factor, u, axis)
        return u

    return shrink


def _overlaps(slope: float, offset: float, sources: int, cells: int) -> sparse.csr_array:
    """The share of each cell that the image of each source cell covers."""
    images = (slope * np.arange(sources + 1) / sources + offset) * cells
    edges = np.union1d(images, np.arange(cells + 1))
    edges = edges[(edges >= max(images.min(), 0)) & (edges <= min(images.max(), cells))]
    centres = (edges[1:] + edges[:-1]) / 2
    source = ((centres / cells - offset) / slope * sources).astype(int).clip(0, sources - 1)
    cell = centres.astype(int).clip(0, cells - 1)
    return sparse.csr_array((np.diff(edges), (cell, source)), (cells, sources))


def _along(matrix: sparse.csr_array, u: Floats, axis: int) -> Floats:
    return (matrix @ u.T).T if axis else matrix @ u
