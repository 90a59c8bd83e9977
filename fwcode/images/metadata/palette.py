"""The palette of an indexed image, and the way between its indices and its colours.

A picture's pixels are always colours, so nothing can mistake an index for a grey level. The
palette goes beside them. Colours alone give the indices back, except where two entries that are in
use have one colour: there a pixel's *rank* says which of them it has, counting from 0.
"""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError

Array = NDArray[Any]
MOST_ENTRIES = 1 << 16
_PIXELS_AT_ONCE = 1 << 20  # a search takes some 30 bytes a pixel


@dataclass(frozen=True, eq=False)
class Palette:
    """The table of colours of an indexed image, and each pixel's place in it.

    Examples
    --------
    >>> import fwcode, numpy as np
    >>> palette = Palette(np.uint8([[0, 0, 0], [200, 0, 0], [200, 0, 0]]), np.uint8([[0, 1, 2]]))
    >>> notes = fwcode.Metadata(palette=palette)
    >>> fwcode.write_image("labels.png", palette.pixels(), metadata=notes)
    >>> fwcode.read_picture("labels.png").metadata.palette.indices.tolist()
    [[0, 1, 2]]
    """

    entries: Array
    """RGB or RGBA, of shape (N, C); or (frames, N, C) if each frame of a stack has its own.
    They are uint8, or uint16 as TIFF stores them."""
    indices: Array | None = None
    """Of the pixels' shape without its channels. None means the first entry of each colour."""
    nodata: float | None = None
    """The index of pixels that are not data."""

    def __post_init__(self) -> None:
        entries, indices = self.entries, self.indices
        is_array = isinstance(entries, np.ndarray) and entries.dtype in (np.uint8, np.uint16)
        if not (is_array and entries.ndim in (2, 3) and entries.shape[-1] in (3, 4)):
            raise FwcodeError("a palette's entries must be rows of RGB or RGBA, uint8 or uint16")
        if not entries.size or (count := entries.shape[-2]) > MOST_ENTRIES:
            raise FwcodeError(f"a palette has from 1 to {MOST_ENTRIES:,} entries")
        if not isinstance(self.nodata, numbers.Real | None):
            raise FwcodeError(f"a palette's nodata must be an index, not {self.nodata!r}")
        if indices is None:
            return
        is_whole = isinstance(indices, np.ndarray) and indices.dtype.kind in "iu" and indices.size
        if not (is_whole and 0 <= indices.min() <= indices.max() < count):
            raise FwcodeError(f"the indices must be an array of integers from 0 to {count - 1}")
        if entries.ndim == 3 and np.prod(indices.shape[:-2]) != len(entries):
            raise FwcodeError(f"indices of shape {indices.shape} are not {len(entries)} frames")
        narrow = indices.astype(np.min_scalar_type(count - 1), copy=False)
        object.__setattr__(self, "indices", narrow)

    def pixels(self) -> Array:
        """The colour of each index, as `read_image` gives it."""
        if self.indices is None:
            raise FwcodeError("this palette has no indices")
        tables = colours_of(self)
        parts = zip(tables, self.indices.reshape(len(tables), -1), strict=True)
        return np.stack([table[part] for table, part in parts]).reshape(*self.indices.shape, -1)


def tables_of(palette: Palette) -> Array:
    """The entries with shape (tables, N, C). One table serves all frames, or each has its own."""
    return palette.entries.reshape(-1, *palette.entries.shape[-2:])


def colours_of(palette: Palette) -> Array:
    """`tables_of`, as the pixels have them: in 8 bits, unless two colours would become one."""
    tables = tables_of(palette)
    return tables if tables.dtype == np.uint8 else np.stack([_narrowed(table) for table in tables])


def _narrowed(table: Array) -> Array:
    coarse = table >> 8 if table.max() > 255 else table  # old programs stored 0 to 255
    is_enough = len(np.unique(_keys(coarse))) == len(np.unique(_keys(table)))
    return coarse.astype(np.uint8) if is_enough else table


def fits_bytes(palette: Palette, *, alpha: bool) -> bool:
    """Whether it is one table of up to 256 colours of 8 bits, as most formats have."""
    colours = colours_of(palette)
    tables, count, channels = colours.shape
    return tables == 1 and count <= 256 and colours.dtype == np.uint8 and channels <= 3 + alpha


def entries_in_use(palette: Palette) -> NDArray[np.bool_]:
    """For each table and entry, whether a pixel has it; all, if there are no indices."""
    used = np.full(tables_of(palette).shape[:2], palette.indices is None)
    if palette.indices is not None:
        for flags, indices in zip(used, palette.indices.reshape(len(used), -1), strict=True):
            flags[indices] = True
    return used


def ranks_of(palette: Palette) -> Array:
    """For each pixel, how many entries in use have its colour and come before its own."""
    assert palette.indices is not None
    ranks = np.zeros(tables_of(palette).shape[:2], palette.indices.dtype)
    for of_entry, (order, keys) in zip(
        ranks, _sorted(palette, entries_in_use(palette)), strict=True
    ):
        of_entry[order] = np.arange(len(keys)) - np.searchsorted(keys, keys)
    parts = zip(ranks, palette.indices.reshape(len(ranks), -1), strict=True)
    return np.stack([of_entry[part] for of_entry, part in parts]).reshape(palette.indices.shape)


def found_in(
    pixels: Array, palette: Palette, used: NDArray[np.bool_], ranks: Array | None = None
) -> Palette | None:
    """The palette with the indices of these pixels; None if one has no entry among those used."""
    colours = colours_of(palette)
    if pixels.ndim < 3 or (pixels.dtype, pixels.shape[-1]) != (colours.dtype, colours.shape[-1]):
        return None
    if len(colours) not in (1, np.prod(pixels.shape[:-3])) or not used.any(axis=1).all():
        return None
    by_table = pixels.reshape(len(colours), -1, pixels.shape[-1])
    indices = np.empty(by_table.shape[:2], np.min_scalar_type(colours.shape[1] - 1))
    for table, (order, keys) in enumerate(_sorted(palette, used)):
        for start in range(0, indices.shape[1], _PIXELS_AT_ONCE):
            part = table, slice(start, start + _PIXELS_AT_ONCE)
            wanted = _keys(by_table[part])
            places = np.searchsorted(keys, wanted)
            if ranks is not None:
                places += ranks.reshape(indices.shape)[part]
            if places.max() >= len(keys) or (keys[places] != wanted).any():
                return None
            indices[part] = order[places]
    return replace(palette, indices=indices.reshape(pixels.shape[:-1]))


def fitted_to(pixels: Array, palette: Palette) -> Palette | None:
    """The palette if it is true of these pixels. After a crop, say, their indices are found anew.

    None if their colours do not decide them.
    """
    if palette.indices is not None:
        own = palette.pixels()
        if own.dtype == pixels.dtype and np.array_equal(own, pixels):
            return palette
        if ranks_of(palette).any():
            return None
    return found_in(pixels, palette, entries_in_use(palette))


def palette_for(pixels: Array) -> Palette | None:
    """A palette of just the colours of these RGB or RGBA pixels; None if they have too many."""
    colours = pixels.reshape(-1, pixels.shape[-1])
    firsts = np.unique(_keys(colours), return_index=True)[1]
    return fitted_to(pixels, Palette(colours[firsts])) if len(firsts) <= MOST_ENTRIES else None


def _sorted(palette: Palette, used: NDArray[np.bool_]) -> Iterator[tuple[Array, Array]]:
    """For each table, the numbers of its used entries in the order of their keys, and the keys."""
    for table, flags in zip(colours_of(palette), used, strict=True):
        keys = _keys(table[flags])
        order = np.argsort(keys, kind="stable")
        yield np.flatnonzero(flags)[order], keys[order]


def _keys(colours: Array) -> NDArray[np.uint64]:
    """One number for each row of up to four samples."""
    padded = np.zeros((len(colours), 4), np.uint16)
    padded[:, : colours.shape[1]] = colours
    return padded.view(np.uint64)[:, 0]
