"""Writes one image as GIF, without loss. Its colours must fit a palette as they are."""

from dataclasses import replace

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.images.formats.picture import Pixels
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.palette import (
    Palette,
    colours_of,
    entries_in_use,
    fits_bytes,
    palette_for,
)


def holds(palette: Palette) -> bool:
    """Whether the entries in use are opaque, but for one that may be wholly transparent."""
    if not fits_bytes(palette, alpha=True):
        return False
    alpha = colours_of(palette)[entries_in_use(palette)][:, 3:]
    return alpha[alpha < 255].tolist() in ([], [0])


def write(pixels: Pixels, metadata: Metadata) -> bytes:
    from fwcode.images.formats import common_formats

    palette = metadata.palette or _own_palette(pixels)
    if palette is None or not holds(palette):
        raise FwcodeError(
            "GIF cannot hold over 256 colours, or more than one that is transparent, or any that "
            "is half so; use .png"
        )
    (colours,) = colours_of(palette)
    settings: dict[str, object] = {"optimize": False, "interlace": False}  # Pillow would renumber
    if colours.shape[1] == 4:
        # An image with alpha gets a transparent entry even if no pixel has it, where one is spare.
        (used,) = entries_in_use(palette)
        clear = sorted(
            np.flatnonzero(colours[:, 3] == 0).tolist(), key=lambda entry: not used[entry]
        )
        if not clear and len(colours) < 256:
            clear, colours = [len(colours)], np.pad(colours, ((0, 1), (0, 0)))
        if clear:
            settings["transparency"] = clear[0]
    opaque = replace(palette, entries=colours[:, :3])
    return common_formats.write_as("GIF", pixels, replace(metadata, palette=opaque), **settings)


def _own_palette(pixels: Pixels) -> Palette | None:
    if pixels.shape[2] == 1:  # with these entries, readers take it for grey
        return Palette(np.arange(256, dtype=np.uint8).repeat(3).reshape(256, 3), pixels[..., 0])
    return palette_for(pixels[..., [0, 0, 0, 1]] if pixels.shape[2] == 2 else pixels)
