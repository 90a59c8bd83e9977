"""Codes one sequence of numbers, a wavelet band or a whole channel, in either direction.

Each value is predicted from the decoded ones before it and from the previous channel. Only the
integer residuals steer parsing, and the predictor is strict IEEE arithmetic in a fixed order.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, kernel
from fwcode.entropy.adaptive import Cells, code_flag, new_cells
from fwcode.entropy.range_coder import Coder, code_raw, is_decoding

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

LARGEST = 1 << 50  # of a residual or a prediction
_ORDER = 32
_FORGETTING = 1 - 2.0**-8
_TINY = 2.0**-40  # keeps the running sums clear of slow subnormal numbers
_NOISE_FLOOR = 2.0**-6  # so that the predictor fades out over silence
_DEAD_ZONE = 0.2

_FRACTION_BITS = 8  # of the running means of magnitudes
_QUOTIENTS = 14  # in unary; larger ones escape
_LENGTH_BITS = 6
_SCALES, _HINTS = 27, 4
_CONTEXT_CELLS = _QUOTIENTS + 2


@dataclass(frozen=True)
class Trace:
    """What coding a sequence leaves behind for the next one."""

    magnitudes: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    innovations: Floats = field(default_factory=lambda: np.zeros(0))
    """The part of each decoded value that its own past did not predict."""

    def stretched(self, length: int) -> Self:
        """As a hint for the next finer band, which has two values for each one here."""
        return type(self)(self.magnitudes.repeat(2)[:length])


def new_model() -> Cells:
    return new_cells(_SCALES * _HINTS * _CONTEXT_CELLS)


def code_sequence(
    coder: Coder, cells: Cells, values: Floats, beside: Trace, *, exact: bool
) -> Trace:
    """Code `values` to within about a half, and replace them by what the decoder gets.

    With `exact` they are whole numbers, and stay as they are. A decoder passes zeros.
    """
    trace = Trace(np.zeros(len(values), np.int64), np.zeros(len(values)))
    hints = beside.magnitudes, beside.innovations
    _code(coder, cells, values, *hints, trace.magnitudes, trace.innovations, exact)
    return trace


@inline
def _advance(lattice: Floats, value: float) -> float:
    """Feed a value to an adaptive Burg lattice; gives its prediction of the next one."""
    backward, reflection, cross, energy = lattice[0], lattice[1], lattice[2], lattice[3]
    forward = lower = value if abs(value) > _TINY else 0.0
    prediction = 0.0
    for stage in range(len(backward)):
        delayed, gain = backward[stage], reflection[stage]
        cross[stage] = _FORGETTING * cross[stage] + (2 * forward * delayed + _TINY)
        energy[stage] = _FORGETTING * energy[stage] + (forward * forward + delayed * delayed)
        energy[stage] += _NOISE_FLOOR
        backward[stage], reflection[stage] = lower, cross[stage] / energy[stage]
        prediction += reflection[stage] * lower
        forward, lower = forward - gain * delayed, delayed - gain * forward
    return prediction


@inline
def _bit_length(value: int) -> int:
    length = 0
    for shift in (32, 16, 8, 4, 2, 1):
        if value >> length >> shift:
            length += shift
    return length + (value > 0)


@inline
def _code_magnitude(coder: Coder, cells: Cells, mean: int, hint: int, magnitude: int) -> int:
    """A Golomb code whose parameter follows `mean`, and whose bits have adaptive chances."""
    octave = _bit_length(mean + 4) - 3
    shift = max(octave - 7, 0)
    thirds = ((mean + 4 >> octave) - 3) * 3 // 5
    first = ((3 * (octave - shift + (shift > 0)) + thirds) * _HINTS + hint) * _CONTEXT_CELLS
    quotient = 0
    while quotient < _QUOTIENTS and code_flag(
        coder, cells, first + quotient, magnitude >> shift > quotient
    ):
        quotient += 1
    if quotient == _QUOTIENTS:
        length = code_raw(coder, _LENGTH_BITS, _bit_length(magnitude))
        return code_raw(coder, min(length, 50), magnitude)
    if shift == 0:
        return quotient
    top = code_flag(coder, cells, first + _QUOTIENTS + (quotient > 0), magnitude >> shift - 1 & 1)
    return min((2 * quotient + top) << shift - 1 | code_raw(coder, shift - 1, magnitude), LARGEST)


@kernel
def _code(
    coder: Coder,
    cells: Cells,
    values: Floats,
    near_magnitudes: Integers,
    near_innovations: Floats,
    magnitudes: Integers,
    innovations: Floats,
    exact: bool,
) -> None:
    lattice = np.zeros((4, _ORDER))
    own = cross = energy = 0.0
    fast = slow = near_mean = 0
    last = len(near_magnitudes) - 1
    for i in range(len(values)):
        hint = 0
        if i <= last:
            near = near_magnitudes[i] + near_magnitudes[min(i + 1, last)] << _FRACTION_BITS
            hint = (near > 0) + (near > near_mean) + (near > 2 * near_mean)
            near_mean += near - near_mean >> 4
        other = near_innovations[i] if i < len(near_innovations) else 0.0
        prediction = own + other * (cross / (energy + 1))
        prediction = min(max(prediction, -LARGEST / 4), LARGEST / 4)
        prediction = np.floor(prediction + 0.5) if exact else prediction

        mean = fast + slow >> 1
        error = 0.0 if is_decoding(coder) else values[i] - prediction
        rounding = 0.5 - _DEAD_ZONE / (1 + mean / (1 << _FRACTION_BITS))
        magnitude = _code_magnitude(coder, cells, mean, hint, np.int64(abs(error) + rounding))
        negative = magnitude > 0 and code_raw(coder, 1, np.int64(error < 0)) == 1
        values[i] = prediction + (-magnitude if negative else magnitude)

        magnitudes[i], innovations[i] = magnitude, values[i] - own
        cross = _FORGETTING * cross + (innovations[i] * other + _TINY)
        energy = _FORGETTING * energy + (other * other + _TINY)
        fast += (magnitude << _FRACTION_BITS) - fast >> 3
        slow += (magnitude << _FRACTION_BITS) - slow >> 5
        own = _advance(lattice, values[i])
