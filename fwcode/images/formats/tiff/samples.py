"""Decodes the samples of a TIFF page, and brings them to grey or RGB with straight alpha."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from fwcode.core.errors import FwcodeError, warn
from fwcode.core.limits import check_size
from fwcode.images.depth import full_scale
from fwcode.images.formats.picture import (
    Picture,
    Pixels,
    from_cmyk,
    rounded_like,
    straight,
    white_of,
)
from fwcode.images.metadata import exif, tiff_tags
from fwcode.images.metadata.changes import upright
from fwcode.images.metadata.description import Metadata, usual_bands

_COLOUR_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


def read(page: Any, data: bytes, slice_: Pixels | None = None) -> Picture:
    """The upright (H, W, C) pixels of a page, or of a slice that is stored like it."""
    if _needs_libtiff(page):
        from fwcode.images.formats import common_formats

        pixels, profile = common_formats.read_as("TIFF", data, page.index)
        return Picture(np.atleast_3d(pixels), profile)
    pixels, profile = _interpret(page, stored(page, data) if slice_ is None else slice_)
    return Picture(upright(pixels, page.tags.valueof(exif.ORIENTATION)), profile)


def stored(page: Any, data: bytes) -> Pixels:
    """Samples of shape (planes, depth, H, W, channels)."""
    if page.compression == COMPRESSION.LZW:
        _check_lzw(page, data)
    if page.compression == COMPRESSION.LERC and page.dtype.kind == "f":
        import imagecodecs  # tifffile gives zero where libtiff gives NaN

        return imagecodecs.tiff_decode(data, index=page.index).reshape(page.shaped)
    return page.asarray(squeeze=False, maxworkers=1)


def with_meaning(metadata: Metadata, page: Any, picture: Picture) -> Metadata:
    """The metadata of a page's tags, as it applies to the pixels that `read` made of it."""
    channels, nodata, maxval = picture.pixels.shape[2], metadata.nodata, _maxval_of(page)
    if page.photometric == PHOTOMETRIC.PALETTE:
        nodata = maxval = None
        if tiff_tags.PALETTE in metadata.tiff_tags:
            _check_classes(page)
    elif maxval and nodata is not None and nodata % 1 == 0 and 0 <= nodata <= maxval:
        level = maxval - nodata if page.photometric == PHOTOMETRIC.MINISWHITE else nodata
        nodata = float(full_scale(np.array([int(level)]), maxval)[0])
    colours = usual_bands(channels - len(page.extrasamples))
    extras = ("other" if kind == EXTRASAMPLE.UNSPECIFIED else "alpha" for kind in page.extrasamples)
    return replace(
        metadata,
        icc_profile=picture.icc_profile,
        nodata=nodata,
        maxval=maxval,
        bands=(*colours, *extras) if 0 < len(page.extrasamples) < channels else None,
    )


def _maxval_of(page: Any) -> int | None:
    is_stretched = page.dtype.kind in "bu" and isinstance(page.bitspersample, int)
    return 2**page.bitspersample - 1 if is_stretched and page.bitspersample <= 32 else None


def _check_classes(page: Any) -> None:
    """A writer finds each index again as the first that has its colour."""
    firsts = np.unique(page.colormap.T, axis=0, return_index=True)[1]
    if not np.isin(page.asarray(maxworkers=1), firsts).all():
        warn("some of its palette's indices share a colour, and cannot be kept apart")


def check_page(page: Any, file_size: int) -> None:
    check_size((page.imagedepth * page.imagelength, page.imagewidth, page.samplesperpixel))
    check_size((page.tilelength, page.tilewidth, page.tiledepth), "each of its tiles")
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


def _interpret(page: Any, planes: Pixels) -> Picture:
    samples = np.moveaxis(planes[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    colours, profile = _COLOUR_CHANNELS[page.photometric], page.iccprofile or None
    if samples.shape[2] < colours:
        raise ValueError(f"it has {samples.shape[2]} channels, too few for its colour model")
    if page.photometric == PHOTOMETRIC.PALETTE:
        return Picture(_look_up(page, samples), profile)
    if samples.dtype.kind in "bu" and isinstance(page.bitspersample, int):
        samples = full_scale(samples, 2**page.bitspersample - 1)
    if page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        samples = straight(samples, colours)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        grey = samples[..., 0]
        samples[..., 0] = 1 - grey if grey.dtype.kind == "f" else ~grey
    if page.photometric == PHOTOMETRIC.SEPARATED:
        return from_cmyk(samples, profile)
    return Picture(samples, profile)


def palette_of(colour_map: Pixels) -> Pixels:
    """Colour maps are stored in 16 bits; we give 8 unless two colours would become one."""
    palette = colour_map.T
    coarse = palette >> 8 if palette.max() > 255 else palette  # old programs stored 0 to 255
    is_enough = len(np.unique(coarse, axis=0)) == len(np.unique(palette, axis=0))
    return coarse.astype(np.uint8) if is_enough else palette


def _look_up(page: Any, samples: Pixels) -> Pixels:
    palette = palette_of(page.colormap)
    alpha = samples[..., 1:] * (white_of(palette) / (2**page.bitspersample - 1))
    return np.dstack([palette.take(samples[..., 0], axis=0), rounded_like(alpha, palette)])
