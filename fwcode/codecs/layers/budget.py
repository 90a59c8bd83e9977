"""Which fields a file keeps when its size is capped."""

import itertools
from collections.abc import Callable
from typing import TypeVar

from fwcode.core.binary import varint
from fwcode.core.errors import TargetError, listed, warn
from fwcode.core.fields import Fields, Tag, is_required, label_of, pack_field, pack_fields

Encoded = TypeVar("Encoded")
_NOTES = {Tag.EXIF, Tag.XMP, Tag.IPTC, Tag.TEXT, Tag.TIFF_TAGS, Tag.PNG_CHUNKS, Tag.WAV_CHUNKS}
"""Fields that change neither the look of the samples nor what they are."""
_NOTES_SHARE = 0.5  # of the file, at most: the picture matters more
_LONGEST_PREAMBLE = 16  # bytes before the body of a file


def room_beside(fields: Fields, size: int) -> int:
    """The largest file without these fields that takes at most `size` bytes with them."""
    room = max(size - len(pack_fields(fields)), 0)
    longer_length = len(varint(size)) - len(varint(max(room - _LONGEST_PREAMBLE, 0)))
    return max(room - longer_length, 0) if fields else size


def size_beside(fields: Fields, room: int) -> int:
    """The least size that leaves this `room_beside` the fields."""
    sizes = itertools.count(room + len(pack_fields(fields)))
    return next(size for size in sizes if room_beside(fields, size) >= room)


def encode_with_what_fits(
    encode_with: Callable[[dict[int, bytes]], Encoded], fields: Fields, budget: int | None
) -> Encoded:
    """`encode_with` as many of the fields as leave the budget reachable, and warn of the others.

    What the samples need comes first and notes last, and otherwise the small before the large.
    """
    if budget is None:
        return encode_with(dict(fields))
    sizes = {tag: len(pack_field(tag, value)) for tag, value in fields.items()}
    ranked = sorted(fields, key=lambda tag: (not is_required(tag), tag in _NOTES, sizes[tag]))
    kept = [tag for tag in ranked if tag not in _NOTES]
    kept += _fitting([tag for tag in ranked if tag in _NOTES], sizes, _NOTES_SHARE * budget)
    while True:
        try:
            data = encode_with({tag: fields[tag] for tag in kept})
            break
        except TargetError as error:
            if not kept:
                raise
            excess = max((error.smallest_size or 0) - budget, 1)
            kept = _fitting(kept, sizes, sum(sizes[tag] for tag in kept) - excess)
    if lost := [label_of(tag) for tag in fields.keys() - {*kept, Tag.HIDDEN_REPLACED}]:
        warn(f"the bpp target leaves no room for the {listed(sorted(lost))}; raise it to keep all")
    return data


def _fitting(tags: list[int], sizes: dict[int, int], room: float) -> list[int]:
    """Each tag in turn, if there is still room for it."""
    kept = []
    for tag in tags:
        if sizes[tag] <= room:
            kept.append(tag)
            room -= sizes[tag]
    return kept
