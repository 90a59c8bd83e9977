"""Weighted sums of taps, for eight neighbouring coefficients at once."""

from typing import NamedTuple

import numpy as np

from fwcode.core.arrays import Floats, Integers, Offsets
from fwcode.core.jit import by_reference, inline
from fwcode.core.simd import Vector, absolute, clamp, float_bits, load, splat
from fwcode.entropy.network import ONE

HUGE = np.float32(1 << 26)
SKIPPING = 3
"""After the kinds of region, a scale has a variant for use before any search has run."""
FIRST_ROW, TAP_COUNT = range(2)
_BITS_OF_ONE = 127 << 23
_OCTAVE_SHIFT = 23 - (ONE.bit_length() - 1)


@by_reference
class LinearForm(NamedTuple):
    """A weighted sum of taps, in variants that use more or fewer of them."""

    offsets: Offsets
    weights: Floats  # a row for each variant and phase: by tap, and last a constant
    variants: Integers  # for each: its FIRST_ROW, and its TAP_COUNT from the first tap on


@inline
def sum_values(layers: Floats, form: LinearForm, at: int, variant: int, phase: int) -> Vector:
    """The sums of the taps' values, for the eight places from `at` on."""
    row, sums = form.variants[variant, FIRST_ROW] + phase, splat(0)
    for tap in range(form.variants[variant, TAP_COUNT]):
        sums += splat(form.weights[np.uint64(row), tap]) * load(layers, at + form.offsets[tap])
    return clamp(sums, -HUGE, HUGE)


@inline
def sum_magnitudes(layers: Floats, form: LinearForm, at: int, variant: int, phase: int) -> Vector:
    """The sums of the constant and the taps' magnitudes, for the eight places from `at` on."""
    row = np.uint64(form.variants[variant, FIRST_ROW] + phase)
    sums = splat(form.weights[row, len(form.offsets)])
    for tap in range(form.variants[variant, TAP_COUNT]):
        sums += splat(form.weights[row, tap]) * absolute(load(layers, at + form.offsets[tap]))
    return clamp(sums, 1 / HUGE, HUGE)


@inline
def octaves(value: np.float32) -> int:
    """About `ONE * log2(value)`, exact at powers of two and straight between them."""
    return (np.int64(float_bits(value)) - _BITS_OF_ONE) >> _OCTAVE_SHIFT  # type: ignore[return-value]
