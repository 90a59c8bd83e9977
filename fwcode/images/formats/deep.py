"""Decodes with imagecodecs the files whose samples Pillow would cut to 8 bits, or misread."""

from PIL import Image

from fwcode.core.errors import FwcodeError
from fwcode.images.formats.picture import Pixels, full_scale

_JPEG_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG2000_START = b"\xff\x4f\xff\x51"
_SIGNED = 0x80


def read_pixels(image: Image.Image, data: bytes, frame: int) -> Pixels | None:
    """The pixels of the file that Pillow opened as `image`, or None if Pillow reads them right."""
    bits = _bits_of(image.format, data)
    # Pillow widens grey PNG samples of 2 and 4 bits, but not the transparent one among them.
    keyed = image.mode in ("1", "L") and "transparency" in image.info
    if bits == 8 or image.mode in ("P", "PA") or (image.format == "PNG" and bits < 8 and not keyed):
        return None
    import imagecodecs

    if image.format == "PNG":
        if frame:
            raise FwcodeError(f"of an animated PNG of {bits} bits, only frame 0 can be read")
        return imagecodecs.png_decode(data)
    if image.format == "AVIF":
        samples = imagecodecs.avif_decode(data, index=frame)
    elif image.format == "JPEG":
        samples = imagecodecs.jpeg8_decode(data)
    else:
        samples = imagecodecs.jpeg2k_decode(data)
    return samples if bits > _SIGNED else full_scale(samples, 2**bits - 1)


def declared_as_8_bit(jpeg: bytes) -> bytes:
    """A JPEG file whose size and metadata Pillow will read, whatever its precision."""
    at = _jpeg_precision_at(jpeg)
    return jpeg if at is None or jpeg[at] == 8 else jpeg[:at] + b"\x08" + jpeg[at + 1 :]


def _bits_of(kind: str | None, data: bytes) -> int:
    if kind == "PNG":
        return data[24]
    if kind == "JPEG" and (at := _jpeg_precision_at(data)):
        return data[at]
    if kind == "JPEG2000":
        return data[data.index(_JPEG2000_START) + 42] + 1  # with _SIGNED added if they are
    if kind == "AVIF":
        flags = data[data.index(b"av1C") + 6]
        return 8 + 2 * (flags >> 6 & 1) + 2 * (flags >> 5 & 1)
    return 8


def _jpeg_precision_at(data: bytes) -> int | None:
    at = 2
    while at + 4 < len(data) and data[at] == 0xFF:
        if data[at + 1] in _JPEG_FRAME_MARKERS:
            return at + 4
        at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    return None
