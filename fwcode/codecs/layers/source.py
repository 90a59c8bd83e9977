"""Splits the user's array into the finite image that a codec gets, and what is kept apart."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.exceptions import Exceptions
from fwcode.codecs.layers.outliers import outliers_in
from fwcode.codecs.layers.target import Target
from fwcode.images.depth import full_scale, nearest_levels
from fwcode.images.holes import Mask, fill_flat, fill_smooth, hidden_colour, not_finite, union
from fwcode.images.layout import Layout
from fwcode.images.metadata.description import Metadata
from fwcode.images.psnr import range_of

# In spreads of the other samples. With no target, the range sets the quality. With one, only a
# sample so far out that it would use up the codecs' precision is worth its bytes.
_FENCE_WITH_NO_TARGET, FAR_FENCE = 1, 64


@dataclass(frozen=True)
class Source:
    """Arrays here have shape (frames, H, W, C)."""

    original: NDArray[Any]
    filled: NDArray[Any]
    exceptions: Exceptions | None
    not_data: Mask | None
    """The samples that take no part in the range or the error."""
    holes: Mask | None
    """The samples that a codec takes for data, though they were only filled in."""
    replaces_hidden: bool = False
    """Whether samples that nobody sees were changed, and will not come back."""

    @classmethod
    def of(
        cls, frames: NDArray[Any], metadata: Metadata, target: Target, *, seeks_outliers: bool
    ) -> Self:
        nodata = _as_sample(metadata.nodata, frames.dtype)
        if target.lossless or target.max_error == 0:
            nodata = None  # it comes back like any other value
        apart = union(not_finite(frames), None if nodata is None else frames == nodata)
        if not target.is_lossy:
            filled = frames if apart is None else fill_flat(frames, apart)
            exceptions = _exceptions(frames, apart, nodata, apart, metadata)
            return cls(frames, filled, exceptions, apart, apart)
        # A PSNR without a peak is taken against the outliers' own range, so they do not matter.
        seeks_outliers &= target.psnr is None or target.peak is not None
        fence = _FENCE_WITH_NO_TARGET if target.is_open else FAR_FENCE
        return cls._of_lossy(frames, metadata, nodata, apart, fence if seeks_outliers else None)

    @classmethod
    def _of_lossy(
        cls,
        frames: NDArray[Any],
        metadata: Metadata,
        nodata: Any,
        apart: Mask | None,
        fence: float | None,
    ) -> Self:
        """Besides those `apart`, hidden and masked samples need not be coded, nor outliers."""
        has_alpha = metadata.meanings(frames.shape[-1])[-1] == "alpha"
        hidden = hidden_colour(frames) if has_alpha else None
        masked = union(_masked(metadata, frames.shape), _padding(metadata, frames.shape))
        not_data = union(apart, hidden, masked)
        if masked is not None and _is_level(frames[masked]):  # so keeping them is cheap
            apart, masked = union(apart, masked), None
        if fence:
            unjudged = union(not_data, _last_channel(frames.shape) if has_alpha else None)
            apart = union(apart, outliers_in(frames, unjudged, fence))
        holes = union(apart, masked)
        filled = frames if holes is None else fill_smooth(frames, holes)
        clears_hidden = hidden is not None and not _is_level_by_channel(frames, hidden)
        if hidden is not None and clears_hidden:
            filled = np.where(hidden, frames.dtype.type(range_of(filled, hidden)[0]), filled)
        exceptions = _exceptions(frames, apart, nodata, not_data, metadata)
        return cls(frames, filled, exceptions, not_data, holes, clears_hidden or masked is not None)

    @property
    def data_share(self) -> float:
        """The share of the samples that are not holes."""
        return 1.0 if self.holes is None else 1 - float(np.mean(self.holes))


def without_nodata(
    frames: NDArray[Any], metadata: Metadata
) -> tuple[NDArray[Any], Exceptions | None]:
    """For a filter: the frames with nodata and NaN smoothed over, and what puts those back."""
    nodata = _as_sample(metadata.nodata, frames.dtype)
    apart = union(not_finite(frames), None if nodata is None else frames == nodata)
    filled = frames if apart is None else fill_smooth(frames, apart)
    return filled, _exceptions(frames, apart, nodata, apart, metadata)


def pixels_of(layout: Layout, metadata: Metadata) -> int:
    """Those that a rate is counted on."""
    return sum(map(math.prod, metadata.page_sizes)) if metadata.page_sizes else layout.pixels


def _as_sample(value: float | None, dtype: np.dtype) -> Any:
    """A finite value in this type, or None if no sample can have it."""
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


def _exceptions(
    frames: NDArray[Any], apart: Mask | None, nodata: Any, not_data: Mask | None, metadata: Metadata
) -> Exceptions | None:
    if nodata is None:
        return None if apart is None else Exceptions(apart, frames, np.empty(0, frames.dtype))
    upwards = range_of(frames, not_data)[1] > nodata or nodata == _lowest_of(frames.dtype)
    beside = _next_to(nodata, 1 if upwards else -1, metadata.maxval)
    return Exceptions(apart, frames, np.array([nodata, beside], frames.dtype))


def _lowest_of(dtype: np.dtype) -> Any:
    return np.finfo(dtype).min if dtype.kind == "f" else np.iinfo(dtype).min


def _next_to(value: Any, direction: int, maxval: int | None) -> Any:
    """The nearest other value that a sample can have."""
    if value.dtype.kind == "f":
        # A normal number, since some programs take those below for zero.
        least = np.finfo(value.dtype).smallest_normal
        toward = value.dtype.type(direction * math.inf)
        return np.nextafter(value, toward) if value else direction * least
    if maxval:
        level = int(nearest_levels(np.array([value]), maxval)[0]) + direction
        return full_scale(np.array([min(max(level, 0), maxval)]), maxval)[0]
    return int(value) + direction


def _last_channel(shape: tuple[int, ...]) -> Mask:
    return np.broadcast_to(np.arange(shape[-1]) == shape[-1] - 1, shape)


def _masked(metadata: Metadata, shape: tuple[int, ...]) -> Mask | None:
    return None if metadata.mask is None else metadata.mask.reshape(shape)


def _padding(metadata: Metadata, shape: tuple[int, ...]) -> Mask | None:
    if not metadata.page_sizes:
        return None
    padding = np.ones(shape, bool)
    for page, (height, width) in zip(padding, metadata.page_sizes, strict=True):
        page[:height, :width] = False
    return padding


def _is_level(values: NDArray[Any]) -> bool:
    return bool((values == values[:1]).all())


def _is_level_by_channel(frames: NDArray[Any], hidden: Mask) -> bool:
    return _is_level(frames[hidden[..., 0]][:, :-1])
