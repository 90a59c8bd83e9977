"""The coded and decoded files that a comparison keeps on request, and their names."""

import re
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from fwcode.codecs.peers.base import Peer
from fwcode.compare.rows import FILE_COLUMNS
from fwcode.core import container
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError
from fwcode.images.formats.writing import FORMATS, best_suffix
from fwcode.images.metadata.description import NO_METADATA

_UNSAFE = re.compile(r"[^\w+=.-]+|^\.|\.$")
_LONGEST_NAME = 60  # characters, of up to four bytes each


def render(codec: Codec, data: bytes, decoded: NDArray[Any]) -> dict[str, tuple[str, bytes]]:
    """The end of each file's name and its content, by the column that will name it."""
    suffix = best_suffix(decoded.shape, decoded.dtype)
    picture = FORMATS[suffix].render(decoded, NO_METADATA)
    files = (_suffix_of(codec, data), data), (f".decoded{suffix}", picture)
    return dict(zip(FILE_COLUMNS, files, strict=True))


def folder_names(labels: Iterable[str]) -> dict[str, str]:
    """A name for each label that any file system takes, and tells from the others."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for label in labels:
        name = stem = _UNSAFE.sub("_", label[-_LONGEST_NAME:]) or "_"
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}_{number}"
        names[label] = name
        taken.add(name.casefold())
    return names


def _suffix_of(codec: Codec, data: bytes) -> str:
    if isinstance(codec, Peer):
        return codec.file_suffix
    try:
        container.unpack(data)
    except FwcodeError:
        return ".bin"
    return ".fwc"
