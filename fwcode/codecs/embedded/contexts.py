"""What the bit-plane coder knows about a coefficient from its relatives.

A coefficient's *strength* is 0 until it is significant; then it has its sign, and grows with each
plane. Its *activity* is a weighted count of significant relatives, which ranks it for the passes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.embedded.layout import (
    CHILD,
    FIRST_CHANNEL,
    OTHER_SIBLING,
    PARENT,
    ROWS,
    SECOND_CHANNEL,
    SIBLING,
    STRIDE,
    SUBBAND,
    THIRD_CHANNEL,
    Bands,
    index_of,
)
from fwcode.codecs.embedded.scan import Depths
from fwcode.core.jit import inline

Inputs = NDArray[np.int64]
INPUTS = 16
NEW_STRENGTH, _MOST_STRENGTH = 2, 6
_MOST_ACTIVITY = 511
_ALONG_EDGES = np.array(
    [[1, 2, 2, 2, 1], [2, 5, 8, 5, 2], [5, 13, 0, 13, 5], [2, 5, 8, 5, 2], [1, 2, 2, 2, 1]]
)
_ALL_ROUND = (_ALONG_EDGES + _ALONG_EDGES.T) // 2
_NEIGHBOURS = np.stack([_ALONG_EDGES, _ALONG_EDGES.T, _ALL_ROUND, _ALL_ROUND])  # by subband
_IS_HIGH = np.array([[1, 0], [0, 1], [1, 1], [0, 0]])  # by subband: down, across
# About 2 log2(activity + 2) - 8, in integers so that it is the same everywhere.
_LOG_ACTIVITY = np.array([((a + 2) ** 2).bit_length() - 9 for a in range(_MOST_ACTIVITY + 1)])


class Neighbourhood(NamedTuple):
    bands: Bands
    depths: Depths
    strengths: NDArray[np.int8]
    activities: NDArray[np.uint16]


@inline
def age(near: Neighbourhood, band: int) -> None:
    """Open a plane: the threshold has halved, so all that is significant weighs more."""
    start = index_of(near.bands, band, 0, 0)
    end = index_of(near.bands, band, near.bands[band, ROWS], 0)
    strengths, activities = near.strengths[start:end], near.activities[start:end]
    for i in range(len(strengths)):
        grown = strengths[i] + (strengths[i] > 0) - (strengths[i] < 0)
        strengths[i] = min(max(grown, -_MOST_STRENGTH), _MOST_STRENGTH)
        activities[i] = min(activities[i] + (activities[i] + 1 >> 1), _MOST_ACTIVITY)


@inline
def announce(near: Neighbourhood, band: int, y: int, x: int) -> None:
    """Raise the activity of the relatives of a coefficient that has become significant."""
    bands, activities = near.bands, near.activities
    for down in range(5):
        start = index_of(bands, band, y + down - 2, x - 2)
        for across in range(5):
            activities[start + across] += _NEIGHBOURS[bands[band, SUBBAND], down, across]
    for down in range(4):
        start = index_of(bands, bands[band, CHILD], 2 * y + down - 1, 2 * x - 1)
        for across in range(4):
            activities[start + across] += 3 if 0 < down < 3 and 0 < across < 3 else 1
    activities[index_of(bands, bands[band, PARENT], y >> 1, x >> 1)] += 4
    for relation in (SIBLING, OTHER_SIBLING, SECOND_CHANNEL, THIRD_CHANNEL):
        for down in range(3):
            start = index_of(bands, bands[band, relation], y + down - 1, x - 1)
            for across in range(3):
                centre = down == across == 1
                activities[start + across] += 3 if centre else relation < FIRST_CHANNEL


@inline
def log_activity(near: Neighbourhood, at: int) -> int:
    """From -6 to 10."""
    return _LOG_ACTIVITY[min(near.activities[at], _MOST_ACTIVITY)]


@inline
def _relative(near: Neighbourhood, band: int, relation: int, y: int, x: int) -> int:
    return int(near.strengths[index_of(near.bands, near.bands[band, relation], y, x)])


@inline
def _pair(near: Neighbourhood, at: int, offset: int) -> int:
    return abs(near.strengths[at - offset]) + abs(near.strengths[at + offset])


@inline
def _ruled_out(near: Neighbourhood, at: int, plane: int) -> int:
    return (near.depths[at] > plane) & (near.strengths[at] == 0)


@inline
def significance_inputs(
    near: Neighbourhood, band: int, y: int, x: int, plane: int, inputs: Inputs
) -> None:
    bands = near.bands
    at, down = index_of(bands, band, y, x), bands[band, STRIDE]
    inputs[0] = 4
    inputs[1] = log_activity(near, at)
    for slot, offset in enumerate((1, down, down + 1, down - 1, 2, 2 * down)):
        inputs[2 + slot] = _pair(near, at, offset)
    inputs[8] = abs(_relative(near, band, PARENT, y >> 1, x >> 1))
    inputs[9] = abs(_relative(near, band, SIBLING, y, x))
    inputs[10] = abs(_relative(near, band, OTHER_SIBLING, y, x))
    inputs[11] = abs(_relative(near, band, FIRST_CHANNEL, y, x))
    inputs[12] = 2 * (_ruled_out(near, at - 1, plane) + _ruled_out(near, at + 1, plane)) - 2
    inputs[13] = 2 * (_ruled_out(near, at - down, plane) + _ruled_out(near, at + down, plane)) - 2
    far = log_activity(near, at - 2) + log_activity(near, at + 2)
    far += log_activity(near, at - 2 * down) + log_activity(near, at + 2 * down)
    inputs[14] = (far >> 1) - 2 * inputs[1]
    inputs[15] = _parent_lead(near, band, y, x, inputs[1])


@inline
def _parent_lead(near: Neighbourhood, band: int, y: int, x: int, own: int) -> int:
    parent = near.bands[band, PARENT]
    return log_activity(near, index_of(near.bands, parent, y >> 1, x >> 1)) - own if parent else 0


@inline
def sign_inputs(near: Neighbourhood, band: int, y: int, x: int, inputs: Inputs) -> None:
    bands, strengths = near.bands, near.strengths
    at, down = index_of(bands, band, y, x), bands[band, STRIDE]
    near_offsets = (1, down, down + 1, down - 1, 2, 2 * down)
    for slot, offset in enumerate((*near_offsets, down + 2, down - 2, 2 * down + 1, 2 * down - 1)):
        inputs[slot] = strengths[at - offset] + strengths[at + offset]
    # A child lies on one side of its parent's centre or the other, which flips their relation.
    parent = _relative(near, band, PARENT, y >> 1, x >> 1)
    inputs[10], inputs[11] = parent * (y & 1), parent * (x & 1)
    inputs[12] = parent
    inputs[13] = _relative(near, band, FIRST_CHANNEL, y, x)
    for slot, relation in enumerate((SIBLING, OTHER_SIBLING)):
        inputs[14 + slot] = _twist(near, band, bands[band, relation], y, x)


@inline
def _twist(near: Neighbourhood, band: int, sibling: int, y: int, x: int) -> int:
    """A sibling's strengths, differenced along each axis on which it lies half a sample off."""
    bands = near.bands
    down = _IS_HIGH[bands[band, SUBBAND], 0] - _IS_HIGH[bands[sibling, SUBBAND], 0]
    across = _IS_HIGH[bands[band, SUBBAND], 1] - _IS_HIGH[bands[sibling, SUBBAND], 1]
    total = 0
    for row in range(1 + abs(down)):
        for column in range(1 + abs(across)):
            at = index_of(bands, sibling, y + row * down, x + column * across)
            total += int(near.strengths[at]) * (1 if row == column else -1)
    return total
