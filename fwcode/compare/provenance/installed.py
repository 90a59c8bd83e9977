"""Tells the user's own code from installed libraries, and identifies files, libraries and us."""

import hashlib
import os
import site
import sys
import sysconfig
import time
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from fwcode.core import IMPORTED_AT
from fwcode.core.codec import Codec

PACKAGE = Path(os.path.realpath(__file__)).parents[2]
UNREADABLE = "unreadable"


def file_digest(path: str | os.PathLike[str]) -> str:
    try:
        if not os.path.isfile(path):  # a pipe would block
            return UNREADABLE
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return UNREADABLE


@cache
def is_installed_file(path: str) -> bool:
    """Whether it belongs to Python, to an installed package or to fwcode."""
    return os.path.realpath(path).startswith(_library_folders())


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
    return is_installed_file(origin) if origin else top in sys.stdlib_module_names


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
