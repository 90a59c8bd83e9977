"""The quantiser step, the one knob of the pixel-domain codecs: its range, storage and search."""

import struct
from collections.abc import Callable

from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.goal import RATE_TOLERANCE, Goal

FINEST_STEP, COARSEST_STEP = 2.0**-10, 2.0**15
FINEST_FOR_RATE = 1 / 32
"""Of single pixels, under a rate target: finer means would only spend bits."""
RATE_SLOPE = 1.15
"""About how fast the logarithm of the size falls with that of the step."""
_NUDGES = [1 + sign * count / 250 for count in range(1, 13) for sign in (-1, 1)]


def check_step(codec: str, step: float) -> None:
    if not FINEST_STEP <= step <= COARSEST_STEP:
        raise FwcodeError(f"step of {codec} must be from 0.001 to {COARSEST_STEP:.0f}, not {step}")


def pack_step(step: float) -> bytes:
    return struct.pack("<e", step)


def read_step(reader: Reader) -> float:
    (step,) = reader.unpack("<e")
    if not FINEST_STEP <= step <= COARSEST_STEP:
        raise DamagedFileError("its quantiser step is out of range")
    return step


def storable(step: float) -> float:
    """The nearest step that a file can hold."""
    return read_step(Reader(pack_step(min(max(step, FINEST_STEP), COARSEST_STEP))))


def search_step(
    goal: Goal, encode_at: Callable[[float], bytes], start: float, finest: float
) -> bytes:
    """The payload that meets the goal.

    The size of a small file is a jagged function of the step, so a near miss of a rate is
    followed by some tries on either side.
    """
    steps = {}

    def trial(step: float) -> bytes:
        step = storable(step)
        payload = encode_at(step)
        steps[payload] = step
        return payload

    best = goal.search(trial, start, finest, COARSEST_STEP, slope=RATE_SLOPE)
    if goal.max_bytes is not None and (centre := steps[best]) > finest:
        for nudge in _NUDGES:
            if len(best) >= enough_bytes(goal, goal.max_bytes):
                break
            if len(best) < len(payload := trial(nudge * centre)) <= goal.max_bytes:
                best = payload
    return best


def enough_bytes(goal: Goal, budget: int) -> float:
    """The least payload that counts as meeting a rate."""
    return min(budget + 1 - RATE_TOLERANCE * (goal.file_size(max(budget, 0)) + 1), budget)
