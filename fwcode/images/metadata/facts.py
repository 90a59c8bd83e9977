"""Metadata in plain words and numbers, for `info`."""

from typing import Any

import numpy as np

from fwcode.images.depth import bits_of
from fwcode.images.metadata import exif, tiff_tags
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.directories import GPS_DIRECTORY

_AS_THEY_ARE = ("srgb_intent", "gamma", "chromaticities", "maxval", "bands", "nodata", "axes")
_EXIF_TEXT = {270: "description", 271: "make", 272: "model", 306: "date", 315: "artist"}
_EXIF_TEXT |= {33432: "copyright"}


def facts_of(metadata: Metadata) -> dict[str, Any]:
    """A value that JSON can hold for each part that is present, but for the ICC profile."""
    present = metadata.present()
    facts = {name: getattr(metadata, name) for name in _AS_THEY_ARE if name in present}
    if bits := bits_of(metadata.maxval):
        facts["bits"] = bits
    if metadata.cicp:
        facts["cicp"] = metadata.cicp._asdict()
    if metadata.resolution:
        facts["resolution"] = metadata.resolution._asdict()
    if metadata.mask is not None:
        facts["mask"] = {"masked_share": float(np.mean(metadata.mask))}
    if metadata.page_sizes:
        facts["page_sizes"] = metadata.page_sizes
    if palette := metadata.palette:
        facts["palette"] = {"entries": palette.entries.shape[-2]}
        if palette.nodata is not None:
            facts["palette"]["nodata"] = palette.nodata
    if metadata.exif:
        tags = exif.tags_of(metadata.exif)
        words = {name: tags[code].text for code, name in _EXIF_TEXT.items() if code in tags}
        facts["exif"] = {"size": len(metadata.exif), "gps": bool(tags.get(GPS_DIRECTORY)), **words}
    for name in {"xmp", "iptc"}.intersection(present):
        facts[name] = {"size": len(getattr(metadata, name))}
    if metadata.text:
        facts["text"] = dict(metadata.text)
    if names := tiff_tags.names_of(metadata.tiff_tags):
        facts["tiff_tags"] = names
    if metadata.png_chunks:
        facts["png_chunks"] = [name.decode() for name, _ in metadata.png_chunks]
    return dict(sorted(facts.items()))
