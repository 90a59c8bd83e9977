"""What the density network sees of a sample: its neighbours, and the collage's errors so far.

All is measured in the sample's *scale*, a mean of the errors nearby, so one network serves every
depth and every level of noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import rough_log2
from fwcode.codecs.pixel.model.canvas import (
    BLOCK,
    DEEPEST,
    FIT_WEIGHTS,
    HERE,
    NEIGHBOURS,
    RESIDUALS,
    SAMPLES,
    Canvas,
    Tap,
    first_tap,
    plane_row,
    tap_offsets,
)
from fwcode.codecs.pixel.model.collage import Sample
from fwcode.core.jit import by_reference, inline
from fwcode.core.simd import (
    LANES,
    Vector,
    absolute,
    clamp,
    gather,
    load,
    splat,
    square_root,
    store_truncated,
    total,
)
from fwcode.core.simd.alignment import aligned_zeros

_TAP_INPUTS, _SUMMARIES = 6 * LANES, 3 * LANES
INPUTS = _TAP_INPUTS + _SUMMARIES
UNIT = 256
"""The integer that stands for 1 in the network."""

# Vectors of taps. The channels before the first are the last ones, whose past is known.
_TAP_COUNT = 8 * LANES
_NEAR, _FAR, _BEFORE, _ERRORS, _FAR_ERRORS, _FARTHEST_ERRORS, _ERRORS_BEFORE, _ERRORS_TWO_BEFORE = (
    range(0, _TAP_COUNT, LANES)
)
_LARGEST_INPUT = 16.0
_NEARNESS = np.array([0.22, 0.22, 0.12, 0.14, 0.08, 0.08, 0.07, 0.07], np.float32)
_LEAST_ERROR = 0.1  # of a step
# Shares of the scale. Matches leave no errors, so a drawn block relies more on contrast.
_NEAR_SHARE, _FAR_SHARE, _PHOTOGRAPHIC_CONTRAST_SHARE, _DRAWN_CONTRAST_SHARE = 0.6, 0.4, 0.03, 0.25
_OWN_ERROR_SHARE = 0.7  # in a sample's weight in the collage's fit, so that outliers count less
_LEVELS_PER_OCTAVE = 12
_STEADY_GAIN, _STEADY_ERROR, _LEVEL_MISFIT, _EQUALS_NORTH = range(4)
_COLUMN_PACE, _LEVEL_PACE, _TREND_PACE = 1 / 40, 1 / 100, 1 / 200
_NOT_SUBNORMAL = 1e-3


@by_reference
class Surroundings(NamedTuple):
    taps: NDArray[np.int64]
    summaries: NDArray[np.float32]
    inputs: NDArray[np.int16]
    scales: NDArray[np.float32]
    """Of each channel's latest sample."""
    column_errors: NDArray[np.float32]
    """(channel, block column with margins): a running mean of the errors' size."""
    level_errors: NDArray[np.float32]
    """(channel, brightness): the same. A sensor's noise grows with the light."""
    trends: NDArray[np.float32]
    """(channel, trend)"""


def _taps_of(channel: int, channels: int) -> list[Tap]:
    before, two_before = (channel - 1) % channels, (channel - 2) % channels
    near, with_here = NEIGHBOURS[:LANES], [HERE, *NEIGHBOURS[: LANES - 1]]
    groups = (
        (channel, SAMPLES, NEIGHBOURS[: 2 * LANES]),
        (before, SAMPLES, near) if channel else (0, SAMPLES, NEIGHBOURS[2 * LANES : 3 * LANES]),
        (channel, RESIDUALS, NEIGHBOURS[: 3 * LANES]),
        (before, RESIDUALS, with_here),
        (two_before, RESIDUALS, with_here),
    )
    return [(source, plane, place) for source, plane, places in groups for place in places]


def new_surroundings(canvas: Canvas) -> Surroundings:
    channels = canvas.channels
    return Surroundings(
        tap_offsets(canvas, [_taps_of(channel, channels) for channel in range(channels)]),
        aligned_zeros(_SUMMARIES, np.float32),
        aligned_zeros(INPUTS, np.int16),
        np.ones(channels, np.float32),
        np.ones((channels, canvas.stride // BLOCK), np.float32),
        np.ones((channels, DEEPEST * _LEVELS_PER_OCTAVE + 1), np.float32),
        np.zeros((channels, 4), np.float32),
    )


@inline
def compressed(values: Vector) -> Vector:
    """Large values become about their square roots."""
    values = values / square_root(splat(1.0) + absolute(values))
    return clamp(values, -_LARGEST_INPUT, _LARGEST_INPUT)


@inline
def _store_inputs(around: Surroundings, vector: int, values: Vector) -> None:
    store_truncated(around.inputs, vector * LANES, compressed(values) * splat(UNIT))


@inline
def _level_of(sample: Sample) -> int:
    return int(_LEVELS_PER_OCTAVE * rough_log2(sample.prediction + 1.0))


@inline
def _summarise(
    around: Surroundings, canvas: Canvas, sample: Sample, step: float, sizes: tuple[float, ...]
) -> None:
    """The inputs that are no taps. Their factors only bring them near 1."""
    row, column, channel, prediction, steady_prediction = sample
    summaries, scale = around.summaries, np.float64(around.scales[channel])
    octaves, least = rough_log2(scale), _LEAST_ERROR * step
    for index in range(len(sizes)):
        summaries[index] = rough_log2(sizes[index]) - octaves
    columns, block = around.column_errors[channel], column // BLOCK + 1
    beside = 0.5 * (columns[block - 1] + columns[block + 1])
    at_level = around.level_errors[channel, _level_of(sample)]
    trends = around.trends[channel]
    summaries[5] = min(octaves - rough_log2(step), 6.0)
    summaries[6] = 2.0 * (rough_log2(columns[block] + least) - octaves)
    summaries[7] = 2.0 * (rough_log2(beside + least) - octaves)
    summaries[8] = 2.0 * (rough_log2(at_level + least) - octaves)
    summaries[9] = 3.0 * scale / (scale + prediction)
    summaries[10] = 3.0 * scale / (scale + canvas.highest[channel] - prediction)
    summaries[11] = 3.0 * (steady_prediction - prediction) / scale
    summaries[12] = 30.0 * trends[_STEADY_GAIN]
    summaries[13] = 5.0 * trends[_LEVEL_MISFIT]
    summaries[14] = 5.0 * trends[_EQUALS_NORTH]
    summaries[15] = around.trends[channel - 1, _STEADY_ERROR]
    summaries[16] = channel == 0
    summaries[17] = channel == 1
    summaries[18] = channel == 2
    summaries[19] = canvas.channels == 1
    summaries[20] = step > 1
    summaries[21] = row == 0
    summaries[22] = column == 0
    summaries[23] = 3.0 * (prediction - int(prediction + 0.5)) / (1.0 + scale)
    for at in range(0, _SUMMARIES, LANES):
        _store_inputs(around, (_TAP_INPUTS + at) // LANES, load(summaries, at))


@inline
def gather_inputs(
    around: Surroundings, canvas: Canvas, sample: Sample, step: float, drawn: bool
) -> None:
    """Set `inputs` and the channel's scale, for a sample whose bins are `step` wide."""
    row, column, channel, prediction, _ = sample
    planes, taps, scales = canvas.planes, around.taps, around.scales
    first, nearness = first_tap(canvas, row, channel, _TAP_COUNT), load(_NEARNESS, 0)
    near = gather(planes, column, taps, first + _NEAR) - splat(prediction)
    errors = gather(planes, column, taps, first + _ERRORS)
    far_errors = absolute(gather(planes, column, taps, first + _FAR_ERRORS))
    far_errors += absolute(gather(planes, column, taps, first + _FARTHEST_ERRORS))
    least = _LEAST_ERROR * step
    near_error = total(absolute(errors) * nearness) + least
    far_error = total(far_errors) * (0.5 / LANES) + least
    contrast = total(absolute(near) * nearness) + least
    contrast_share = _DRAWN_CONTRAST_SHARE if drawn else _PHOTOGRAPHIC_CONTRAST_SHARE
    scale = _NEAR_SHARE * near_error + _FAR_SHARE * far_error + contrast_share * contrast
    scales[channel] = scale
    before = np.float64(scales[channel - 1])
    two_before = np.float64(scales[max(channel - 2, -canvas.channels)])

    centre_before = prediction
    if channel:
        centre_before = np.float64(planes[plane_row(canvas, channel - 1, SAMPLES, row) + column])
    far = gather(planes, column, taps, first + _FAR) - splat(prediction)
    samples_before = gather(planes, column, taps, first + _BEFORE) - splat(centre_before)
    unit = splat(1.0 / scale)
    _store_inputs(around, 0, near * unit)
    _store_inputs(around, 1, far * unit)
    _store_inputs(around, 2, samples_before * unit)
    _store_inputs(around, 3, errors * unit)
    _store_inputs(around, 4, gather(planes, column, taps, first + _ERRORS_BEFORE) / splat(before))
    errors_two_before = gather(planes, column, taps, first + _ERRORS_TWO_BEFORE)
    _store_inputs(around, 5, errors_two_before / splat(two_before))
    _summarise(around, canvas, sample, step, (near_error, far_error, contrast, before, two_before))


@inline
def _approach(means: NDArray[np.float32], index: int, value: float, pace: float) -> None:
    means[index] += (value + _NOT_SUBNORMAL - means[index]) * pace


@inline
def record(around: Surroundings, canvas: Canvas, sample: Sample, value: int) -> None:
    """Put a coded sample on the planes, and take its error into the running means."""
    row, column, channel, prediction, steady_prediction = sample
    planes, scale, size = canvas.planes, around.scales[channel], abs(value - prediction)
    planes[plane_row(canvas, channel, SAMPLES, row) + column] = value
    planes[plane_row(canvas, channel, RESIDUALS, row) + column] = value - prediction
    fit_weight = 1.0 / (scale + _OWN_ERROR_SHARE * size + 2 * _LEAST_ERROR)
    planes[plane_row(canvas, channel, FIT_WEIGHTS, row) + column] = fit_weight

    trends, levels, level = around.trends[channel], around.level_errors[channel], _level_of(sample)
    steady_gain = (size - abs(value - steady_prediction)) / (scale + size)
    level_misfit = abs(rough_log2(levels[level] + _LEAST_ERROR) - rough_log2(scale))
    north = planes[plane_row(canvas, channel, SAMPLES, row - 1) + column]
    trends[_STEADY_ERROR] = (value - steady_prediction) / scale
    _approach(trends, _STEADY_GAIN, steady_gain, _TREND_PACE)
    _approach(trends, _LEVEL_MISFIT, level_misfit, _TREND_PACE)
    _approach(trends, _EQUALS_NORTH, 1.0 * (value == north), _TREND_PACE)
    _approach(around.column_errors[channel], column // BLOCK + 1, size, _COLUMN_PACE)
    _approach(levels, level, size, _LEVEL_PACE)
