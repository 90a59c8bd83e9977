"""Reads and writes image files, keeping their depth, alpha and metadata."""

import numbers
import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.atomic import FilePath, set_mode, write_atomically
from fwcode.core.errors import FwcodeError, warnings_about
from fwcode.core.samples import check_array
from fwcode.images.formats.picture import Picture, picture_from
from fwcode.images.formats.reading import HEAD_BYTES, format_of, parse
from fwcode.images.formats.writing import FORMATS, format_for
from fwcode.images.layout import Layout
from fwcode.images.metadata.description import NO_METADATA, Metadata
from fwcode.images.metadata.fitting import fitted

IMAGE_SUFFIXES = frozenset(FORMATS) | {
    *(".apng", ".heic", ".heif", ".hif", ".j2c", ".j2k", ".jfif", ".jp2", ".jpe"),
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

    Examples
    --------
    >>> import fwcode
    >>> fwcode.write_image("coffee.png", fwcode.sample_image("coffee"))
    >>> fwcode.read_image("coffee.png").shape
    (400, 600, 3)
    """
    return read_picture(path, frame=frame).pixels


def read_picture(path: FilePath, *, frame: int | None = None) -> Picture:
    """As `read_image`, but a `Picture`: the pair (pixels, icc_profile), with its `metadata`.

    Parameters
    ----------
    path : str or path
    frame : int, optional
        Which frame or page to read, from 0. A file that has several needs it.

    Examples
    --------
    >>> import fwcode
    >>> fwcode.write_image("camera.png", fwcode.sample_image("camera"))
    >>> pixels, profile = picture = fwcode.read_picture("camera.png")
    >>> pixels.shape, profile, picture.metadata.exif
    ((512, 512), None, None)
    """
    check_frame(frame)
    return parse_picture(read_bytes(path), path, frame, whole=False)


def read_stack(path: FilePath, *, frame: int | None = None, exact: bool = False) -> Picture:
    """As `read_picture`, but with every page and band: all that `fwcode encode` reads.

    Parameters
    ----------
    path : str or path
        Any image file. Only TIFF and `.npy` hold stacks; an animation needs `frame`.
    frame : int, optional
        Read only this frame, from 0.
    exact : bool
        Keep the samples that the file stores, as `--lossless` does: CMYK gives its four inks, and
        min-is-white floats are not inverted. Any other conversion gets a warning.

    Returns
    -------
    Picture
        The pixels of a stack have shape (..., H, W) or (..., H, W, C).

    Examples
    --------
    >>> import fwcode, numpy as np
    >>> fwcode.write_image("stack.tif", np.zeros((5, 32, 48), np.uint16))
    >>> read_stack("stack.tif").pixels.shape
    (5, 32, 48)
    """
    check_frame(frame)
    return parse_picture(read_bytes(path), path, frame, whole=True, exact=exact)


def parse_picture(
    data: bytes, name: FilePath, frame: int | None, *, whole: bool, exact: bool = False
) -> Picture:
    """The picture in the bytes of a file, which messages call `name`."""
    with _naming("read", name):
        return parse(data, None if frame is None else int(frame), whole=whole, exact=exact)


def check_frame(frame: int | None) -> None:
    is_index = isinstance(frame, numbers.Integral) and not isinstance(frame, bool) and frame >= 0
    if not (frame is None or is_index):
        raise FwcodeError(f"frame must be a whole number from 0 up, not {frame!r}")


def write_image(
    path: FilePath,
    image: Any,
    *,
    icc_profile: bytes | None = None,
    metadata: Metadata | None = None,
) -> None:
    """Write an image in the format that the extension names, replacing any file there.

    A format that cannot hold the image's depth, alpha or frames is refused. One that cannot hold
    some of the metadata is written without it, with a warning. If anything fails, an older file
    stays.

    Parameters
    ----------
    path : str or path
    image : array or Picture
        An image, or for `.tif` and `.npy` a stack.
    icc_profile : bytes, optional
    metadata : Metadata, optional
        By default that of the picture.

    Examples
    --------
    >>> import fwcode
    >>> scan = fwcode.sample_image("camera")
    >>> fwcode.write_image("scan.png", scan, metadata=Metadata(resolution=(300, 300, "inch")))
    >>> fwcode.read_picture("scan.png").metadata.resolution
    Resolution(x=300.0, y=300.0, unit='inch')
    """
    write_atomically(path, render(path, picture_from(image, icc_profile, metadata)))


def write_images(
    images: dict[Path, Any], *, icc_profile: bytes | None = None, sources: Collection[FilePath] = ()
) -> None:
    """`write_image` for images that belong together: if one fails, no file changes.

    They are no more readable than the `sources`.
    """
    with ExitStack() as cleanup:
        moves = []
        for path, image in images.items():
            data, target = render(path, picture_from(image, icc_profile, None)), path.resolve()
            staged = target.with_name(f".fwcode-{secrets.token_hex(6)}.tmp")
            cleanup.callback(staged.unlink, missing_ok=True)
            try:
                write_atomically(staged, data, sources)
            except FwcodeError as error:
                raise FwcodeError(str(error).replace(str(staged), str(path))) from error
            set_mode(staged, target, sources)
            moves.append((staged, target))
        for staged, target in moves:
            staged.replace(target)


def render(path: FilePath, picture: Picture, suffix: str | None = None) -> bytes:
    """The bytes of the file at `path`, in the format of its extension or else of `suffix`."""
    with _naming("write", path):
        array = check_array(picture.pixels)
        metadata = fitted(picture.metadata, array)
        layout = Layout.of(array.shape, metadata.axes)
        chosen = format_for(suffix or Path(path).suffix, layout, array.dtype, metadata)
        return chosen.render(array, metadata)


def check_writable(
    path: FilePath,
    shape: tuple[int, ...] | Layout,
    dtype: np.dtype,
    suffix: str | None = None,
    metadata: Metadata = NO_METADATA,
) -> None:
    """Refuse, before the work of making it, an image that `write_image` would refuse."""
    with _naming("write", path):
        layout = shape if isinstance(shape, Layout) else Layout.of(shape)
        format_for(suffix or Path(path).suffix, layout, dtype, metadata)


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
        with warnings_about(os.fspath(path)):
            yield
    except (ValueError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FwcodeError(f"cannot {action} {os.fspath(path)}: {cause}") from error
