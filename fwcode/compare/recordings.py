"""Another codec's bitstreams and reconstructions, found in a folder and entered as a codec."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fwcode.compare.rows import printable
from fwcode.compare.sources import ImageSource, stem_of
from fwcode.compare.targets import as_list
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError
from fwcode.images.files import read_bytes

_RECONSTRUCTIONS = (".png", ".ppm", ".pgm", ".pnm", ".bmp", ".tif", ".tiff", ".npy")
_NOTES = (".txt", ".log", ".json", ".csv", ".tsv", ".md", ".yaml", ".yml", ".toml", ".cfg", ".py")
_ROLE = re.compile(r"[._-](decoded|dec|rec|recon|reconstruction)$", re.IGNORECASE)


@dataclass(frozen=True)
class Recorded(Codec):
    """Plays back one file of a codec that ran elsewhere."""

    name = "the other codec"
    can_be_lossless = True

    bitstream: bytes = b""
    reconstruction: Any = None

    def encode(self, image: NDArray[Any], **target: Any) -> bytes:  # type: ignore[override]
        return self.bitstream

    def decode(self, data: bytes, **request: Any) -> NDArray[Any]:  # type: ignore[override]
        return self.reconstruction


@dataclass(frozen=True)
class Recording:
    """The two files of one point of a curve, or the reason why there are none."""

    name: str
    reconstruction: Path = Path()
    bitstream: Path = Path()
    problem: str = ""

    def load(self) -> Recorded:
        if self.problem:
            raise FwcodeError(self.problem)
        return Recorded(
            read_bytes(self.bitstream), ImageSource(self.name, self.reconstruction).load()
        )


def find_folders(decoded: Any) -> dict[str, Path]:
    """By label, from `NAME=FOLDER` or a folder, from several, or from a mapping."""
    folders = {}
    for item in [decoded] if isinstance(decoded, Mapping) else as_list(decoded or []):
        if isinstance(item, str) and "=" in item and not os.path.isdir(item):
            item = dict([item.split("=", 1)])
        elif isinstance(item, str | os.PathLike):
            item = {Path(os.path.abspath(item)).name: item}
        if not isinstance(item, Mapping):
            raise FwcodeError(f"decoded is NAME=FOLDER, or a dict of such, not {item!r}")
        for name, folder in item.items():
            if not (name and isinstance(folder, str | os.PathLike)) or printable(name) in folders:
                raise FwcodeError(f"each decoded folder needs a name of its own, not {name!r}")
            folders[printable(name)] = Path(os.path.expanduser(folder))
    return folders


def find_recordings(folder: Path, sources: list[ImageSource]) -> dict[str, list[Recording]]:
    """For each image, the reconstructions that have its name in their path, with bitstreams."""
    if not folder.is_dir():
        raise FwcodeError(f"{folder} is not a folder of reconstructions and bitstreams")
    originals = {each.content.resolve() for each in sources if isinstance(each.content, Path)}
    files = [
        path.relative_to(folder)
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not path.name.startswith(".") and path.resolve() not in originals
    ]
    bitstreams = defaultdict(list)
    for file in files:
        if file.suffix.lower() not in _RECONSTRUCTIONS + _NOTES:
            bitstreams[file.stem].append(file)
            bitstreams[file.name] += [file] * (file.name != file.stem)
    found: dict[str, list[Recording]] = {source.name: [] for source in sources}
    for file in files:
        if file.suffix.lower() in _RECONSTRUCTIONS and (image := _image_of(file, list(found))):
            namesakes = bitstreams[file.stem] or bitstreams[_ROLE.sub("", file.stem)]
            found[image].append(_paired(folder, file, namesakes))
    if not any(found.values()):
        raise FwcodeError(
            f"{folder} has no reconstruction named after one of the images, "
            f"such as {stem_of(sources[0].name)}_q1.png"
        )
    missing = Recording("", problem=f"{folder} has no reconstruction of it")
    return {image: recordings or [missing] for image, recordings in found.items()}


def _image_of(file: Path, images: list[str]) -> str | None:
    """The image with the longest name that stands in the path as a word of its own."""
    text = unicodedata.normalize("NFC", file.with_suffix("").as_posix()).casefold()
    matches = {}
    for image in images:
        name = image.casefold().rpartition("/")[0] + "/" * ("/" in image) + stem_of(image)
        # At equal length, a name that begins a file's or a folder's name is the likelier.
        for rank, before in enumerate((r"(?<![^\W_])", r"(?<![^/])")):
            if re.search(rf"{before}{re.escape(name)}(?![^\W_])", text):
                matches[image] = len(name), rank
    best = [image for image in matches if matches[image] == max(matches.values())]
    if len(best) > 1:
        raise FwcodeError(f"{file} could be of {best[0]} or of {best[1]}; rename it")
    return best[0] if best else None


def _paired(folder: Path, file: Path, bitstreams: list[Path]) -> Recording:
    """Of several bitstreams with its name, the one whose folders are most like its own."""
    distances = [len(set(each.parent.parts) ^ set(file.parent.parts)) for each in bitstreams]
    nearest = [each for each, d in zip(bitstreams, distances, strict=True) if d == min(distances)]
    # One that lies in another point's folder is not this point's, even if it is the only one.
    others = [each for each in nearest if (folder / each.with_name(file.name)).is_file()]
    nearest = [each for each in nearest if each.parent == file.parent or each not in others]
    if len(nearest) == 1:
        return Recording(file.as_posix(), folder / file, folder / nearest[0])
    if nearest:
        problem = f"both {nearest[0]} and {nearest[1]} could be the bitstream of {file}"
    else:
        problem = f"{folder / file} has no bitstream of the same name, such as {file.stem}.bin"
    return Recording(file.as_posix(), problem=problem)
