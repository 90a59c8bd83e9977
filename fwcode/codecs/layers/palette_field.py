"""Between a `Palette` and its field, as specified in docs/formats/fields.md.

The codec has the colours. The field has the entries, and what else tells the indices from those.
"""

import math
import struct
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.bitmap import pack_mask, read_mask
from fwcode.core.binary import Reader, sized, varint
from fwcode.core.errors import DamagedFileError, FwcodeError, warn
from fwcode.images.layout import Layout
from fwcode.images.metadata.palette import Palette, entries_in_use, found_in, ranks_of, tables_of

_WIDENING = 257  # from 8 bits to 16
_MOST_RANK_BITS = 16


def pack_palette(palette: Palette, layout: Layout) -> bytes:
    """For a palette that is `fitted` to an array of this layout."""
    tables = tables_of(palette)
    if tables.dtype == np.uint16 and not (tables % _WIDENING).any():
        tables = (tables // _WIDENING).astype(np.uint8)
    ranks = ranks_of(palette).reshape(*layout.of_frames[:3], 1)
    bits = int(ranks.max()).bit_length()
    out = bytes([tables.itemsize]) + b"".join(map(varint, tables.shape))
    out += sized(b"" if palette.nodata is None else struct.pack("<d", palette.nodata))
    out += tables.astype(f"<u{tables.itemsize}").tobytes()
    out += np.packbits(entries_in_use(palette)).tobytes()
    return out + b"".join(sized(pack_mask(ranks >> bit & 1 == 1)) for bit in range(bits))


@dataclass(frozen=True)
class PaletteField:
    palette: Palette
    """Without its indices."""
    used: NDArray[np.bool_]
    rank_planes: list[bytes]
    layout: Layout

    @classmethod
    def read(cls, data: bytes, layout: Layout) -> Self:
        reader = Reader(data)
        size, shape = reader.byte(), [reader.varint() for _ in range(3)]
        try:
            nodata = struct.unpack("<d", stated)[0] if (stated := reader.sized()) else None
            tables = np.frombuffer(reader.take(size * math.prod(shape)), f"<u{size}").reshape(shape)
            palette = Palette(tables if len(tables) != 1 else tables[0], nodata=nodata)
        except (FwcodeError, TypeError, ValueError, struct.error):
            raise DamagedFileError("its palette field is not valid") from None
        if shape[0] not in (1, layout.frames) or shape[2] != layout.channels:
            raise DamagedFileError("its palette is not that of its array")
        count = shape[0] * shape[1]
        flags = np.unpackbits(np.frombuffer(reader.take(-(-count // 8)), np.uint8), count=count)
        planes: list[bytes] = []
        while not reader.at_end and len(planes) < _MOST_RANK_BITS:
            planes.append(reader.sized())
        return cls(palette, flags.view(bool).reshape(shape[:2]), planes, layout)

    def palette_of(self, pixels: NDArray[Any], frame: int | None) -> Palette | None:
        """With the indices of the decoded array, or of one frame; None if those are not exact."""
        palette, used = self.palette, self.used
        ranks = self._ranks()
        if frame is not None:
            table = frame % len(used)
            palette, used = replace(palette, entries=tables_of(palette)[table]), used[table, None]
            ranks = ranks if ranks is None else ranks[frame, : len(pixels), : pixels.shape[1]]
        if (found := found_in(pixels, palette, used, ranks)) is None:
            warn("the decoded colours are not exact, so the palette is left out with its indices")
        return found

    def _ranks(self) -> NDArray[np.uint16] | None:
        if not self.rank_planes:
            return None
        ranks = np.zeros((*self.layout.of_frames[:3], 1), np.uint16)
        for bit, plane in enumerate(self.rank_planes):
            ranks |= read_mask(plane, ranks.shape).astype(np.uint16) << bit
        return ranks
