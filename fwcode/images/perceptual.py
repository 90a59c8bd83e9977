"""SSIMULACRA2 and Butteraugli, by their own package and program. Both take samples as sRGB."""

import io
import re
import shutil
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.programs import USUAL_TIMEOUT, output_of
from fwcode.images.formats.pnm import write_pnm
from fwcode.images.psnr import peak_of

SHORTEST_SIDE = 8
_BUTTERAUGLI = "butteraugli_main"
_THREE_NORM = re.compile(r"^3-norm: (\S+)", re.MULTILINE)
_BACKGROUND = 0.5  # the grey that shows through transparent pixels

Samples = NDArray[Any]


def ssimulacra2(original: Samples, decoded: Samples) -> float:
    """SSIMULACRA2, at 8 bits: 100 for equal images, and less is worse.

    It needs the `ssimulacra2` package, which the `perceptual` extra installs.
    """
    files = map(io.BytesIO, _as_ppm(original, decoded, np.uint8, "SSIMULACRA2"))
    return float(ssimulacra2_package().compute_ssimulacra2(*files))


def butteraugli(original: Samples, decoded: Samples) -> float:
    """The 3-norm of Butteraugli's distances: 0 for equal images, and more is worse.

    It needs libjxl's program `butteraugli_main` on the PATH.
    """
    depth = np.uint8 if np.asarray(original).dtype == np.uint8 else np.uint16
    with tempfile.TemporaryDirectory(prefix="fwcode-") as scratch:
        paths = [Path(scratch, name) for name in ("original.ppm", "decoded.ppm")]
        for path, ppm in zip(paths, _as_ppm(original, decoded, depth, "Butteraugli"), strict=True):
            path.write_bytes(ppm)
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


def _as_ppm(original: Samples, decoded: Samples, depth: type, metric: str) -> list[bytes]:
    """Both images as RGB files on the original's scale, with any alpha laid over grey."""
    first, second = np.asarray(original), np.asarray(decoded)
    if first.shape != second.shape or first.ndim not in (2, 3):
        raise FwcodeError(f"cannot compare images of shapes {first.shape} and {second.shape}")
    if (side := min(first.shape[:2])) < SHORTEST_SIDE:
        raise FwcodeError(f"{metric} needs at least {SHORTEST_SIDE} pixels a side, not {side}")
    peak = peak_of(first)
    if first.min() < 0 or first.max() > peak:
        raise FwcodeError(f"{metric} needs unsigned samples, or floats from 0 to 1")

    def ppm(image: Samples) -> bytes:
        samples = np.atleast_3d(image).astype(np.float32) / peak
        if samples.shape[2] % 2 == 0:
            alpha = samples[..., -1:]
            samples = alpha * samples[..., :-1] + (1 - alpha) * _BACKGROUND
        rgb = np.broadcast_to(samples.clip(0, 1), (*samples.shape[:2], 3))
        return write_pnm(np.rint(rgb * np.iinfo(depth).max).astype(depth))

    return [ppm(first), ppm(second)]
