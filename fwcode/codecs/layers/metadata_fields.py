"""Between `Metadata` and the container's fields, as specified in docs/formats/fields.md."""

import struct
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from fwcode.codecs.layers.bitmap import pack_mask, read_mask
from fwcode.core.binary import Reader, pack_pairs, read_pairs, varint
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.fields import Tag, label_of
from fwcode.images.layout import MOST_SLICES, Layout
from fwcode.images.metadata.description import BAND_MEANINGS, FRACTION_UNIT, Cicp, Metadata
from fwcode.images.metadata.directories import TiffTag, as_ratio
from fwcode.images.metadata.fitting import check_fit
from fwcode.images.metadata.resolution import RESOLUTION_UNITS, Resolution


def _pack_numbers(numbers: Iterable[Any]) -> bytes:
    return b"".join(varint(int(number)) for number in numbers)


def _read_numbers(data: bytes) -> list[int]:
    reader, numbers = Reader(data), list[int]()
    while not reader.at_end:
        if len(numbers) == 2 * MOST_SLICES:
            raise ValueError
        numbers.append(reader.varint())
    return numbers


def _pack_fractions(values: Iterable[float]) -> bytes:
    return _pack_numbers(round(value * FRACTION_UNIT) for value in values)


def _read_fractions(data: bytes) -> tuple[float, ...]:
    return tuple(number / FRACTION_UNIT for number in _read_numbers(data))


def _pack_resolution(resolution: Resolution) -> bytes:
    ratios = (*as_ratio(resolution.x), *as_ratio(resolution.y))
    return _pack_numbers((RESOLUTION_UNITS.index(resolution.unit), *ratios))


def _read_resolution(data: bytes) -> Resolution:
    unit, x, x_divisor, y, y_divisor = _read_numbers(data)
    return Resolution(x / x_divisor, y / y_divisor, RESOLUTION_UNITS[unit])


def _read_page_sizes(data: bytes) -> tuple[tuple[int, int], ...]:
    sides = _read_numbers(data)
    return tuple(zip(sides[::2], sides[1::2], strict=True))


def _pack_tiff_tags(tags: dict[int, TiffTag]) -> bytes:
    return pack_pairs((struct.pack("<HB", code, tag.kind), tag.data) for code, tag in tags.items())


def _read_tiff_tags(data: bytes) -> dict[int, TiffTag]:
    entries = ((struct.unpack("<HB", name), value) for name, value in read_pairs(data))
    return {code: TiffTag(kind, value) for (code, kind), value in entries}


_AS_IT_IS = (bytes, bytes)
_NUMBER = (lambda value: _pack_numbers([value]), lambda data: Reader(data).varint())
_FORMS: dict[Tag, tuple[Callable[[Any], bytes], Callable[[bytes], Any]]] = {
    Tag.CICP: (bytes, lambda data: Cicp(data[0], data[1], bool(data[2]))),
    Tag.GAMMA: (lambda gamma: _pack_fractions([gamma]), lambda data: _read_fractions(data)[0]),
    Tag.CHROMATICITIES: (_pack_fractions, _read_fractions),
    Tag.SRGB_INTENT: _NUMBER,
    Tag.RESOLUTION: (_pack_resolution, _read_resolution),
    Tag.MAXVAL: _NUMBER,
    Tag.BANDS: (
        lambda bands: bytes(map(BAND_MEANINGS.index, bands)),
        lambda data: tuple(BAND_MEANINGS[code] for code in data),
    ),
    Tag.NODATA: (struct.Struct("<d").pack, lambda data: struct.unpack("<d", data)[0]),
    Tag.AXES: (str.encode, bytes.decode),
    Tag.PAGE_SIZES: (lambda sizes: b"".join(map(_pack_numbers, sizes)), _read_page_sizes),
    Tag.EXIF: _AS_IT_IS,
    Tag.XMP: _AS_IT_IS,
    Tag.IPTC: _AS_IT_IS,
    Tag.TEXT: (
        lambda text: pack_pairs((key.encode(), words.encode()) for key, words in text.items()),
        lambda data: {key.decode(): words.decode() for key, words in read_pairs(data)},
    ),
    Tag.TIFF_TAGS: (_pack_tiff_tags, _read_tiff_tags),
    Tag.PNG_CHUNKS: (pack_pairs, lambda data: tuple(read_pairs(data))),
}
"""How each part of the metadata is packed and read. Its name is that of its tag."""


def fields_of(metadata: Metadata, layout: Layout | None = None) -> dict[int, bytes]:
    """All but the profile, which the header holds, and the palette. A mask needs the layout."""
    present = metadata.present()
    fields: dict[int, bytes] = {
        tag: pack(getattr(metadata, tag.name.lower()))
        for tag, (pack, _) in _FORMS.items()
        if tag.name.lower() in present
    }
    if metadata.mask is not None and layout:
        fields[Tag.MASK] = pack_mask(layout.as_frames(metadata.mask))
    return fields


def metadata_in(header: Header) -> Metadata:
    """All but the mask."""
    metadata = Metadata(icc_profile=header.icc_profile)
    for tag in (tag for tag in _FORMS if tag in header.fields):
        try:
            metadata = replace(metadata, **{tag.name.lower(): _FORMS[tag][1](header.fields[tag])})
        except (ValueError, IndexError, ZeroDivisionError, struct.error):
            raise DamagedFileError(f"its {label_of(tag)} field is not valid") from None
    return metadata


def metadata_of_array(header: Header, layout: Layout) -> Metadata:
    """All but a palette's indices, checked against the array that the file holds."""
    metadata = metadata_in(header)
    if not metadata.axes and not layout.is_one_image:
        metadata = replace(metadata, axes=layout.plain_axes)
    try:
        if check_fit(metadata, layout.shape) != layout:
            raise FwcodeError("its axes are not those of its array")
    except FwcodeError as error:
        raise DamagedFileError(str(error)) from None
    if Tag.PALETTE in header.fields:
        from fwcode.codecs.layers.palette_field import PaletteField

        field = PaletteField.read(header.fields[Tag.PALETTE], layout)
        metadata = replace(metadata, palette=field.palette)
    if Tag.MASK in header.fields:
        mask = read_mask(header.fields[Tag.MASK], layout.of_frames)
        metadata = replace(metadata, mask=mask.reshape(layout.shape))
    return metadata
