"""Puts an array on the fixed grid, and finds the samples that must stay off it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.exceptions import Exceptions
from fwcode.codecs.layers.grid import HIGHEST_INDEX, CellRounding, FixedGrid
from fwcode.codecs.layers.markers import missing_in, near_the_samples, neighbour_of
from fwcode.codecs.layers.outliers import costly_outliers
from fwcode.images.holes import Mask, fill_flat, union


class Gridded(NamedTuple):
    grid: FixedGrid | None
    """None if the bound is so fine that the indices would outgrow 32 bits."""
    samples: NDArray[Any]
    """For an exact codec: the indices, or with no grid the rounded samples. Holes are filled."""
    exceptions: Exceptions | None


def put_on_grid(frames: NDArray[Any], rounding: CellRounding, markers: list[Any]) -> Gridded:
    """Each sample will decode to what `_settled` gives for it, whichever way it is stored."""
    tolerance = rounding.tolerance
    if rounding.is_relative:
        near = near_the_samples(markers, frames, share=tolerance / (1 - tolerance))
    else:
        near = near_the_samples(markers, frames, tolerance)
    # Zero is a point of the grid, so as a marker it needs no mask unless it shares its cell.
    missing = missing_in(frames, [marker for marker in near if marker])
    apart, grid = missing, FixedGrid.fit(rounding, frames, missing)
    outliers = None if rounding.is_relative else costly_outliers(frames, missing, grid.highest)
    if outliers is not None:
        apart = union(missing, outliers)
        grid = FixedGrid.fit(rounding, frames, apart)
    if grid.highest > HIGHEST_INDEX:
        return _without_indices(frames, rounding, markers, missing)

    indices, guards = grid.indices_of(frames, apart), []
    for marker in near:
        if (index := grid.index_of_point(marker)) is None:
            continue
        in_cell = indices == index if apart is None else (indices == index) & ~apart
        members = frames[in_cell]
        if (members == marker).all():
            continue
        # The guard moves the whole cell off the marker. Those that it does not suit stay apart.
        if (beside := _beside(marker, rounding, markers)) is not None:
            guards.append((marker, beside))
            in_cell[in_cell] = (members == marker) | ~rounding.is_within(members, beside)
        apart = union(apart, in_cell)

    exceptions = Exceptions.of(frames, apart, guards)
    if apart is not None and exceptions is not None:
        if apart is not missing:
            is_data = np.s_[:] if missing is None else ~missing[apart]
            exceptions.values[is_data] = _settled(exceptions.values[is_data], rounding, markers)
        fill_flat(indices, apart, in_place=True)
    return Gridded(grid, indices, exceptions)


def _without_indices(
    frames: NDArray[Any], rounding: CellRounding, markers: list[Any], missing: Mask | None
) -> Gridded:
    rounded = frames.copy() if missing is None else fill_flat(frames, missing)
    for frame in rounded:
        frame[:] = _settled(frame, rounding, markers)
    return Gridded(None, rounded, Exceptions.of(frames, missing))


def _settled(samples: NDArray[Any], rounding: CellRounding, markers: list[Any]) -> NDArray[Any]:
    """What finite samples decode to: their points, but markers stay, and nothing becomes one."""
    points = rounding.rounded(samples)
    for marker in markers:
        if (lands_on_it := points == marker).any():
            members = samples[lands_on_it]
            if (beside := _beside(marker, rounding, markers)) is not None:
                members = np.where(rounding.is_within(members, beside), beside, members)
            points[lands_on_it] = members
    return np.where(np.isin(samples, markers), samples, points)


def _beside(marker: Any, rounding: CellRounding, markers: list[Any]) -> Any:
    """The value that stands in for a point that is a marker; None if its cell has no other."""
    for direction in (1, -1):
        neighbour = neighbour_of(marker, direction, markers, rounding.maxval)
        if neighbour not in markers and rounding.rounded(np.array([neighbour]))[0] == marker:
            return neighbour
    return None
