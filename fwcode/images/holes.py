"""Finds the samples that are not data, and fills them with what is cheap to code.

A mask has the shape of its array. None stands for one with nothing set.
"""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.images.channels import has_alpha

Mask = NDArray[np.bool_]
_SMOOTHING_ROUNDS = 4


def union(*masks: Mask | None) -> Mask | None:
    present = [mask for mask in masks if mask is not None and mask.any()]
    return reduce(np.logical_or, present) if present else None


def not_finite(samples: NDArray[Any]) -> Mask | None:
    """NaN and infinities. They show in the extremes, so most arrays need no mask to be made."""
    if samples.dtype.kind != "f" or not samples.size:
        return None
    with np.errstate(invalid="ignore"):
        if np.isfinite(samples.min()) and np.isfinite(samples.max()):
            return None
    finite = np.isfinite(samples)
    return np.logical_not(finite, out=finite) if finite.ndim else ~finite


def hidden_colour(image: NDArray[Any]) -> Mask | None:
    """The colour samples under zero alpha, in an array whose last axis is the channels.

    The last of two or four channels is alpha, unless it is signed, or floats beyond 0 to 1.
    """
    if not has_alpha(image.shape[-1]) or image.dtype.kind not in "uf":
        return None
    alpha = image[..., -1:]
    if alpha.min() != 0 or (image.dtype.kind == "f" and alpha.max() > 1):
        return None
    return (alpha == 0) & (np.arange(image.shape[-1]) < image.shape[-1] - 1)


def fill_flat(samples: NDArray[Any], holes: Mask, *, in_place: bool = False) -> NDArray[Any]:
    """(..., W, C) samples with no new value: a hole starts as its left neighbour, then is level."""
    filled = samples if in_place else samples.copy()
    np.copyto(filled, _some_datum(samples, holes), where=holes)
    for frame in np.ndindex(samples.shape[:-3]):  # to bound the temporary arrays
        starts = holes[frame][..., 1:, :] > holes[frame][..., :-1, :]
        filled[frame][..., 1:, :][starts] = filled[frame][..., :-1, :][starts]
    return filled


def fill_smooth(samples: NDArray[Any], holes: Mask) -> NDArray[Any]:
    """(..., H, W, C) samples whose holes are spanned by a smooth surface, within their range."""
    filled = np.where(holes, _some_datum(samples, holes), samples)
    for *frame, channel in np.ndindex(*samples.shape[:-3], samples.shape[-1]):
        at: Any = (*frame, ..., channel)
        plane, missing = filled[at], holes[at]
        if missing.any() and not missing.all():
            data = plane[~missing]
            low, high = float(data.min()), float(data.max())
            half_span = high / 2 - low / 2 or 1.0  # the whole span might overflow
            unit = np.zeros(plane.shape, np.float32)
            unit[~missing] = (data.astype(np.float64) / 2 - low / 2) / half_span
            above = _push_pull(unit, (~missing).astype(np.float32))[missing] * np.float64(half_span)
            values = np.clip(low + above + above, low, high)
            plane[missing] = values if plane.dtype.kind == "f" else np.rint(values)
    return filled


def _some_datum(samples: NDArray[Any], holes: Mask) -> Any:
    first = int(holes.argmin())
    return samples.dtype.type(0) if holes.flat[first] else samples.flat[first]


def _push_pull(sums: NDArray[np.float32], weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Means where there is weight; elsewhere those of ever larger blocks (Gortler et al. 1996)."""
    known = weights > 0
    means = np.divide(sums, weights, out=np.zeros_like(sums), where=known)
    if known.all():
        return means
    coarse = _push_pull(_block_sums(sums), _block_sums(weights))
    surface = np.where(known, means, coarse.repeat(2, 0).repeat(2, 1)[: len(sums), : sums.shape[1]])
    for _ in range(_SMOOTHING_ROUNDS):
        around = np.pad(surface, 1, "edge")
        across = around[:, :-2] + 2 * around[:, 1:-1] + around[:, 2:]
        surface = np.where(known, means, (across[:-2] + 2 * across[1:-1] + across[2:]) / 16)
    return surface


def _block_sums(plane: NDArray[np.float32]) -> NDArray[np.float32]:
    even = np.pad(plane, [(0, side % 2) for side in plane.shape])
    return even[::2, ::2] + even[::2, 1::2] + even[1::2, ::2] + even[1::2, 1::2]
