"""The software and hardware behind a measurement."""

import importlib
import platform
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

from fwcode import __version__

_DECIDING_MODULES = {
    "pillow": "PIL",
    "imagecodecs": "imagecodecs",
    "scikit-image": "skimage",
    "numpy": "numpy",
    "scipy": "scipy",
    "numba": "numba",
}
_PILLOW_LIBRARIES = {
    "libjpeg-turbo": "libjpeg_turbo",
    "OpenJPEG": "jpg_2000",
    "libwebp": "webp",
    "libavif": "avif",
}
_IMAGECODECS_LIBRARIES = {"libjxl": "jpegxl", "CharLS": "jpegls", "OpenJPH": "htj2k"}


@cache
def deciding_versions() -> dict[str, str]:
    """The packages whose version can change a file or a score, as this process runs them."""
    running = {
        name: importlib.import_module(module).__version__
        for name, module in _DECIDING_MODULES.items()
    }
    return {"fwcode": __version__, **running, "PyWavelets": version("PyWavelets")}


def all_versions() -> dict[str, str]:
    import imagecodecs
    from PIL import features

    versions = deciding_versions().copy()
    versions |= {name: features.version(key) or "none" for name, key in _PILLOW_LIBRARIES.items()}
    for name, codec in _IMAGECODECS_LIBRARIES.items():
        versions[name] = getattr(imagecodecs, f"{codec}_version")().split()[-1]
    return versions | {"python": platform.python_version()}


@cache
def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    return named[1] if named else platform.processor() or platform.machine()
