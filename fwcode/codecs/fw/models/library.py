"""Finds models: those that ship in the package by number, and users' own by their digest."""

import hashlib
import io
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.contexts import CODING_OUTPUTS
from fwcode.codecs.fw.coding.predictor import FACTS
from fwcode.codecs.fw.coding.subbands import BAND_CELLS
from fwcode.codecs.fw.models.model import Arrays, Kind, Model, input_taps
from fwcode.codecs.fw.models.taps import taps_for
from fwcode.core.binary import Reader
from fwcode.core.container import UPGRADE
from fwcode.core.errors import FwcodeError
from fwcode.entropy.network import TILE, WIDEST

FOLDER = Path(__file__).with_name("weights")
# A position here is stored in files. Append new models; never change a released one.
SHIPPED = tuple(
    Kind(learned, fractal, exact)
    for learned in (False, True)
    for fractal, exact in ((False, False), (True, False), (False, True))
)
WEIGHTS_VERSION = 1
SEARCH_PATH = "FWCODE_WEIGHTS"
_OWN_MODEL = 255
_DIGEST_BYTES = 6
_LARGEST_FILE = 1 << 25
_opened: dict[bytes, Model] = {}


@cache
def shipped_model(kind: Kind) -> Model:
    with np.load(FOLDER / f"{kind}.npz") as arrays:
        return Model(kind, dict(arrays), bytes([SHIPPED.index(kind)]))


def model_bytes(model: Model) -> bytes:
    """The `.npz` file of a model."""
    arrays: dict[str, Any] = {
        **model.arrays,
        "kind": np.array([WEIGHTS_VERSION, *model.kind], "u1"),
    }
    out = io.BytesIO()
    np.savez_compressed(out, **arrays)
    return out.getvalue()


def open_model(path: str | os.PathLike[str]) -> Model:
    """Read and check a user's model. From then on, this process can decode files made with it."""
    name, data = _named_contents(path)
    if name not in _opened:
        try:
            with np.load(io.BytesIO(data)) as stored:
                if sum(entry.file_size for entry in stored.zip.infolist()) > _LARGEST_FILE:
                    raise ValueError
                arrays = dict(stored)
            version, *flags = arrays["kind"].tolist()
            model = Model(Kind(*map(bool, flags)), arrays, name)
            valid = version == WEIGHTS_VERSION and _is_well_formed(model.kind, arrays)
        except Exception:  # NumPy, zipfile and zlib each have errors of their own
            version, valid = 0, False
        if isinstance(version, int) and version > WEIGHTS_VERSION:
            raise FwcodeError(f"{path} holds weights of a newer version; {UPGRADE}")
        if not valid:
            raise FwcodeError(f"{path} is not a weights file made by `fwcode fit`")
        _opened[name] = model
    return _opened[name]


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
    for place in map(Path, filter(None, os.environ.get(SEARCH_PATH, "").split(os.pathsep))):
        for path in sorted(place.glob("*.npz")) if place.is_dir() else [place]:
            if _named_contents(path)[0] == name:
                return open_model(path)
    raise FwcodeError(
        f"the file was made with a model of its own ({name[1:].hex()}); "
        f"set {SEARCH_PATH} to that weights file, or to its folder"
    )


def _named_contents(path: str | os.PathLike[str]) -> tuple[bytes, bytes]:
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST_FILE)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FwcodeError(f"cannot read the weights {path}: {cause}") from None
    return bytes([_OWN_MODEL]) + hashlib.sha256(data).digest()[:_DIGEST_BYTES], data


def _is_well_formed(kind: Kind, arrays: Arrays) -> bool:
    """Kernels check no bounds, so every array must have just the shape that they expect."""
    checks = [kind in SHIPPED, _is(arrays["priors"], np.uint16, 2, BAND_CELLS)]
    for role in kind.roles():
        taps, phases = taps_for(role, kind.fractal), 2 - role.refining
        checks += [
            _is(arrays[f"{role}.scale"], np.float32, 2 * phases - 1, len(taps.scale) + 1),
            _is(arrays[f"{role}.centre"], np.float32, phases, len(taps.centre) + 1),
        ]
        layers = Model(kind, arrays).layers(role)
        inputs = len(input_taps(role, kind.fractal)[0]) + FACTS
        for index, (weights, biases, shift) in enumerate(layers, 1):
            outputs = len(biases)
            hidden = outputs % TILE == 0 and 0 < outputs <= WIDEST
            checks += [
                _is(weights, np.int16, outputs, inputs) and _is(biases, np.int32, outputs),
                hidden
                if index < len(layers)
                else outputs == (3 if role.refining else CODING_OUTPUTS),
                0 <= shift < 31,
            ]
            inputs = outputs
        checks.append(bool(layers) == kind.learned)
    return all(checks)


def _is(array: NDArray[Any], dtype: type, *shape: int) -> bool:
    laid_out = array.dtype == dtype and array.shape == shape and array.flags.c_contiguous
    return bool(laid_out and np.isfinite(array).all())
