"""What the kernels note of a *group*: eight coefficients of a row, side by side.

A record is a run of vectors in a flat array. These are their places in it.
"""

from fwcode.core.simd import LANES

INPUT_COUNT, TERM_COUNT = 11, 8
INPUTS, TERMS = 0, INPUT_COUNT * LANES
"""A coefficient's mean is a weighted sum of the inputs, and its spread one of the terms."""
WEIGHT_SET = TERMS + TERM_COUNT * LANES
"""A set of weights is laid out as the inputs and terms are."""
WEST, EAST, BESIDE = TERMS - 2 * LANES, TERMS - LANES, WEIGHT_SET - LANES
"""The two inputs and the term that only odd columns have."""
MEANS, SPREADS, INSIDE, TARGETS, RESIDUALS, RECORD = range(
    WEIGHT_SET, WEIGHT_SET + 6 * LANES, LANES
)
"""INSIDE is 0 past the end of a row, and else 1. Only an encoder has targets."""

LEAST_OCTAVE = -6
LEAST_SPREAD, LARGEST = 2.0**LEAST_OCTAVE, 2.0**22
