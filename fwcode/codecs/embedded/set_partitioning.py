"""The sorting and refinement passes of SPIHT (Said and Pearlman 1996), on trees of any size."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.embedded.layout import (
    CHILD,
    COLUMNS,
    HEIGHT,
    NO_BAND,
    PARENT,
    ROWS,
    START,
    STRIDE,
    SUBBAND,
    Bands,
    index_of,
)
from fwcode.codecs.embedded.scan import MAGNITUDE, PLANES, Depths, Preamble, Scan, Values
from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import prefetch
from fwcode.entropy.adaptive import MEMORY, Cells, new_cells
from fwcode.entropy.meter import charge
from fwcode.entropy.prefix import STOP, code_adaptive, code_plain
from fwcode.entropy.range_coder import Coder
from fwcode.fractal.decoded_tree import DecodedTree
from fwcode.wavelets.quadtree import VERTICAL, Quadtree

Entries = NDArray[np.int64]
# An entry of a list is index << _INDEX_SHIFT | band << 1 | kind of set.
_INDEX_SHIFT, _BAND_MASK = 10, 511
_DESCENDANTS, _GRANDCHILDREN = range(2)  # the paper's types A and B
_PIXELS, _SETS, _SIGNIFICANT, _SETS_KEPT = range(4)  # slots of `counts`
# A coefficient's marks are four fields of four bits, so a sum of marks counts all four at once.
_FOUND, _NEGATIVE, _SPLIT = 0, 4, 8  # the last is followed by one for the grandchildren
# The first cell of each kind of decision.
_PIXEL_CELLS, _SIGN_CELLS, _SET_CELLS, _REFINEMENT_CELLS, _CELLS = 0, 90, 126, 246, 248
_AHEAD = 6  # lists wander over a large image, so entries are fetched this far before their turn
_LISTED, _AFTER_FOUND, _FIRST_CHILD, _MIDDLE_CHILD, _LAST_CHILD = range(5)


class _State(NamedTuple):
    coder: Coder
    plain_bits: bool
    cells: Cells
    bands: Bands
    values: Values
    depths: Depths
    marks: NDArray[np.uint16]
    set_bits: NDArray[np.int32]  # by kind of set and index: its magnitudes, or-ed together
    pixels: Entries  # the paper's LIP
    sets: Entries  # LIS
    significant: Entries  # LSP
    counts: NDArray[np.int64]


class PartitionScan(Scan):
    """The roots are the low band and every band that has no coarser one."""

    def __init__(self, preamble: Preamble, coder: Coder) -> None:
        super().__init__(preamble, coder)
        bands, size = self.layout.bands, self.layout.size
        parents_end = bands[bands[:, CHILD].max(), START]
        # The lists are sized for the worst case, but only the pages they reach take memory.
        self._state = _State(
            *(coder, preamble.plain_bits, new_cells(_CELLS), bands, self.values, self.depths),
            marks=np.zeros(size, np.uint16),
            set_bits=np.zeros((2, parents_end), np.int32),
            pixels=np.empty(size, np.int64),
            sets=np.empty(2 * parents_end, np.int64),
            significant=np.empty(size, np.int64),
            counts=np.zeros(4, np.int64),
        )
        _list_roots(self._state)

    def load(self, trees: list[Quadtree]) -> None:
        super().load(trees)
        _gather_set_bits(self.layout.bands, self.values, self._state.set_bits)

    def code_plane(self) -> bool:
        return bool(_code_plane(self._state, self.planes_done))

    def decoded(self, channel: int) -> DecodedTree:
        kept = self._state.sets[: self._state.counts[_SETS_KEPT]]
        _deepen_sets(self.layout.bands, kept, self.planes_done + 1, self.depths)
        return super().decoded(channel)


@inline
def _offspring(bands: Bands, band: int, first: int, end: int, axis: int) -> tuple[int, int]:
    """The children's rows or columns of those from `first` to `end`. The last takes any spare."""
    return 2 * first, bands[bands[band, CHILD], axis] if end == bands[band, axis] else 2 * end


@inline
def _unpack(entry: int) -> tuple[int, int, int]:
    return entry >> _INDEX_SHIFT, entry >> 1 & _BAND_MASK, entry & 1


@inline
def _append(entries: Entries, counts: NDArray[np.int64], slot: int, entry: int) -> None:
    entries[counts[slot]] = entry
    counts[slot] += 1


@lean_kernel
def _list_roots(state: _State) -> None:
    bands = state.bands
    for band in range(len(bands)):
        for y in range(bands[band, ROWS] if bands[band, PARENT] == NO_BAND else 0):
            for x in range(bands[band, COLUMNS]):
                entry = index_of(bands, band, y, x) << _INDEX_SHIFT | band << 1
                _append(state.pixels, state.counts, _PIXELS, entry)
                if bands[band, CHILD] != NO_BAND:
                    _append(state.sets, state.counts, _SETS, entry)


@lean_kernel
def _gather_set_bits(bands: Bands, values: Values, set_bits: NDArray[np.int32]) -> None:
    for band in range(len(bands) - 1, NO_BAND, -1):
        parent, has_children = bands[band, PARENT], bands[band, CHILD] != NO_BAND
        for y in range(bands[band, ROWS] if parent != NO_BAND else 0):
            start = index_of(bands, band, y, 0)
            above = index_of(bands, parent, min(y >> 1, bands[parent, ROWS] - 1), 0)
            for x in range(bands[band, COLUMNS]):
                at = above + min(x >> 1, bands[parent, COLUMNS] - 1)
                below = set_bits[_DESCENDANTS, start + x] if has_children else 0
                set_bits[_DESCENDANTS, at] |= below | values[start + x] & MAGNITUDE
                set_bits[_GRANDCHILDREN, at] |= below


@lean_kernel
def _deepen_sets(bands: Bands, entries: Entries, depth: int, depths: Depths) -> None:
    """Record that these sets were found insignificant in the unfinished plane."""
    for entry in entries:
        at, band, skipped = _unpack(entry)
        top, left = divmod(at - bands[band, START], bands[band, STRIDE])
        bottom, right = top + 1, left + 1
        while bands[band, CHILD] != NO_BAND:
            top, bottom = _offspring(bands, band, top, bottom, ROWS)
            left, right = _offspring(bands, band, left, right, COLUMNS)
            band = bands[band, CHILD]
            for y in range(top, top if skipped else bottom):
                for x in range(left, right):
                    depths[index_of(bands, band, y, x)] = depth
            skipped = 0


@inline
def _decide(state: _State, at: int, context: int, bit: int) -> int:
    """One decision about the coefficient at `at`, or about a set below it."""
    if state.plain_bits:
        bit = code_plain(state.coder, bit)
    else:
        bit = code_adaptive(state.coder, state.cells, context, MEMORY, bit)
    charge(state.coder, at)
    return bit


@inline
def _around(state: _State, at: int, band: int) -> tuple[int, int, int]:
    """Sums of the marks along the band's edges, across them, and at the corners."""
    marks, stride = state.marks, state.bands[band, STRIDE]
    beside, over = marks[at - 1] + marks[at + 1], marks[at - stride] + marks[at + stride]
    corners = marks[at - stride - 1] + marks[at - stride + 1]
    corners += marks[at + stride - 1] + marks[at + stride + 1]
    if state.bands[band, SUBBAND] == VERTICAL:
        beside, over = over, beside
    return np.int64(beside), np.int64(over), np.int64(corners)  # type: ignore[return-value]


@inline
def _count(marks: int, field: int) -> int:
    return marks >> field & 15


@inline
def _sign_trend(marks: int) -> int:
    return min(max(_count(marks, _FOUND) - 2 * _count(marks, _NEGATIVE), -1), 1) + 1


@inline
def _sort_pixel(state: _State, entry: int, origin: int, plane: int) -> int:
    """Test one coefficient and put it on its list."""
    at, band, _ = _unpack(entry)
    value, shift = state.values[at], PLANES - 1 - plane
    along, across, corners = _around(state, at, band)
    others = min(2 * _count(across, _FOUND) + _count(corners, _FOUND), 5)
    context = _PIXEL_CELLS + 18 * origin + 6 * _count(along, _FOUND) + others
    found = _decide(state, at, context, value >> shift & 1)
    if found == STOP:
        return STOP
    if found:
        trends = 3 * _sign_trend(along) + _sign_trend(across)
        context = _SIGN_CELLS + 9 * state.bands[band, SUBBAND] + trends
        negative = _decide(state, at, context, value >> PLANES)
        if negative == STOP:
            return STOP
        state.values[at] |= 1 << shift | negative << PLANES
        state.marks[at] |= 1 << _FOUND | negative << _NEGATIVE
        _append(state.significant, state.counts, _SIGNIFICANT, entry)
    else:
        _append(state.pixels, state.counts, _PIXELS, entry)
    state.depths[at] = plane + 1
    return found


@inline
def _sort_set(state: _State, entry: int, plane: int) -> int:
    """Test one set, and split it if it is significant."""
    at, band, kind = _unpack(entry)
    bands, counts, child = state.bands, state.counts, state.bands[band, CHILD]
    y, x = divmod(at - bands[band, START], bands[band, STRIDE])
    top, bottom = _offspring(bands, band, y, y + 1, ROWS)
    left, right = _offspring(bands, band, x, x + 1, COLUMNS)
    along, across, corners = _around(state, at, band)
    ring = along + across + corners
    if kind == _DESCENDANTS:
        inside = 3 * _count(state.marks[at], _FOUND) + min(_count(ring, _FOUND) + 1 >> 1, 2)
    else:
        inside = 0
        for row in range(top, bottom):
            for column in range(left, right):
                inside += _count(state.marks[index_of(bands, child, row, column)], _FOUND)
        inside = 6 + min(inside, 3)
    field = _SPLIT + 4 * kind
    nearby = min(_count(ring + along, field) + 1 >> 1, 5)
    has_grandchildren = bands[child, CHILD] != NO_BAND
    context = _SET_CELLS + 12 * inside + 2 * nearby + (bands[band, HEIGHT] > 1 + kind)
    found = _decide(state, at, context, state.set_bits[kind, at] >> (PLANES - 1 - plane) & 1)
    if found == 0:
        _append(state.sets, counts, _SETS_KEPT, entry)
    if found != 1:
        return found
    state.marks[at] |= 1 << field
    origin = _FIRST_CHILD
    for row in range(top, bottom):
        for column in range(left, right):
            member = index_of(bands, child, row, column) << _INDEX_SHIFT | child << 1
            if kind == _GRANDCHILDREN:
                _append(state.sets, counts, _SETS, member)
                continue
            is_last = row == bottom - 1 and column == right - 1
            if is_last and origin != _AFTER_FOUND and not has_grandchildren:
                origin = _LAST_CHILD  # it must be the significant one
            found = _sort_pixel(state, member, origin, plane)
            if found == STOP:
                return STOP
            origin = _AFTER_FOUND if found or origin == _AFTER_FOUND else _MIDDLE_CHILD
    if kind == _DESCENDANTS and has_grandchildren:
        _append(state.sets, counts, _SETS, entry | _GRANDCHILDREN)
    return 1


@inline
def _fetch_marks(state: _State, at: int, band: int) -> None:
    for down in range(-1, 2):
        prefetch(state.marks, at + down * state.bands[band, STRIDE])


@inline
def _fetch_pixel(state: _State, at: int, band: int) -> None:
    prefetch(state.values, at)
    prefetch(state.depths, at)
    _fetch_marks(state, at, band)


@inline
def _fetch_set(state: _State, entry: int) -> None:
    at, band, kind = _unpack(entry)
    bands, child = state.bands, state.bands[band, CHILD]
    prefetch(state.set_bits[kind], at)
    _fetch_marks(state, at, band)
    y, x = divmod(at - bands[band, START], bands[band, STRIDE])
    for row in range(2 * y, min(2 * y + 2, bands[child, ROWS])):
        _fetch_pixel(state, index_of(bands, child, row, 2 * x), child)


@lean_kernel
def _code_plane(state: _State, plane: int) -> bool:
    """Lists are compacted in place as they are read."""
    counts, shift = state.counts, PLANES - 1 - plane
    listed, refinable = counts[_PIXELS], counts[_SIGNIFICANT]
    counts[_PIXELS] = 0
    for i in range(listed):
        _fetch_pixel(state, *_unpack(state.pixels[min(i + _AHEAD, listed - 1)])[:2])
        if _sort_pixel(state, state.pixels[i], np.int64(_LISTED), plane) == STOP:
            return False
    seen = 0
    while seen < counts[_SETS]:
        _fetch_set(state, state.sets[min(seen + _AHEAD, counts[_SETS] - 1)])
        if _sort_set(state, state.sets[seen], plane) == STOP:
            return False
        seen += 1
    for i in range(refinable):
        coming = state.significant[min(i + 2 * _AHEAD, refinable - 1)]
        prefetch(state.values, coming >> _INDEX_SHIFT)
        at = state.significant[i] >> _INDEX_SHIFT
        is_first = (state.values[at] & MAGNITUDE) >> shift < 4
        bit = _decide(state, at, _REFINEMENT_CELLS + is_first, state.values[at] >> shift & 1)
        if bit == STOP:
            return False
        state.values[at] |= bit << shift
        state.depths[at] = plane + 1
    counts[_SETS], counts[_SETS_KEPT] = counts[_SETS_KEPT], 0
    return True
