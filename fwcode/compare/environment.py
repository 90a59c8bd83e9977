"""The software and hardware behind a measurement."""

import platform
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

from fwcode import __version__

_PILLOW_LIBRARIES = {
    "libjpeg-turbo": "libjpeg_turbo",
    "OpenJPEG": "jpg_2000",
    "libwebp": "webp",
    "libavif": "avif",
}


@cache
def deciding_versions() -> dict[str, str]:
    """The packages whose version can change a file or a score."""
    others = ("pillow", "imagecodecs", "scikit-image")
    return {"fwcode": __version__} | {name: version(name) for name in others}


def all_versions() -> dict[str, str]:
    import imagecodecs
    from PIL import features

    versions = deciding_versions() | {name: version(name) for name in ("numpy", "scipy", "numba")}
    versions |= {name: features.version(key) or "none" for name, key in _PILLOW_LIBRARIES.items()}
    versions["libjxl"] = imagecodecs.jpegxl_version().split()[-1]
    return versions | {"python": platform.python_version()}


@cache
def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    return named[1] if named else platform.processor() or platform.machine()
