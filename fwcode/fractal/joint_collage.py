"""Self-prediction from all nearby parents at once: a collage with many maps onto one child.

The child's template is fitted, by ridge regression, with a sum of the parents' templates. The
same sum of the parents' values predicts the child. That equals a linear filter fitted on the
parents, which needs only running sums of products of their taps, however many parents there are.
A block of columns shares its sums, and older rows fade from them. As in `self_prediction`, all
planes are `layers` of one flat array, and a row's even columns come before its odd ones.
"""

from typing import NamedTuple

import numpy as np

from fwcode.core.arrays import Floats, Integers, Offsets
from fwcode.core.jit import by_reference, inline, subroutine
from fwcode.core.simd import LANES, blend, clamp, gather, load, splat, square_root, store

BLOCK = 16
MOST_TAPS = 24
BESIDE = 0.4
"""How much the parents of the two neighbouring blocks count."""
RIDGE = 4.0
FLOOR, GATE = 0.02, np.float64(0.02)
"""A parent counts inversely as its mean square plus FLOOR, and not at all below GATE."""
MISFIT_UNIT = 0.125
_LARGEST_ENERGY = np.float64(1e20)
_LARGEST_OUTPUT = np.float32(1 << 26)
_DENORMAL_GUARD = 1e-9

# The scratch array holds a block's parents, then the same times their weights, then energies.
_WEIGHTED = BLOCK * MOST_TAPS
_ENERGIES = 2 * _WEIGHTED
SCRATCH = _ENERGIES + LANES
# The parts of the memory, each with a row for every block.
_SUMS, _FACTORS, _WHITENED = range(3)


@by_reference
class CollageOffsets(NamedTuple):
    """Offsets count from the child's place."""

    child: Offsets  # the taps of its template
    known: int  # how many of them, from the first, an even column has
    parent: Offsets  # the same taps of the newest parent, and then its value: whole vectors in all
    lead: int  # how many rows of parents are entered before the first child's own
    fade: np.float32  # with each row
    outputs: Offsets  # where the prediction, the parents' misfit and the child's leverage go


def memory_shape(columns: int) -> tuple[int, int, int]:
    """What a collage remembers of each block of columns, between two empty blocks."""
    return _WHITENED + 1, -(-columns // BLOCK) + 2, MOST_TAPS**2


@subroutine
def enter_row(
    layers: Floats,
    collage: CollageOffsets,
    memory: Floats,
    rows: tuple[int, int, int],
    wanted: Integers,
    scratch: Floats,
) -> None:
    """Enter the parents that come into reach at a row, in the blocks where `wanted` is not zero.

    `rows` has the place of that row, its number of columns, and the stride to the next row, or 0
    if this is not the first: the first row also enters those that lead it.
    """
    row, columns, stride = rows
    for earlier in range(collage.lead if stride else 0, -1, -1):
        for first in range(0, columns, BLOCK):
            if wanted[first // BLOCK]:
                start, count = row - earlier * stride + first, min(BLOCK, columns - first)
                filled = _gather_parents(layers, collage.parent, start, count, scratch)
                sums = memory[_SUMS, first // BLOCK + 1]
                _add_products(sums, scratch, filled, len(collage.parent), collage.fade)


@inline
def _gather_parents(
    layers: Floats, parent: Offsets, start: int, count: int, scratch: Floats
) -> int:
    """List the taps of `count` parents in `scratch`, but for faint ones; give the length."""
    taps, filled = len(parent), 0
    for at in range(start, start + count, LANES):
        squares = splat(0)
        for tap in range(taps):
            value = load(layers, at + parent[tap])
            squares += value * value
        store(scratch, _ENERGIES, squares / splat(taps))
        for lane in range(min(LANES, start + count - at)):
            energy = scratch[_ENERGIES + lane]
            if GATE < energy < _LARGEST_ENERGY:
                weight = splat(np.float32(1) / (energy + np.float32(FLOOR)))
                for tap in range(0, taps, LANES):
                    value = gather(layers, at + lane, parent, tap)
                    store(scratch, filled + tap, value)
                    store(scratch, _WEIGHTED + filled + tap, weight * value)
                filled += taps
    return filled


@inline
def _vector_start(index: int) -> int:
    return index - index % LANES


@inline
def _add_products(sums: Floats, scratch: Floats, filled: int, taps: int, fade: np.float32) -> None:
    """Fade the (taps, taps) `sums` and add the listed parents: the upper triangle, in vectors."""
    for i in range(0, taps, 4):
        for j in range(_vector_start(i), taps, LANES):
            one = two = three = four = splat(_DENORMAL_GUARD)
            for sample in range(0, filled, taps):
                weighted, at = load(scratch, _WEIGHTED + sample + j), sample + i
                one += splat(scratch[np.uint64(at)]) * weighted
                two += splat(scratch[np.uint64(at + 1)]) * weighted
                three += splat(scratch[np.uint64(at + 2)]) * weighted
                four += splat(scratch[np.uint64(at + 3)]) * weighted
            out = i * taps + j
            store(sums, out, splat(fade) * load(sums, out) + one)
            store(sums, out + taps, splat(fade) * load(sums, out + taps) + two)
            store(sums, out + 2 * taps, splat(fade) * load(sums, out + 2 * taps) + three)
            store(sums, out + 3 * taps, splat(fade) * load(sums, out + 3 * taps) + four)


@subroutine
def fit_block(memory: Floats, column: int, taps: int) -> None:
    """Factorise the sums of the block at `column` and its neighbours, for `predict_children`.

    The factor is Cholesky's, with its diagonal inverted.
    """
    block = column // BLOCK + 1
    left, own, right = memory[_SUMS, block - 1], memory[_SUMS, block], memory[_SUMS, block + 1]
    factor = memory[_FACTORS, block]
    for i in range(taps):
        for j in range(_vector_start(i), taps, LANES):
            at = i * taps + j
            rest = load(own, at) + splat(BESIDE) * (load(left, at) + load(right, at))
            for above in range(0, i * taps, taps):
                rest -= splat(factor[np.uint64(above + i)]) * load(factor, above + j)
            store(factor, at, rest)
        pivot = max(factor[i * taps + i], np.float32(0)) + np.float32(RIDGE)
        inverse = np.float32(1) / np.sqrt(pivot)
        for at in range(i * taps + _vector_start(i), (i + 1) * taps, LANES):
            store(factor, at, splat(inverse) * load(factor, at))
        factor[i * taps + i] = inverse


@subroutine
def predict_children(
    layers: Floats, collage: CollageOffsets, memory: Floats, at: int, column: int, parity: int
) -> None:
    """Write the outputs for the even, and later the odd, of the eight children from `at` on.

    A factor's leading part is the factor for the leading taps, so one serves both parities, and
    the odd columns find their leading taps already whitened.
    """
    taps, block = len(collage.parent), column // BLOCK + 1
    factor = memory[_FACTORS, block]
    whitened = memory[_WHITENED, block, column % BLOCK * MOST_TAPS :]
    mean = leverage = splat(0)
    for i in range(taps - 1 if parity else collage.known):
        if parity == 0 or i >= collage.known:
            rest = load(layers, at + collage.child[i])
            for k in range(i):
                rest -= splat(factor[np.uint64(k * taps + i)]) * load(whitened, k * LANES)
            store(whitened, i * LANES, rest * splat(factor[i * taps + i]))
        tap = load(whitened, i * LANES)
        mean += splat(factor[i * taps + taps - 1]) * tap
        leverage += tap * tap
    misfit = splat(np.float32(MISFIT_UNIT) / factor[taps * taps - 1])
    for index, value in enumerate((mean, misfit, square_root(leverage))):
        out, bounded = at + collage.outputs[index], clamp(value, -_LARGEST_OUTPUT, _LARGEST_OUTPUT)
        store(layers, out, blend(parity, bounded, load(layers, out)))
