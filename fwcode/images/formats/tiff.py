"""TIFF through tifffile, which keeps every depth but leaves the meaning of samples to us."""

import io
from contextlib import suppress
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size
from fwcode.images.formats.picture import (
    Picture,
    Pixels,
    choose_frame,
    from_cmyk,
    full_scale,
    rounded_like,
    upright,
    white_of,
)

_ORIENTATION = 274
_COLOUR_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


def read(data: bytes, frame: int | None) -> Picture:
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        pages: list[Any] = [page.aspage() for page in file.pages]
        if not pages:
            raise ValueError("it has no pages")
        images = [page for page in pages if not (page.is_reduced or page.is_mask)]
        if not images:
            raise FwcodeError("its pages are only previews, as in a raw photo; export it first")
        page = images[choose_frame(len(images), frame, "page")]
        _check_page(page, len(data))
        if _needs_libtiff(page):
            from fwcode.images.formats import common_formats

            return common_formats.read_as("TIFF", data, page.index)
        if page.compression == COMPRESSION.LZW:
            _check_lzw(page, data)
        pixels, profile = _interpret(page)
        return Picture(upright(pixels, page.tags.valueof(_ORIENTATION)), profile)


def _check_page(page: Any, file_size: int) -> None:
    check_size((page.imagelength, page.imagewidth, page.samplesperpixel))
    check_size((page.tilelength, page.tilewidth, page.tiledepth), "each of its tiles")
    if page.imagedepth > 1:
        raise FwcodeError(f"it is a volume of {page.imagedepth} slices; save them as pages")
    # tifffile would fill what is missing with zeros.
    ends = [sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if len(ends) < np.prod(page.chunked):
        raise ValueError("some of its strips or tiles are missing")
    if max(ends) > file_size and not (page.is_contiguous and len(ends) == 1):
        raise FwcodeError(f"it is cut short by {max(ends) - file_size} bytes")


def _check_lzw(page: Any, data: bytes) -> None:
    """The decoder that tifffile calls can crash on a bad code, where libtiff reports it."""
    import imagecodecs

    with suppress(ValueError, NotImplementedError):  # a layout that only tifffile unpacks
        imagecodecs.tiff_decode(data, index=page.index)


def _needs_libtiff(page: Any) -> bool:
    """Whether tifffile would leave the samples in another colour space than RGB."""
    if page.photometric == PHOTOMETRIC.YCBCR:
        return page.compression != COMPRESSION.JPEG or page.axes != "YXS"
    if page.photometric == PHOTOMETRIC.CIELAB or page.compression == COMPRESSION.OJPEG:
        return True
    if page.photometric not in _COLOUR_CHANNELS:
        model = getattr(page.photometric, "name", page.photometric)
        raise FwcodeError(f"its colour model is {model}; convert it to RGB first")
    return False


def _interpret(page: Any) -> Picture:
    stored = page.asarray(squeeze=False, maxworkers=1)  # planes, depth, height, width, channels
    samples = np.moveaxis(stored[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    colours, profile = _COLOUR_CHANNELS[page.photometric], page.iccprofile or None
    if samples.shape[2] < colours:
        raise ValueError(f"it has {samples.shape[2]} channels, too few for its colour model")
    if page.photometric == PHOTOMETRIC.PALETTE:
        return Picture(_look_up(page, samples), profile)
    if samples.dtype.kind in "bu" and isinstance(page.bitspersample, int):
        samples = full_scale(samples, 2**page.bitspersample - 1)
    if page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        alpha = samples[..., colours : colours + 1] / white_of(samples)
        straight = samples[..., :colours] / np.where(alpha > 0, alpha, 1)
        samples[..., :colours] = rounded_like(straight, samples)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        grey = samples[..., 0]
        samples[..., 0] = 1 - grey if grey.dtype.kind == "f" else ~grey
    if page.photometric == PHOTOMETRIC.SEPARATED:
        return from_cmyk(samples, profile)
    return Picture(samples, profile)


def _look_up(page: Any, samples: Pixels) -> Pixels:
    """Colour maps are stored in 16 bits; we give 8 unless two colours would become one."""
    palette = page.colormap.T
    coarse = palette >> 8 if palette.max() > 255 else palette  # old programs stored 0 to 255
    if len(np.unique(coarse, axis=0)) == len(np.unique(palette, axis=0)):
        palette = coarse.astype(np.uint8)
    alpha = samples[..., 1:] * (white_of(palette) / (2**page.bitspersample - 1))
    return np.dstack([palette.take(samples[..., 0], axis=0), rounded_like(alpha, palette)])


def write(pixels: Pixels, profile: bytes | None) -> bytes:
    channels, out = pixels.shape[2], io.BytesIO()
    tifffile.imwrite(
        out,
        pixels[..., 0] if channels == 1 else pixels,
        photometric="rgb" if channels >= 3 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=None if channels % 2 else ["unassalpha"],
        compression="zlib",
        predictor=pixels.dtype.kind == "u" and pixels.itemsize <= 2,
        iccprofile=profile,
        metadata=None,
        bigtiff=pixels.nbytes > 2**32 - 2**25,
    )
    return out.getvalue()
