"""*Markers*: the finite values that stand for missing data, such as a nodata or a fill value.

A file keeps each marker exactly, and *guards* it: no other sample decodes to it.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.images.depth import full_scale, nearest_levels
from fwcode.images.holes import Mask, not_finite, union
from fwcode.images.psnr import range_of

# xarray keeps its fill value in an attribute, which Zarr does not show to a codec.
_CUSTOMARY = (
    *(-999, -9999, -99999, -999999, 9999, 99999, 999999, -999.9, -9999.9),
    *(-32768, -32767, 32767, 65535, 1e20, -1e20, 1e30, -1e30, 9.969209968386869e36),
)
_LEAST_POSITIVE_FILL = 999
_LONE_GAP = 0.25  # of the other samples' spread


def as_samples(values: Iterable[float | None], dtype: np.dtype) -> list[Any]:
    """Those of the values that a finite sample of this type can have, each once."""
    samples = (_as_sample(value, dtype) for value in values)
    return list(dict.fromkeys(sample for sample in samples if sample is not None))


def _as_sample(value: float | None, dtype: np.dtype) -> Any:
    if value is None or not math.isfinite(value) or dtype.kind == "b":
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            sample = dtype.type(value)
        largest = np.finfo(dtype).max  # programs print it with too few digits
        is_largest = math.isclose(abs(value), float(largest), rel_tol=1e-5)
        return np.copysign(largest, sample) if is_largest and np.isinf(sample) else sample
    limits = np.iinfo(dtype)
    return dtype.type(value) if value % 1 == 0 and limits.min <= value <= limits.max else None


def missing_in(frames: NDArray[Any], markers: Iterable[Any]) -> Mask | None:
    """The samples that are a marker, NaN or infinite."""
    missing = not_finite(frames)
    for marker in markers:
        missing = union(missing, frames == marker)
    return missing


def customary_markers(dtype: np.dtype) -> list[Any]:
    """The fill values that data of this type usually has."""
    if dtype.kind == "b":
        return []
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        return as_samples([v for v in (*_CUSTOMARY, largest, -largest) if abs(v) <= largest], dtype)
    limits = np.iinfo(dtype)
    ends = (limits.min, limits.min + 1) if limits.min else ()
    return as_samples([*_CUSTOMARY, *ends, limits.max], dtype)


def near_the_samples(
    markers: list[Any], frames: NDArray[Any], reach: float = 0.0, share: float = 0.0
) -> list[Any]:
    """The markers within `reach`, and this `share` of their own size, of the samples' range."""
    if not markers:
        return []
    low, high = float(np.fmin.reduce(frames, None)), float(np.fmax.reduce(frames, None))

    def is_near(value: float) -> bool:
        return max(low - value, value - high) <= reach + share * abs(value)

    return [marker for marker in markers if is_near(float(marker))]


def lone_extremes(
    frames: NDArray[Any], ignored: Mask | None, rounded: Callable[[NDArray[Any]], NDArray[Any]]
) -> list[Any]:
    """The least and the greatest sample, where they look like fill values that nobody declared.

    Such a value is a whole number, negative or large, and far from all others. Distances are
    taken between `rounded` values, so that a decoded array gives the same answer.
    """
    data = frames.reshape(-1) if ignored is None else frames[~ignored]
    found = []
    for extreme in dict.fromkeys((data.min(), data.max())) if data.size else ():
        if extreme % 1 or 0 <= extreme < _LEAST_POSITIVE_FILL:
            continue
        others = data[data != extreme]
        ends = (others.min(), others.max()) if others.size else ()
        point, *bulk = rounded(np.array([extreme, *ends])).tolist()
        if not bulk or max(bulk[0] - point, point - bulk[1]) > _LONE_GAP * (bulk[1] - bulk[0]):
            found.append(extreme)
    return found


def guards_towards_data(
    frames: NDArray[Any], markers: list[Any], not_data: Mask | None, maxval: int | None
) -> list[tuple[Any, Any]]:
    """Each marker, with its neighbour on the side of the data."""
    if not markers:
        return []
    limits = np.finfo(frames.dtype) if frames.dtype.kind == "f" else np.iinfo(frames.dtype)
    highest, guards = range_of(frames, not_data)[1], []
    for marker in markers:
        upwards = highest > marker or marker == limits.min
        guards.append((marker, neighbour_of(marker, 1 if upwards else -1, markers, maxval)))
    return guards


def neighbour_of(marker: Any, direction: int, markers: list[Any], maxval: int | None) -> Any:
    """The nearest value on this side that is no marker; a marker if the type ends first."""
    value = marker
    for _ in markers:
        if (value := _next_to(value, direction, maxval)) not in markers:
            break
    return value


def _next_to(value: Any, direction: int, maxval: int | None) -> Any:
    dtype = value.dtype
    if dtype.kind == "f":
        # A normal number, since some programs take those below for zero.
        least, largest = np.finfo(dtype).smallest_normal, np.finfo(dtype).max
        return np.nextafter(value, direction * largest) if value else direction * least
    if maxval:
        level = int(nearest_levels(np.array([value]), maxval)[0]) + direction
        return full_scale(np.array([min(max(level, 0), maxval)]), maxval)[0]
    limits = np.iinfo(dtype)
    return dtype.type(min(max(int(value) + direction, limits.min), limits.max))
