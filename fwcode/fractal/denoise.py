"""Removes white noise with the fractal-wavelet transform (Vrscay 2001, section 4.3.3)."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from fwcode.core.errors import FwcodeError
from fwcode.core.threads import parallel_map
from fwcode.fractal.collage import DEFAULT_TILE, fit_collage
from fwcode.fractal.noise import noise_level
from fwcode.fractal.patches import (
    Floats,
    Indices,
    add_patches,
    map_tiles,
    mirrored,
    square_places,
    windows,
)
from fwcode.images.arrays import check_image
from fwcode.images.colour import SPAN, PlaneMapping, Planes
from fwcode.wavelets.quadtree import Quadtree

_LEAST_SIGMA, _MOST_SIGMA = 1e-3, 1e4  # in the units of planes; squares must fit single precision
_TRUSTED_EXCESS = 2.0
_GUIDE_SHIFTS = ((0, 0), (1, 3), (2, 5), (7, 2))
_GUIDE_LEVELS = 4
_GUIDE_SPREAD = 2.0  # of the window over which a coefficient's energy is taken
_GUIDE_THRESHOLD = 1.2  # the energy, in noise variances, that is put down to noise
_SIDE = 8  # of a child, in pixels: a Haar subtree of three levels
_SPACING = 3  # between children, which overlap
_TILE = 4 * _SPACING  # pixels a side whose children share a pool of parents
_REACH = 3  # pixels by which the pool passes its tile
_PARENTS = 28  # of each child
_ROUNDS = 2
_CAUTION = 1.2  # overstates the noise, because some of it has leaked into the parents
_MARGIN = _TILE + _REACH + 2 * _SIDE


def denoise_image(
    image: Any, sigma: float | None = None, *, damping: ArrayLike | None = None
) -> NDArray[Any]:
    """An image of the same shape and type with less noise. Alpha is left as it is.

    Parameters
    ----------
    image : array_like
        Shaped (H, W) or (H, W, C).
    sigma : float, optional
        The standard deviation of the noise in each channel, in sample values. By default it is
        `estimate_sigma(image)`. How much of the noise the channels share is always estimated.
    damping : float or array_like, optional
        Use the paper's method instead of the noise-aware collage: fit a collage, and damp its
        scalings so as to raise the Hölder exponent by this much. An (H, W) array gives each
        region its own amount; where that is 0, the result is the undamped collage's attractor.

    Examples
    --------
    >>> clean = fwcode.sample_image("camera")[100:164, 200:264]
    >>> noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    >>> bool(np.std(denoise_image(noisy) - clean) < 10)
    True
    >>> only_the_left = 2 * (np.indices(clean.shape)[1] < 32)
    >>> denoise_image(noisy, damping=only_the_left).shape
    (64, 64)
    """
    image = check_image(image)
    is_number = isinstance(sigma, numbers.Real) and not isinstance(sigma, bool)
    if sigma is not None and not (is_number and 0 <= sigma < math.inf):
        raise FwcodeError(f"sigma must be a number from 0 up, not {sigma!r}")
    if sigma is not None and damping is not None:
        raise FwcodeError("give sigma or damping, not both: damping takes no account of the noise")
    samples = np.atleast_3d(image).copy()
    mapping, planes = colour_planes(samples)
    if damping is not None:
        amounts = _check_damping(damping, image.shape[:2])
        planes = np.stack([damp_scalings(plane, amounts) for plane in planes])
    else:
        levels = np.array([noise_level(plane) for plane in planes])
        sigma = _channel_sigma(levels, mapping) if sigma is None else float(sigma)
        sigmas = _shared_out(sigma * SPAN / (mapping.high - mapping.low or 1.0), levels)
        if max(sigmas) < _LEAST_SIGMA:
            return image.copy()
        planes = np.stack([*map(denoise_plane, planes, sigmas)])
    samples[..., : mapping.channels] = mapping.to_image(planes)
    return samples.reshape(image.shape)


def estimate_sigma(image: Any) -> float:
    """The standard deviation of an image's white noise, in sample values, to four digits."""
    mapping, planes = colour_planes(np.atleast_3d(check_image(image)))
    return _channel_sigma(np.array([noise_level(plane) for plane in planes]), mapping)


def _channel_sigma(levels: Floats, mapping: PlaneMapping) -> float:
    """Rounded, so that the printed value gives the very same picture."""
    sigma = math.sqrt(np.mean(levels**2)) / SPAN * (mapping.high - mapping.low)
    return float(f"{sigma:.4g}")


def _shared_out(sigma: float, levels: Floats) -> Floats:
    """Each plane's sigma, in proportion to its estimated level.

    Noise that the channels share lies all in the first plane. Far more noise than was found tells
    nothing of its colour, so that excess is spread evenly.
    """
    sigma, found = min(sigma, _MOST_SIGMA), math.sqrt(np.mean(levels**2))
    factor = min(sigma / found, _TRUSTED_EXCESS) if found else 0.0
    return np.sqrt((factor * levels) ** 2 + max(sigma**2 - (factor * found) ** 2, 0))


def _check_damping(damping: ArrayLike, shape: tuple[int, ...]) -> Floats:
    amounts = np.asarray(damping)
    kinds = "buif" if amounts.ndim else "uif"
    if amounts.dtype.kind not in kinds or not np.all((amounts >= 0) & (amounts < math.inf)):
        shown = "negative or not finite" if amounts.ndim else repr(damping)
        raise FwcodeError(f"damping must be a number from 0 up, not {shown}")
    if amounts.shape not in ((), shape):
        raise FwcodeError(f"damping by region needs the shape {shape}, not {amounts.shape}")
    return amounts.astype(float)


def colour_planes(samples: NDArray[Any]) -> tuple[PlaneMapping, Planes]:
    """The planes of (H, W, C) samples, without alpha."""
    colour = samples[..., : 3 if samples.shape[2] >= 3 else 1]
    mapping = PlaneMapping.fit(colour)
    return mapping, mapping.to_planes(colour)


def damp_scalings(plane: Floats, damping: Any) -> Floats:
    """The attractor of the plane's collage, with 4 by 4 children and damped scalings.

    `damping` is a number, or an array like the plane of which each child takes its mean.
    """
    tree = Quadtree.from_image(plane)
    child_level = max(tree.levels - 2, 1)
    if child_level >= tree.levels:
        return plane
    collage = fit_collage(tree, child_level - 1, child_level, common=True, tile=DEFAULT_TILE)
    if np.ndim(damping):
        side = 2 ** (tree.levels - child_level)
        whole = np.pad(damping, [(0, -length % side) for length in plane.shape], "edge")
        damping = whole.reshape(len(whole) // side, side, -1, side).mean(axis=(1, 3))
    return collage.damped(damping).attractor(tree).to_image()


def denoise_plane(
    plane: Floats, sigma: float, gaps: tuple[int, ...] = (0, 1), rounds: int = _ROUNDS
) -> Floats:
    """The noise-aware collage, with parents from the child's own level (gap 0) and the one above.

    A wavelet filter gives a first guide, and each round of the collage a better one.
    """
    unit = np.float32(min(max(sigma, _LEAST_SIGMA), _MOST_SIGMA))
    noisy = plane / unit
    guide = _wiener_filter(noisy)
    for _ in range(rounds):
        guide = _collage(noisy, guide, gaps)
    return guide * unit


def _wiener_filter(noisy: Floats) -> Floats:
    """Shrink each coefficient by the energy around it, under noise of variance 1."""
    margin = 1 << _GUIDE_LEVELS
    padded = mirrored(noisy, margin)

    def filtered(shift: tuple[int, int]) -> Floats:
        down, across = shift
        tree = Quadtree.from_image(padded[down:, across:], "cdf97", _GUIDE_LEVELS)
        for band in (band for level in range(tree.levels) for band in tree.bands(level)):
            energy = ndimage.gaussian_filter(band * band, _GUIDE_SPREAD)
            signal = np.maximum(energy - _GUIDE_THRESHOLD, 0)
            band *= signal / (signal + 1)
        return tree.to_image()[margin - down : -margin, margin - across : -margin]

    return np.mean(parallel_map(filtered, _GUIDE_SHIFTS), axis=0)


def _collage(noisy: Floats, guide: Floats, gaps: tuple[int, ...]) -> Floats:
    """Rebuild every child from parents in the cleaner `guide`, under noise of variance 1.

    Subtrees are those of the Haar wavelet, with the three subbands in common, so that each is
    simply a block of pixels without its mean. Overlapping children average over shifts.
    """
    guide = mirrored(guide, _MARGIN)
    children, guides = windows(mirrored(noisy, _MARGIN), _SIDE), windows(guide, _SIDE)
    lows = {gap: ndimage.uniform_filter(guide, 2**gap, origin=-(2**gap // 2)) for gap in gaps}
    pools = {gap: windows(low, _SIDE, spacing=2**gap) for gap, low in lows.items()}
    taper = np.hanning(_SIDE + 4)[2:-2].astype(np.float32)
    window, offsets = np.outer(taper, taper), range(0, _TILE, _SPACING)

    def rebuild(corners: Indices) -> Floats:
        """The weighted blocks, and their weights."""
        tile = square_places(corners, offsets)
        near = square_places(corners, range(-_REACH, offsets[-1] + _REACH + 1))
        pool = np.hstack([pools[gap][near.moved((1 - 2**gap) * _SIDE // 2)] for gap in gaps])
        smooth = guides[tile]
        details, trust = _fit(_subtrees(children[tile]), _subtrees(smooth), _subtrees(pool))
        blocks = details.reshape(smooth.shape) + smooth.mean(axis=(2, 3), keepdims=True)
        weights = trust[..., None, None] * window
        return np.stack([blocks * weights, weights])

    starts = (np.arange(-_SPACING, size, _TILE) + _MARGIN for size in noisy.shape)
    every_corner = np.stack(np.meshgrid(*starts, indexing="ij"), -1).reshape(-1, 2)
    total, weight = np.zeros((2, *guide.shape), np.float32)
    for corners, (blocks, weights) in map_tiles(rebuild, every_corner, "denoising"):
        tile = square_places(corners, offsets)
        add_patches(total, tile, blocks)
        add_patches(weight, tile, weights)
    inside = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    return total[inside] / weight[inside]


def _subtrees(blocks: Floats) -> Floats:
    vectors = blocks.reshape(*blocks.shape[:2], -1)
    return vectors - vectors @ np.full((_SIDE**2, 1), _SIDE**-2, np.float32)


def _fit(children: Floats, guides: Floats, pool: Floats) -> tuple[Floats, Floats]:
    """Noisy children as sums of scaled parents, and how far to trust each.

    The parents are those that best fit the child's guide. Their scalings are shrunk by ridge
    regression, which is the Wiener filter for a child that is drawn from among such parents.
    """
    products = guides @ pool.swapaxes(1, 2)
    energies = np.einsum("tpk,tpk->tp", pool, pool)[:, None] + np.float32(1e-6)
    fitted = np.clip(products / energies, -1, 1)
    best = np.argpartition(fitted * (fitted * energies - 2 * products), _PARENTS)[..., :_PARENTS]
    parents = pool[np.arange(len(pool))[:, None, None], best]
    parents *= np.take_along_axis(fitted, best, 2)[..., None]
    gram = (parents @ parents.swapaxes(2, 3)).astype(np.float64)
    energy = np.trace(gram, axis1=2, axis2=3) / _PARENTS
    # The second term keeps the solution stable where the noise is below the rounding error.
    gram += np.eye(_PARENTS) * (_PARENTS * (_CAUTION + 1e-6 * energy))[..., None, None]
    scalings = np.linalg.solve(gram, parents @ children[..., None]).astype(np.float32)
    trust = (1 + energy) ** -0.3  # a busy child keeps more of its noise
    return (scalings.swapaxes(2, 3) @ parents)[:, :, 0], trust.astype(np.float32)
