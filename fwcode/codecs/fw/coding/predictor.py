"""A role's weights laid over a sheet, and the kernels that turn taps into predictions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.workspace import WOKEN, Own
from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import (
    LANES,
    Vector,
    absolute,
    clamp,
    float_bits,
    gather,
    load,
    splat,
    square_root,
    store_truncated,
)
from fwcode.entropy.network import ONE, WIDEST
from fwcode.fractal.self_prediction import Flat, Offsets

FACTS = LANES
"""The inputs after the taps: four about the coefficient, and four about its band."""
LOG_NORM, PHASE, FLIP, IS_WOKEN = range(4)
WAKING = 2
"""After the two phases, a scale has weights for use before any pool has been searched."""
NORM_FLOOR = np.float32(0.15)
HUGE = np.float32(1 << 26)


class Form(NamedTuple):
    """A weighted sum of taps."""

    offsets: Offsets
    weights: NDArray[np.float32]  # by phase and tap, and last a constant


class Inputs(NamedTuple):
    """The taps that a network reads, in whole vectors."""

    offsets: Offsets
    gains: NDArray[np.float32]  # three runs: of LOW to subtract, of the value, of its magnitude


@inline
def sum_values(flat: Flat, form: Form, at: int, phase: int) -> Vector:
    sums = splat(0)
    for tap in range(len(form.offsets)):
        sums += splat(form.weights[phase, tap]) * load(flat, at + form.offsets[tap])
    return clamp(sums, -HUGE, HUGE)


@inline
def sum_magnitudes(flat: Flat, form: Form, at: int, phase: int) -> Vector:
    sums = splat(form.weights[phase, len(form.offsets)])
    for tap in range(len(form.offsets)):
        sums += splat(form.weights[phase, tap]) * absolute(load(flat, at + form.offsets[tap]))
    return clamp(sums, 1 / HUGE, HUGE)


@inline
def octaves(value: np.float32) -> int:
    """About `ONE * log2(value)`, exact at powers of two and straight between them."""
    return np.int64(float_bits(value)) - (127 << 23) >> 15  # type: ignore[return-value]


@inline
def norm_and_flip(flat: Flat, at: int, own: Own) -> tuple[np.float32, np.float32]:
    """A network sees values over the norm, turned so that the linear prediction is positive."""
    flip = np.float32(-1 if flat[at + own.centre] < 0 else 1)
    return flat[at + own.scale] + NORM_FLOOR, flip


@lean_kernel
def write_inputs(
    flat: Flat,
    own: Own,
    inputs: Inputs,
    facts: Flat,
    places: Offsets,
    first: int,
    count: int,
    work: NDArray[np.int16],
) -> None:
    """The network's inputs for `count` places from the `first` on."""
    offsets, gains = inputs
    taps = len(offsets)
    for sample in range(count):
        at, out = places[first + sample], sample * WIDEST
        norm, flip = norm_and_flip(flat, at, own)
        low, turned, unturned = (
            splat(flat[at]),
            splat(flip / norm),
            splat(np.float32(1) / norm),
        )
        for tap in range(0, taps, LANES):
            value = gather(flat, at, offsets, tap) - low * load(gains, tap)
            value = (
                value * load(gains, taps + tap) * turned
                + absolute(value) * load(gains, 2 * taps + tap) * unturned
            )
            squeezed = value * splat(ONE) / square_root(splat(1) + splat(0.5) * absolute(value))
            store_truncated(work, out + tap, clamp(squeezed, -24 * ONE, 24 * ONE))
        store_truncated(work, out + taps, load(facts, 0))
        work[out + taps + LOG_NORM] = octaves(norm) >> 1
        work[out + taps + PHASE] = ONE * (at & 1)
        work[out + taps + FLIP] = ONE // 2 if flip > 0 else -ONE // 2
        work[out + taps + IS_WOKEN] = ONE * (flat[at + own.status] == WOKEN)
