"""A filter that is fitted to each decoded image and sent with it, as Cool-chic's synthesis is.

It adds to every plane a weighted sum of terms made from all colour planes. That restores what this
image's own lens, sharpening and palette make predictable, and the fixed networks miss. The terms:

- for each plane, second differences; the same with each difference clipped; and the two nearest
  again, faded out where luma is busy;
- each plane's colour, alone and times luma's near and far second differences;
- the products of two colours, the cube of luma, and one.
"""

from typing import NamedTuple

import numpy as np

from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.images.colour import Planes

PAIRS = np.array([(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)])
"""Each second difference is between a sample and the two that lie so far down and across."""
MOST_PLANES = 3
REACH = 2
FINEST_PRECISION = 24
LARGEST_LIMIT = 1 << 15
_LIMIT_UNIT = 8
_PAIRS, _NEAREST = len(PAIRS), 2
_CLIPPED, _FADED = _PAIRS, 2 * _PAIRS  # where those terms start among a plane's
_COLOUR = _FADED + _NEAREST
_PER_PLANE = _COLOUR + 3
_COLOUR_GAIN = np.float32(1 / 32)
_BUSY = np.float32(8)  # limits; the sum of luma's differences at which a faded term is halved
_STRIP = 256  # rows filtered at once


class Restoration(NamedTuple):
    """The filter of one image."""

    limit: int  # at which differences are clipped, in eighths
    centres: Integers  # by plane: what is taken from a sample to give its colour
    precisions: Integers  # by term: its weights are in units of `2 ** -precision`; 0 if unused
    weights: Integers  # by term in use, and by the plane that it is added to

    def apply(self, planes: Planes) -> None:
        """Filter the planes in place."""
        planes, used = planes[:MOST_PLANES], np.flatnonzero(self.precisions)
        weights = np.ldexp(self.weights, -self.precisions[used, None]).astype(np.float32)
        terms = np.empty((len(self.precisions), planes.shape[2]), np.float32)
        above, last = planes[:, [0] * REACH], planes.shape[1] - 1
        for top in range(0, planes.shape[1], _STRIP):
            below = planes[:, np.minimum(top + _STRIP + np.arange(REACH), last)]
            source = np.concatenate([above, planes[:, top : top + _STRIP], below], axis=1)
            above = source[:, -2 * REACH : -REACH]
            source = np.pad(source, ((0, 0), (0, 0), (REACH, REACH)), "edge")
            _filter_strip(
                source, _constants(self.limit, self.centres), used, weights, terms, planes, top
            )


def limit_for(difference: float) -> int:
    """The `limit` that clips at about this difference."""
    return min(max(round(difference * _LIMIT_UNIT), 1), LARGEST_LIMIT)


def term_count(planes: int) -> int:
    """How many terms there are for so many planes."""
    planes = min(planes, MOST_PLANES)
    return planes * _PER_PLANE + planes * (planes + 1) // 2 + 2


def terms_of(planes: Planes, rows: Integers, limit: int, centres: Integers) -> Floats:
    """By row, term and column; for rows and columns at least REACH from the edge."""
    terms = np.empty((len(rows), term_count(len(planes)), planes.shape[2] - 2 * REACH), np.float32)
    planes, constants = np.ascontiguousarray(planes[:MOST_PLANES]), _constants(limit, centres)
    for y, row_terms in zip(rows.tolist(), terms, strict=True):
        _list_terms(planes, y, constants, row_terms)
    return terms


def _constants(limit: int, centres: Integers) -> Floats:
    return np.array([limit / _LIMIT_UNIT, *centres], np.float32)


@lean_kernel
def _filter_strip(
    source: Planes,
    constants: Floats,
    used: Integers,
    weights: Floats,
    terms: Floats,
    planes: Planes,
    top: int,
) -> None:
    """Add to `planes`, from row `top` on, the `used` terms of `source`: those rows in a margin."""
    for y in range(source.shape[1] - 2 * REACH):
        _list_terms(source, REACH + y, constants, terms)
        for index in range(len(used)):
            for plane in range(len(planes)):
                row, term = planes[plane, top + y], terms[used[index]]
                weight = weights[index, plane]
                for x in range(len(row) if weight != 0 else 0):
                    row[x] += weight * term[x]


@lean_kernel
def _list_terms(planes: Planes, y: int, constants: Floats, terms: Floats) -> None:
    """Fill `terms` for row `y`, from column REACH on. `constants` are the limit and centres."""
    limit, last = constants[0], len(terms) - 1
    for plane in range(len(planes)):
        own = terms[plane * _PER_PLANE :]
        for pair in range(_PAIRS):
            _differences(planes[plane], y, pair, limit, own[pair], own[_CLIPPED + pair])
        colour, samples, centre = own[_COLOUR], planes[plane, y, REACH:], constants[1 + plane]
        for x in range(len(colour)):
            colour[x] = (samples[x] - centre) * _COLOUR_GAIN
    # The last three rows are filled in at the end, and serve as scratch until then.
    fade, near, far = terms[last], terms[last - 1], terms[last - 2]
    _measure_luma(terms, _BUSY * limit, fade, near, far)
    for plane in range(len(planes)):
        own = terms[plane * _PER_PLANE :]
        for pair in range(_NEAREST):
            _multiply(own[pair], fade, own[_FADED + pair])
        _multiply(own[_COLOUR], near, own[_COLOUR + 1])
        _multiply(own[_COLOUR], far, own[_COLOUR + 2])
    first = out = len(planes) * _PER_PLANE
    for plane in range(len(planes)):
        for other in range(plane + 1):
            _multiply(
                terms[plane * _PER_PLANE + _COLOUR], terms[other * _PER_PLANE + _COLOUR], terms[out]
            )
            out += 1
    _multiply(terms[first], terms[_COLOUR], terms[last - 1])
    terms[last] = 1


@inline
def _differences(
    plane: Floats, y: int, pair: int, limit: np.float32, whole: Floats, clipped: Floats
) -> None:
    down, across, middle = PAIRS[pair, 0], PAIRS[pair, 1], plane[y, REACH:]
    one, other = plane[y + down, REACH + across :], plane[y - down, REACH - across :]
    for x in range(len(whole)):
        first, second = one[x] - middle[x], other[x] - middle[x]
        whole[x] = first + second
        clipped[x] = min(max(first, -limit), limit) + min(max(second, -limit), limit)


@inline
def _measure_luma(terms: Floats, busy: np.float32, fade: Floats, near: Floats, far: Floats) -> None:
    """From luma's second differences, which are the first rows of `terms`."""
    across, down, far_across, far_down = terms[0], terms[1], terms[_PAIRS - 2], terms[_PAIRS - 1]
    for x in range(len(fade)):
        nearby = abs(across[x]) + abs(down[x])
        farther = abs(far_across[x]) + abs(far_down[x])
        activity = (nearby + farther) / busy
        fade[x] = np.float32(1) / (np.float32(1) + activity * activity)
    for x in range(len(near)):
        near[x] = across[x] + down[x]
    for x in range(len(far)):
        far[x] = far_across[x] + far_down[x]


@subroutine
def _multiply(one: Floats, other: Floats, out: Floats) -> None:
    for x in range(len(out)):
        out[x] = one[x] * other[x]
