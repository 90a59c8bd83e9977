"""Between a TIFF page's tags and `Metadata`."""

import json
import re
from contextlib import suppress
from typing import Any

import tifffile

from fwcode.core.errors import listed, warn
from fwcode.images.formats.tiff.samples import is_map
from fwcode.images.metadata import exif
from fwcode.images.metadata import tiff_tags as known
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.directories import (
    ASCII,
    EXIF_DIRECTORY,
    GPS_DIRECTORY,
    Directories,
    TiffTag,
)

XMP, IPTC, _ICC_PROFILE = 700, 33723, 34675
SOFTWARE, _DATE, _TRANSFER_FUNCTION, _LERC_PARAMETERS = 305, 306, 301, 50674
_SUBFILE_TYPE, _DNG_VERSION = 254, 50706
_MOST_SUBDIRECTORIES = 64  # of a page, that are looked into: no pyramid has more levels
_IS_PREVIEW, _SEPARATE_PLANES = 1, 2
EXIF_CODES = frozenset({269, 270, 271, 272, 285, 305, 306, 315, 316, 33432, *range(40091, 40096)})
EXIF_CODES |= {EXIF_DIRECTORY, GPS_DIRECTORY}
"""The tags that TIFF and EXIF share, and that say nothing of the pixels' form."""
STORAGE_CODES = frozenset(
    {*range(254, 267), 273, 274, *range(277, 285), 288, 289, 290, 292, 293, 296, 297, 317}
    | {*range(320, 348), 400, *range(512, 522), *range(529, 533), *range(32995, 32999)}
    | {XMP, IPTC, _ICC_PROFILE, _LERC_PARAMETERS}
)
"""The tags that say how the pixels were stored, or that have a part of their own."""
_OF_THE_FILE = (*known.GEOTIFF, known.GDAL_NODATA, known.IMAGEJ_DATA, _DNG_VERSION)
"""In EXIF these mean nothing, but in a page they would change what its samples are."""
_POINTER_TYPES = (13, 18)
_SHAPE_KEYS = {"shape", "axes", "truncated"}


def describe(page: Any, data: bytes) -> tuple[Metadata, list[str]]:
    """The metadata in a page's tags, and the names of those that cannot be kept."""
    directories = Directories(data)
    tags = directories.tags(page.offset)
    notes = {code: tags[code] for code in tags.keys() & EXIF_CODES if _says_something(tags[code])}
    others = {code: tags[code] for code in sorted(tags.keys() - EXIF_CODES - STORAGE_CODES)}
    if known.DESCRIPTION in notes:
        others |= _take_stack_description(notes)
    if known.IMAGEJ_DATA in others and page.parent.byteorder == ">":
        others = _with_little_endian_imagej(others, page)
    left_out = [_name_of(code) for code in list(others) if _is_bound_to_file(code, others)]
    left_out += [f"unreadable {_name_of(code)}" for code in directories.skipped(page.offset)]
    exif.warn_of_moved_maker_note(notes)
    others = {code: tag for code, tag in others.items() if not _is_bound_to_file(code, others)}
    metadata = Metadata(
        icc_profile=page.iccprofile or None,
        chromaticities=_chromaticities_in(tags),
        resolution=exif.resolution_in(tags),
        nodata=known.nodata_in(tags),
        exif=None if notes.keys() <= {SOFTWARE} else exif.from_tags(notes),
        xmp=tags[XMP].data or None if XMP in tags else None,
        iptc=tags[IPTC].in_order(page.parent.byteorder) or None if IPTC in tags else None,
        tiff_tags=others | _form_of(tags, page),
    )
    return metadata, left_out


def pictures_below(page: Any, data: bytes) -> list[str]:
    """A name for the pictures in a page's subdirectories, unless they are only its previews."""
    directories = Directories(data)
    for offset in (page.subifds or ())[:_MOST_SUBDIRECTORIES]:
        tags = directories.tags(offset)
        if exif.WIDTHS[0] in tags and not int(exif.number_in(tags, _SUBFILE_TYPE, 0)) & _IS_PREVIEW:
            return ["further pictures (SubIFDs)"]
    return []


def of_exif(data: bytes | None) -> dict[int, Any]:
    """The tags of EXIF that a page can have as its own. Warns of others that would be missed."""
    if not data:
        return {}
    directories, tags = Directories(data), exif.tags_of(data)
    others = tags.keys() - EXIF_CODES - STORAGE_CODES
    unfit = {code for code in others if code in _OF_THE_FILE or _is_bound_to_file(code, tags)}
    if not directories.first:
        warn("the EXIF is damaged, and TIFF cannot hold it")
    elif lost := sorted({*unfit, *directories.skipped(directories.first)}):
        warn(f"TIFF cannot hold the EXIF's {listed(f'tag {code}' for code in lost)}")
    exif.warn_of_moved_maker_note(tags)
    return {code: tags[code] for code in tags.keys() - STORAGE_CODES - unfit}


def own_tags(page: Any, data: bytes) -> dict[int, Any]:
    """Those of a page's tags that would be missed, if they are not the first page's too."""
    tags = Directories(data).tags(page.offset)
    ordinary = STORAGE_CODES - {exif.X_RESOLUTION, exif.Y_RESOLUTION, _ICC_PROFILE} | {
        _DATE,
        SOFTWARE,
    }
    if known.DESCRIPTION in tags and _shape_notes(tags[known.DESCRIPTION]) is not None:
        del tags[known.DESCRIPTION]
    return {
        code: tag for code, tag in tags.items() if code not in ordinary and _says_something(tag)
    }


def _says_something(tag: Any) -> bool:
    return bool(tag.data.strip(b"\0 ") if isinstance(tag, TiffTag) else tag)


def _take_stack_description(notes: dict[int, Any]) -> dict[int, TiffTag]:
    """Remove a description that states the shape, which is no note; give it if it says more."""
    description = notes[known.DESCRIPTION]
    if known.stack_convention(description):
        text = re.sub(rb'BigEndian="true"', b'BigEndian="false"', notes.pop(known.DESCRIPTION).data)
        return {known.DESCRIPTION: TiffTag(ASCII, text)}
    if (shaped := _shape_notes(description)) is not None:
        del notes[known.DESCRIPTION]
        if shaped.keys() - _SHAPE_KEYS:
            shaped.pop("truncated", None)
            return {known.DESCRIPTION: TiffTag.of(ASCII, json.dumps(shaped))}
    return {}


def _shape_notes(description: TiffTag) -> dict[str, Any] | None:
    """The content of one of tifffile's own descriptions."""
    with suppress(ValueError, RecursionError):
        if isinstance(notes := json.loads(description.text), dict) and "shape" in notes:
            return notes
    return None


def _with_little_endian_imagej(tags: dict[int, TiffTag], page: Any) -> dict[int, TiffTag]:
    """ImageJ's block of labels, ranges and colour tables is in its file's byte order."""
    rest = {c: tag for c, tag in tags.items() if c not in (known.IMAGEJ_COUNTS, known.IMAGEJ_DATA)}
    content = page.tags.valueof(known.IMAGEJ_DATA)
    block: Any = tifffile.imagej_metadata_tag(content, "<") if isinstance(content, dict) else ()
    if not block:
        warn("its ImageJ labels and colour tables are damaged, and cannot be kept")
    for code, kind, _, value, _ in block:
        rest[code] = TiffTag(kind, value) if isinstance(value, bytes) else TiffTag.of(kind, value)
    return rest


def _is_bound_to_file(code: int, tags: dict[int, TiffTag]) -> bool:
    """Whether a tag holds offsets, or a maker's structure that may."""
    is_structure = code in tifffile.TIFF.TAG_READERS and tags[code].kind != ASCII
    is_understood = code in (known.IMAGEJ_DATA, _TRANSFER_FUNCTION)
    return tags[code].kind in _POINTER_TYPES or (is_structure and not is_understood)


def _name_of(code: int) -> str:
    return f"TIFF tag {tifffile.TIFF.TAGS.get(code, str(code))}"


def _chromaticities_in(tags: dict[int, Any]) -> tuple[float, ...] | None:
    codes = tags.keys() & {known.WHITE_POINT, known.PRIMARIES}
    values = tuple(value for code in sorted(codes) for value in tags[code].numbers)
    return values if len(values) == 8 and all(0 <= value <= 1 for value in values) else None


def _form_of(tags: dict[int, Any], page: Any) -> dict[int, TiffTag]:
    """The tags of storage that give programs other arrays, and so are written again."""
    codes = []
    if is_map(page):
        codes.append(exif.ORIENTATION)  # it was not applied
    if page.planarconfig == _SEPARATE_PLANES and page.samplesperpixel > 1:
        codes.append(known.PLANAR)
    if page.photometric != tifffile.PHOTOMETRIC.PALETTE and page.samplesperpixel == 1:
        codes.append(known.PALETTE)  # a table for show, beside grey samples
    return {code: tags[code] for code in codes if code in tags}
