"""Feeds a role's networks from the workspace.

A network sees values over a norm (the expected size of the residual), turned so that the linear
prediction is positive, and squeezed towards a square root where they are large.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.forms import octaves
from fwcode.codecs.fw.models.description import CONDITIONS, Squeezing
from fwcode.codecs.fw.models.layers import FLAGGED
from fwcode.core.arrays import Floats, Integers, Offsets
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import (
    LANES,
    absolute,
    clamp,
    gather,
    load,
    splat,
    square_root,
    store_truncated,
)
from fwcode.entropy.network import ONE, WIDEST, Network, evaluate

LOG_NORM, COLUMN, FLIP, IS_FLAGGED = range(4)
"""The conditions that are about the coefficient. In the kernels, conditions precede the taps."""
FOR_SEARCHED, FOR_PLAIN, FOR_FAINT = TIERS = range(3)
"""A role's networks: with all inputs, without those of searches, and the small one."""
NOTED_PLACE, NOTED_SLOT, NOTED_TIER, NOTED_NORM, NOTED_CENTRE = NOTES = range(5)
_INPUTS = 0  # the field of a network's shapes


@by_reference
class LayerOffsets(NamedTuple):
    """From a place to the layers of one subband."""

    slot: int  # the subband itself
    band: int
    residual: int
    activity: int
    trend: int
    status: int
    target: int
    sent: int
    scale: int
    centre: int
    low_gain: int
    weight: int


@by_reference
class Inputs(NamedTuple):
    """The taps that a role's networks read, in whole vectors."""

    offsets: Offsets
    gains: Floats  # three runs: 1 for the taps of LOW; the gains of values; those of magnitudes
    column_codes: Integers  # the COLUMN condition, by column modulo 4
    squeezing: Squeezing  # in single precision


@by_reference
class Networks(NamedTuple):
    """All that a role runs."""

    inputs: Inputs
    tiers: tuple[Network, ...]  # with no layers in an adaptive model
    ranked: bool  # whether their outputs are about ranks


@by_reference
class NetworkRoom(NamedTuple):
    """Room to run networks, and to log what they see for fitting."""

    work: NDArray[np.int16]
    conditions: Floats  # in fixed point; the first four are filled in for each coefficient
    logged_inputs: NDArray[np.int16]  # a row for each example; none if there is no log
    logged_notes: NDArray[np.float64]  # the same, with the columns NOTES
    logged_count: Integers  # one number


@inline
def norm_at(layers: Floats, at: int, to: LayerOffsets, inputs: Inputs) -> np.float32:
    """What a network's inputs are divided by."""
    return layers[np.uint64(at + to.scale)] + inputs.squeezing.norm_floor


@inline
def flip_at(layers: Floats, at: int, to: LayerOffsets) -> np.float32:
    """The sign that they are multiplied by."""
    return np.float32(-1 if layers[np.uint64(at + to.centre)] < 0 else 1)


@lean_kernel
def run_network(
    layers: Floats,
    to: LayerOffsets,
    inputs: Inputs,
    network: Network,
    tier: int,
    places: Offsets,
    room: NetworkRoom,
) -> int:
    """Run `network` for up to a batch of `places`; gives where in `room.work` the outputs start."""
    width = network.shapes[0, _INPUTS]
    for sample in range(len(places)):
        _write_inputs(layers, to, inputs, width - CONDITIONS, places[sample], room, sample * WIDEST)
    if len(room.logged_notes):
        _log(layers, to, inputs, tier, width, places, room)
    return evaluate(network, room.work, len(places))


@inline
def _write_inputs(
    layers: Floats,
    to: LayerOffsets,
    inputs: Inputs,
    taps: int,
    at: int,
    room: NetworkRoom,
    out: int,
) -> None:
    """The conditions and the first `taps` taps at one place, into `room.work` from `out` on."""
    offsets, gains, work = inputs.offsets, inputs.gains, room.work
    norm, flip = norm_at(layers, at, to, inputs), flip_at(layers, at, to)
    strength, largest = splat(inputs.squeezing.strength), ONE * inputs.squeezing.largest
    low, low_gain = splat(layers[at]), splat(layers[np.uint64(at + to.low_gain)])
    turned, unturned = splat(flip / norm), splat(np.float32(1) / norm)
    for tap in range(0, taps, LANES):
        is_low = load(gains, tap)
        value = gather(layers, at, offsets, tap) - low * is_low
        value += value * (is_low * low_gain)
        signed = value * load(gains, len(offsets) + tap) * turned
        value = signed + absolute(value) * load(gains, 2 * len(offsets) + tap) * unturned
        squeezed = value * splat(ONE) / square_root(splat(1) + strength * absolute(value))
        bounded = clamp(squeezed, -largest, largest)
        store_truncated(work, out + CONDITIONS + tap, bounded)
    store_truncated(work, out, load(room.conditions, 0))
    work[out + LOG_NORM] = octaves(norm) >> 1
    work[out + COLUMN] = ONE * inputs.column_codes[at & 3]
    work[out + FLIP] = ONE // 2 if flip > 0 else -ONE // 2
    work[out + IS_FLAGGED] = ONE if layers[np.uint64(at + to.status)] == FLAGGED else 0


@inline
def _log(
    layers: Floats,
    to: LayerOffsets,
    inputs: Inputs,
    tier: int,
    width: int,
    places: Offsets,
    room: NetworkRoom,
) -> None:
    """Append the inputs now in `room.work` to the log, which has room for every coefficient."""
    for sample in range(len(places)):
        at, row = places[sample], room.logged_count[0] + sample
        seen, notes = room.logged_inputs[row], room.logged_notes[row]
        for index in range(width):
            seen[index] = room.work[np.uint64(sample * WIDEST + index)]
        notes[NOTED_PLACE], notes[NOTED_SLOT], notes[NOTED_TIER] = at, to.slot, tier
        notes[NOTED_NORM] = norm_at(layers, at, to, inputs)
        notes[NOTED_CENTRE] = layers[at + to.centre]
    room.logged_count[0] += len(places)
