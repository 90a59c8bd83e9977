"""Decodes with imagecodecs the files whose samples Pillow would cut to 8 bits, or misread."""

from PIL import Image

from fwcode.core.errors import FwcodeError
from fwcode.images.depth import full_scale
from fwcode.images.formats import heif, jpeg
from fwcode.images.formats.picture import Pixels
from fwcode.images.layout import check_stack

JPEG2000_START = b"\xff\x4f\xff\x51"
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
        # Asked for one frame of an animation, imagecodecs 2026.3.6 crashes. So it decodes them all.
        count = getattr(image, "n_frames", 1)
        check_stack((count,), image.size[::-1])
        samples = imagecodecs.avif_decode(data)
        samples = samples[frame] if count > 1 else samples
    elif image.format == "JPEG":
        samples = imagecodecs.jpeg8_decode(data)
    else:
        samples = imagecodecs.jpeg2k_decode(data)
    return samples if bits > _SIGNED else full_scale(samples, 2**bits - 1)


def maxval_of(image: Image.Image, data: bytes) -> int | None:
    """The top level of the samples in the file, unless they are signed or from a palette."""
    if image.mode == "1":
        return 1
    bits = _bits_of(image.format, data)
    return None if bits > _SIGNED or image.mode in ("P", "PA") else 2**bits - 1


def _bits_of(kind: str | None, data: bytes) -> int:
    if kind == "PNG":
        return data[24]
    if kind == "JPEG":
        return jpeg.precision_of(data)
    if kind == "JPEG2000":
        return data[data.index(JPEG2000_START) + 42] + 1  # with _SIGNED added if they are
    if kind == "AVIF":
        return heif.avif_bits(data)
    return 8
