"""Writes an image or a stack as TIFF, with its tags."""

import io
import struct
from typing import Any

import numpy as np
import tifffile

from fwcode.core.errors import warn
from fwcode.images.depth import bits_of, nearest_levels
from fwcode.images.formats.picture import Pixels
from fwcode.images.formats.tiff import samples, tags
from fwcode.images.layout import Layout
from fwcode.images.metadata import exif
from fwcode.images.metadata import tiff_tags as known
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.directories import (
    ASCII,
    BYTE,
    EXIF_DIRECTORY,
    GPS_DIRECTORY,
    LONG,
    RATIONALS,
    UNDEFINED,
    Directories,
    TiffTag,
    as_ratio,
    pack_directory,
)
from fwcode.images.metadata.resolution import RESOLUTION_UNITS

_MASK = 4  # the subfile type
_LARGEST_CLASSIC_FILE = 2**32 - 2**25
_STAND_INS = {EXIF_DIRECTORY: EXIF_DIRECTORY - 1, GPS_DIRECTORY: GPS_DIRECTORY - 1}
"""tifffile refuses these two tags, so unused codes that sort alike hold their places."""
_ON_EVERY_PAGE = (*known.GEOTIFF, known.GDAL_NODATA)
_PLAIN_PAGE: dict[str, Any] = {"compression": "zlib", "metadata": None, "software": False}


def write(array: Pixels, metadata: Metadata) -> bytes:
    layout = Layout.of(array.shape, metadata.axes)
    notes = {c: tag for c, tag in exif.tags_of(metadata.exif).items() if c in tags.EXIF_CODES}
    carried = {c: tag for c, tag in metadata.tiff_tags.items() if c not in tags.STORAGE_CODES}
    stored, settings, nodata = _stored(layout.as_frames(array), metadata)
    if known.PALETTE in metadata.tiff_tags and layout.channels == 1:  # grey, with a table for show
        carried[known.PALETTE] = metadata.tiff_tags[known.PALETTE]
    extra = notes | carried | _own_tags(metadata, nodata)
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
    if known.PALETTE in hints and frames.shape[-1] > 1:
        if (indexed := _indexed(frames, hints[known.PALETTE])) is not None:
            settings |= {"photometric": "palette", "colormap": indexed[1], "predictor": False}
            return indexed[0], settings, known.nodata_in(hints)
        warn(
            "the colours are no longer those of its palette, so it is RGB; code it with --lossless"
        )
    meanings = metadata.meanings(frames.shape[-1])
    colours = 3 if meanings[:3] == ("red", "green", "blue") else 1
    settings["photometric"] = "rgb" if colours == 3 else "minisblack"
    extras = ["unassalpha" if name == "alpha" else "unspecified" for name in meanings[colours:]]
    settings["extrasamples"] = extras or None
    if known.PHOTOMETRIC in hints and frames.dtype.kind == "u" and colours == 1:
        frames = np.concatenate([~frames[..., :1], frames[..., 1:]], axis=-1)
        nodata = None if nodata is None else np.iinfo(frames.dtype).max - nodata
        settings["photometric"] = "miniswhite"
    if metadata.maxval and (bits := bits_of(metadata.maxval)):
        if nodata is not None and 0 <= nodata <= (top := np.iinfo(frames.dtype).max):
            nodata = round(nodata * metadata.maxval / top)
        frames = nearest_levels(frames, metadata.maxval)
        if bits == frames.shape[-1] == 1:
            return frames.astype(bool), settings | {"predictor": False}, nodata
        settings |= {"bitspersample": bits, "compression": None, "predictor": False}
    return frames, settings, nodata


def _indexed(frames: Pixels, palette: TiffTag) -> tuple[Pixels, Pixels] | None:
    """Each pixel's place in a palette, and the palette; None unless all are in it."""
    colours = np.array(palette.numbers, np.uint16)[: palette.length // 3 * 3].reshape(3, -1)
    if frames.shape[-1] != 3 or frames.dtype.kind != "u" or not 0 < colours.shape[1] <= 1 << 16:
        return None
    weights = np.array([1 << 32, 1 << 16, 1], np.uint64)
    keys, firsts = np.unique(samples.palette_of(colours) @ weights, return_index=True)
    wanted = frames @ weights
    places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    if (keys[places] != wanted).any():
        return None
    indices = firsts.astype(np.min_scalar_type(colours.shape[1] - 1))[places]
    spare = np.iinfo(indices.dtype).max + 1 - colours.shape[1]
    return indices[..., None], np.pad(colours, ((0, 0), (0, spare)))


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
        (code, tag.kind, tag.length, _for_tifffile(tag), code not in _ON_EVERY_PAGE)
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

    if metadata.page_sizes:
        for index, frame in enumerate(frames):
            file.write(arranged(_within_page(frame, metadata, index)), **settings)
            settings["description"] = None
            settings["extratags"] = [tag for tag in settings["extratags"] if not tag[-1]]
        return
    axes = (metadata.axes or "Q" * len(layout.shape))[: len(layout.leading)]
    if axes not in ("", "I") and known.DESCRIPTION not in metadata.tiff_tags:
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
