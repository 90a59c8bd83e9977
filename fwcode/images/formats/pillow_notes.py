"""Between `Metadata` and the notes that Pillow keeps in an image's `info`."""

from dataclasses import replace
from typing import Any

from PIL import Image, PngImagePlugin, TiffImagePlugin

from fwcode.images.formats import jpeg, png
from fwcode.images.formats.picture import text_of, warn_left_out
from fwcode.images.metadata import exif, tiff_tags
from fwcode.images.metadata.colour_space import as_profile, with_exif_colour
from fwcode.images.metadata.description import COMMENT, Metadata
from fwcode.images.metadata.directories import ASCII, TiffTag
from fwcode.images.metadata.resolution import METRES_PER_INCH, Resolution, per_metre, resolution_of

Notes = dict[Any, Any]
_WHOLE = "fwcode_metadata"
"""The note that holds all of a .fwc file's metadata, for the parts that Pillow has no note for."""
SIZE_NOTE = "fwcode_size"
_NOT_TEXT = {*png.KEYWORDS_OF_PILLOW, "photoshop", "compression", "resolution", "jfif_unit"}
"""Pillow acts on notes of these names, so a text must not pass for one."""
_GEO_CODES = (*tiff_tags.GEOTIFF, tiff_tags.GDAL_METADATA, tiff_tags.GDAL_NODATA)


def metadata_of(notes: Notes, kind: str | None) -> Metadata:
    """What Pillow knows of an image from a file of this format."""
    data = exif.bare(_as_bytes(notes.get("exif")))
    comment = _as_bytes(notes.get("comment")) if kind != "JPEG2000" else None  # the encoder's name
    resources = notes.get("photoshop", {})
    if kind in jpeg.FORMATS and not notes.get("jfif_unit", 0):
        notes = notes | {"dpi": None}  # from EXIF, or else made up
    return Metadata(
        icc_profile=notes.get("icc_profile") or None,
        resolution=_resolution_in(notes, kind) or exif.resolution_in(exif.tags_of(data)),
        exif=data,
        xmp=jpeg.without_parts(_as_bytes(notes.get("xmp"))),
        iptc=resources.get(jpeg.IPTC_RESOURCE) or None,
        text={COMMENT: text_of(comment.rstrip(b"\0"))} if comment else {},
    )


def _resolution_in(notes: Notes, kind: str | None) -> Resolution | None:
    dpi = notes.get("dpi")
    if isinstance(dpi, tuple | list) and tuple(dpi) != (1, 1):  # which stands for none in a TIFF
        if kind in ("PNG", "BMP"):
            return per_metre(round(dpi[0] / METRES_PER_INCH), round(dpi[1] / METRES_PER_INCH))
        return resolution_of(float(dpi[0]), float(dpi[1]), "inch")
    aspect = notes.get("aspect") or notes.get("jfif_density") or notes.get("resolution")
    is_squashed = isinstance(aspect, tuple) and aspect[0] != aspect[1]
    return (
        resolution_of(float(aspect[0]), float(aspect[1]), None) if aspect and is_squashed else None
    )


def _as_bytes(note: Any) -> bytes | None:
    if hasattr(note, "tobytes"):  # an Image.Exif
        return note.tobytes() if len(note) else None
    return (note.encode() if isinstance(note, str) else note) or None


def notes_of(metadata: Metadata, mode: str) -> Notes:
    """The `info` of an image of this mode, under the names that Pillow's own formats use."""
    resolution, profile = metadata.resolution, metadata.icc_profile
    notes = {
        **{key: words for key, words in metadata.text.items() if key not in _NOT_TEXT},
        "icc_profile": profile or as_profile(metadata, grey=not mode.startswith("RGB"))[0],
        "srgb": metadata.srgb_intent,
        "gamma": metadata.gamma,
        "chromaticity": metadata.chromaticities,
        "dpi": resolution.per("inch") if resolution and resolution.unit else None,
        "aspect": resolution[:2] if resolution and not resolution.unit else None,
        "exif": metadata.exif and exif.MARK + metadata.exif,
        "xmp": metadata.xmp,
        "comment": metadata.text.get(COMMENT, "").encode() or None,
        "nodata": metadata.palette.nodata if metadata.palette else metadata.nodata,
        _WHOLE: metadata if metadata.present() else None,
    }
    return {name: note for name, note in notes.items() if note is not None}


def metadata_to_save(image: Image.Image, given: Notes) -> Metadata:
    """What Pillow knows of an image, with the notes given to `save` in place of its own."""
    texts = _texts_of(image)
    notes = {
        name: note for name, note in image.info.items() if not _is_text(note, texts.get(str(name)))
    }
    notes |= given
    whole = notes.get(_WHOLE, Metadata())
    if "icc_profile" not in given and notes.get("icc_profile") == _made_up_profile(whole, image):
        notes["icc_profile"] = None
    known = metadata_of(notes, None if "dpi" in given else image.format)
    if image.format in jpeg.FORMATS:
        segments = getattr(image, "applist", ())
        warn_left_out(
            jpeg.lost_resources(b"".join(data for name, data in segments if name == "APP13"))
        )
        comments = [data for name, data in segments if name == "COM"]
        if comments[-1:] == [notes.get("comment")]:  # else the caller has changed it
            known = jpeg.with_comments(known, comments)
    metadata = replace(
        known,
        cicp=whole.cicp,
        srgb_intent=notes.get("srgb"),
        gamma=notes.get("gamma") or None,
        chromaticities=notes.get("chromaticity"),
        nodata=notes.get("nodata"),
        iptc=known.iptc or whole.iptc,
        text={**whole.text, **texts, **known.text},
        png_chunks=whole.png_chunks,
    )
    if image.format == "FWC" and notes.get(SIZE_NOTE) == image.size:  # else its grid may have moved
        metadata = replace(metadata, tiff_tags=_geo_tags(whole.tiff_tags), maxval=whole.maxval)
    elif isinstance(image, TiffImagePlugin.TiffImageFile):
        metadata = _with_geo_tags(metadata, image.tag_v2)
    return with_exif_colour(metadata)


def _made_up_profile(whole: Metadata, image: Image.Image) -> bytes | None:
    return None if whole.icc_profile else notes_of(whole, image.mode).get("icc_profile")


def _is_text(note: Any, text: str | None) -> bool:
    """Whether a note is only the PNG text of its name. Pillow has that of "exif" as bytes."""
    if text is None or not isinstance(note, bytes):
        return text is not None and isinstance(note, str)
    return note.decode("latin-1") == text and not exif.tags_of(exif.bare(note))


def _texts_of(image: Image.Image) -> dict[str, str]:
    texts = image.text if isinstance(image, PngImagePlugin.PngImageFile) else {}
    return {key: str(words) for key, words in texts.items() if key != png.XMP_KEYWORD}


def _geo_tags(tags: tiff_tags.TiffTags) -> dict[int, TiffTag]:
    return {code: tag for code, tag in tags.items() if code in _GEO_CODES}


def _with_geo_tags(metadata: Metadata, directory: Any) -> Metadata:
    tags = {
        code: TiffTag.of(directory.tagtype[code], directory[code])
        for code in _GEO_CODES
        if code in directory
        and (directory.tagtype[code] == ASCII) == isinstance(directory[code], str)
    }
    return replace(metadata, tiff_tags=tags, nodata=tiff_tags.nodata_in(tags))
