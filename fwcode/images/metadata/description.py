"""`Metadata`: all that a file says about its pixels, in one form for every format."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.images.metadata import tiff_tags as known_tags
from fwcode.images.metadata.directories import TiffTag
from fwcode.images.metadata.exif import only_orientation
from fwcode.images.metadata.palette import Palette
from fwcode.images.metadata.resolution import Resolution

INKS = ("cyan", "magenta", "yellow", "black")
BAND_MEANINGS = ("other", "grey", "red", "green", "blue", "alpha", *INKS)
"""Their positions are stored in files."""
_USUAL_BANDS = {
    1: ("grey",),
    2: ("grey", "alpha"),
    3: ("red", "green", "blue"),
    4: ("red", "green", "blue", "alpha"),
}
_HDR_CHUNKS = (b"mDCV", b"cLLI")
_LARGEST = 2**32 - 1  # of a whole number in PNG or TIFF
COMMENT = "Comment"
"""The keyword in `Metadata.text` of a comment that has none."""
FRACTION_UNIT = 100_000
"""Gamma and chromaticities are stored in these parts of one, as in PNG."""


class Cicp(NamedTuple):
    """A colour space by the code points of ITU-T H.273: (9, 16) is BT.2020 with PQ."""

    primaries: int
    transfer: int
    full_range: bool = True


@dataclass(frozen=True)
class Metadata:
    """What travels with the pixels, from a reader through a `.fwc` file to a writer.

    Every part is optional. Change one with `dataclasses.replace`.

    Examples
    --------
    >>> import fwcode, numpy as np
    >>> heights = np.array([[120.5, -9999], [131.0, 140.25]], np.float32)
    >>> data = fwcode.encode(heights, metadata=Metadata(nodata=-9999))
    >>> float(fwcode.decode(data)[0, 1])
    -9999.0
    """

    icc_profile: bytes | None = field(default=None, repr=False)
    cicp: Cicp | None = None
    """Takes precedence over the profile, which takes it over the next three."""
    srgb_intent: int | None = None
    """The rendering intent of a file that says outright that it is sRGB."""
    gamma: float | None = None
    """The exponent from light to samples, as in PNG: 0.45455 is usual, and 1 is linear."""
    chromaticities: tuple[float, ...] | None = None
    """x and y of white, red, green and blue."""
    resolution: Resolution | None = None
    maxval: int | None = None
    """The top level of the original, if samples were stretched: 1 for a fax, 4095 for 12 bits."""
    bands: tuple[str, ...] | None = None
    """What each channel is, where that is not the usual: grey, red, green, blue, alpha, cyan,
    magenta, yellow, black or other."""
    nodata: float | None = None
    """The value of samples that are not data."""
    mask: NDArray[np.bool_] | None = field(default=None, repr=False, compare=False)
    """True where a sample is not data; of the array's shape, with or without its channels."""
    axes: str | None = None
    """A letter for each axis, as in tifffile, ending in YX or, with channels, YXS: "TZYX"."""
    page_sizes: tuple[tuple[int, int], ...] | None = None
    """The height and width of each frame, where smaller ones were padded to make a stack."""
    exif: bytes | None = field(default=None, repr=False)
    """From its TIFF header on."""
    xmp: bytes | None = field(default=None, repr=False)
    iptc: bytes | None = field(default=None, repr=False)
    text: Mapping[str, str] = field(default_factory=dict, hash=False)
    """PNG's keywords and their text. A comment of another format is under "Comment"."""
    tiff_tags: Mapping[int, TiffTag] = field(default_factory=dict, repr=False, hash=False)
    """Those that have no other place here: GeoTIFF, GDAL, ImageJ, OME and private ones."""
    png_chunks: tuple[tuple[bytes, bytes], ...] = field(default=(), repr=False)
    """Likewise: the name and content of each."""
    palette: Palette | None = field(default=None, repr=False, compare=False)
    """The entries and indices of an indexed image, whose pixels are their colours."""

    def __post_init__(self) -> None:
        for name, (is_valid, wanted) in _RULES.items():
            try:
                if (value := getattr(self, name)) is None or is_valid(value):
                    continue
            except (TypeError, ValueError, AttributeError):
                pass
            shown = type(value).__name__ if len(repr(value)) > 80 or wanted == "bytes" else value
            raise FwcodeError(f"{name} must be {wanted}, not {shown}")
        for name, kind in (("cicp", Cicp), ("resolution", Resolution)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, kind(*value))

    def present(self) -> list[str]:
        """The names of the parts that it has."""
        values = {part.name: getattr(self, part.name) for part in fields(self)}
        return [name for name, value in values.items() if not _is_empty(value)]

    def without(self, *names: str) -> Self:
        """A copy that lacks these parts."""
        return replace(self, **{name: getattr(NO_METADATA, name) for name in names})

    def stripped(self) -> Self:
        """Only what says how the samples look and which are data; nothing of who, when or where."""
        is_squashed = self.resolution is not None and self.resolution.x != self.resolution.y
        of_samples = [known_tags.PHOTOMETRIC, known_tags.PALETTE]
        if self.nodata is None:  # then only the tag has it
            of_samples.append(known_tags.GDAL_NODATA)
        return replace(
            self.without("xmp", "iptc", "text"),
            tiff_tags={code: tag for code, tag in self.tiff_tags.items() if code in of_samples},
            exif=only_orientation(self.exif),
            resolution=self.resolution if is_squashed else None,
            png_chunks=tuple(chunk for chunk in self.png_chunks if chunk[0] in _HDR_CHUNKS),
        )

    def meanings(self, channels: int) -> tuple[str, ...]:
        """`bands`, or the usual ones for this many channels."""
        return self.bands or usual_bands(channels)


def usual_bands(channels: int) -> tuple[str, ...]:
    return _USUAL_BANDS.get(channels) or ("grey",) + ("other",) * (channels - 1)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, bytes | tuple | Mapping) and not value)


def _is_within(value: Any, low: float, high: float, kind: type = numbers.Real) -> bool:
    return isinstance(value, kind) and low <= value <= high  # type: ignore[operator]


def _is_whole(value: Any, low: int, high: int = _LARGEST) -> bool:
    return _is_within(value, low, high, numbers.Integral)


def _is_fraction(value: Any, least: float = 0) -> bool:
    return _is_within(value, least, _LARGEST / FRACTION_UNIT)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and (math.isnan(value) or float(value) == value)


_BYTES = (lambda value: isinstance(value, bytes), "bytes")
_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "icc_profile": _BYTES,
    "cicp": (lambda v: all(_is_whole(code, 0, 255) for code in Cicp(*v)), "two code points"),
    "srgb_intent": (lambda v: _is_whole(v, 0, 3), "0, 1, 2 or 3"),
    "gamma": (lambda v: _is_fraction(v, 1 / FRACTION_UNIT), "a positive number"),
    "chromaticities": (lambda v: len(v) == 8 and all(map(_is_fraction, v)), "eight numbers"),
    "resolution": (
        lambda v: Resolution(*v).is_valid,
        'two positive numbers, and "inch", "cm" or None',
    ),
    "maxval": (lambda v: _is_whole(v, 1), "a whole number from 1 up"),
    "bands": (lambda v: set(v) <= set(BAND_MEANINGS), f"some of {', '.join(BAND_MEANINGS)}"),
    "nodata": (_is_number, "a number"),
    "mask": (lambda v: v.dtype == bool, "an array of bool"),
    "axes": (lambda v: re.fullmatch("[A-Z]*YXS?", v), "capital letters that end in YX or YXS"),
    "page_sizes": (
        lambda v: all(_is_whole(height, 1) and _is_whole(width, 1) for height, width in v),
        "pairs of a height and a width",
    ),
    "exif": _BYTES,
    "xmp": _BYTES,
    "iptc": _BYTES,
    "text": (
        lambda v: all(isinstance(word, str) for pair in v.items() for word in pair),
        "a dict of strings",
    ),
    "tiff_tags": (
        lambda v: all(_is_whole(code, 0, 0xFFFF) and tag.is_valid for code, tag in v.items()),
        "a dict of codes and TiffTag",
    ),
    "png_chunks": (
        lambda v: all(re.fullmatch(b"[a-z][A-Za-z]{3}", n) and type(c) is bytes for n, c in v),
        "pairs of an ancillary chunk's name and its bytes",
    ),
    "palette": (lambda v: isinstance(v, Palette), "a fwcode.Palette"),
}
NO_METADATA = Metadata()
