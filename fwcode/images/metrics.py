"""Quality metrics beside PSNR. Each takes the original first, and its peak from `peak_of`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.images.perceptual import butteraugli, halved, ssimulacra2
from fwcode.images.psnr import peak_of

__all__ = [
    "butteraugli",
    "largest_error",
    "luma_psnr",
    "mean_absolute_error",
    "ms_ssim",
    "ssim",
    "ssimulacra2",
]

SSIM_SHORTEST_SIDE = 11
_SSIM_SIGMA, _K2 = 1.5, 0.03
_SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
MS_SSIM_SHORTEST_SIDE = (SSIM_SHORTEST_SIDE - 1) * 2 ** (len(_SCALE_WEIGHTS) - 1) + 1
_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601
_STRIP_PIXELS = 1 << 20  # bounds the memory that large images take
# With a constant this large SSIM's luminance factor is 1, which leaves contrast and structure.
_K1_WITHOUT_LUMINANCE = 1e12

Samples = NDArray[Any]


def mean_absolute_error(original: Samples, decoded: Samples) -> float:
    """Over all channels, in the samples' own units."""
    first, second = _pair(original, decoded)
    errors = (np.subtract(first[rows], second[rows], dtype=float) for rows in _strips(first))
    return float(sum(np.abs(error).sum() for error in errors)) / first.size


def largest_error(original: Samples, decoded: Samples) -> float:
    """The most by which any sample is off, in the samples' own units."""
    first, second = _pair(original, decoded)
    errors = (np.subtract(first[rows], second[rows], dtype=float) for rows in _strips(first))
    return float(max(np.abs(error).max() for error in errors))


def luma_psnr(original: Samples, decoded: Samples) -> float:
    """PSNR in dB of unrounded BT.601 luma, or of the grey channel; alpha is left out."""
    first, second = _pair(original, decoded)
    weights = (_LUMA if first.shape[2] >= 3 else np.ones(1)) / peak_of(first)
    total = 0.0
    for rows in _strips(first):
        error = np.subtract(first[rows], second[rows], dtype=float)[..., : len(weights)]
        total += float(np.square(np.einsum("yxc,c", error, weights)).sum())
    return -10 * math.log10(total / first[..., 0].size) if total else math.inf


def ssim(original: Samples, decoded: Samples) -> float:
    """Structural similarity (Wang et al. 2004) with its Gaussian window, averaged over channels."""
    first, second = _pair(original, decoded, SSIM_SHORTEST_SIDE, "SSIM")
    peak, channels = peak_of(first), range(first.shape[2])
    return float(np.mean([_plane_ssim(first[..., c], second[..., c], peak) for c in channels]))


def ms_ssim(original: Samples, decoded: Samples) -> float:
    """Five-scale structural similarity (Wang et al. 2003), averaged over channels."""
    first, second = _pair(original, decoded, MS_SSIM_SHORTEST_SIDE, "MS-SSIM")
    peak, scores = peak_of(first), []
    for channel in range(first.shape[2]):
        x, y, score = first[..., channel], second[..., channel], 1.0
        for weight in _SCALE_WEIGHTS[:-1]:
            score *= max(_plane_ssim(x, y, peak, _K1_WITHOUT_LUMINANCE), 0.0) ** weight
            x, y = halved(x), halved(y)
        scores.append(score * max(_plane_ssim(x, y, peak), 0.0) ** _SCALE_WEIGHTS[-1])
    return float(np.mean(scores))


def _plane_ssim(x: Samples, y: Samples, peak: float, k1: float = 0.01) -> float:
    margin, total = SSIM_SHORTEST_SIDE - 1, 0.0
    for rows in _strips(x[:-margin]):
        rows = slice(rows.start, rows.stop + margin)
        first, second = (np.divide(plane[rows], peak, dtype=float) for plane in (x, y))
        total += (len(first) - margin) * _ssim_map(first, second, k1).mean()
    return float(total) / (len(x) - margin)


def _ssim_map(x: Samples, y: Samples, k1: float) -> Samples:
    """Equation 13 of Wang et al. 2004 for a peak of 1, wherever the whole window fits."""
    from scipy.ndimage import gaussian_filter

    def local_mean(plane: Samples) -> Samples:
        reach = SSIM_SHORTEST_SIDE // 2
        return gaussian_filter(plane, _SSIM_SIGMA, radius=reach)[reach:-reach, reach:-reach]

    mean_x, mean_y = local_mean(x), local_mean(y)
    variances = local_mean(x * x) - mean_x**2 + (local_mean(y * y) - mean_y**2)
    covariance = local_mean(x * y) - mean_x * mean_y
    luminance = (2 * mean_x * mean_y + k1**2) / (mean_x**2 + mean_y**2 + k1**2)
    return luminance * (2 * covariance + _K2**2) / (variances + _K2**2)


def _strips(image: Samples) -> list[slice]:
    step = max(_STRIP_PIXELS // image.shape[1], 32)
    return [slice(top, top + step) for top in range(0, len(image), step)]


def _pair(
    original: Samples, decoded: Samples, shortest_side: int = 1, metric: str = "a metric"
) -> tuple[Samples, Samples]:
    first, second = np.asarray(original), np.asarray(decoded)
    if first.shape != second.shape or first.ndim not in (2, 3) or not first.size:
        raise FwcodeError(f"cannot compare images of shapes {first.shape} and {second.shape}")
    if (side := min(first.shape[:2])) < shortest_side:
        raise FwcodeError(f"{metric} needs at least {shortest_side} pixels a side, not {side}")
    return np.atleast_3d(first), np.atleast_3d(second)
