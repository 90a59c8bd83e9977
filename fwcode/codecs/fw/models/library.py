"""Finds models: those that ship in the package by number, and users' own by their digest."""

import hashlib
import io
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fwcode.codecs.fw.models import first_generation, second_generation, third_generation
from fwcode.codecs.fw.models.description import Description
from fwcode.codecs.fw.models.model import Model
from fwcode.core.binary import Reader
from fwcode.core.container import UPGRADE
from fwcode.core.errors import FwcodeError

FOLDER = Path(__file__).with_name("weights")
# A position here is stored in files. Append new models; never change a released one.
_DESCRIBERS: dict[str, Callable[[], Description]] = {
    "adaptive-plain": partial(first_generation.describe, learned=False),
    "adaptive-fractal": partial(first_generation.describe, learned=False, fractal=True),
    "adaptive-lossless": partial(first_generation.describe, learned=False, exact=True),
    "learned-plain": partial(first_generation.describe, learned=True),
    "learned-fractal": partial(first_generation.describe, learned=True, fractal=True),
    "learned-lossless": partial(first_generation.describe, learned=True, exact=True),
    "quick": second_generation.describe_quick,
    "photo": partial(second_generation.describe_learned, "photo"),
    "perceptual": partial(second_generation.describe_learned, "perceptual"),
    "photo-2": third_generation.describe_lean,
    "perceptual-2": third_generation.describe_perceptual,
    "photo-wide": third_generation.describe_wide,
}
SHIPPED = tuple(_DESCRIBERS)
"""The names of the models that ship, by number."""
SEARCH_PATH = "FWCODE_WEIGHTS"
_OWN_MODEL = 255
_DIGEST_BYTES = 6
_LARGEST_FILE = 1 << 25
_WEIGHTS_VERSION = 2
# A weights file's "kind" is its version and then its model: in version 2 the number, and in
# version 1 whether it is learned, fractal and exact.
_KINDS_OF_VERSION_1 = [(0, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 0), (1, 1, 0), (1, 0, 1)]
_opened: dict[bytes, Model] = {}


@cache
def description_of(name: str) -> Description:
    """The description of one of `SHIPPED`."""
    return _DESCRIBERS[name]()


@cache
def shipped_model(name: str) -> Model:
    """One of `SHIPPED`."""
    description = description_of(name)
    with np.load(FOLDER / f"{description.weights}.npz") as arrays:
        return Model(description, dict(arrays), bytes([SHIPPED.index(name)]))


def adaptive_counterpart(model: Model) -> Model:
    """The shipped adaptive model that an encoder tries beside this one."""
    return shipped_model(model.description.fallback)


@lru_cache(maxsize=8)
def pilot_for(model: Model) -> Model:
    """Its `adaptive_counterpart` with its own tiles and steps, for forecasts. Not for files."""
    pilot, own = adaptive_counterpart(model), model.description
    alike = replace(pilot.description, tiling=own.tiling, step_shares=own.step_shares)
    return replace(pilot, description=alike)


def model_bytes(model: Model) -> bytes:
    """The `.npz` file of a model."""
    number = SHIPPED.index(model.description.weights)
    is_first_generation = number < len(_KINDS_OF_VERSION_1)
    kind = [1, *_KINDS_OF_VERSION_1[number]] if is_first_generation else [_WEIGHTS_VERSION, number]
    arrays: dict[str, Any] = {**model.arrays, "kind": np.array(kind, "u1")}
    out = io.BytesIO()
    np.savez_compressed(out, **arrays)
    return out.getvalue()


def open_model(path: str | os.PathLike[str]) -> Model:
    """Read and check a user's model. From then on, this process can decode files made with it."""
    name, data = _named_contents(path)
    if name not in _opened:
        try:
            model = _parse(name, data)
            is_valid = model is None or model.is_well_formed()
        except Exception:  # NumPy, zipfile and zlib each have errors of their own
            is_valid = False
        if not is_valid:
            raise FwcodeError(f"{path} is not a weights file made by `fwcode fit`")
        if model is None:
            raise FwcodeError(f"{path} holds weights of a newer version; {UPGRADE}")
        _opened[name] = model
    return _opened[name]


def _parse(name: bytes, data: bytes) -> Model | None:
    """The model in a weights file, unchecked; None if only a newer version would know it."""
    with np.load(io.BytesIO(data)) as stored:
        if sum(entry.file_size for entry in stored.zip.infolist()) > _LARGEST_FILE:
            raise ValueError
        arrays = dict(stored)
    version, *kind = arrays["kind"].tolist()
    if version > _WEIGHTS_VERSION:
        return None
    if version == 1:
        number = _KINDS_OF_VERSION_1.index(tuple(map(bool, kind)))  # type: ignore[arg-type]
    elif version == _WEIGHTS_VERSION and kind[0] >= 0:
        (number,) = kind
    else:
        raise ValueError
    return Model(description_of(SHIPPED[number]), arrays, name) if number < len(SHIPPED) else None


def read_model(reader: Reader) -> Model:
    """The model that a stream names."""
    number = reader.byte()
    if number < len(SHIPPED):
        return shipped_model(SHIPPED[number])
    if number != _OWN_MODEL:
        raise FwcodeError(f"the file uses model {number}, from a newer version; {UPGRADE}")
    name = bytes([number]) + reader.take(_DIGEST_BYTES)
    if name in _opened:
        return _opened[name]
    for place in search_places():
        for path in sorted(place.glob("*.npz")) if place.is_dir() else [place]:
            if _named_contents(path)[0] == name:
                return open_model(path)
    raise FwcodeError(
        f"the file was made with a model of its own ({name[1:].hex()}); "
        f"set {SEARCH_PATH} to that weights file, or to its folder"
    )


def search_places() -> list[Path]:
    """The weights files, and folders of them, that `SEARCH_PATH` names."""
    return [Path(place) for place in os.environ.get(SEARCH_PATH, "").split(os.pathsep) if place]


def _named_contents(path: str | os.PathLike[str]) -> tuple[bytes, bytes]:
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST_FILE)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FwcodeError(f"cannot read the weights {path}: {cause}") from None
    return bytes([_OWN_MODEL]) + hashlib.sha256(data).digest()[:_DIGEST_BYTES], data
