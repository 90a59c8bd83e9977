"""Which fields a file keeps when its size is capped."""

from collections.abc import Callable

from fwcode.core.errors import TargetError, listed, warn
from fwcode.core.fields import Fields, Tag, pack_field

LABELS: dict[int, str] = {
    Tag.EXCEPTIONS: "exact samples",
    Tag.STACK: "stack layout",
    Tag.MASK: "mask",
    Tag.CICP: "CICP colour space",
    Tag.GAMMA: "gamma",
    Tag.CHROMATICITIES: "chromaticities",
    Tag.SRGB_INTENT: "sRGB intent",
    Tag.RESOLUTION: "resolution",
    Tag.MAXVAL: "bit depth",
    Tag.BANDS: "band meanings",
    Tag.NODATA: "nodata",
    Tag.AXES: "axes",
    Tag.EXIF: "EXIF",
    Tag.XMP: "XMP",
    Tag.IPTC: "IPTC",
    Tag.TEXT: "text",
    Tag.TIFF_TAGS: "GeoTIFF and other TIFF tags",
    Tag.PNG_CHUNKS: "PNG chunks",
    Tag.HIDDEN_REPLACED: "note of replaced hidden colour",
    Tag.WAV_FORMAT: "valid bits and subformat",
    Tag.WAV_CHUNKS: "WAV tags",
}
_NOTES = {Tag.EXIF, Tag.XMP, Tag.IPTC, Tag.TEXT, Tag.TIFF_TAGS, Tag.PNG_CHUNKS, Tag.WAV_CHUNKS}
"""Fields that change neither the look of the samples nor what they are."""
_NOTES_SHARE = 0.5  # of the file, at most: the picture matters more


def label_of(tag: int) -> str:
    return LABELS.get(tag, f"field {tag}")


def encode_with_what_fits(
    encode_with: Callable[[dict[int, bytes]], bytes], fields: Fields, budget: int | None
) -> bytes:
    """`encode_with` as many of the fields as leave the budget reachable, and warn of the others.

    Notes go first and the largest first.
    """
    if budget is None:
        return encode_with(dict(fields))
    sizes = {tag: len(pack_field(tag, value)) for tag, value in fields.items()}
    kept = sorted(fields, key=lambda tag: (tag in _NOTES, sizes[tag]))
    while sum(sizes[tag] for tag in kept if tag in _NOTES) > _NOTES_SHARE * budget:
        kept.pop()
    while True:
        try:
            data = encode_with({tag: fields[tag] for tag in kept})
            break
        except TargetError:
            if not kept:
                raise
            kept.pop()
    if dropped := [label_of(tag) for tag in fields if tag not in kept]:
        warn(f"the bpp target leaves no room for the {listed(dropped)}; raise it to keep all")
    return data
