"""Chooses how each channel's samples become whole numbers, and what bound those then have."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.canvas import DEEPEST
from fwcode.codecs.pixel.numbering import (
    MOST_VALUES,
    EvenGrid,
    Numbering,
    Range,
    ValueList,
    count_keys,
    deflate_keys,
    ordered_keys,
    samples_of,
)
from fwcode.images.drawn import is_mostly_flat

Histogram = tuple[NDArray[Any], NDArray[np.int64]]  # keys in use, and their counts
_LIST_MARGIN = 2.0  # times its own length, that a list of values must save
_NEARLY_AS_GOOD = 0.9
_MOST_TIMES_MEDIAN = 8  # a value that is more frequent lies in flat areas, which cost nothing
_GRID_BOUND = 2  # points; a grid finer than the bound lets bins be centred on predictions
_FINEST_LOSSY_GRID = 255 * 16


def _saved_bits(listed: NDArray[Any], histogram: Histogram) -> float:
    """What coding ranks in `listed` saves: at each sample, the logarithm of the gap around it."""
    used, counts = histogram
    if len(listed) < 2:
        return 0.0
    gaps = np.pad(np.diff(listed).astype(np.float64), 1, "edge")
    around = np.minimum((gaps[:-1] + gaps[1:]) / 2, 2 * np.minimum(gaps[:-1], gaps[1:]))
    counts = np.minimum(counts, _MOST_TIMES_MEDIAN * np.median(counts))
    return float(counts @ np.log2(around[np.searchsorted(listed, used)]))


def _list_gain(listed: NDArray[Any], histograms: list[Histogram]) -> float:
    if len(listed) > MOST_VALUES:
        return 0.0
    saved = sum(_saved_bits(listed, histogram) for histogram in histograms)
    return max(saved - _LIST_MARGIN * 8 * len(deflate_keys(listed)), 0.0) if saved else 0.0


def _ranges(histograms: list[Histogram]) -> list[Numbering]:
    """One range for all, so that greys stay grey. A constant channel needs none."""
    varying = [used for used, _ in histograms if len(used) > 1] or [histograms[0][0]]
    lowest, highest = min(int(used[0]) for used in varying), max(int(used[-1]) for used in varying)
    shared = Range(lowest, highest - lowest)
    return [shared if len(used) > 1 else Range(int(used[0]), 0) for used, _ in histograms]


def _histograms(samples: NDArray[Any]) -> list[Histogram]:
    return [count_keys(ordered_keys(channel)) for channel in np.moveaxis(samples, 2, 0)]


def _joint_keys(histograms: list[Histogram]) -> NDArray[Any]:
    """By counting, which is far quicker than `np.union1d`."""
    return count_keys(np.concatenate([used for used, _ in histograms]))[0]


def exact_numberings(samples: NDArray[Any]) -> list[Numbering]:
    """Ranges, or lists of the values in use where those leave wide gaps."""
    histograms = _histograms(samples)
    ranges, joint = _ranges(histograms), _joint_keys(histograms)
    joint_gain, gains = _list_gain(joint, histograms), [0.0] * len(histograms)
    if len(histograms) > 1 and not is_mostly_flat(samples):  # a drawing's greys must stay grey
        gains = [_list_gain(histogram[0], [histogram]) for histogram in histograms]
    if joint_gain > _NEARLY_AS_GOOD * sum(gains):
        return [ValueList(joint) if plain.highest else plain for plain in ranges]
    chosen: list[Numbering] = []
    for histogram, gain, plain in zip(histograms, gains, ranges, strict=True):
        own_range = _ranges([histogram])[0] if any(gains) else plain
        chosen.append(ValueList(histogram[0]) if gain else own_range)
    return chosen


def _grid(samples: NDArray[Any], spacing: float) -> EvenGrid:
    low, high = float(samples.min()), float(samples.max())
    return EvenGrid(low, spacing, round((high - low) / spacing))


def _plain_bounded(samples: NDArray[Any], max_error: float) -> tuple[list[Numbering], int] | None:
    """Numberings that ignore gaps. None if the bound is too tight for the type's precision."""
    channels, low, high = samples.shape[2], float(samples.min()), float(samples.max())
    if samples.dtype.kind != "f":
        if high - low < 1 << DEEPEST:
            return _ranges(_histograms(samples)), int(max_error)
        return [_grid(samples, 2 * int(min(max_error, high - low)) + 1)] * channels, 0
    # Rounding adds to the error: to the samples' type, and in the float64 that finds them.
    error = min(max_error, high - low)
    rounding = float(np.finfo(samples.dtype).eps) / 2 + 8 * float(np.finfo(np.float64).eps)
    error -= rounding * (max(-low, high) + error) + float(
        np.finfo(samples.dtype).smallest_subnormal
    )
    if not (error > min(max_error, high - low) / 2 and math.isfinite(4 * (high - low))):
        return None
    bound = _GRID_BOUND if (high - low) / error * (_GRID_BOUND + 1) < 1 << DEEPEST else 0
    return [_grid(samples, error / (bound + 0.5))] * channels, bound


def bounded_numberings(samples: NDArray[Any], max_error: float) -> tuple[list[Numbering], int]:
    """Numberings, and by how much a number may be off so that no sample is off by more."""
    is_exact = samples.dtype.kind == "b" or (samples.dtype.kind != "f" and max_error < 1)
    if is_exact or (plain := _plain_bounded(samples, max_error)) is None:
        return exact_numberings(samples), 0
    if samples.itemsize > 2 and not _ranks_may_pay(samples, max_error):
        return plain
    exact = exact_numberings(samples)
    if all(isinstance(one, ValueList) or not one.highest for one in exact):
        lists = [one.keys for one in exact if isinstance(one, ValueList)]
        if (bound := _bound_of_ranks(lists, samples.dtype, max_error)) is not None:
            return exact, bound
    return plain


def _ranks_may_pay(samples: NDArray[Any], max_error: float) -> bool:
    """Spares pricing the lists of values, which is slow where nearly all samples differ."""
    histograms = _histograms(samples)
    choices = [used for used, _ in histograms if len(used) > 1], [_joint_keys(histograms)]
    return any(_bound_of_ranks(lists, samples.dtype, max_error) is not None for lists in choices)


def _bound_of_ranks(lists: list[NDArray[Any]], dtype: np.dtype, max_error: float) -> int | None:
    """By how much a rank in these lists of keys may be off; None if a grid's bins are wider."""
    if not lists:
        return 0
    gaps = np.concatenate([np.diff(samples_of(keys, dtype).astype(float)) for keys in lists])
    bound = int(min(max_error / (gaps.max() or math.inf) * (1 - 1e-9), MOST_VALUES))
    return bound if (2 * bound + 1) * np.median(gaps) >= 2 * max_error else None


def lossy_numbering(samples: NDArray[Any]) -> Range | EvenGrid:
    """One for all channels, in which errors are in proportion to those of the samples."""
    low, high = float(samples.min()), float(samples.max())
    if samples.dtype.kind == "f" or high - low >= 1 << DEEPEST:
        return _grid(samples, (high - low) / _FINEST_LOSSY_GRID or 1.0)
    lowest = ordered_keys(np.array([samples.min()]))[0]
    return Range(int(lowest), int(high - low))
