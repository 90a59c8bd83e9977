"""Joins the pages of a file into one stack."""

from dataclasses import replace

import numpy as np

from fwcode.core.errors import warn
from fwcode.images.formats.picture import Picture, Pixels
from fwcode.images.layout import check_stack
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.palette import Palette


def stacked(pages: list[Picture], leading: tuple[int, ...], metadata: Metadata) -> Picture:
    """Pages of one type as a stack with these leading axes.

    It has this metadata, with the sizes and the palettes of the pages.
    """
    sizes = tuple(page.pixels.shape[:2] for page in pages)
    palette = _joint_palette([page.metadata.palette for page in pages], leading)
    pixels = palette.pixels() if palette else padded([page.pixels for page in pages], leading)
    page_sizes = sizes if len(set(sizes)) > 1 else None
    return Picture(pixels, metadata=replace(metadata, palette=palette, page_sizes=page_sizes))


def padded(images: list[Pixels], leading: tuple[int, ...]) -> Pixels:
    """A stack in which smaller images are padded with zeros, below and on the right."""
    shape = np.max([image.shape for image in images], axis=0).tolist()
    check_stack(leading, tuple(shape))
    stack = np.zeros((len(images), *shape), np.result_type(*{image.dtype for image in images}))
    for room, image in zip(stack, images, strict=True):
        room[: len(image), : image.shape[1]] = image
    return stack.reshape(*leading, *shape)


def _joint_palette(of_pages: list[Palette | None], leading: tuple[int, ...]) -> Palette | None:
    palettes = [palette for palette in of_pages if palette]
    if len(palettes) < len(of_pages):
        if palettes:
            warn("only some of its pages have a palette, so their indices cannot be kept")
        return None
    tables = [palette.entries for palette in palettes]
    if all(np.array_equal(table, tables[0]) for table in tables):
        entries = tables[0]
    else:  # a shorter table repeats its last entry
        numbers = np.arange(max(map(len, tables)))
        entries = np.stack([table.take(numbers, axis=0, mode="clip") for table in tables])
    indices = padded([np.asarray(palette.indices) for palette in palettes], leading)
    return replace(palettes[0], entries=entries, indices=indices)
