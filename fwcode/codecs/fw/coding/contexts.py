"""The two models: each gives every coefficient of a batch its centre and its contexts."""

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.predictor import Inputs, norm_and_flip, octaves, write_inputs
from fwcode.codecs.fw.coding.workspace import WOKEN, Own
from fwcode.core.jit import inline, subroutine
from fwcode.entropy.levels import (
    LARGEST_SIZE,
    LEAN,
    SIZE,
    STRONGEST_LEAN,
    UNIT_SIZE,
    ZERO_CLASSES,
    Contexts,
)
from fwcode.entropy.network import BATCH, ONE, WIDEST, Network, evaluate
from fwcode.fractal.self_prediction import Flat, Offsets

# The outputs of a coding network, after two log2 odds of a level other than zero.
LOG_SIZE, SIGN_ODDS, SHIFT = 2, 3, 4
CODING_OUTPUTS = 5
_EVEN_ODDS = 28  # the zero class of even odds, and the class of a scale of one
_WOKEN_CLASSES = 4  # the lowest zero classes, which no live segment needs


@inline
def scale_class(scale: np.float32) -> int:
    """Four classes to an octave."""
    return max((octaves(scale) >> 6) + _EVEN_ODDS, 0)


@subroutine
def classify_by_scale(
    flat: Flat, own: Own, places: Offsets, centres: Flat, contexts: Contexts
) -> None:
    for index in range(len(places)):
        at = places[index]
        scale, centre = flat[np.uint64(at + own.scale)], flat[np.uint64(at + own.centre)]
        size = scale_class(scale)
        zero = min(max(size, _WOKEN_CLASSES), ZERO_CLASSES - 1)
        if flat[np.uint64(at + own.status)] == WOKEN:
            zero = (at & 1) * (1 + (size > 12) + (size > 17))
        contexts[index, 0] = contexts[index, 1] = zero
        contexts[index, SIZE] = min(max(size + UNIT_SIZE - _EVEN_ODDS, 0), LARGEST_SIZE)
        lean = np.float32(12) * centre / (scale + np.float32(0.1))
        contexts[index, LEAN] = int(min(max(lean, -STRONGEST_LEAN), STRONGEST_LEAN))
        centres[index] = centre


@subroutine
def classify_by_network(
    flat: Flat,
    own: Own,
    inputs: Inputs,
    network: Network,
    facts: Flat,
    places: Offsets,
    work: NDArray[np.int16],
    centres: Flat,
    contexts: Contexts,
) -> None:
    for first in range(0, len(places), BATCH):
        count = min(BATCH, len(places) - first)
        write_inputs(flat, own, inputs, facts, places, first, count, work)
        outputs = evaluate(network, work, count)
        for index in range(first, first + count):
            at, out = places[index], outputs + (index - first) * WIDEST
            norm, flip = norm_and_flip(flat, at, own)
            for quantiser in range(2):
                zero = (7 * int(work[out + quantiser]) >> 9) + _EVEN_ODDS
                contexts[index, quantiser] = min(max(zero, 0), ZERO_CLASSES - 1)
            size = (work[out + LOG_SIZE] + octaves(norm) >> 6) + UNIT_SIZE
            contexts[index, SIZE] = min(max(size, 0), LARGEST_SIZE)
            odds = int(work[out + SIGN_ODDS])
            lean = min(abs(odds) + 24 >> 6, STRONGEST_LEAN)
            contexts[index, LEAN] = -lean if (odds < 0) != (flip < 0) else lean
            shift = np.float32(work[out + SHIFT]) * np.float32(1 / ONE)
            centres[index] = flat[at + own.centre] + flip * norm * shift
