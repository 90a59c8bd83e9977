"""Overlapping patches of planes, taken by tiles so that a search is a matrix product."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fwcode.core import progress
from fwcode.core.jit import lean_kernel
from fwcode.core.threads import parallel_map, thread_count

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]
_TILES_AT_ONCE = 8  # their scores stay in the cache
_BATCHES_PER_THREAD = 8


class Places(NamedTuple):
    """The top left corners of patches, as two arrays of shape (tiles, patches)."""

    rows: Indices
    columns: Indices

    def moved(self, offset: int) -> "Places":
        return Places(self.rows + offset, self.columns + offset)


def square_places(corners: Indices, offsets: range) -> Places:
    """For each (row, column) of `corners`, the places at these offsets down and across."""
    down, across = (grid.ravel() for grid in np.meshgrid(offsets, offsets, indexing="ij"))
    return Places(corners[:, :1] + down, corners[:, 1:] + across)


def windows(planes: Floats, side: int, spacing: int = 1) -> Floats:
    """A view of every patch, as (..., row, column, side, side)."""
    span = (side - 1) * spacing + 1
    return sliding_window_view(planes, (span, span), (-2, -1))[..., ::spacing, ::spacing]


def mirrored(planes: Floats, margin: int) -> Floats:
    return np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(margin, margin)] * 2, "symmetric")


def map_tiles(
    work: Callable[[Indices], Floats], corners: Indices, stage: str
) -> Iterator[tuple[Indices, Floats]]:
    """Batches of corners with their results, in order, a few at a time to bound memory."""
    starts = range(0, len(corners), _TILES_AT_ONCE)
    batches = [corners[start : start + _TILES_AT_ONCE] for start in starts]
    wave = _BATCHES_PER_THREAD * thread_count()
    for first in range(0, len(batches), wave):
        chosen = batches[first : first + wave]
        yield from zip(chosen, parallel_map(work, chosen), strict=True)
        progress.report(stage, (first + len(chosen)) / len(batches))


def add_patches(total: Floats, places: Places, patches: Floats) -> None:
    """Add patches of shape (tiles, patches, side, side) onto a plane that holds them all."""
    stack = np.ascontiguousarray(patches, np.float32).reshape(-1, *patches.shape[-2:])
    _add_patches(total, places.rows.ravel(), places.columns.ravel(), stack)


@lean_kernel
def _add_patches(total: Floats, rows: Indices, columns: Indices, patches: Floats) -> None:
    for index in range(len(patches)):
        for y in range(patches.shape[1]):
            for x in range(patches.shape[2]):
                total[rows[index] + y, columns[index] + x] += patches[index, y, x]
