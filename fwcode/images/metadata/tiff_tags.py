"""What is known of the TIFF tags that `Metadata.tiff_tags` carries."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from fwcode.images.metadata.directories import DOUBLE, TiffTag
from fwcode.images.metadata.exif import ORIENTATION

TiffTags = Mapping[int, TiffTag]
PHOTOMETRIC, DESCRIPTION, PLANAR, WHITE_POINT, PRIMARIES, PALETTE = 262, 270, 284, 318, 319, 320
PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS = 33550, 33922, 34264, 34735
GDAL_METADATA, GDAL_NODATA, RPC = 42112, 42113, 50844
IMAGEJ_COUNTS, IMAGEJ_DATA = 50838, 50839
GEOTIFF = (PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS, 34736, 34737, RPC)
OF_THE_WHOLE_STACK = (DESCRIPTION, IMAGEJ_COUNTS, IMAGEJ_DATA)
"""These state the stack's shape, and so are false of one frame or of another size."""
_FORM_ONLY = (PHOTOMETRIC, ORIENTATION, PLANAR, WHITE_POINT, PRIMARIES, GDAL_NODATA)
"""These say how TIFF wrote what the pixels or another part of the metadata hold."""
_RASTER_TYPE_KEY, _PIXEL_IS_POINT = 1025, 2
_NAMES = {
    **dict.fromkeys(GEOTIFF, "GeoTIFF georeferencing"),
    RPC: "RPC georeferencing",
    GDAL_METADATA: "GDAL metadata",
    PALETTE: "palette",
    IMAGEJ_COUNTS: "ImageJ metadata",
    IMAGEJ_DATA: "ImageJ metadata",
}


def names_of(tags: TiffTags) -> list[str]:
    """What to call those of the tags that would be missed."""
    names = _NAMES.copy()
    if DESCRIPTION in tags:
        names[DESCRIPTION] = f"{stack_convention(tags[DESCRIPTION]) or 'tifffile'} metadata"
    found = (names.get(code, f"TIFF tag {code}") for code in tags if code not in _FORM_ONLY)
    return list(dict.fromkeys(found))


def nodata_in(tags: TiffTags) -> float | None:
    return nodata_of(tags[GDAL_NODATA].text) if GDAL_NODATA in tags else None


def nodata_of(text: str) -> float | None:
    with suppress(ValueError):
        return float(text.replace(",", "."))
    return None


def stack_convention(description: TiffTag) -> str | None:
    """Whose way of describing a stack this is."""
    if description.data.startswith((b"ImageJ=", b"SCIFIO=")):
        return "ImageJ"
    return "OME" if description.data.rstrip(b"\0 \r\n").endswith(b"OME>") else None


def with_pixels_scaled(tags: TiffTags, size: float) -> dict[int, TiffTag]:
    """Georeferencing for pixels that are `size` times as wide, from the same corner."""
    # The new first pixel's place, in old pixels; not zero where places are those of centres.
    origin = (size - 1) / 2 if _geo_key(tags, _RASTER_TYPE_KEY) == _PIXEL_IS_POINT else 0.0
    changed = {}
    if (scale := _rows(tags, PIXEL_SCALE, 3)) is not None:
        changed[PIXEL_SCALE] = scale * [size, size, 1]
    if (points := _rows(tags, TIE_POINTS, 6)) is not None:
        changed[TIE_POINTS] = np.c_[(points[:, :2] - origin) / size, points[:, 2:]]
    if (matrix := _rows(tags, TRANSFORMATION, 4)) is not None:
        shift = matrix[:, 3] + origin * (matrix[:, 0] + matrix[:, 1])
        changed[TRANSFORMATION] = np.c_[matrix[:, :2] * size, matrix[:, 2], shift]
    return {**tags, **{code: TiffTag.of(DOUBLE, values) for code, values in changed.items()}}


def _rows(tags: TiffTags, code: int, width: int) -> np.ndarray | None:
    if code not in tags or tags[code].length % width:
        return None
    return np.array(tags[code].numbers, float).reshape(-1, width)


def _geo_key(tags: TiffTags, key: int) -> float | None:
    rows = _rows(tags, GEO_KEYS, 4)
    return None if rows is None else next((row[3] for row in rows[1:] if row[0] == key), None)
