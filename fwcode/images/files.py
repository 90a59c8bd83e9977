"""Reads and writes image files, keeping their depth, alpha and ICC profile."""

import numbers
import os
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.atomic import write_atomically
from fwcode.core.errors import FwcodeError
from fwcode.images.arrays import check_image
from fwcode.images.formats import npy
from fwcode.images.formats.picture import Picture
from fwcode.images.formats.reading import HEAD_BYTES, format_of, parse
from fwcode.images.formats.writing import FORMATS, format_for

FilePath = str | os.PathLike[str]
IMAGE_SUFFIXES = frozenset(FORMATS) | {
    *(".apng", ".avif", ".gif", ".heic", ".heif", ".j2c", ".j2k", ".jfif", ".jp2", ".jpe", ".jxl"),
    *(".mpo", ".pcx", ".qoi", ".ras", ".tga"),
}


def read_image(path: FilePath, *, frame: int | None = None) -> NDArray[Any]:
    """The pixels of an image file, upright and at their full depth.

    Parameters
    ----------
    path : str or path
        The format is told from the content, whatever the extension.
    frame : int, optional
        Which frame or page to read, from 0. A file that has several needs it.

    Returns
    -------
    array
        (H, W) for grey, or (H, W, C) for grey and alpha, RGB or RGBA. Unsigned samples fill
        their type: a 4-bit white is 255, a 12-bit white 65535.
    """
    return read_picture(path, frame=frame).pixels


def read_picture(path: FilePath, *, frame: int | None = None) -> Picture:
    """As `read_image`, but the pair (pixels, icc_profile); the profile is bytes or None."""
    is_index = isinstance(frame, numbers.Integral) and not isinstance(frame, bool) and frame >= 0
    if not (frame is None or is_index):
        raise FwcodeError(f"frame must be a whole number from 0 up, not {frame!r}")
    data = read_bytes(path)
    with _naming("read", path):
        return parse(data, None if frame is None else int(frame))


def write_image(path: FilePath, image: Any, *, icc_profile: bytes | None = None) -> None:
    """Write an image in the format that the extension names, replacing any file there.

    A format that cannot hold the image's depth or alpha is refused. One that cannot hold the
    profile is written without it, with a warning. If anything fails, an older file stays.
    """
    write_atomically(path, _render(path, image, icc_profile))


def write_images(images: dict[Path, Any], *, icc_profile: bytes | None = None) -> None:
    """`write_image` for images that belong together: if one fails, no file changes."""
    with ExitStack() as cleanup:
        moves = []
        for path, image in images.items():
            data, target = _render(path, image, icc_profile), path.resolve()
            staged = target.with_name(f".fwcode-{secrets.token_hex(6)}.tmp")
            cleanup.callback(staged.unlink, missing_ok=True)
            try:
                write_atomically(staged, data)
            except FwcodeError as error:
                raise FwcodeError(str(error).replace(str(staged), str(path))) from error
            if target.is_file():
                shutil.copymode(target, staged)
            moves.append((staged, target))
        for staged, target in moves:
            staged.replace(target)


def _render(path: FilePath, image: Any, icc_profile: bytes | None) -> bytes:
    if not isinstance(icc_profile, bytes | None):
        raise FwcodeError(f"icc_profile must be bytes, not {type(icc_profile).__name__}")
    with _naming("write", path):
        pixels = check_image(image)
        chosen = format_for(Path(path).suffix, pixels.shape, pixels.dtype)
        if chosen is FORMATS[".npy"]:
            data = npy.write(pixels)
        else:
            pixels = pixels * np.uint8(255) if pixels.dtype == bool else pixels
            data = chosen.write(np.atleast_3d(pixels), icc_profile or None)
    if icc_profile and not chosen.holds_profile:
        warnings.warn(
            f"{chosen.name} cannot hold the ICC profile, so {os.fspath(path)} is without it; "
            "use .png or .tif to keep it",
            stacklevel=3,
        )
    return data


def check_writable(path: FilePath, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse, before the work of making it, an image that `write_image` would refuse."""
    with _naming("write", path):
        format_for(Path(path).suffix, shape, dtype)


def read_bytes(path: FilePath, most: int = -1) -> bytes:
    """The content of any file, or a one-line refusal."""
    with _naming("read", path), open(path, "rb") as file:
        return file.read(most)


def is_image_file(path: Path) -> bool:
    """Whether a file in a folder is meant as an image, by its extension or else its content."""
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return True
    try:
        return format_of(read_bytes(path, HEAD_BYTES)) not in (None, "TGA")  # too weak a sign
    except FwcodeError:
        return False


@contextmanager
def _naming(action: str, path: FilePath) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike):
        raise FwcodeError(f"expected the path of a file to {action}, not {type(path).__name__}")
    try:
        yield
    except (ValueError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FwcodeError(f"cannot {action} {os.fspath(path)}: {cause}") from error
