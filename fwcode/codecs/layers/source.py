"""Decides, once, what each sample of the user's array is, and which of them a codec gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.exceptions import Exceptions
from fwcode.codecs.layers.grid import CellRounding, FixedGrid
from fwcode.codecs.layers.gridding import put_on_grid
from fwcode.codecs.layers.inner import bounds_on_grid, is_plane_codec
from fwcode.codecs.layers.markers import (
    as_samples,
    customary_markers,
    guards_towards_data,
    lone_extremes,
    missing_in,
    near_the_samples,
)
from fwcode.codecs.layers.metadata_fields import fields_of
from fwcode.codecs.layers.outliers import FAR_FENCE, costly_outliers, outliers_in
from fwcode.codecs.layers.target import Demand, Exact, Target
from fwcode.core.codec import Codec
from fwcode.core.fields import Tag
from fwcode.images.holes import Mask, fill_flat, fill_smooth, hidden_colour, not_finite, union
from fwcode.images.layout import Layout
from fwcode.images.metadata.description import Metadata
from fwcode.images.psnr import range_of

_FENCE_WITH_NO_TARGET = 1  # spreads of the other samples: the range then sets the quality
_SPREAD_OF_BYTES = 255.0
_MANY_ZEROS = 1 / 512  # of the samples; fewer are cheaper to keep apart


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
    grid: FixedGrid | None = None
    """If there is one, what is `filled` are indices on it."""
    has_quick_masks: bool = False
    """Whether the places of exceptions are coded in the quick form, even off the grid."""

    @classmethod
    def of(cls, array: NDArray[Any], metadata: Metadata, target: Target, codec: Codec) -> Self:
        layout = Layout.of(array.shape, metadata.axes)
        frames = layout.as_frames(array)
        as_given = cls(layout, metadata, frames, frames, has_quick_masks=bounds_on_grid(codec))
        markers = _markers(frames, metadata, target)
        if target.is_lossy:
            return as_given._for_lossy_coding(markers, target, _outlier_fence(target, codec))
        if (rounding := _rounding(frames.dtype, metadata, target)) is not None:
            return as_given._on_grid(markers, target, rounding)
        if target.max_error and not target.on_grid:
            return as_given._for_bounded_coding(markers, target.max_error, codec)
        return as_given._with_apart(not_finite(frames))  # a marker comes back like any other value

    def _for_bounded_coding(self, markers: list[Any], bound: float, codec: Codec) -> Self:
        """For a codec that keeps the bound itself. It would move zeros, and trip on an outlier."""
        frames = self.original
        apart = missing = missing_in(frames, markers)
        low, high = range_of(frames, missing)
        if is_plane_codec(codec):
            apart = union(missing, costly_outliers(frames, missing, (high - low) / (2 * bound)))
            if frames.dtype.kind == "f" and low <= 0 <= high and low < high:
                apart = union(apart, frames == 0)
        guards = guards_towards_data(frames, markers, missing, self.metadata.maxval)
        return self._with_apart(apart, guards)

    def _with_apart(self, apart: Mask | None, guards: Sequence[tuple[Any, Any]] = ()) -> Self:
        frames = self.original
        filled = frames if apart is None else fill_flat(frames, apart)
        exceptions = Exceptions.of(frames, apart, guards)
        return replace(self, filled=filled, exceptions=exceptions, not_data=apart, holes=apart)

    def _on_grid(self, markers: list[Any], target: Target, rounding: CellRounding) -> Self:
        frames = self.original
        if target.finds_fill_values:
            missing = missing_in(frames, near_the_samples(markers, frames))
            markers = markers + lone_extremes(frames, missing, rounding.rounded)
        grid, samples, exceptions = put_on_grid(frames, rounding, markers)
        # With no grid field to say so, a reader must be told that the file is not exact.
        return replace(
            self, filled=samples, exceptions=exceptions, grid=grid, replaces_hidden=grid is None
        )

    def _for_lossy_coding(self, markers: list[Any], target: Target, fence: float | None) -> Self:
        """Missing, hidden and masked samples need not be coded, nor those beyond the `fence`."""
        frames, metadata = self.original, self.metadata
        if target.finds_fill_values:
            markers = _markers_in_reach(frames, markers)
        missing = missing_in(frames, markers)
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
        guards = guards_towards_data(frames, markers, not_data, metadata.maxval)
        return replace(
            self,
            filled=filled,
            exceptions=Exceptions.of(frames, apart, guards),
            not_data=not_data,
            holes=holes,
            replaces_hidden=clears_hidden or masked is not None,
        )

    def demand_of(self, target: Target) -> Demand:
        """What the target that this was made for asks of a codec."""
        if self.grid is not None:
            return Exact(of_measurements=self.original.itemsize > 1)
        return target.demand(self.original, self.pixels, self.not_data)

    @property
    def array(self) -> NDArray[Any]:
        """The original in the user's shape."""
        return self.original.reshape(self.layout.shape)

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
            is_quick = self.has_quick_masks or self.grid is not None
            fields[Tag.EXCEPTIONS] = self.exceptions.to_bytes(quick=is_quick)
            if is_quick and self.grid is None:  # either field makes release 1.1 refuse the file
                fields[Tag.QUICK_MASK] = b""
        if self.grid:
            fields[Tag.GRID] = self.grid.to_bytes()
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


def suits_grid(codec: Codec, array: NDArray[Any], target: Target) -> bool:
    """Whether a bound is better met on the grid, which keeps zeros for nothing."""
    if bounds_on_grid(codec):
        return True
    may_move_zeros = target.max_error and array.dtype.kind == "f" and is_plane_codec(codec)
    if not (may_move_zeros and codec.can_be_lossless):
        return False
    return array.size - int(np.count_nonzero(array)) >= _MANY_ZEROS * array.size


def without_nodata(
    frames: NDArray[Any], metadata: Metadata
) -> tuple[NDArray[Any], Exceptions | None]:
    """For a filter: the frames with nodata and NaN smoothed over, and what puts those back."""
    markers = as_samples([metadata.nodata], frames.dtype)
    missing = missing_in(frames, markers)
    filled = frames if missing is None else fill_smooth(frames, missing)
    guards = guards_towards_data(frames, markers, missing, metadata.maxval)
    return filled, Exceptions.of(frames, missing, guards)


def pixels_of(layout: Layout, metadata: Metadata) -> int:
    """Those that a rate is counted on."""
    return sum(map(math.prod, metadata.page_sizes)) if metadata.page_sizes else layout.pixels


def _rounding(dtype: np.dtype, metadata: Metadata, target: Target) -> CellRounding | None:
    """None if the target is not on the grid, or allows no sample to change."""
    is_relative = target.relative_error is not None
    tolerance = target.relative_error if is_relative else target.max_error
    if not (target.on_grid and tolerance) or dtype.kind == "b":
        return None
    if dtype.kind != "f" and not is_relative and tolerance < 1:
        return None
    return CellRounding(dtype, float(tolerance), is_relative, metadata.maxval or 0)


def _markers_in_reach(frames: NDArray[Any], markers: list[Any]) -> list[Any]:
    """Those that are there, or that lossy coding might give; and any that nobody declared."""
    present = near_the_samples(markers, frames)
    missing = missing_in(frames, present)
    low, high = range_of(frames, missing)
    lone = lone_extremes(frames, missing, lambda samples: samples)
    return near_the_samples(markers, frames, high - low) + lone


def _outlier_fence(target: Target, codec: Codec) -> float | None:
    """How far out a sample must lie to be kept apart; None if that gains nothing."""
    if not is_plane_codec(codec):
        return None
    if target.psnr is not None and target.peak is None:
        return None  # the PSNR is taken against the outliers' own range
    return _FENCE_WITH_NO_TARGET if target.is_open else FAR_FENCE


def _markers(frames: NDArray[Any], metadata: Metadata, target: Target) -> list[Any]:
    """The declared ones, and with `finds_fill_values` any that are customary."""
    declared = as_samples([metadata.nodata, *target.fill_values], frames.dtype)
    is_photograph = target.is_lossy and frames.dtype == np.uint8  # whose highlights are no marker
    if not target.finds_fill_values or is_photograph:
        return declared
    return list(dict.fromkeys([*declared, *customary_markers(frames.dtype)]))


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
