"""Lets clipped highlights and shadows overshoot, where that makes the image cheaper to code.

A decoder clips its samples to their range, so one at an end of it may take any value beyond. The
values are found by repeated wavelet shrinkage, which lowers the sum of the coefficients' sizes.
"""

from itertools import product

import numpy as np

from fwcode.core.arrays import Floats
from fwcode.images.colour import SPAN, PlaneMapping, Planes
from fwcode.wavelets.lifting import CDF97, analyse, synthesise

_BLOCK = 256
_LEAST_SHARE = 0.01  # of a block's pixels; with fewer clipped, it is left alone
_LEVELS = 4
_SHRINKAGE = 0.13  # steps
_ROUNDS, _MOMENTUM = 4, 0.7  # more rounds gain nothing
_DARKEST, _BRIGHTEST = np.float32(-128), np.float32(SPAN - 128)
_TOLERANCE = 0.01
_SPARSE = np.s_[:, ::5, ::5]


def colour_axes(mapping: PlaneMapping) -> Floats:
    """Each plane as a row of the channels' parts in it. The rows are orthonormal."""
    as_bytes = PlaneMapping(np.dtype(np.uint8), mapping.channels, 0, SPAN, mapping.turn)
    return as_bytes.to_planes(128 + np.eye(mapping.channels, dtype=np.uint8)[None])[:, 0]


def let_overshoot(planes: Planes, mapping: PlaneMapping, step: float) -> None:
    """Change the planes, in place to spare memory, to cheaper ones that clip to the same image."""
    axes = colour_axes(mapping)
    for top, left in product(*(range(0, side, _BLOCK) for side in planes.shape[1:])):
        block = planes[:, top : top + _BLOCK, left : left + _BLOCK]
        if _ends(axes, block[_SPARSE]).any(axis=0).mean() >= _LEAST_SHARE:
            block[:] = _overshooting(block, axes, step)


def _overshooting(planes: Planes, axes: Floats, step: float) -> Planes:
    ends = _ends(axes, planes).reshape(len(planes), -1)
    pixels = np.flatnonzero(ends.any(axis=0))
    outwards, result = ends[:, pixels].astype(np.float32), planes.copy()
    flat = result.reshape(len(planes), -1)
    true, overshoot, earlier = flat[:, pixels], np.zeros_like(outwards), np.zeros_like(outwards)
    for _ in range(_ROUNDS):
        excess = [_small_parts(plane, np.float32(_SHRINKAGE * step), _LEVELS) for plane in result]
        pull = -outwards * (axes.T @ np.stack([plane.ravel()[pixels] for plane in excess]))
        moved = overshoot + pull + _MOMENTUM * (overshoot - earlier)
        earlier, overshoot = overshoot, np.maximum(moved, 0)
        flat[:, pixels] = true + axes @ (outwards * overshoot)
    return result


def _ends(axes: Floats, planes: Planes) -> np.ndarray:
    """By channel: 1 where a sample is at the top of its range, -1 at the bottom, and else 0."""
    channels = np.tensordot(axes.T, planes, 1)
    at_top, at_bottom = channels > _BRIGHTEST - _TOLERANCE, channels < _DARKEST + _TOLERANCE
    return at_top.astype(np.int8) - at_bottom


def _small_parts(plane: Floats, limit: np.float32, levels: int) -> Floats:
    """What soft shrinkage would take away: the image of the coefficients clipped to `limit`."""
    if levels == 0:
        return np.zeros_like(plane)
    low, *subbands = analyse(plane, CDF97)
    clipped = (np.clip(band, -limit, limit, out=band) for band in subbands)
    return synthesise((_small_parts(low, limit, levels - 1), *clipped), CDF97)
