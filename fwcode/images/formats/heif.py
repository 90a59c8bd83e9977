"""HEIF: the item properties that HEIC and AVIF share, and HEIC's pixels through pi-heif."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size
from fwcode.images.depth import full_scale
from fwcode.images.formats.boxes import FULL_BOX, Box, boxes_in, content_of
from fwcode.images.formats.picture import Picture, Pixels, choose_frame, straight, warn_left_out
from fwcode.images.metadata import exif
from fwcode.images.metadata.changes import turned
from fwcode.images.metadata.colour_space import cicp_of
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.resolution import resolution_of

_ALPHA_TYPES = (b"auxiliary:alpha", b"auxid:1")
_AUXILIARY_NAMES = {b"gainmap": "HDR gain map", b"depth": "depth map", b"auxid:2": "depth map"}


@dataclass(frozen=True)
class Items:
    """What the `meta` box says."""

    primary: list[Box]
    """The properties of the main image."""
    every: list[Box]
    types: list[bytes]

    @classmethod
    def of(cls, data: bytes, item: int | None = None) -> Self:
        """With `item` in place of the main image, if it is given."""
        meta = content_of(data, b"meta")[FULL_BOX:]
        group, listing = content_of(meta, b"iprp"), content_of(meta, b"iinf")
        every = list(boxes_in(content_of(group, b"ipco")))
        primary = item or _primary_item(meta)
        places = dict(associations_in(content_of(group, b"ipma"))).get(primary, [])
        entries = boxes_in(listing[FULL_BOX + (4 if any(listing[:1]) else 2) :])
        types = [entry[10:14] if entry[0] == 3 else entry[8:12] for _, entry in entries if entry]
        return cls([every[place - 1] for place in places if 0 < place <= len(every)], every, types)

    def _property(self, name: bytes, start: bytes = b"") -> bytes:
        found = (box for kind, box in self.primary if kind == name and box.startswith(start))
        return next(found, b"")[len(start) :]

    def describe(self, metadata: Metadata) -> Metadata:
        """Add the colour space, unless a profile states it, and the shape of the pixels."""
        if (codes := self._property(b"colr", b"nclx")) and not metadata.icc_profile:
            metadata = replace(metadata, cicp=cicp_of(*struct.unpack_from(">HH", codes)))
        resolution = exif.resolution_in(exif.tags_of(metadata.exif))
        if (spacing := self._property(b"pasp")) and spacing[:4] != spacing[4:8]:
            width, height = struct.unpack_from(">II", spacing)
            resolution = resolution_of(height, width, None)
        return replace(metadata, resolution=resolution)

    def cropped(self, pixels: Pixels) -> Pixels:
        """Only the clean aperture, which is stated about the centre of the image before turning."""
        if not (aperture := self._property(b"clap")):
            return pixels
        numbers = struct.unpack_from(">IIIIiIiI", aperture)
        width, height, right, down = map(Fraction, numbers[::2], numbers[1::2])
        top, left = down + (len(pixels) - height) / 2, right + (pixels.shape[1] - width) / 2
        if min(top, left) < 0 or top + height > len(pixels) or left + width > pixels.shape[1]:
            raise FwcodeError("its crop lies outside its image")
        return pixels[int(top) : int(top + height), int(left) : int(left + width)]

    def left_out(self) -> list[str]:
        parts = ["HDR gain map"] * (b"tmap" in self.types)
        for kind in (box.lower() for name, box in self.every if name == b"auxC"):
            if not any(word in kind for word in _ALPHA_TYPES):
                names = (name for word, name in _AUXILIARY_NAMES.items() if word in kind)
                parts.append(next(names, "auxiliary image"))
        if self._property(b"clli").strip(b"\0") or self._property(b"mdcv"):
            parts.append("HDR mastering levels")
        return parts


def avif_bits(data: bytes) -> int:
    """The depth of an AVIF file's animation or main image; a thumbnail may have another."""
    track = content_of(data, b"moov")
    is_animation = data[8:12] != b"avif" and b"av1C" in track  # as libavif chooses
    item = _first_tile(content_of(data, b"meta")[FULL_BOX:])
    settings = None if is_animation else dict(Items.of(data, item).primary).get(b"av1C")
    if settings is None:
        place = track if b"av1C" in track else data
        settings = place[place.index(b"av1C") + 4 :][:4]
    flags = settings[2]
    return 8 + 2 * (flags >> 6 & 1) + 2 * (flags >> 5 & 1)


def _primary_item(meta: bytes) -> int:
    return int.from_bytes(content_of(meta, b"pitm")[FULL_BOX:])


def _first_tile(meta: bytes) -> int | None:
    """The first item that the main image is made of, if it is a grid."""
    references = content_of(meta, b"iref")
    size = 4 if any(references[:1]) else 2  # of an item's number
    for name, link in boxes_in(references[FULL_BOX:]):
        if name == b"dimg" and int.from_bytes(link[:size]) == _primary_item(meta):
            return int.from_bytes(link[size + 2 :][:size])
    return None


def associations_in(ipma: bytes) -> Iterator[tuple[int, list[int]]]:
    """Each item's number, and the places of its properties, counted from 1."""
    if not ipma:
        return
    stream = io.BytesIO(ipma[FULL_BOX + 4 :])
    item_bytes, place_bytes = 4 if ipma[0] else 2, 1 + (ipma[3] & 1)
    essential = 1 << (8 * place_bytes - 1)
    while item := stream.read(item_bytes):
        count = int.from_bytes(stream.read(1))
        places = [int.from_bytes(stream.read(place_bytes)) % essential for _ in range(count)]
        yield int.from_bytes(item), places


def read(data: bytes, frame: int | None) -> Picture:
    """The main image, or else the one asked for. libheif crops and turns it."""
    try:
        import pi_heif
    except ImportError:
        raise FwcodeError(
            "it is a HEIF file, and reading one needs pi-heif: install the extra fwcode[heif]"
        ) from None
    file = pi_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = file[file.primary_index if frame is None else choose_frame(len(file), frame)]
    check_size(image.size[::-1])
    maxval = 2 ** image.info["bit_depth"] - 1
    pixels = full_scale(np.array(image), maxval)  # a copy, which outlives the file
    if image.premultiplied_alpha:
        pixels = straight(pixels, pixels.shape[2] - 1)
    items, notes = Items.of(data), image.info
    others = [f"other images (of {len(file)}; --frame chooses one)"] * (len(file) > 1)
    warn_left_out(items.left_out() + others * (frame is None))
    codes = notes.get("nclx_profile")  # libheif also finds it on the tiles of a grid
    metadata = Metadata(
        icc_profile=notes.get("icc_profile") or None,
        cicp=codes and cicp_of(codes["color_primaries"], codes["transfer_characteristics"]),
        maxval=maxval,
        exif=exif.bare(notes.get("exif")),
        xmp=notes.get("xmp") or None,
    )
    orientation = exif.number_in(exif.tags_of(metadata.exif), exif.ORIENTATION)
    return Picture(pixels, metadata=turned(items.describe(metadata), orientation, pixels.shape))
