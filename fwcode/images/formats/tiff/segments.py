"""Decodes the strips or tiles of a TIFF page, once they are known to be safe to decode."""

import io
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size
from fwcode.images.formats.declared import declared_shape
from fwcode.images.formats.picture import Pixels
from fwcode.images.metadata.tiff_tags import GDAL_NODATA

_LOWEST_BIT_FIRST = 2  # the fill order
_MOST_PADDING = 64  # pixels a side, by which a codec may round up a segment
_OF_IMAGES = frozenset(tifffile.TIFF.IMAGE_COMPRESSIONS) | {COMPRESSION.LERC}


def check_page(page: Any, data: bytes) -> None:
    check_size((page.imagedepth * page.imagelength, page.imagewidth, page.samplesperpixel))
    tile = (page.tiledepth * page.tilelength, page.tilewidth, page.samplesperpixel)
    check_size(tile, "each of its tiles")
    # tifffile would fill what is missing with zeros.
    ends = [sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if len(ends) < math.prod(page.chunked):
        raise ValueError("some of its strips or tiles are missing")
    if max(ends) > len(data) and not (page.is_contiguous and len(ends) == 1):
        raise FwcodeError(f"it is cut short by {max(ends) - len(data)} bytes")


def stored(page: Any, data: bytes) -> Pixels:
    """Samples of shape (planes, depth, H, W, channels)."""
    if page.compression == COMPRESSION.LZW:
        _check_lzw(page, data)
    elif page.compression in _OF_IMAGES:
        _check_inner_sizes(page, data)
    if is_sparse := not (all(page.dataoffsets) and all(page.databytecounts)):
        page.nodata = _absent_value(page)  # tifffile's own is 0 for many a valid value
    if is_sparse and not any(_present(page, data)):
        return np.full(page.shaped, page.nodata, page.dtype)
    samples = page.asarray(squeeze=False, maxworkers=1)
    if page.compression == COMPRESSION.LERC and page.dtype.kind == "f":
        _mark_holes_of_lerc(samples, page, data)
    return samples


def _present(page: Any, data: bytes) -> Iterator[tuple[int, bytes]]:
    """The number and the bytes of each segment. A sparse file leaves out those with no data."""
    places = zip(
        range(math.prod(page.chunked)), page.dataoffsets, page.databytecounts, strict=False
    )
    return ((index, data[at : at + size]) for index, at, size in places if at and size)


def _absent_value(page: Any) -> Any:
    """What GDAL reads in a segment that is left out: the nearest sample to nodata, or else 0."""
    text = str(page.tags.valueof(GDAL_NODATA, "0")).replace(",", ".")
    try:
        nodata = int(text) if text.strip().isdigit() else float(text)
    except ValueError:
        return 0
    if page.dtype.kind == "f":
        largest = float(np.finfo(page.dtype).max)
        value = min(max(nodata, -largest), largest) if math.isfinite(nodata) else nodata
        # GDAL widens float16 to float32, and fills in the value after that.
        is_unfit = (
            page.dtype.itemsize == 2 and math.isfinite(value) and float(np.float16(value)) != nodata
        )
    else:
        limits = np.iinfo(np.uint8 if page.dtype == bool else page.dtype)
        value = 0 if math.isnan(nodata) else round(min(max(nodata, limits.min), limits.max))
        is_unfit = isinstance(page.bitspersample, int) and value >= 2**page.bitspersample
    if is_unfit:
        raise FwcodeError(
            f"its absent tiles stand for {text}, which its {page.bitspersample}-bit samples cannot "
            "hold; save it with more bits first"
        )
    return value


def _check_lzw(page: Any, data: bytes) -> None:
    """The decoder that tifffile calls can crash on a bad code, where libtiff reports it.

    libtiff refuses sparse pages and some layouts, so it gets the segments as rows of plain bytes.
    """
    import imagecodecs

    bits = page.bitspersample
    by_size = defaultdict(list)
    for index, segment in _present(page, data):
        depth, height, width, channels = page.decode(None, index)[2]
        row_bits = width * (bits * channels if isinstance(bits, int) else sum(bits))
        if page.fillorder == _LOWEST_BIT_FIRST:
            segment = bytes(imagecodecs.bitorder_decode(segment))
        by_size[depth * height * math.ceil(row_bits / 8)].append(segment)
    for size, segments in by_size.items():
        layout: Any = {"shape": (len(segments), size), "dtype": np.uint8, "rowsperstrip": 1}
        tifffile.imwrite(rows := io.BytesIO(), iter(segments), compression="lzw", **layout)
        imagecodecs.tiff_decode(rows.getvalue())


def _check_inner_sizes(page: Any, data: bytes) -> None:
    """A segment that is an image in its own right states a size too, which its decoder trusts."""
    depth, height, width, _ = page.decode(None, 0)[2]
    room = (depth * height + _MOST_PADDING) * (width + _MOST_PADDING) * max(page.samplesperpixel, 4)
    for _, segment in _present(page, data):
        if (shape := declared_shape(segment)) and math.prod(shape) > room:
            raise ValueError(f"a part of {width}x{height} pixels claims {shape[1]}x{shape[0]}")


def _mark_holes_of_lerc(samples: Pixels, page: Any, data: bytes) -> None:
    """tifffile gives zero where GDAL gives NaN."""
    import imagecodecs

    for index, segment in _present(page, data):
        if (valid := imagecodecs.lerc_decode(segment, masks=True)[1]) is not None:
            _, (plane, depth, top, left, _), (_, height, width, _) = page.decode(None, index)
            part = samples[plane, depth, top : top + height, left : left + width]
            part[~valid.reshape(-1, width)[: len(part), : part.shape[1]]] = np.nan
