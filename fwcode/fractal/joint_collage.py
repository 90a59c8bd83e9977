"""Self-prediction from all nearby parents at once: a collage with many maps onto one child.

The child's known surroundings are fitted, by ridge regression, with a sum of the parents'. The
same sum of the parents' values predicts the child. That equals a linear filter fitted on the
parents, which needs only running sums of products of their taps, however many parents there are.
A block of columns shares its sums, and older rows fade from them.
"""

from typing import NamedTuple

import numpy as np

from fwcode.core.jit import inline, subroutine
from fwcode.core.simd import LANES, blend, clamp, gather, load, splat, square_root, store
from fwcode.fractal.self_prediction import Flat, Offsets

BLOCK = 16
MOST_TAPS = 24
BESIDE = 0.4
"""How much the parents of the two neighbouring blocks count."""
RIDGE = 4.0
FLOOR, GATE = 0.02, 0.02
"""A parent counts inversely as its mean square plus FLOOR, and not at all below GATE."""
MISFIT_UNIT = 0.125
_WEIGHTED = BLOCK * MOST_TAPS  # places in the scratch array, after the taps themselves
_ENERGIES = 2 * _WEIGHTED
SCRATCH = _ENERGIES + LANES
_LARGEST = np.float32(1 << 26)


class Collage(NamedTuple):
    """Offsets count from the child's place."""

    child: Offsets  # the taps of its surroundings
    known: int  # how many of them, from the first, phase 0 has
    parent: Offsets  # the same taps of the newest parent, and then its value: whole vectors in all
    lead: int  # how many rows of parents are entered before the first child's own
    fade: np.float32  # with each row
    outputs: Offsets  # where the prediction, the parents' misfit and the child's novelty go


def memory_shape(columns: int) -> tuple[int, int, int]:
    """The sums of each block, between two empty ones; and then the fit of each."""
    return 2, -(-columns // BLOCK) + 2, MOST_TAPS**2


@subroutine
def add_parents(
    flat: Flat, collage: Collage, memory: Flat, row: int, columns: int, scratch: Flat
) -> None:
    """Enter the parents that come into reach at this row."""
    parent, taps = collage.parent, len(collage.parent)
    for first in range(0, columns, BLOCK):
        filled = 0
        for x in range(first, min(first + BLOCK, columns), LANES):
            squares = splat(0)
            for tap in range(taps):
                value = load(flat, row + x + parent[tap])
                squares += value * value
            store(scratch, _ENERGIES, squares / splat(taps))
            for lane in range(min(LANES, columns - x)):
                energy = scratch[_ENERGIES + lane]
                if GATE < energy < 1e20:
                    weight = splat(np.float32(1) / (energy + np.float32(FLOOR)))
                    for tap in range(0, taps, LANES):
                        value = gather(flat, row + x + lane, parent, tap)
                        store(scratch, filled + tap, value)
                        store(scratch, _WEIGHTED + filled + tap, weight * value)
                    filled += taps
        _add_products(memory[0, first // BLOCK + 1], scratch, filled, taps, collage.fade)


@inline
def _add_products(sums: Flat, scratch: Flat, filled: int, taps: int, fade: np.float32) -> None:
    """Of the upper triangle, in whole vectors. The constant keeps denormals away."""
    for i in range(0, taps, 4):
        for j in range(i & -LANES, taps, LANES):
            one = two = three = four = splat(1e-9)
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
def predict_segments(
    flat: Flat,
    collage: Collage,
    memory: Flat,
    row: int,
    segments: Offsets,
    phase: int,
    scratch: Flat,
) -> None:
    """Write the outputs for one phase of the runs of eight children at `segments`; 0 goes first."""
    fitted = -1
    for at in segments:
        block = (at - row) // BLOCK + 1
        if phase == 0 and block != fitted:
            _fit(memory, block, len(collage.parent))
            fitted = block
        _predict(flat, collage, memory[1, block], at, phase, scratch)


@inline
def _fit(memory: Flat, block: int, taps: int) -> None:
    """The Cholesky factor of the sums, with its diagonal inverted."""
    left, own, right = memory[0, block - 1], memory[0, block], memory[0, block + 1]
    factor = memory[1, block]
    for i in range(taps):
        for j in range(i & -LANES, taps, LANES):
            at = i * taps + j
            rest = load(own, at) + splat(BESIDE) * (load(left, at) + load(right, at))
            for above in range(0, i * taps, taps):
                rest -= splat(factor[np.uint64(above + i)]) * load(factor, above + j)
            store(factor, at, rest)
        pivot = max(factor[i * taps + i], np.float32(0)) + np.float32(RIDGE)
        inverse = np.float32(1) / np.sqrt(pivot)
        for at in range(i * taps + (i & -LANES), (i + 1) * taps, LANES):
            store(factor, at, splat(inverse) * load(factor, at))
        factor[i * taps + i] = inverse


@inline
def _predict(
    flat: Flat, collage: Collage, factor: Flat, at: int, phase: int, scratch: Flat
) -> None:
    """A factor's leading part is the factor for the leading taps, so one serves both phases."""
    taps = len(collage.parent)
    mean = novelty = splat(0)
    for i in range(taps - 1 if phase else collage.known):
        rest = load(flat, at + collage.child[i])
        for k in range(i):
            rest -= splat(factor[np.uint64(k * taps + i)]) * load(scratch, k * LANES)
        whitened = rest * splat(factor[i * taps + i])
        store(scratch, i * LANES, whitened)
        mean += splat(factor[i * taps + taps - 1]) * whitened
        novelty += whitened * whitened
    misfit = splat(np.float32(MISFIT_UNIT) / factor[taps * taps - 1])
    for index, value in enumerate((mean, misfit, square_root(novelty))):
        out = at + collage.outputs[index]
        store(flat, out, blend(phase, clamp(value, -_LARGEST, _LARGEST), load(flat, out)))
