"""Finds the samples that are not data, and fills them with what is cheap to code.

A mask has the shape of its array. None stands for one with nothing set.
"""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.images.channels import has_alpha

Mask = NDArray[np.bool_]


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
    from fwcode.images.surfaces import surface_values  # so that a PSNR needs no compiler

    filled = np.where(holes, _some_datum(samples, holes), samples)
    for *frame, channel in np.ndindex(*samples.shape[:-3], samples.shape[-1]):
        at: Any = (*frame, ..., channel)
        plane, missing = filled[at], holes[at]
        if missing.any() and not missing.all():
            values = surface_values(plane, missing)
            plane[missing] = values if plane.dtype.kind == "f" else np.rint(values)
    return filled


def _some_datum(samples: NDArray[Any], holes: Mask) -> Any:
    first = int(holes.argmin())
    return samples.dtype.type(0) if holes.flat[first] else samples.flat[first]
