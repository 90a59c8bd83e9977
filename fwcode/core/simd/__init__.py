"""Vectors of eight floats, and of sixteen integers, for kernels.

Every operation is integer or a basic IEEE one in a fixed order, so all CPUs give the same bits.
`+ - * /` work on float vectors. Indices count elements of a flat, contiguous array, and never wrap
around. The NumPy here defines each operation, and runs under NUMBA_DISABLE_JIT=1. Otherwise the
last line replaces it by the intrinsic of the same name.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import INTERPRETED

LANES, INTEGER_LANES = 8, 16
Vector = Any
Scalar = Any
"""A number of any type, which the operation converts to its own."""


class Lanes(np.ndarray):
    """A vector outside Numba. Unlike an array it is a value: in a kernel, `+=` makes a new one."""


def _run(array: NDArray[Any], index: Scalar, count: int) -> NDArray[Any]:
    start = int(index)
    if not 0 <= start <= array.size - count:
        raise IndexError(f"{count} elements from {start} on lie outside an array of {array.size}")
    return array.reshape(-1)[start : start + count]


def _fold(vector: Vector, combine: Callable[[Vector, Vector], Vector]) -> Scalar:
    for half in (4, 2, 1):
        vector = combine(vector[:half], vector[half:])
    return vector[0]


def _select(chosen: NDArray[np.bool_], first: Vector, second: Vector) -> Vector:
    return np.asarray(np.where(chosen, first, second)).view(Lanes)


def _greater(first: Vector, second: Vector) -> Vector:
    return _select(first > second, first, second)


def load(array: NDArray[Any], index: Scalar) -> Vector:
    """A vector of float32 or int32 elements."""
    count = LANES if array.dtype == np.float32 else INTEGER_LANES
    return _run(array, index, count).copy().view(Lanes)


def store(array: NDArray[Any], index: Scalar, vector: Vector) -> None:
    """Write a vector of floats."""
    _run(array, index, LANES)[:] = vector


def gather(array: NDArray[Any], base: Scalar, offsets: NDArray[Any], first: Scalar) -> Vector:
    """`array[base + offsets[first : first + 8]]`, for float32 elements and int64 offsets."""
    return array.take(int(base) + _run(offsets, first, LANES)).view(Lanes)


def prefetch(array: NDArray[Any], index: Scalar) -> None:
    """Start to bring an element into the cache."""


def splat(value: Scalar) -> Vector:
    """A vector with this float in every lane."""
    return np.full(LANES, value, np.float32).view(Lanes)


def absolute(vector: Vector) -> Vector:
    return np.abs(vector)


def square_root(vector: Vector) -> Vector:
    return np.sqrt(vector)


def clamp(vector: Vector, low: Scalar, high: Scalar) -> Vector:
    """NaN becomes `low`."""
    raised, high = _greater(vector, np.float32(low)), np.float32(high)
    return _select(raised < high, raised, high)


def blend(odd_lanes: Scalar, new: Vector, old: Vector) -> Vector:
    """`old`, with its odd or else its even lanes taken from `new`."""
    return _select(np.arange(LANES) % 2 == odd_lanes, new, old)


def total(vector: Vector) -> Scalar:
    """The sum of the lanes, adding the upper half to the lower until one is left."""
    return _fold(vector, np.add)


def largest(vector: Vector) -> Scalar:
    return _fold(vector, _greater)


def float_bits(value: Scalar) -> Scalar:
    """The bits of a float32: for a positive one, a piecewise linear logarithm."""
    return np.float32(value).view(np.int32)


def store_truncated(array: NDArray[Any], index: Scalar, vector: Vector) -> None:
    """Store floats that lie in the range of int16 as such, rounded towards zero."""
    _run(array, index, LANES)[:] = vector.astype(np.int16)


def store_shifted(
    array: NDArray[Any], index: Scalar, vector: Vector, shift: Scalar, low: Scalar
) -> None:
    """Store `vector >> shift` as int16, clamped from `low` to the largest there is."""
    _run(array, index, INTEGER_LANES)[:] = np.minimum(np.maximum(vector >> shift, low), 0x7FFF)


def add_pair_products(
    sums: Vector, pair: NDArray[Any], pair_index: Scalar, table: NDArray[Any], table_index: Scalar
) -> Vector:
    """Add to lane i the dot product of two int16 of `pair` with the i-th two of `table`."""
    factors = _run(table, table_index, 2 * INTEGER_LANES).reshape(INTEGER_LANES, 2)
    return sums + factors.dot(_run(pair, pair_index, 2).astype(np.int32))


def store_by_labels(
    array: NDArray[Any], index: Scalar, labels: NDArray[Any], values: tuple[Scalar, ...]
) -> None:
    """Store as int16 the one of four `values` that each of the first sixteen uint8 labels names."""
    _run(array, index, INTEGER_LANES)[:] = np.array(values, np.int16)[labels[:INTEGER_LANES]]


def butterflies(
    costs: NDArray[Any], upper: Scalar, lower: Scalar, straight: Scalar, cross: Scalar, out: Scalar
) -> Scalar:
    """Sixteen Viterbi butterflies, on runs of int16 `costs` that start at these places.

    The states `upper + i` and `lower + i` lead `straight` to `out + 2 * i` and the one after it,
    and each has a branch across to the other's. Sums wrap around, so costs need only stay within
    2**15 of one another. Gives a mask of the new states that are cheaper from the lower state.
    """
    upper, lower, straight, cross = (
        _run(costs, start, INTEGER_LANES) for start in (upper, lower, straight, cross)
    )
    first = np.column_stack([upper + straight, upper + cross]).ravel()
    second = np.column_stack([lower + cross, lower + straight]).ravel()
    cheaper = second - first < 0
    _run(costs, out, 2 * INTEGER_LANES)[:] = np.where(cheaper, second, first)
    return np.packbits(cheaper, bitorder="little").view("<u4")[0]


def add_compare_select(sources: list[list[int]], branches: list[list[int]]) -> Any:
    """One Viterbi step over up to 64 states, for float32 path costs and then branch costs.

    Each state has two ways in, from `sources[way][state]` by `branches[way][state]`. The step
    keeps the cheaper, and gives a mask of the states where that was the second.
    """
    states = len(sources[0])
    paths, prices = np.array(sources), states + np.array(branches)

    def step(costs: NDArray[np.float32]) -> Scalar:
        first, second = costs[paths] + costs[prices]
        cheaper = second < first
        costs[:states] = np.where(cheaper, second, first)
        return np.packbits(np.pad(cheaper, (0, 64 - states)), bitorder="little").view("<i8")[0]

    return step


if not (INTERPRETED or TYPE_CHECKING):
    from fwcode.core.simd.intrinsics import *  # noqa: F403
