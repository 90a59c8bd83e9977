"""Gives each coefficient of a phase its centre and its contexts: by its scale, or by a network."""

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.forms import octaves
from fwcode.codecs.fw.coding.networks import (
    LayerOffsets,
    NetworkRoom,
    Networks,
    flip_at,
    norm_at,
    run_network,
)
from fwcode.codecs.fw.models.description import (
    EVEN_ODDS,
    LOG_SIZE,
    RANK_LOG_SIZE,
    RANK_ODDS,
    RANK_SHIFT,
    SHIFT,
    SIGN_ODDS,
)
from fwcode.codecs.fw.models.layers import FLAGGED
from fwcode.core.arrays import Floats, Offsets
from fwcode.core.jit import inline, subroutine
from fwcode.entropy.levels import (
    EVEN_ZERO,
    LARGEST_SIZE,
    ODD_ZERO,
    SIGN_BIAS,
    SIZE,
    STRONGEST_BIAS,
    TOSS_UP,
    UNIT_SIZE,
    ZERO_CLASSES,
    Contexts,
)
from fwcode.entropy.network import BATCH, ONE, WIDEST
from fwcode.entropy.ranks import DECISIONS, EVEN_CHANCE, EXCESS_SIZE, ODDS_CLASSES

_CLASS_SHIFT = 6  # from `octaves`, or a network's outputs, to four classes a unit
_FLAGGED_CLASSES = 4  # the lowest zero classes, which no active segment needs
_FLAGGED_EDGES = 12, 17  # the scale classes at which odd columns move up one of those
_BIAS_GAIN, _BIAS_FLOOR = np.float32(12), np.float32(0.1)
_ODDS_GAIN, _ODDS_SHIFT = 7, 9  # 3.5 zero classes for each unit of log odds
_BIAS_ROUNDING = 24
_ROUNDING_MATTERS = UNIT_SIZE + 12  # the size class below which a centre's fraction tells the sign
_FAR_FROM_WHOLE = np.float64(0.27)


@inline
def scale_class(scale: np.float32) -> int:
    """Four classes to an octave, with TOSS_UP for a scale of one."""
    return max((octaves(scale) >> _CLASS_SHIFT) + TOSS_UP, 0)


@inline
def _clipped(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


@subroutine
def classify(
    layers: Floats,
    to: LayerOffsets,
    networks: Networks,
    tier: int,
    places: Offsets,
    room: NetworkRoom,
    out: tuple[Floats, Contexts],
) -> None:
    """Fill the centres and contexts in `out` for these places, by a tier's network if it exists."""
    centres, contexts = out
    inputs, network = networks.inputs, networks.tiers[tier]
    if len(network.shapes):
        for at in range(0, len(places), BATCH):
            batch = places[at : at + BATCH]
            outputs = room.work[run_network(layers, to, inputs, network, tier, batch, room) :]
            _by_outputs(layers, to, networks, batch, outputs, centres[at:], contexts[at:])
    else:
        _by_scale(layers, to, places, centres, contexts)


@inline
def _by_scale(
    layers: Floats, to: LayerOffsets, places: Offsets, centres: Floats, contexts: Contexts
) -> None:
    """Fill an entry of `centres` and a row of `contexts` for each place, from SCALE and CENTRE."""
    for index in range(len(places)):
        at = places[index]
        scale, centre = layers[np.uint64(at + to.scale)], layers[np.uint64(at + to.centre)]
        size = scale_class(scale)
        zero = _clipped(size, _FLAGGED_CLASSES, ZERO_CLASSES - 1)
        if layers[np.uint64(at + to.status)] == FLAGGED:
            zero = (at & 1) * (1 + int(size > _FLAGGED_EDGES[0]) + int(size > _FLAGGED_EDGES[1]))
        contexts[index, EVEN_ZERO] = contexts[index, ODD_ZERO] = zero
        contexts[index, SIZE] = _clipped(size + UNIT_SIZE - TOSS_UP, 0, LARGEST_SIZE)
        bias = _BIAS_GAIN * centre / (scale + _BIAS_FLOOR)
        contexts[index, SIGN_BIAS] = int(min(max(bias, -STRONGEST_BIAS), STRONGEST_BIAS))
        centres[index] = centre


@inline
def _by_outputs(
    layers: Floats,
    to: LayerOffsets,
    networks: Networks,
    places: Offsets,
    work: NDArray[np.int16],
    centres: Floats,
    contexts: Contexts,
) -> None:
    """The same, from what a network left for these places at the start of `work`."""
    log_size, shift = (RANK_LOG_SIZE, RANK_SHIFT) if networks.ranked else (LOG_SIZE, SHIFT)
    for index in range(len(places)):
        at, out = places[index], index * WIDEST
        norm, flip = norm_at(layers, at, to, networks.inputs), flip_at(layers, at, to)
        size = ((np.int64(work[out + log_size]) + octaves(norm)) >> _CLASS_SHIFT) + UNIT_SIZE
        if networks.ranked:
            contexts[index, EXCESS_SIZE] = _clipped(size, 0, LARGEST_SIZE)
            _classify_ranks(work, out, flip < 0, contexts, index)
        else:
            contexts[index, SIZE] = _clipped(size, 0, LARGEST_SIZE)
            _classify_levels(work, out, flip < 0, contexts, index)
        moved = np.float32(work[out + shift]) * np.float32(1 / ONE)
        centres[index] = layers[at + to.centre] + flip * norm * moved


@inline
def _classify_levels(
    work: NDArray[np.int16], out: int, is_flipped: bool, contexts: Contexts, index: int
) -> None:
    for quantiser in range(2):
        odds = np.int64(work[out + EVEN_ODDS + quantiser])
        zero = ((_ODDS_GAIN * odds) >> _ODDS_SHIFT) + TOSS_UP
        contexts[index, EVEN_ZERO + quantiser] = _clipped(zero, 0, ZERO_CLASSES - 1)
    odds = np.int64(work[out + SIGN_ODDS])
    bias = min(int(abs(odds) + _BIAS_ROUNDING) >> _CLASS_SHIFT, STRONGEST_BIAS)
    contexts[index, SIGN_BIAS] = -bias if (odds < 0) != is_flipped else bias


@inline
def _classify_ranks(
    work: NDArray[np.int16], out: int, is_flipped: bool, contexts: Contexts, index: int
) -> None:
    """A network that sees its inputs flipped has the two quantisers the other way round."""
    for quantiser in range(2):
        first = out + RANK_ODDS + DECISIONS * (quantiser ^ int(is_flipped))
        for decision in range(DECISIONS):
            odds = (np.int64(work[np.uint64(first + decision)]) >> _CLASS_SHIFT) + EVEN_CHANCE
            contexts[index, DECISIONS * quantiser + decision] = _clipped(odds, 0, ODDS_CLASSES - 1)


@inline
def note_rounding(contexts: Contexts, index: int, fraction: np.float32) -> None:
    """In exact coding, what rounding took from the centre says which sign is the likelier."""
    strength = max(_ROUNDING_MATTERS - contexts[index, SIZE], 0)
    bias = contexts[index, SIGN_BIAS] + int(fraction * np.float32(strength * strength / 8))
    contexts[index, SIGN_BIAS] = _clipped(bias, -STRONGEST_BIAS, STRONGEST_BIAS)
    is_far = abs(fraction) > _FAR_FROM_WHOLE
    contexts[index, ODD_ZERO] = contexts[index, EVEN_ZERO] if is_far else -1
