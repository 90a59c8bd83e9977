"""Checks metadata against the array that it describes."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError, warn
from fwcode.images.depth import true_maxval
from fwcode.images.layout import Layout
from fwcode.images.metadata.description import Metadata, usual_bands
from fwcode.images.metadata.palette import fitted_to


def fitted(metadata: Metadata, array: NDArray[Any]) -> Metadata:
    """The metadata with a mask of the array's own shape, and without what goes without saying."""
    layout = check_fit(metadata, array.shape)
    mask, axes = metadata.mask, metadata.axes
    if mask is not None and mask.shape != array.shape:
        mask = np.broadcast_to(mask[..., None], array.shape)
    is_obvious = not layout.leading and layout == Layout.of(array.shape)
    palette = metadata.palette and fitted_to(array, metadata.palette)
    if metadata.palette and not palette:
        warn("the pixels no longer match their palette, so it is left out with its indices")
    return replace(
        metadata,
        mask=mask,
        palette=palette,
        axes=None if is_obvious else axes,
        bands=None
        if tuple(metadata.bands or ()) == usual_bands(layout.channels)
        else metadata.bands,
        maxval=true_maxval(array, metadata.maxval),
    )


def check_fit(metadata: Metadata, shape: tuple[int, ...]) -> Layout:
    """The layout of an array of this shape, if the metadata can be about it."""
    layout = Layout.of(shape, metadata.axes)
    if metadata.bands and len(metadata.bands) != layout.channels:
        raise FwcodeError(f"{len(metadata.bands)} bands are named, of {layout.channels} channels")
    of_pixels = layout.leading + layout.image[:2]
    if metadata.mask is not None and metadata.mask.shape not in (shape, of_pixels):
        raise FwcodeError(f"the mask has shape {metadata.mask.shape}, but the array {shape}")
    sizes = metadata.page_sizes
    if sizes and (len(sizes) != layout.frames or np.greater(sizes, layout.image[:2]).any()):
        raise FwcodeError(f"the page sizes do not fit an array of shape {shape}")
    return layout
