"""SSIMULACRA2 and Butteraugli, by their own package and program. Both take samples as sRGB."""

import re
import shutil
import tempfile
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.programs import USUAL_TIMEOUT, output_of
from fwcode.images.channels import has_alpha
from fwcode.images.formats.pnm import write_pnm
from fwcode.images.psnr import peak_of

SHORTEST_SIDE = 8
_BUTTERAUGLI = "butteraugli_main"
_THREE_NORM = re.compile(r"^3-norm: (\S+)", re.MULTILINE)
_SCALES = 6
_BLUR_SIGMA, _BLUR_RADIUS = 1.5, 5
_BACKGROUND = 0.5  # the grey that shows through transparent pixels

Samples = NDArray[Any]


def ssimulacra2(original: Samples, decoded: Samples) -> float:
    """SSIMULACRA2, at 8 bits: 100 for equal images, and less is worse.

    It needs the `ssimulacra2` package, which the `perceptual` extra installs.
    """
    # The package's own loop drops the last scale of a small image, which shifts all the weights.
    parts = ssimulacra2_package().ssimulacra2
    pair = [
        parts.srgb_to_linear(rgb) for rgb in _as_rgb(original, decoded, np.uint8, "SSIMULACRA2")
    ]
    total = parts.Msssim()
    for scale in range(_SCALES):
        if min(pair[0].shape[:2]) < SHORTEST_SIDE:
            break
        if scale:
            pair = [halved(linear) for linear in pair]
        x, y = (parts.make_positive_xyb(parts.linear_rgb_to_xyb(linear)) for linear in pair)
        mean_x, mean_y, *products = map(_blurred, (x, y, x * x, y * y, x * y))
        errors = parts.MsssimScale()
        errors.avg_ssim = parts.ssim_map(mean_x, mean_y, *products)
        errors.avg_edgediff = parts.edge_diff_map(x, mean_x, y, mean_y)
        total.scales.append(errors)
    return float(total.score())


def halved(image: Samples) -> Samples:
    """Means of 2x2 blocks; an odd last row or column is repeated."""
    odd = [(0, side % 2) for side in image.shape[:2]] + [(0, 0)] * (image.ndim - 2)
    even = np.pad(image, odd, "edge")
    rows = np.add(even[::2], even[1::2], dtype=float)
    return (rows[:, ::2] + rows[:, 1::2]) / 4


def _blurred(image: Samples) -> Samples:
    """As libjxl blurs: with zeros beyond every border."""
    from scipy.ndimage import correlate1d

    across = correlate1d(image, _blur_taps(), axis=0, mode="constant")
    return correlate1d(across, _blur_taps(), axis=1, mode="constant")


@cache
def _blur_taps() -> Samples:
    """Three cosines with the sum, variance and spectrum of a Gaussian (Charalampidis 2016)."""
    offsets = np.arange(1 - _BLUR_RADIUS, _BLUR_RADIUS)
    frequencies = np.array([1, 3, 5]) * np.pi / (2 * _BLUR_RADIUS)
    cosines = np.cos(np.outer(frequencies, offsets))
    moments = np.stack([cosines.sum(axis=1), cosines @ offsets**2])
    gaussian = np.exp(-0.5 * (_BLUR_SIGMA * frequencies) ** 2) / _BLUR_RADIUS
    # The least change to the Gaussian's own weights that makes both moments exact.
    change = np.linalg.pinv(moments) @ ([1, _BLUR_SIGMA**2] - moments @ gaussian)
    return (gaussian + change) @ cosines


def butteraugli(original: Samples, decoded: Samples) -> float:
    """The 3-norm of Butteraugli's distances: 0 for equal images, and more is worse.

    It needs libjxl's program `butteraugli_main` on the PATH.
    """
    depth = np.uint8 if np.asarray(original).dtype == np.uint8 else np.uint16
    with tempfile.TemporaryDirectory(prefix="fwcode-") as scratch:
        paths = [Path(scratch, name) for name in ("original.ppm", "decoded.ppm")]
        for path, rgb in zip(paths, _as_rgb(original, decoded, depth, "Butteraugli"), strict=True):
            path.write_bytes(write_pnm(rgb))
        command = [str(butteraugli_program()), *map(str, paths), "--pnorm", "3"]
        printed = output_of(command, USUAL_TIMEOUT)
    if not (norm := _THREE_NORM.search(printed)):
        raise FwcodeError(f"{_BUTTERAUGLI} printed no 3-norm, but {printed[:80]!r}")
    return float(norm[1])


def ssimulacra2_package() -> ModuleType:
    try:
        import ssimulacra2 as package
    except ImportError:
        raise FwcodeError(
            "SSIMULACRA2 needs a package; install fwcode with its [perceptual] extra"
        ) from None
    return package


def butteraugli_program() -> Path:
    if not (path := shutil.which(_BUTTERAUGLI)):
        raise FwcodeError(
            f"Butteraugli needs libjxl's {_BUTTERAUGLI} on the PATH; "
            "Debian and Ubuntu have it in libjxl-devtools"
        )
    return Path(path)


def _as_rgb(original: Samples, decoded: Samples, depth: type, metric: str) -> list[Samples]:
    """Both images as RGB on the original's scale, with any alpha laid over grey."""
    first, second = np.asarray(original), np.asarray(decoded)
    if first.shape != second.shape or first.ndim not in (2, 3):
        raise FwcodeError(f"cannot compare images of shapes {first.shape} and {second.shape}")
    if (side := min(first.shape[:2])) < SHORTEST_SIDE:
        raise FwcodeError(f"{metric} needs at least {SHORTEST_SIDE} pixels a side, not {side}")
    peak = peak_of(first)
    if first.min() < 0 or first.max() > peak:
        raise FwcodeError(f"{metric} needs unsigned samples, or floats from 0 to 1")

    def converted(image: Samples) -> Samples:
        samples = np.atleast_3d(image).astype(np.float32) / peak
        if has_alpha(samples.shape[2]):
            alpha = samples[..., -1:]
            samples = alpha * samples[..., :-1] + (1 - alpha) * _BACKGROUND
        rgb = np.broadcast_to(samples.clip(0, 1), (*samples.shape[:2], 3))
        return np.rint(rgb * np.iinfo(depth).max).astype(depth)

    return [converted(first), converted(second)]
