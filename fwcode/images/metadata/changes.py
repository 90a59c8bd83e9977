"""Keeps metadata true when its pixels are turned, resized or taken out of a stack."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import listed, warn
from fwcode.images.metadata import exif, tiff_tags
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.palette import Palette
from fwcode.images.metadata.resolution import resolution_of

_SIDEWAYS = (5, 6, 7, 8)


def upright(pixels: NDArray[Any], orientation: object) -> NDArray[Any]:
    """Apply an EXIF or TIFF orientation."""
    if orientation in _SIDEWAYS:
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels


def upright_palette(palette: Palette | None, orientation: object) -> Palette | None:
    """The palette of one image, with its indices turned as `upright` turns its pixels."""
    if palette is None or palette.indices is None:
        return palette
    return replace(palette, indices=upright(palette.indices, orientation))


def turned(metadata: Metadata, orientation: object, size: tuple[int, ...]) -> Metadata:
    """The metadata of pixels that `upright` has turned, and that now have this height and width."""
    if orientation in _SIDEWAYS and (old := metadata.resolution):
        metadata = replace(metadata, resolution=old._replace(x=old.y, y=old.x))
    if metadata.xmp:
        metadata = replace(metadata, xmp=exif.upright_xmp(metadata.xmp))
    if not (data := metadata.exif):
        return metadata
    data = exif.with_values(data, {exif.ORIENTATION: 1})
    if orientation in exif.TURNS:  # the thumbnail would still lie on its side
        stated = exif.resolution_in(exif.tags_of(data))
        swapped = stated and orientation in _SIDEWAYS and (stated.y, stated.x)
        data = _with_geometry(exif.without_thumbnail(data), size, swapped or None)
    return replace(metadata, exif=data)


def resized(metadata: Metadata, zoom: int, reduce: int, size: tuple[int, ...]) -> Metadata:
    """The metadata of the same scene on a finer or coarser grid, of this height and width.

    The mask is left to the caller, who knows the array's layout.
    """
    if zoom == reduce == 1:
        return metadata
    factor, changes = zoom / reduce, dict[str, Any](maxval=None, palette=None)
    if metadata.palette:
        warn("resizing mixes colours, so the palette is left out with its indices")
    if old := metadata.resolution:
        changes["resolution"] = resolution_of(old.x * factor, old.y * factor, old.unit)
    if metadata.exif:
        stated = exif.resolution_in(exif.tags_of(metadata.exif))
        density = stated and (stated.x * factor, stated.y * factor)
        changes["exif"] = _with_geometry(metadata.exif, size, density or None)
    if metadata.page_sizes:
        sizes = -(-np.array(metadata.page_sizes) * zoom // reduce)
        changes["page_sizes"] = tuple(map(tuple, sizes.tolist()))
    with np.errstate(all="ignore"):
        changes["tiff_tags"] = tiff_tags.with_pixels_scaled(metadata.tiff_tags, 1 / factor)
    outdated = (*tiff_tags.OF_THE_WHOLE_STACK, tiff_tags.RPC)
    return _without_tags(replace(metadata, **changes), outdated, "another size")


def of_one_frame(metadata: Metadata, *, warns: bool = True) -> Metadata:
    """The metadata of a frame of a stack, but for its mask and its palette's indices."""
    metadata = metadata.without("axes", "page_sizes", "mask")
    return _without_tags(metadata, tiff_tags.OF_THE_WHOLE_STACK, "one frame" if warns else None)


def of_one_band(metadata: Metadata) -> Metadata:
    """The metadata of a band of an image, but for its mask."""
    metadata = metadata.without("axes", "bands", "mask", "icc_profile")
    outdated = (*tiff_tags.OF_THE_WHOLE_STACK, tiff_tags.GDAL_METADATA)
    return _without_tags(metadata, outdated, "one band")


def _with_geometry(data: bytes, size: tuple[int, ...], density: tuple[float, ...] | None) -> bytes:
    values = dict.fromkeys(exif.HEIGHTS, float(size[0])) | dict.fromkeys(exif.WIDTHS, size[1])
    if density:
        values |= {exif.X_RESOLUTION: density[0], exif.Y_RESOLUTION: density[1]}
    return exif.with_values(data, values)


def _without_tags(metadata: Metadata, codes: Iterable[int], change: str | None) -> Metadata:
    """Warns of the tags, if given the change that outdates them."""
    tags = dict(metadata.tiff_tags)
    names = tiff_tags.names_of({code: tags.pop(code) for code in codes if code in tags})
    if names and change:
        warn(f"the {listed(names)} would be false of {change}, and so is left out")
    return replace(metadata, tiff_tags=tags)
