"""Enlarges an image by extrapolating further wavelet levels.

The image is taken as the low band of one twice its size. The missing details of each pixel are
a collage of the details that lie under similar patches of the image's own low band, nearby.
"""

import math
import numbers
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size
from fwcode.fractal.patches import (
    Floats,
    Indices,
    Places,
    add_patches,
    map_tiles,
    mirrored,
    square_places,
    windows,
)
from fwcode.images.arrays import check_image
from fwcode.images.channels import has_alpha
from fwcode.images.colour import PlaneMapping, Planes

# An even length puts each low sample between two pixels, on the grid of ordinary resizing.
# The taps are a compromise, fitted to images reduced by area, by Lanczos and by CDF 9/7.
LOW_PASS = np.array([3, -14, 14, 125, 125, 14, -14, 3]) / 256
_SYNTHESIS_TAPS = 16

_TILE = 8  # children a side that share a pool of parents
_REACH = 3  # pixels by which the pool passes its tile
_PATCH, _PATCH_SPREAD = 5, 0.68  # the low-band patch that is matched, and its Gaussian window
_DETAIL, _DETAIL_SPREAD = 6, 1.3  # the patch of details that is copied, and its window
_NOISE_ENERGY = 1.0  # keeps rounding noise from being taken for a shape
_MISFIT = 0.1  # the share of a child's energy left unexplained at which a parent's weight is 1/16
_SHARPENING = 1.5
_DISTRUST = 0.6  # of a parent whose details are large beside its low band, as in fine texture
_FAINTEST_DETAIL = 3.0  # a tile with no detail above this is left to the interpolation
_MARGIN = 2 * _TILE + 2  # even, so that padding keeps the phase


def zoom_image(image: Any, factor: int = 2) -> NDArray[Any]:
    """An image `factor` times as high and wide, of the same type and on the usual pixel grid.

    Parameters
    ----------
    image : array of shape (H, W) or (H, W, C)
        Grey or colour, with or without alpha.
    factor : int
        From 1 up. One that is not a power of two is resampled from the nearest that is.

    Examples
    --------
    >>> zoom_image(np.zeros((3, 5, 3), np.uint8), 4).shape
    (12, 20, 3)
    """
    image = check_image(image)
    if not isinstance(factor, numbers.Integral) or isinstance(factor, bool) or factor < 1:
        raise FwcodeError(f"the zoom factor must be a whole number from 1 up, not {factor!r}")
    factor, samples = int(factor), np.atleast_3d(image)
    shape = (factor * image.shape[0], factor * image.shape[1], *image.shape[2:])
    check_size(shape, f"at zoom {factor} the image")
    if factor == 1:
        return image.copy()
    parts, zoomed = [samples], []
    if has_alpha(samples.shape[2]):
        parts = [_visible_colour(samples), samples[..., -1:]]
    for part in parts:
        mapping = PlaneMapping.fit(part)
        zoomed.append(mapping.to_image(zoom_planes(mapping.to_planes(part), factor)))
    return np.dstack(zoomed).reshape(shape)


def zoom_planes(planes: Planes, zoom: int) -> Planes:
    """(C, H, W) planes in 8-bit units, enlarged to (C, zoom * H, zoom * W).

    A zoom that is not a power of two is resampled from the nearest one.
    """
    if zoom == 1:
        return planes
    count, height, width = planes.shape
    zoomed = np.empty((count, zoom * height, zoom * width), np.float32)
    for plane, out in zip(np.asarray(planes, np.float32), zoomed, strict=True):
        for _ in range(round(math.log2(zoom))):
            plane = _double(plane)
        if plane.shape != out.shape:
            resized = Image.fromarray(plane).resize(out.shape[::-1], Image.Resampling.LANCZOS)
            plane = np.asarray(resized)
        out[:] = plane
    return zoomed


def interpolate(low: Floats) -> Floats:
    """The smoothest plane that has this low band: one level of synthesis with no details."""
    for axis in (1, 0):
        phases = [
            ndimage.correlate1d(low, _synthesis_filter()[phase::2], axis, origin=-phase)
            for phase in (0, 1)
        ]
        shape = (len(low), -1) if axis else (-1, low.shape[1])
        low = np.stack(phases, axis + 1).reshape(shape)
    return low


def low_bands(plane: Floats) -> Floats:
    """The low band at all four shifts, interleaved: `[::2, ::2]` is the unshifted one."""
    for axis in (1, 0):
        plane = ndimage.correlate1d(plane, LOW_PASS, axis, origin=-1)
    return plane


@cache
def _synthesis_filter() -> NDArray[np.float64]:
    """Of the filters biorthogonal to `LOW_PASS`, the one whose output has the least gradient."""
    frequencies = (np.arange(256) + 0.5) * np.pi / 128

    def waves(taps: int, at: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.cos(np.outer(np.arange(taps) - (taps - 1) / 2, at))

    both = frequencies, frequencies + np.pi
    gain, alias_gain = (LOW_PASS @ waves(len(LOW_PASS), at) for at in both)
    power, alias_power = (np.sin(at / 2) ** -2 for at in both)
    response = power * gain / (power * gain**2 + alias_power * alias_gain**2)
    taps = waves(_SYNTHESIS_TAPS, frequencies) @ response
    return 2 * taps / taps.sum()


def _double(plane: Floats) -> Floats:
    details = _extrapolate(plane)
    # The collage may add only details: whatever it has in the low band is taken out again.
    return details + interpolate(plane - low_bands(details)[::2, ::2])


def _extrapolate(plane: Floats) -> Floats:
    """The details of the next finer level, as pixels."""
    padded = mirrored(plane, _MARGIN)
    padded = padded[: len(padded) // 2 * 2, : padded.shape[1] // 2 * 2]
    low = low_bands(padded)
    known = np.empty((2, 2, *padded.shape), np.float32)
    for down, across in np.ndindex(2, 2):
        smooth = interpolate(low[down::2, across::2])
        known[down, across] = padded - np.roll(smooth, (down, across), (0, 1))
    children, parents = windows(padded, _PATCH), windows(low, _PATCH, spacing=2)
    details = windows(known, _DETAIL)
    overlap, blend = _DETAIL // 2 - 1, 4 * _gaussian(_DETAIL, _DETAIL_SPREAD)

    def predict(corners: Indices) -> Floats:
        tile = square_places(corners + _MARGIN, range(_TILE))
        pool = square_places(corners + _MARGIN, range(-_REACH, _TILE + _REACH - 1))
        under = details[(pool.rows % 2, pool.columns % 2, *pool.moved(-overlap))]
        matched = children[tile.moved(-(_PATCH // 2))], parents[pool.moved(1 - _PATCH)]
        return _collage(*matched, under).reshape(len(corners), -1, *blend.shape) * blend

    height, width = plane.shape
    total = np.zeros((2 * (height + _TILE + overlap), 2 * (width + _TILE + overlap)), np.float32)
    busy = _busy_tiles(known[0, 0, _MARGIN:, _MARGIN:], height, width)
    for corners, patches in map_tiles(predict, busy, "zooming"):
        tile = square_places(corners, range(_TILE))
        add_patches(total, Places(2 * tile.rows, 2 * tile.columns), patches)
    return total[overlap:, overlap:][: 2 * height, : 2 * width]


def _busy_tiles(details: Floats, height: int, width: int) -> Indices:
    rows, columns = -(-height // _TILE), -(-width // _TILE)
    tiled = np.abs(details[: rows * _TILE, : columns * _TILE]).reshape(rows, _TILE, columns, _TILE)
    return _TILE * np.argwhere(tiled.max(axis=(1, 3)) > _FAINTEST_DETAIL)


def _collage(children: Floats, parents: Floats, details: Floats) -> Floats:
    """Mix the details of each tile's parents with the scalings that rebuild each child's patch."""
    (children, child_norms), (parents, parent_norms) = _normalised(children), _normalised(parents)
    details = details.reshape(*parents.shape[:2], -1) / parent_norms
    details /= 1 + _DISTRUST * np.mean(details * details, axis=2, keepdims=True)
    # An edge turned half way round is the same edge with its contrast reversed.
    parents, details = (np.hstack([values, values[..., ::-1]]) for values in (parents, details))
    transposed = parents.swapaxes(1, 2)
    scalings = children @ transposed
    weights = np.square(scalings)
    np.subtract(1 + _MISFIT, weights, out=weights)
    np.square(np.square(weights, out=weights), out=weights)
    np.reciprocal(weights, out=weights)
    share = 1 / weights.sum(axis=2, keepdims=True)
    scalings *= weights
    # A mean of parents is blurred; fitting what it leaves over sharpens it again.
    left_over = children - share * (scalings @ parents)
    np.matmul(children + _SHARPENING * left_over, transposed, out=scalings)
    scalings *= weights
    return (scalings @ details) * (share * child_norms)


def _normalised(patches: Floats) -> tuple[Floats, Floats]:
    """Windowed patches without their means, as vectors of almost unit length, and their norms."""
    window = _gaussian(_PATCH, _PATCH_SPREAD).ravel()
    vectors = patches.reshape(*patches.shape[:2], -1)
    vectors = (vectors - vectors @ window[:, None]) * np.sqrt(window)
    norms = np.sqrt(np.einsum("tpk,tpk->tp", vectors, vectors) + _NOISE_ENERGY)[..., None]
    return vectors / norms, norms


@cache
def _gaussian(side: int, spread: float) -> Floats:
    bell = np.exp(-0.5 * ((np.arange(side) - (side - 1) / 2) / spread) ** 2)
    return (np.outer(bell, bell) / bell.sum() ** 2).astype(np.float32)


def _visible_colour(samples: NDArray[Any]) -> NDArray[Any]:
    """Gives fully transparent pixels the nearest visible colour, or theirs would leak out."""
    hidden, colour = samples[..., -1] == 0, samples[..., :-1]
    if hidden.all() or not hidden.any():
        return colour
    nearest = ndimage.distance_transform_edt(hidden, return_distances=False, return_indices=True)
    return colour[tuple(nearest)]
