"""Brings the samples of a TIFF page to grey, RGB or inks, with straight alpha."""

from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from fwcode.core.errors import FwcodeError
from fwcode.images.depth import full_scale
from fwcode.images.formats.picture import Picture, Pixels, rounded_like, straight, white_of
from fwcode.images.formats.tiff import segments
from fwcode.images.metadata import exif, tiff_tags
from fwcode.images.metadata.changes import upright, upright_palette
from fwcode.images.metadata.description import INKS, Metadata, usual_bands
from fwcode.images.metadata.directories import SHORT, TiffTag
from fwcode.images.metadata.palette import Palette

_INK_SET, _CMYK = 332, 1
_JPEG_COMPRESSIONS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_UNDOING_TURNS = {6: 8, 8: 6}  # every other orientation undoes itself
_COLOUR_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


def read(page: Any, data: bytes, slice_: Pixels | None, *, exact: bool) -> Picture:
    """The upright (H, W, C) pixels of a page, or of a slice stored like it, with their palette."""
    if _needs_libtiff(page):
        return _by_libtiff(page, data)
    planes = segments.stored(page, data) if slice_ is None else slice_
    samples = np.moveaxis(planes[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    if samples.shape[2] < _COLOUR_CHANNELS[page.photometric]:
        raise ValueError(f"it has {samples.shape[2]} channels, too few for its colour model")
    if page.photometric == PHOTOMETRIC.PALETTE:
        pixels, palette = _looked_up(page, samples)
    else:
        pixels, palette = _interpreted(page, samples, exact), None
    turn = orientation_of(page)
    metadata = Metadata(page.iccprofile or None, palette=upright_palette(palette, turn))
    return Picture(upright(pixels, turn), metadata=metadata)


def is_map(page: Any) -> bool:
    """Whether it is georeferenced. Then GDAL's reading of it is the one that counts."""
    return any(code in page.tags for code in tiff_tags.GEOTIFF)


def orientation_of(page: Any) -> object:
    """None for a map, whose georeferencing is about the rows as they are stored."""
    return None if is_map(page) else page.tags.valueof(exif.ORIENTATION)


def conversions_of(page: Any) -> list[str]:
    """What the page stores that its pixels only approximate; refuses inks that are not CMYK."""
    if page.photometric == PHOTOMETRIC.SEPARATED and page.tags.valueof(_INK_SET, _CMYK) != _CMYK:
        raise FwcodeError("its inks are not CMYK, and cannot be kept exactly")
    names = []
    if page.photometric == PHOTOMETRIC.CIELAB:
        names.append("Lab samples, which are turned into RGB,")
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG_COMPRESSIONS:
        names.append("YCbCr samples, which are turned into RGB,")
    if page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        names.append("premultiplied colours, which are divided by alpha,")
    if page.photometric == PHOTOMETRIC.PALETTE and page.samplesperpixel > 1:
        names.append("palette indices, which have other channels beside them,")
    return names


def with_meaning(metadata: Metadata, page: Any, picture: Picture, *, exact: bool) -> Metadata:
    """The metadata of a page's tags, as it applies to the pixels that `read` made of it."""
    channels, tags = picture.pixels.shape[2], dict(metadata.tiff_tags)
    is_indexed = page.photometric == PHOTOMETRIC.PALETTE
    if _is_min_is_white(page) and (page.dtype.kind in "bu") == _is_inverted(page, exact):
        # A writer then inverts unsigned samples again, and leaves the others as they are.
        tags[tiff_tags.PHOTOMETRIC] = TiffTag.of(SHORT, PHOTOMETRIC.MINISWHITE)
    if page.photometric == PHOTOMETRIC.SEPARATED:
        bands = (*INKS, *_extra_bands(page), *["other"] * channels)[:channels]
    elif 0 < len(page.extrasamples) < channels:
        bands = (*usual_bands(channels - len(page.extrasamples)), *_extra_bands(page))
    else:
        bands = None
    return replace(
        metadata,
        icc_profile=picture.icc_profile,
        palette=picture.metadata.palette,
        nodata=None if is_indexed else _as_pixels_have_it(metadata.nodata, page, exact),
        maxval=None if is_indexed else _maxval_of(page),
        bands=bands,
        tiff_tags=tags,
    )


def _extra_bands(page: Any) -> list[str]:
    return ["other" if kind == EXTRASAMPLE.UNSPECIFIED else "alpha" for kind in page.extrasamples]


def _as_pixels_have_it(nodata: float | None, page: Any, exact: bool) -> float | None:
    if nodata is None or (maxval := _maxval_of(page)) is None:
        return nodata
    if nodata % 1 or not 0 <= nodata <= maxval:
        # No sample has it. A stretched one might, so then only its tag carries it.
        return nodata if page.bitspersample in (8, 16, 32) else None
    level = maxval - nodata if _is_inverted(page, exact) else nodata
    return float(full_scale(np.array([int(level)]), maxval)[0])


def _maxval_of(page: Any) -> int | None:
    is_stretched = page.dtype.kind in "bu" and isinstance(page.bitspersample, int)
    return 2**page.bitspersample - 1 if is_stretched and page.bitspersample <= 32 else None


def _is_min_is_white(page: Any) -> bool:
    return page.photometric == PHOTOMETRIC.MINISWHITE


def _is_inverted(page: Any, exact: bool) -> bool:
    """Whether the first channel is inverted so that 0 is black. Measurements keep their values."""
    if not _is_min_is_white(page) or page.dtype.kind == "i":
        return False
    has_nodata = tiff_tags.GDAL_NODATA in page.tags
    if page.dtype.kind == "f":  # inverting would round
        return not (exact or has_nodata or is_map(page))
    return not has_nodata or (page.samplesperpixel == 1 and _maxval_of(page) is not None)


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


def _by_libtiff(page: Any, data: bytes) -> Picture:
    from fwcode.images.formats import common_formats

    pixels, profile = common_formats.read_as("TIFF", data, page.index)
    if is_map(page):  # Pillow has turned it
        turn = page.tags.valueof(exif.ORIENTATION)
        pixels = upright(pixels, _UNDOING_TURNS.get(turn, turn))
    return Picture(np.atleast_3d(pixels), profile)


def _interpreted(page: Any, samples: Pixels, exact: bool) -> Pixels:
    if samples.dtype.kind in "bu" and isinstance(page.bitspersample, int):
        samples = full_scale(samples, 2**page.bitspersample - 1)
    if page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        samples = straight(samples, _COLOUR_CHANNELS[page.photometric])
    if _is_inverted(page, exact):
        grey = samples[..., 0]
        samples[..., 0] = 1 - grey if grey.dtype.kind == "f" else ~grey
    return samples


def _looked_up(page: Any, samples: Pixels) -> tuple[Pixels, Palette | None]:
    indices = samples[..., 0].astype(np.uint8) if samples.dtype == bool else samples[..., 0]
    nodata = tiff_tags.nodata_of(str(page.tags.valueof(tiff_tags.GDAL_NODATA)))
    palette = Palette(page.colormap.T.astype(np.uint16), indices, nodata)
    colours = palette.pixels()
    if samples.shape[2] == 1:
        return colours, palette
    alpha = samples[..., 1:] * (white_of(colours) / (2**page.bitspersample - 1))
    return np.dstack([colours, rounded_like(alpha, colours)]), None
