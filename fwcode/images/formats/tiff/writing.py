"""Writes an image or a stack as TIFF, with its tags."""

import io
import json
import struct
from typing import Any

import numpy as np
import tifffile

from fwcode.core.errors import warn
from fwcode.images.depth import bits_of, nearest_levels
from fwcode.images.formats.inks import has_inks
from fwcode.images.formats.picture import Pixels
from fwcode.images.formats.tiff import tags
from fwcode.images.layout import Layout
from fwcode.images.metadata import exif
from fwcode.images.metadata import tiff_tags as known
from fwcode.images.metadata.description import INKS, Metadata
from fwcode.images.metadata.directories import (
    ASCII,
    BYTE,
    EXIF_DIRECTORY,
    GPS_DIRECTORY,
    LONG,
    RATIONALS,
    UNDEFINED,
    UTF8,
    Directories,
    TiffTag,
    as_ratio,
    pack_directory,
)
from fwcode.images.metadata.palette import Palette, fitted_to, tables_of
from fwcode.images.metadata.resolution import RESOLUTION_UNITS

_MASK = 4  # the subfile type
_RGB = ("red", "green", "blue")
_COLOUR_MODELS = {1: "minisblack", 3: "rgb", 4: "separated"}
_LARGEST_CLASSIC_FILE = 2**32 - 2**25
_STAND_INS = {EXIF_DIRECTORY: EXIF_DIRECTORY - 1, GPS_DIRECTORY: GPS_DIRECTORY - 1}
"""tifffile refuses these two tags, so unused codes that sort alike hold their places."""
_ON_EVERY_PAGE = (*known.GEOTIFF, known.GDAL_NODATA)
_PLAIN_PAGE: dict[str, Any] = {"compression": "zlib", "metadata": None, "software": False}


def write(array: Pixels, metadata: Metadata) -> bytes:
    layout = Layout.of(array.shape, metadata.axes)
    hints, frames = metadata.tiff_tags, layout.as_frames(array)
    carried = {code: tag for code, tag in hints.items() if code not in tags.STORAGE_CODES}
    if palette := metadata.palette or _palette_among_tags(array, metadata):
        stored, settings, nodata = _indexed(palette, layout)
    else:
        stored, settings, nodata = _stored(frames, metadata)
    if known.PALETTE in hints and layout.channels == 1:  # grey, with a table for show
        carried[known.PALETTE] = hints[known.PALETTE]
    if exif.ORIENTATION in hints and hints.keys() & known.GEOTIFF:
        carried[exif.ORIENTATION] = hints[exif.ORIENTATION]
    extra = tags.of_exif(metadata.exif) | carried | _own_tags(metadata, nodata)
    if nodata is None and known.nodata_in(metadata.tiff_tags) is not None:
        extra.pop(known.GDAL_NODATA, None)
    is_big = array.nbytes > _LARGEST_CLASSIC_FILE
    directories = {code: extra.pop(code) for code in _STAND_INS if code in extra}
    if directories and is_big:
        warn("a TIFF file of over 4 GiB is written without its EXIF")
        directories = {}
    extra |= {_STAND_INS[code]: TiffTag.of(LONG, 0) for code in directories}
    with tifffile.TiffWriter(out := io.BytesIO(), bigtiff=is_big, byteorder="<", ome=False) as file:
        _write_pages(file, stored, layout, metadata, settings | _tag_settings(extra, metadata))
        if metadata.mask is not None:
            for index, mask in enumerate(layout.as_frames(metadata.mask)):
                valid = ~_within_page(mask, metadata, index).any(axis=-1)
                file.write(valid, photometric="mask", subfiletype=_MASK, **_PLAIN_PAGE)
    return _with_directories(out.getvalue(), directories)


def _stored(frames: Pixels, metadata: Metadata) -> tuple[Pixels, dict[str, Any], float | None]:
    """The samples as the file holds them, tifffile's settings for them, and their nodata value."""
    hints, nodata = metadata.tiff_tags, metadata.nodata
    settings = _PLAIN_PAGE | {"predictor": frames.dtype.kind == "u" and frames.itemsize <= 2}
    meanings = metadata.meanings(frames.shape[-1])
    colours = len(INKS) if has_inks(metadata) else 3 if meanings[:3] == _RGB else 1
    settings["photometric"] = _COLOUR_MODELS[colours]
    extras = ["unassalpha" if name == "alpha" else "unspecified" for name in meanings[colours:]]
    settings["extrasamples"] = extras or None
    if known.PHOTOMETRIC in hints and colours == 1:
        settings["photometric"] = "miniswhite"
        if frames.dtype.kind == "u":  # the others were read as they are stored
            frames = np.concatenate([~frames[..., :1], frames[..., 1:]], axis=-1)
            if nodata is not None and _is_level(nodata, top := np.iinfo(frames.dtype).max):
                nodata = top - nodata
    if metadata.maxval and (bits := bits_of(metadata.maxval)):
        stated = known.nodata_in(hints)
        is_beyond_levels = stated is not None and not _is_level(stated, metadata.maxval)
        if is_beyond_levels and metadata.nodata in (None, stated):
            nodata = stated
        elif nodata is not None and 0 <= nodata <= (top := np.iinfo(frames.dtype).max):
            nodata = round(nodata * metadata.maxval / top)
        frames = nearest_levels(frames, metadata.maxval)
        if bits == frames.shape[-1] == 1:
            return frames.astype(bool), settings | {"predictor": False}, nodata
        settings |= {"bitspersample": bits, "compression": None, "predictor": False}
    return frames, settings, nodata


def _is_level(value: float, maxval: int) -> bool:
    return value % 1 == 0 and 0 <= value <= maxval


def _indexed(palette: Palette, layout: Layout) -> tuple[Pixels, dict[str, Any], float | None]:
    """As `_stored`. The setting "colormap" has a table for each frame, unless one serves all."""
    assert palette.indices is not None
    tables = tables_of(palette) * np.uint16(257 if palette.entries.dtype == np.uint8 else 1)
    spare = np.iinfo(palette.indices.dtype).max + 1 - tables.shape[1]
    maps = np.pad(tables, ((0, 0), (0, spare), (0, 0))).swapaxes(1, 2)
    settings = {"photometric": "palette", "colormap": maps if len(maps) > 1 else maps[0]}
    return palette.indices.reshape(*layout.of_frames[:3], 1), _PLAIN_PAGE | settings, palette.nodata


def _palette_among_tags(array: Pixels, metadata: Metadata) -> Palette | None:
    """The files of release 1.1 keep a map's palette as its TIFF tag, and have no indices."""
    tag = metadata.tiff_tags.get(known.PALETTE)
    if tag is None or Layout.of(array.shape, metadata.axes).channels == 1:
        return None
    entries = np.frombuffer(tag.data, "<u2", len(tag.data) // 6 * 3).reshape(3, -1).T
    palette = fitted_to(array, Palette(entries, nodata=known.nodata_in(metadata.tiff_tags)))
    if palette is None:
        warn("the colours are no longer those of its palette, so it is RGB")
    return palette


def _own_tags(metadata: Metadata, nodata: float | None) -> dict[int, TiffTag]:
    own = {}
    if metadata.xmp:
        own[tags.XMP] = TiffTag(BYTE, metadata.xmp)
    if metadata.iptc:
        own[tags.IPTC] = TiffTag(UNDEFINED, metadata.iptc)
    if nodata is not None and str(known.nodata_in(metadata.tiff_tags)) != str(float(nodata)):
        own[known.GDAL_NODATA] = TiffTag.of(ASCII, repr(float(nodata)).removesuffix(".0"))
    return own


def _tag_settings(extra: dict[int, TiffTag], metadata: Metadata) -> dict[str, Any]:
    settings: dict[str, Any] = {"iccprofile": metadata.icc_profile}
    for code, name in ((known.DESCRIPTION, "description"), (tags.SOFTWARE, "software")):
        if code in extra:
            settings[name] = extra.pop(code).data.rstrip(b"\0")
    if resolution := metadata.resolution:
        settings["resolution"] = as_ratio(resolution.x), as_ratio(resolution.y)
        settings["resolutionunit"] = 1 + RESOLUTION_UNITS.index(resolution.unit)
    settings["extratags"] = [
        (
            code,
            ASCII if tag.kind == UTF8 else tag.kind,
            tag.length,
            _for_tifffile(tag),
            code not in _ON_EVERY_PAGE,
        )
        for code, tag in extra.items()
        if tag.data
    ]
    return settings


def _for_tifffile(tag: TiffTag) -> Any:
    """It miscounts rationals that come as bytes."""
    return tuple(tag.stored_numbers) if tag.kind in RATIONALS else tag.data


def _write_pages(
    file: Any, frames: Pixels, layout: Layout, metadata: Metadata, settings: dict[str, Any]
) -> None:
    is_planar = known.PLANAR in metadata.tiff_tags
    if frames.shape[-1] > 1:
        settings["planarconfig"] = "separate" if is_planar else "contig"

    def arranged(image: Pixels) -> Pixels:
        if image.shape[-1] == 1:
            return image[..., 0]
        return np.moveaxis(image, -1, -3) if is_planar else image

    axes = (metadata.axes or "Q" * len(layout.shape))[: len(layout.leading)]
    is_described = axes in ("", "I") or known.DESCRIPTION in metadata.tiff_tags
    colour_maps = settings.get("colormap", ())
    has_own_tables = np.ndim(colour_maps) == 3
    if metadata.page_sizes or has_own_tables:
        if not (is_described or metadata.page_sizes or settings.get("description")):
            shape = [*layout.leading, *layout.image[:2]]
            settings["description"] = json.dumps({"shape": shape, "axes": axes + "YX"})
        for index, frame in enumerate(frames):
            if has_own_tables:
                settings["colormap"] = colour_maps[index]
            file.write(arranged(_within_page(frame, metadata, index)), **settings)
            settings["description"] = None
            settings["extratags"] = [tag for tag in settings["extratags"] if not tag[-1]]
        return
    if not is_described:
        image_axes = "YX" if frames.shape[-1] == 1 else "SYX" if is_planar else "YXS"
        settings["metadata"] = {"axes": axes + image_axes}
    file.write(arranged(frames.reshape(*layout.leading, *frames.shape[1:])), **settings)


def _within_page(frame: Pixels, metadata: Metadata, index: int) -> Pixels:
    height, width = metadata.page_sizes[index] if metadata.page_sizes else frame.shape[:2]
    return frame[:height, :width]


def _with_directories(data: bytes, directories: dict[int, Any]) -> bytes:
    """Append EXIF's directories, and turn their stand-ins into the tags that lead to them."""
    if not directories:
        return data
    reader, out = Directories(data), bytearray(data + bytes(len(data) % 2))
    positions = {entry.code: entry.position for entry in reader.entries(reader.first)}
    for code, directory in directories.items():
        struct.pack_into("<HHII", out, positions[_STAND_INS[code]] - 8, code, LONG, 1, len(out))
        out += pack_directory(directory, len(out))
    return bytes(out)
