"""The software and hardware behind a measurement, and which of that software is the user's own."""

import dataclasses
import hashlib
import importlib
import inspect
import os
import platform
import re
import site
import sys
import sysconfig
import time
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from fwcode import __version__
from fwcode.core import IMPORTED_AT
from fwcode.core.codec import Codec

PACKAGE = Path(os.path.realpath(__file__)).parents[1]
UNREADABLE, PATCHED = "unreadable", "patched"
_CODING_PACKAGES = tuple(
    f"fwcode.{name}." for name in ("codecs", "entropy", "fractal", "ifs", "images", "wavelets")
)
_DECIDING_MODULES = {
    "pillow": "PIL",
    "imagecodecs": "imagecodecs",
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
_IMAGECODECS_LIBRARIES |= {name: name.lower() for name in ("SZ3", "SPERR", "ZFP", "LERC")}


@cache
def deciding_versions() -> dict[str, str]:
    """The packages whose version can change a file or a score, as this process runs them."""
    running = {
        name: importlib.import_module(module).__version__
        for name, module in _DECIDING_MODULES.items()
    }
    return {"fwcode": __version__, **running, "PyWavelets": metadata.version("PyWavelets")}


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


def file_digest(path: str | os.PathLike[str]) -> str:
    try:
        if not os.path.isfile(path):  # a pipe would block
            return UNREADABLE
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return UNREADABLE


@cache
def _is_installed_file(path: str) -> bool:
    """Whether it belongs to Python, to an installed package or to fwcode."""
    return path.startswith("<frozen ") or os.path.realpath(path).startswith(_library_folders())


def is_library(module_name: str | None, origin: str | None = None) -> bool:
    """Whether a module is known by its version alone. `origin` is its file, if it is not loaded.

    A plug-in does not count, since its author installs it again and again under one version.
    """
    top = (module_name or "__main__").partition(".")[0]
    if top == "fwcode" or top in sys.builtin_module_names:
        return True
    # A class that is made by a call, not a statement, claims to come from `abc` or `types`.
    if top == "__main__" or top in _packages_with_codecs(Codec) - sys.stdlib_module_names:
        return False
    module = sys.modules.get(module_name or "")
    origin = origin or getattr(module, "__file__", None)
    origin = origin or next(iter(getattr(module, "__path__", None) or ()), None)
    return _is_installed_file(origin) if origin else top in sys.stdlib_module_names


def library_version(top: str) -> str:
    """Of the distributions that provide a top-level module."""
    return " ".join(map(metadata.version, _distributions().get(top, ())))


def library_record(top: str) -> str:
    """A digest of their lists of files, which changes when other files are installed."""
    names = _distributions().get(top, ())
    lists = (metadata.distribution(name).read_text("RECORD") or "" for name in names)
    return hashlib.sha256("".join(lists).encode()).hexdigest()


@cache
def package_digest() -> str | None:
    """Of fwcode's sources and models; None if they may not be what this process is running."""
    digest = hashlib.sha256()
    for path in _package_files():
        digest.update(f"{path.relative_to(PACKAGE).as_posix()} {file_digest(path)}".encode())
    return None if package_was_edited() else digest.hexdigest()


def package_was_edited() -> bool:
    """Whether a file of fwcode changed after this process imported it."""
    now = time.time()  # a later time comes from a wrong clock, not from an edit
    with suppress(FileNotFoundError):
        facts = map(os.stat, _package_files())
        return any(
            IMPORTED_AT < at <= now for each in facts for at in (each.st_mtime, each.st_ctime)
        )
    return True


def module_states() -> dict[str, str]:
    """For each coding module of ours that is loaded, its `module_state`."""
    return {n: module_state(n) for n in sys.modules.copy() if n.startswith(_CODING_PACKAGES)}


def module_state(name: str) -> str:
    """A digest of a module's constants as they are in memory; PATCHED if it has foreign code."""
    try:
        members = vars(importlib.import_module(name)).copy()
    except ImportError:
        return UNREADABLE
    for owner in list(members.values()):
        if isinstance(owner, type) and owner.__module__ == name:
            members |= {f"{owner.__name__}.{key}": value for key, value in vars(owner).items()}
    for key, value in members.items():
        is_code = inspect.isfunction(value) and not key.endswith("__")
        if is_code and not _is_installed_file(value.__code__.co_filename):
            return PATCHED
    state = [(key, text) for key in sorted(members) if (text := _constant(key, members[key]))]
    return hashlib.sha256(repr(state).encode()).hexdigest()[:16]


def _constant(name: str, value: Any) -> str:
    """Text that changes with the value of a constant or a class attribute; else nothing."""
    if not (name.isupper() or ("." in name and not name.endswith("_"))):
        return ""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    is_plain = isinstance(value, int | float | tuple | np.number) or dataclasses.is_dataclass(value)
    return repr(value) if is_plain and " at 0x" not in repr(value) else ""


@cache
def _package_files() -> list[Path]:
    """Without the sample images, which lie in the package only when it comes from a wheel."""
    found = (path for path in PACKAGE.rglob("*.*") if path.suffix in (".py", ".npz", ".npy"))
    return sorted(found, key=Path.as_posix)


@cache
def _library_folders() -> tuple[str, ...]:
    kinds = ("stdlib", "platstdlib", "purelib", "platlib")
    folders = [*map(sysconfig.get_path, kinds), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in [*folders, str(PACKAGE)])


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


def _packages_with_codecs(base: Any) -> set[str]:
    below = (_packages_with_codecs(codec) for codec in base.__subclasses__())
    return {base.__module__.partition(".")[0]}.union(*below)
