"""The formats that fwcode writes, and what each can hold."""

import importlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import FwcodeError, listed, warn
from fwcode.core.fields import Tag, label_of
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.formats import jpeg, npy, png, pnm
from fwcode.images.formats.inks import has_inks, in_rgb
from fwcode.images.formats.picture import Picture, Pixels
from fwcode.images.layout import Layout
from fwcode.images.metadata import exif, tiff_tags
from fwcode.images.metadata.changes import turned, upright, upright_palette
from fwcode.images.metadata.colour_space import as_profile
from fwcode.images.metadata.description import COMMENT, NO_METADATA, Metadata
from fwcode.images.metadata.fitting import fitted
from fwcode.images.metadata.palette import fits_bytes
from fwcode.images.metadata.resolution import fits_per_metre

Writer = Callable[[Pixels, Metadata], bytes]
_BYTES, _UP_TO_16_BITS = ("bool", "uint8"), ("bool", "uint8", "uint16")
_ANY, _OPAQUE = (1, 2, 3, 4), (1, 3)
_COLOUR = ("icc_profile", "cicp", "srgb_intent", "gamma", "chromaticities")
_EXIF_AND_XMP = ("exif", "xmp")
_OF_ARRAYS = ("bands", "nodata", "mask", "axes", "page_sizes")
_WHOLE_BITS = tuple(2**bits - 1 for bits in range(1, 33))
_EVERY_MAXVAL = range(1, 1 << 16)


@dataclass(frozen=True)
class Format:
    name: str
    write: Writer  # of (H, W, C) pixels, or of the array as it is if the format holds stacks
    sample_types: tuple[str, ...]
    channels: tuple[int, ...]
    holds: tuple[str, ...] = ()  # parts of the metadata; also "comment" and "narrow range"
    maxvals: Collection[int] = ()
    longest_side: int = 2**31 - 1
    largest_note: float = np.inf
    holds_stacks: bool = False
    conditions: Mapping[str, Callable[[Any], bool]] = field(default_factory=dict)
    """For a part that it holds only in some forms, a test of the metadata."""

    def lacks(self, layout: Layout, dtype: np.dtype, metadata: Metadata) -> str | None:
        """What this format would lose of such an array's samples."""
        if dtype.name not in self.sample_types:
            return f"{8 * dtype.itemsize}-bit samples of type {dtype.name}"
        if self.holds_stacks:
            return None
        if layout.frames > 1:
            is_small = layout.frames <= MOST_CHANNELS and len(layout.shape) == 3
            other_meaning = " or a channels-first image" if is_small else ""
            return f"a stack of {layout.frames} frames (--frame picks one){other_meaning}"
        channels = layout.channels - has_inks(metadata)  # four inks become three colours
        if channels > MOST_CHANNELS:
            return f"{layout.channels} bands (--frame picks one)"
        if channels not in self.channels:
            return "colour" if channels == 3 else "an alpha channel"
        if max(layout.image[:2]) > self.longest_side:
            return f"more than {self.longest_side} pixels a side"
        return None

    def render(self, array: Pixels, metadata: Metadata) -> bytes:
        """The file of an array and its `fitted` metadata, with one warning for all it lacks."""
        if has_inks(metadata) and not self.holds_stacks:
            picture = in_rgb(Picture(array, metadata=metadata), "use .tif to keep them")
            array, metadata = picture.pixels, fitted(picture.metadata, picture.pixels)
        layout = Layout.of(array.shape, metadata.axes)
        orientation = exif.number_in(exif.tags_of(metadata.exif), exif.ORIENTATION)
        if orientation in exif.TURNS and not layout.leading:  # few formats would say to turn it
            array = upright(array, orientation)
            mask = None if metadata.mask is None else upright(metadata.mask, orientation)
            palette = upright_palette(metadata.palette, orientation)
            metadata = replace(
                turned(metadata, orientation, array.shape), mask=mask, palette=palette
            )
        if array.dtype == bool and self.name != "NPY":
            array = array * np.uint8(255)
        if not self.holds_stacks:
            array = np.atleast_3d(array.reshape(array.shape[len(layout.leading) :]))
        kept, lost = self.split(metadata, layout.channels)
        data = self.write(array, kept)
        if lost:
            better = next((s for s in _RICHEST if not FORMATS[s].split(metadata, 3)[1]), None)
            advice = f"; use {better} to keep all" if better else ""
            warn(f"{self.name} cannot hold the {listed(lost)}, so it is written without{advice}")
        return data

    def split(self, metadata: Metadata, channels: int) -> tuple[Metadata, list[str]]:
        """The metadata in a form that this format holds, and the names of what is lost."""
        lost = []
        if "cicp" not in self.holds:
            is_grey = channels < 3 and self.name != "WebP"
            profile, is_whole = as_profile(metadata, grey=is_grey)
            if not is_whole or (profile and "icc_profile" not in self.holds):
                lost.append("ICC profile" if is_whole and metadata.icc_profile else "colour space")
            profile = profile if "icc_profile" in self.holds else None
            metadata = replace(metadata.without(*_COLOUR), icc_profile=profile)
        elif metadata.cicp and not metadata.cicp.full_range and "narrow range" not in self.holds:
            lost.append("narrow range of the samples")
        if metadata.palette and metadata.palette.nodata is not None and "nodata" not in self.holds:
            lost.append("nodata")
        missing = [part for part in metadata.present() if not self._holds(part, metadata)]
        lost += [name for part in missing for name in self._names_of(part, metadata)]
        kept = metadata.without(*missing)
        if "text" in missing and self._holds_comment(metadata):
            kept = replace(kept, text={COMMENT: metadata.text[COMMENT]})
        return kept, lost

    def _holds(self, part: str, metadata: Metadata) -> bool:
        if part == "maxval":
            return metadata.maxval in self.maxvals
        is_too_large = (
            part in ("exif", "xmp", "iptc") and len(getattr(metadata, part)) > self.largest_note
        )
        is_unfit = part in self.conditions and not self.conditions[part](metadata)
        return part in self.holds and not (is_too_large or is_unfit)

    def _holds_comment(self, metadata: Metadata) -> bool:
        size = len(metadata.text.get(COMMENT, "").encode())
        return "comment" in self.holds and 0 < size <= self.largest_note

    def _names_of(self, part: str, metadata: Metadata) -> list[str]:
        """What to call a part that is not held; nothing, if nobody would miss it."""
        if part == "tiff_tags":
            return tiff_tags.names_of(metadata.tiff_tags)
        if part == "palette":
            return ["palette with its indices"]
        if part == "png_chunks":
            names = [name.decode() for name, _ in metadata.png_chunks if name != b"sBIT"]
            return [f"PNG chunk {name}" for name in names]
        if part == "text":
            words = [
                key for key in metadata.text if key != COMMENT or not self._holds_comment(metadata)
            ]
            return [f"text ({', '.join(words[:5])})"] * bool(words)
        if part == "resolution" and "exif" in self.holds:
            is_in_exif = exif.resolution_in(exif.tags_of(metadata.exif)) == metadata.resolution
            return ["resolution"] * (not is_in_exif)
        return [] if part == "axes" else [label_of(Tag[part.upper()])]


def _from_module(name: str) -> Writer:
    """The `write` of a module that is imported only for a file that needs it."""
    return lambda *both: importlib.import_module(f"fwcode.images.formats.{name}").write(*both)


def _by_pillow(kind: str, **settings: object) -> Writer:
    def write(pixels: Pixels, metadata: Metadata) -> bytes:
        from fwcode.images.formats import common_formats

        return common_formats.write_as(kind, pixels, metadata, **settings)

    return write


def _gif_holds_palette(metadata: Metadata) -> bool:
    from fwcode.images.formats import gif

    return metadata.palette is None or gif.holds(metadata.palette)


def _netpbm(name: str, write: Writer, channels: tuple[int, ...]) -> Format:
    return Format(name, write, _UP_TO_16_BITS, channels, ("comment",), _EVERY_MAXVAL)


_PNG = Format(
    "PNG",
    png.write,
    _UP_TO_16_BITS,
    _ANY,
    (
        *_COLOUR,
        *_EXIF_AND_XMP,
        "narrow range",
        "iptc",
        "resolution",
        "text",
        "png_chunks",
        "palette",
    ),
    _WHOLE_BITS,
    longest_side=1_000_000,
    conditions={
        "resolution": png.holds_resolution,
        "palette": lambda metadata: fits_bytes(metadata.palette, alpha=True),
    },
)
_TIFF = Format(
    "TIFF",
    _from_module("tiff.writing"),
    SAMPLE_TYPES,
    _ANY,
    ("icc_profile", *_EXIF_AND_XMP, "iptc", "resolution", "tiff_tags", "palette", *_OF_ARRAYS),
    _WHOLE_BITS,
    holds_stacks=True,
    conditions={"palette": lambda metadata: metadata.palette.entries.shape[-1] == 3},
)
_JPEG = Format(
    "JPEG",
    jpeg.write,
    _BYTES,
    _OPAQUE,
    ("icc_profile", *_EXIF_AND_XMP, "iptc", "resolution", "comment"),
    longest_side=65500,
    largest_note=jpeg.LARGEST_NOTE,
    conditions={"resolution": jpeg.holds_resolution},
)
FORMATS = {
    ".png": _PNG,
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".webp": Format(
        "WebP",
        _by_pillow("WEBP", lossless=True, exact=True),
        _BYTES,
        _ANY,
        ("icc_profile", *_EXIF_AND_XMP),
        longest_side=16383,
    ),
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".jxl": Format(
        "JPEG XL",
        _from_module("jpeg_xl"),
        (*_UP_TO_16_BITS, "float16", "float32"),
        _ANY,
        (*_COLOUR, *_EXIF_AND_XMP),
        _WHOLE_BITS,
    ),
    ".avif": Format(
        "AVIF",
        _from_module("avif"),
        _UP_TO_16_BITS,
        _ANY,
        (*_COLOUR, *_EXIF_AND_XMP),
        (1023, 4095),
        longest_side=32768,
    ),
    ".gif": Format(
        "GIF",
        _from_module("gif"),
        _BYTES,
        _ANY,
        ("palette", "comment"),
        longest_side=65535,
        conditions={"palette": _gif_holds_palette},
    ),
    ".bmp": Format(
        "BMP",
        _by_pillow("BMP"),
        _BYTES,
        _OPAQUE,
        ("resolution", "palette"),
        conditions={
            "resolution": lambda metadata: fits_per_metre(metadata.resolution),
            "palette": lambda metadata: fits_bytes(metadata.palette, alpha=False),
        },
    ),
    ".pbm": Format("PBM", pnm.write_pbm, _BYTES, (1,), ("comment",), _EVERY_MAXVAL),
    ".pgm": _netpbm("PGM", pnm.write_pnm, (1,)),
    ".ppm": _netpbm("PPM", pnm.write_ppm, _OPAQUE),
    ".pnm": _netpbm("PNM", pnm.write_pnm, _OPAQUE),
    ".pam": _netpbm("PAM", pnm.write_pam, _ANY),
    ".pfm": Format("PFM", pnm.write_pfm, ("float16", "float32"), _OPAQUE),
    ".npy": Format("NPY", lambda array, _: npy.write(array), SAMPLE_TYPES, _ANY, holds_stacks=True),
}
_RICHEST = (".png", ".tif")


def best_suffix(
    shape: tuple[int, ...] | Layout, dtype: np.dtype, metadata: Metadata = NO_METADATA
) -> str:
    """PNG, unless TIFF loses less of such an array."""
    layout = shape if isinstance(shape, Layout) else Layout.of(shape)
    if _PNG.lacks(layout, dtype, metadata):
        return ".tif"
    losses = [len(FORMATS[s].split(metadata, layout.channels)[1]) for s in _RICHEST]
    return _RICHEST[losses.index(min(losses))]


def format_for(suffix: str, layout: Layout, dtype: np.dtype, metadata: Metadata) -> Format:
    """The format with this extension, if it holds such an array."""
    if (chosen := FORMATS.get(suffix.lower())) is None:
        raise FwcodeError(f"its extension should be one of {' '.join(FORMATS)}")
    if loss := chosen.lacks(layout, dtype, metadata):
        raise FwcodeError(f"{chosen.name} cannot hold {loss}; use {best_suffix(layout, dtype)}")
    return chosen
