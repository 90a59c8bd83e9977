"""Quick guesses about slices, which spare the encoder from trying everything."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.stack.parts import LARGEST_GAIN, UNIT_GAIN, Slices

_WORTHWHILE = 0.97  # prediction must leave less than this of the detail
_NEAR_UNIT = 2
_MOST_ROWS = 128
_BINS_PER_OCTAVE, _OCTAVES = 4, 48
_BITS_OF_A_NONZERO = 5.0  # its place and sign, beyond those of its size


def middle(size: int, length: int) -> slice:
    """At most so many items, in the middle of an axis of this size."""
    start = max(size - length, 0) // 2
    return slice(start, min(start + length, size))


def busiest_window(image: NDArray[Any], side: int) -> tuple[slice, slice]:
    """Of nine windows across an image, the one with the most changes."""

    def spans(size: int) -> list[slice]:
        return [middle(size, side), slice(side), slice(-side, None)]

    def changes(window: tuple[slice, slice]) -> int:
        return int((image[window][:, 1:] != image[window][:, :-1]).sum())

    return max(itertools.product(spans(image.shape[0]), spans(image.shape[1])), key=changes)


def best_gain(slices: Slices, before: NDArray[Any]) -> tuple[int, float]:
    """The gain that best predicts the slices' detail, and the share of it that is then left."""
    rows = slice(None, None, len(before) // _MOST_ROWS + 1)
    wanted, known = slices[:, rows].astype(np.float64), before[rows].astype(np.float64)
    scale = max(np.abs(wanted).max(), np.abs(known).max()) or 1.0
    wanted, known = (np.diff(side / scale, axis=-2) for side in (wanted, known))
    if not (known.any() and wanted.any()):
        return 0, 1.0
    fit = UNIT_GAIN * np.mean(wanted * known) / (np.mean(known * known) or 1.0)
    gain = UNIT_GAIN if abs(fit - UNIT_GAIN) <= _NEAR_UNIT else int(np.clip(fit, 0, LARGEST_GAIN))
    # Least squares is misled by a few large changes, where all else stands still.
    shares = {g: np.abs(wanted - g / UNIT_GAIN * known).mean() for g in (gain, UNIT_GAIN)}
    gain = min(shares, key=lambda g: shares[g])
    share = float(shares[gain] / np.abs(wanted).mean())
    return (gain, share) if share < _WORTHWHILE else (0, 1.0)


def size_histogram(image: NDArray[Any], largest: float) -> NDArray[np.int64]:
    """How many Haar coefficients lie in each quarter octave below that of a `largest` sample."""
    planes = np.atleast_3d(image) / np.float64(largest or 1.0)
    if planes.shape[2] > 1:  # as a codec would, take out what the channels share
        mean = planes.mean(axis=2, keepdims=True)
        planes = np.dstack([mean * np.sqrt(planes.shape[2]), (planes - mean)[..., 1:]])
    details, bins = [planes[:0].ravel()], _BINS_PER_OCTAVE * _OCTAVES
    while min(planes.shape[:2]) > 1:
        even = planes[: len(planes) // 2 * 2, : planes.shape[1] // 2 * 2] / 2
        a, b, c, d = even[::2, ::2], even[::2, 1::2], even[1::2, ::2], even[1::2, 1::2]
        details += [band.ravel() for band in (a - b + c - d, a + b - c - d, a - b - c + d)]
        planes = a + b + c + d
    sizes = np.abs(np.concatenate([*details, np.diff(planes.ravel())]))
    octaves = _OCTAVES / 4 - np.log2(sizes[sizes > 0])
    places = np.clip(octaves * _BINS_PER_OCTAVE, 0, bins - 1).astype(int)
    return np.bincount(places, minlength=bins)


def shares_of(histograms: list[NDArray[np.int64]], size: int) -> NDArray[np.float64]:
    """How many of `size` bytes each image should get, so that all are quantised alike."""
    bins = np.arange(len(histograms[0]))
    octaves_above = (bins - bins[:, None]) / _BINS_PER_OCTAVE  # of each size, for each step
    costs = np.where(octaves_above >= 0, _BITS_OF_A_NONZERO + octaves_above, 0)
    sizes = np.array(histograms) @ costs / 8
    step = min(int(np.searchsorted(sizes.sum(axis=0), size)), len(bins) - 1)
    weights = sizes[:, step] + 1e-6
    return size * weights / weights.sum()
