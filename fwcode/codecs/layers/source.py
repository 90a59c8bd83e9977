"""Decides, once, what each sample of the user's array is, and which of them a codec gets."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.exceptions import Exceptions
from fwcode.codecs.layers.inner import is_plane_codec
from fwcode.codecs.layers.metadata_fields import fields_of
from fwcode.codecs.layers.outliers import FAR_FENCE, outliers_in
from fwcode.codecs.layers.target import Target
from fwcode.core.codec import Codec
from fwcode.core.fields import Tag
from fwcode.images.depth import full_scale, nearest_levels
from fwcode.images.holes import Mask, fill_flat, fill_smooth, hidden_colour, not_finite, union
from fwcode.images.layout import Layout
from fwcode.images.metadata.description import Metadata
from fwcode.images.psnr import range_of

_FENCE_WITH_NO_TARGET = 1  # spreads of the other samples: the range then sets the quality
_SPREAD_OF_BYTES = 255.0


@dataclass(frozen=True)
class Source:
    """Arrays here have shape (frames, H, W, C). A mask is None if nothing in it is set."""

    layout: Layout
    metadata: Metadata
    """`fitted` to the array."""
    original: NDArray[Any]
    filled: NDArray[Any]
    """What the codec gets: all finite, and the original itself if there is nothing to fill."""
    exceptions: Exceptions | None = None
    not_data: Mask | None = None
    """The samples that take no part in the range or the error."""
    holes: Mask | None = None
    """The samples that a codec takes for data, though they were only filled in."""
    replaces_hidden: bool = False
    """Whether samples that nobody sees were changed, and will not come back."""

    @classmethod
    def of(cls, array: NDArray[Any], metadata: Metadata, target: Target, codec: Codec) -> Self:
        layout = Layout.of(array.shape, metadata.axes)
        frames = layout.as_frames(array)
        as_given = cls(layout, metadata, frames, frames)
        is_exact = target.lossless or target.max_error == 0
        nodata = None if is_exact else _as_sample(metadata.nodata, frames.dtype)
        missing = _missing(frames, nodata)
        if target.is_lossy:
            return as_given._for_lossy_coding(nodata, missing, _outlier_fence(target, codec))
        return replace(
            as_given,
            filled=frames if missing is None else fill_flat(frames, missing),
            exceptions=Exceptions.of(frames, missing, _guards(frames, nodata, missing, metadata)),
            not_data=missing,
            holes=missing,
        )

    def _for_lossy_coding(self, nodata: Any, missing: Mask | None, fence: float | None) -> Self:
        """Besides those `missing`, hidden and masked samples need not be coded, nor outliers."""
        frames, metadata = self.original, self.metadata
        hidden = hidden_colour(frames) if self.has_alpha else None
        masked = union(_masked(metadata, frames.shape), _padding(metadata, frames.shape))
        not_data = union(missing, hidden, masked)

        apart = missing
        if masked is not None and _is_level(frames[masked]):  # so keeping them is cheap
            apart, masked = union(apart, masked), None
        if fence:
            unjudged = union(not_data, _last_channel(frames.shape) if self.has_alpha else None)
            apart = union(apart, outliers_in(frames, unjudged, fence))

        holes = union(apart, masked)
        filled = frames if holes is None else fill_smooth(frames, holes)
        clears_hidden = hidden is not None and not _is_level_by_channel(frames, hidden)
        if hidden is not None and clears_hidden:
            filled = np.where(hidden, frames.dtype.type(range_of(filled, hidden)[0]), filled)
        return replace(
            self,
            filled=filled,
            exceptions=Exceptions.of(frames, apart, _guards(frames, nodata, not_data, metadata)),
            not_data=not_data,
            holes=holes,
            replaces_hidden=clears_hidden or masked is not None,
        )

    @property
    def has_alpha(self) -> bool:
        return self.metadata.meanings(self.layout.channels)[-1] == "alpha"

    @property
    def pixels(self) -> int:
        return pixels_of(self.layout, self.metadata)

    @property
    def decodes_as_coded(self) -> bool:
        """Whether the error that the codec sees is the one that the user will."""
        return self.holes is None and not (self.exceptions or self.metadata.maxval)

    @property
    def data_share(self) -> float:
        """The share of the samples that are not holes."""
        return 1.0 if self.holes is None else 1 - np.count_nonzero(self.holes) / self.holes.size

    @cached_property
    def fields(self) -> dict[int, bytes]:
        """The container's fields that make the original, and its metadata, of what is `filled`."""
        fields = fields_of(self.metadata, self.layout)
        if self.exceptions:
            fields[Tag.EXCEPTIONS] = self.exceptions.to_bytes()
        if self.replaces_hidden:
            fields[Tag.HIDDEN_REPLACED] = b""
        return fields

    def band_spreads(self, *, by_channel: bool) -> NDArray[np.float64]:
        """For each frame and channel, the range of the data in its band; (frames, 1, 1, C).

        Bands lie along an axis named C, and with `by_channel` along the channels too.
        """
        leading, channels = self.layout.leading, self.layout.channels
        spreads = np.full((*leading, 1, 1, channels), _SPREAD_OF_BYTES)
        if self.filled.dtype != np.uint8:
            shape = *leading, *self.filled.shape[1:]
            samples, ignored = self.filled.reshape(shape), union(self.not_data, self.holes)
            names = (self.metadata.axes or "")[: len(leading)]
            band_axes = [names.index("C")] if "C" in names else []
            band_axes += [-1] if by_channel else []
            for place in np.ndindex(*(shape[axis] for axis in band_axes)):
                index: list[Any] = [slice(None)] * len(shape)
                for axis, at in zip(band_axes, place, strict=True):
                    index[axis] = at
                band = tuple(index)
                unused = None if ignored is None else ignored.reshape(shape)[band]
                low, high = range_of(samples[band], unused)
                spreads[band] = high - low
            spreads[spreads == 0] = min(spreads[spreads > 0], default=1.0)
        return spreads.reshape(-1, 1, 1, channels)


def without_nodata(
    frames: NDArray[Any], metadata: Metadata
) -> tuple[NDArray[Any], Exceptions | None]:
    """For a filter: the frames with nodata and NaN smoothed over, and what puts those back."""
    nodata = _as_sample(metadata.nodata, frames.dtype)
    missing = _missing(frames, nodata)
    filled = frames if missing is None else fill_smooth(frames, missing)
    return filled, Exceptions.of(frames, missing, _guards(frames, nodata, missing, metadata))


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


def _missing(frames: NDArray[Any], nodata: Any) -> Mask | None:
    return union(not_finite(frames), None if nodata is None else frames == nodata)


def _outlier_fence(target: Target, codec: Codec) -> float | None:
    """How far out a sample must lie to be kept apart; None if that gains nothing."""
    if not is_plane_codec(codec):
        return None
    if target.psnr is not None and target.peak is None:
        return None  # the PSNR is taken against the outliers' own range
    return _FENCE_WITH_NO_TARGET if target.is_open else FAR_FENCE


def _guards(
    frames: NDArray[Any], nodata: Any, not_data: Mask | None, metadata: Metadata
) -> list[tuple[Any, Any]]:
    """The nodata value, if there is one, with its neighbour on the side of the data."""
    if nodata is None:
        return []
    upwards = range_of(frames, not_data)[1] > nodata or nodata == _lowest_of(frames.dtype)
    return [(nodata, _next_to(nodata, 1 if upwards else -1, metadata.maxval))]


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
