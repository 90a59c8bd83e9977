"""Turns files, folders, patterns and arrays into images with names that tell them apart."""

import glob
import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.compare.rows import printable
from fwcode.core.errors import FwcodeError
from fwcode.core.samples import check_array
from fwcode.images.files import IMAGE_SUFFIXES, is_image_file, read_image, read_stack
from fwcode.images.holes import not_finite
from fwcode.images.layout import Layout
from fwcode.images.psnr import range_of
from fwcode.images.samples import SAMPLE_NAMES, sample_path


@dataclass(frozen=True)
class ImageSource:
    """An image that is read only when its turn comes."""

    name: str
    content: Any  # a Path or an array
    frame: int | None = None

    @property
    def is_array_file(self) -> bool:
        return isinstance(self.content, Path) and self.content.suffix.lower() == ".npy"

    @property
    def is_missing(self) -> bool:
        return isinstance(self.content, Path) and not self.content.exists()

    def load(self) -> NDArray[Any]:
        """An image, which may hold NaN; from an array or a `.npy` file, also a volume."""
        image = self.content
        if self.is_array_file:
            image = read_stack(image, frame=self.frame).pixels
        elif isinstance(image, Path):
            image = read_image(image, frame=self.frame)
        image = check_array(image)
        Layout.of(image.shape)  # refuses other shapes
        if not np.isfinite(image).any():
            raise FwcodeError("it has no samples but NaN and infinities")
        return image * np.uint8(255) if image.dtype == bool else image

    def is_scientific(self) -> bool:
        """Whether it is an array that the usual image formats cannot hold, by its header."""
        try:
            array = np.load(self.content, mmap_mode="r") if self.is_array_file else self.content
            is_usual = array.dtype.name in ("bool", "uint8", "uint16")
            return not (is_usual and Layout.of(array.shape).is_one_image)
        except (AttributeError, EOFError, OSError, ValueError, FwcodeError):
            return False


def is_plain_image(array: NDArray[Any]) -> bool:
    """Whether it is what any codec and metric takes: one image, with finite samples."""
    return Layout.of(array.shape).is_one_image and not_finite(array) is None


def span_of(array: NDArray[Any]) -> float:
    """The range that errors are set against: that of the samples, but 255 for 8-bit images."""
    low, high = (0.0, 255.0) if array.dtype == np.uint8 else range_of(array, not_finite(array))
    return high - low


def find_sources(images: Any, frame: int | None = None) -> list[ImageSource]:
    if images is None:
        images = [sample_path(name) for name in SAMPLE_NAMES]
    if isinstance(images, Mapping):
        names = list(images)
        contents = [Path(item) if _is_path(item) else item for item in images.values()]
    else:
        is_one = _is_path(images) or (isinstance(images, np.ndarray) and images.ndim < 4)
        contents = _expand([images] if is_one or not isinstance(images, Iterable) else images)
        file_names = iter(_shortest_names([item for item in contents if isinstance(item, Path)]))
        names = [
            next(file_names) if isinstance(item, Path) else f"image {number}"
            for number, item in enumerate(contents, 1)
        ]
    if not contents:
        raise FwcodeError("the list of images is empty; leave it out to use the samples")
    names = [unicodedata.normalize("NFC", printable(name)) for name in names]
    named = zip(distinct(names), contents, strict=True)
    return [ImageSource(name, content, frame) for name, content in named]


def distinct(names: Iterable[str]) -> list[str]:
    """Numbers the second and later uses of a name."""
    taken: dict[str, None] = {}
    for name in names:
        choice, number = name, 1
        while choice in taken:
            number += 1
            choice = f"{name} ({number})"
        taken[choice] = None
    return list(taken)


def stem_of(name: str) -> str:
    """An image's name without folders, extension or capitals."""
    path = PurePosixPath(unicodedata.normalize("NFC", name).replace("\\", "/").casefold())
    return path.stem if path.suffix in IMAGE_SUFFIXES else path.name


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _expand(items: Iterable[Any]) -> list[Any]:
    """Files and arrays in order; a file that is named twice counts once."""
    found: dict[object, Any] = {}
    for position, item in enumerate(items):
        if _is_path(item):
            found |= {os.path.abspath(path): path for path in _files_of(os.fspath(item))}
        else:
            found[position] = item
    return list(found.values())


def _files_of(name: str) -> list[Path]:
    if "\0" in name:
        raise FwcodeError(f"{name!r} is not a file name")
    if os.path.isdir(name):
        matches, what = glob.glob(os.path.join(glob.escape(name), "*")), f"the folder {name} holds"
    elif not os.path.lexists(name) and glob.escape(name) != name:
        matches, what = glob.glob(name, recursive=True), f"the pattern {name} matches"
    else:
        return [Path(name)]
    files = [path for path in map(Path, sorted(matches)) if path.is_file() and is_image_file(path)]
    if not files:
        raise FwcodeError(f"{what} no images")
    return files


def _shortest_names(paths: list[Path]) -> list[str]:
    """Each file's name, behind as many of its folders as it takes to be unique."""
    parts = [Path(os.path.abspath(path)).parts for path in paths]
    uses = Counter(each[start:] for each in parts for start in range(len(each)))
    endings = ((each[start:] for start in reversed(range(len(each)))) for each in parts)
    return [Path(*next(end for end in ends if uses[end] == 1)).as_posix() for ends in endings]
