"""A lossy *page*: drawn content in the pixel coder, and any photographs on it in wavelets."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.modes.slabs import split_slabs
from fwcode.codecs.pixel.encoder.kinds import block_pixels
from fwcode.codecs.pixel.image import PixelImage
from fwcode.codecs.pixel.model.canvas import ABSENT, BLOCK, DEEPEST
from fwcode.codecs.pixel.numbering import Numbering, read_numberings, write_numberings
from fwcode.codecs.pixel.stream import Decoded, PixelStream, Rectangle, coding_order
from fwcode.codecs.planes import PlaneCodec, channels_of
from fwcode.core.binary import Reader, sized
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError
from fwcode.images.channels import has_alpha
from fwcode.images.colour import PlaneMapping


def wavelet_window(kinds: NDArray[np.uint8], shape: tuple[int, ...]) -> Rectangle | None:
    """The smallest rectangle around the blocks that the pixel stream leaves out."""
    used = [np.flatnonzero((kinds == ABSENT).any(axis=axis)) for axis in (1, 0)]
    if not used[0].size:
        return None
    ends = ((int(blocks[0]) * BLOCK, (int(blocks[-1]) + 1) * BLOCK) for blocks in used)
    return Rectangle(*(slice(a, min(b, side)) for (a, b), side in zip(ends, shape, strict=False)))


def compose(
    numbering: Numbering, dtype: np.dtype, drawn: Decoded, photographs: NDArray[Any] | None
) -> NDArray[Any]:
    """The colour channels, from the pixel stream's and from the wavelet window's samples."""
    image = np.empty(drawn.numbers.shape, dtype)
    for channel, coded in enumerate(coding_order(image.shape[2])):
        image[..., channel] = numbering.samples(drawn.numbers[..., coded], dtype)
    if photographs is not None and (window := wavelet_window(drawn.kinds, image.shape)):
        absent = block_pixels(drawn.kinds[window.blocks] == ABSENT, window.shape)
        np.copyto(image[window], photographs, where=absent[..., None])
    return image


@dataclass(frozen=True)
class Page:
    dtype: np.dtype
    alpha: PixelImage | None
    numbering: Numbering
    pixels: PixelStream
    wavelets: bytes
    """Empty, or a `PlaneMapping` and then the slabs of the wavelet window."""

    def to_bytes(self) -> bytes:
        alpha = sized(self.alpha.to_bytes()) if self.alpha else b""
        numbering = write_numberings([self.numbering], self.dtype)
        return alpha + numbering + sized(self.wavelets) + self.pixels.to_bytes()

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader, channels, alpha = Reader(data), channels_of(header), None
        height, width = header.shape[:2]
        if has_alpha(channels):
            alpha = PixelImage.read(reader.sized(), (height, width, 1), header.dtype)
        [numbering] = read_numberings(reader, 1, header.dtype)
        if numbering.highest >> DEEPEST:
            raise DamagedFileError("its samples are too deep for a page")
        wavelets, highest = reader.sized(), (numbering.highest,) * (channels - bool(alpha))
        pixels = PixelStream.read(reader.rest(), height, width, highest)
        return cls(header.dtype, alpha, numbering, pixels, wavelets)

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        """The (H, W, C) samples; `codec` reads the wavelets."""
        drawn, photographs = self.pixels.decode(), None
        window = wavelet_window(drawn.kinds, drawn.numbers.shape)
        if bool(window) != bool(self.wavelets):
            raise DamagedFileError("its wavelets do not suit its blocks")
        if window:
            reader, channels = Reader(self.wavelets), drawn.numbers.shape[2]
            mapping = PlaneMapping.read(reader, self.dtype, channels)
            photographs = np.empty((*window.shape, channels), self.dtype)
            for rows, payload in split_slabs(reader.rest(), len(photographs)):
                shape = channels, rows.stop - rows.start, window.shape[1]
                photographs[rows] = mapping.to_image(codec.decode_planes(payload, shape, 1, False))
        colour = compose(self.numbering, self.dtype, drawn, photographs)
        return np.dstack([colour, self.alpha.decode()]) if self.alpha else colour

    def describe(self) -> dict[str, Any]:
        parts = {
            "pixels": sum(map(len, self.pixels.tiles)),
            "wavelets": len(self.wavelets),
            "alpha": len(self.alpha.to_bytes()) if self.alpha else 0,
        }
        facts = {"coder": "pixels and wavelets" if self.wavelets else "pixels", "lossless": False}
        return (
            facts | self.pixels.describe() | {"bytes": {part: n for part, n in parts.items() if n}}
        )
