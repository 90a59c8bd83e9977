"""Exact coding: reversible wavelets under the same models, or LZMA where that is smaller."""

import lzma
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.models.library import adaptive_counterpart
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.modes.integers import (
    MOST_VALUES,
    from_integer_planes,
    ordered_keys,
    samples_of,
    to_integer_planes,
    used_keys,
)
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.codecs.planes import channels_of
from fwcode.core.binary import Reader, sized
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError

WAVELETS, PACKED, PACKED_DIFFERENCES, ALPHA_APART = 1, 2, 3, 4
"""The first byte of a lossless payload."""
_LZMA = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 23}]
_TRIAL_PIXELS = 1 << 15
_WITHIN_REACH = 1.2


def encode_lossless(samples: NDArray[Any], model: Model, wanted: float = math.inf) -> bytes:
    """The smallest payload for (H, W, C) samples, with less effort if it must exceed `wanted`."""
    if samples.shape[2] % 2 == 0:  # alpha is often a mask, which wavelets code badly
        alpha, rest = (
            encode_lossless(p, model, wanted) for p in (samples[..., -1:], samples[..., :-1])
        )
        return bytes([ALPHA_APART]) + sized(alpha) + rest
    keys = ordered_keys(samples)
    payloads: list[bytes] = []
    if len(used_keys(keys)) <= MOST_VALUES:
        planes, values = to_integer_planes(samples)
        source = Pyramid.of(planes, exact=True)
        del planes
        for tried in dict.fromkeys([adaptive_counterpart(model), model]):
            if not payloads or len(payloads[0]) < _WITHIN_REACH * wanted:
                stream, _ = Stream.encode(source, tried)
                payloads.append(bytes([WAVELETS]) + sized(values) + stream.to_bytes())
    # LZMA is slow, so a few rows show whether it stands a chance.
    rows = max(_TRIAL_PIXELS // keys.shape[1], 1)
    trial = keys[max(len(keys) - rows, 0) // 2 :][:rows]
    size, mode = min((len(_pack(trial, mode)), mode) for mode in (PACKED, PACKED_DIFFERENCES))
    packed_size = size * len(keys) / len(trial)
    if not payloads or packed_size < _WITHIN_REACH * min(wanted, *map(len, payloads)):
        payloads.append(_pack(keys, mode))
    elif looks_drawn(samples):
        payloads.append(_pack(keys, PACKED))
    return min(payloads, key=len)


def looks_drawn(samples: NDArray[Any]) -> bool:
    """Whether most pixels equal their left neighbour, as in screenshots and line art."""
    rows = samples[:: len(samples) // 64 + 1]
    return 2 * int((rows[:, 1:] == rows[:, :-1]).all(axis=2).sum()) > rows[..., 0].size


def _pack(keys: NDArray[Any], mode: int) -> bytes:
    if mode == PACKED_DIFFERENCES:
        keys = np.diff(keys, axis=1, prepend=keys.dtype.type(0))
    little = np.ascontiguousarray(keys, keys.dtype.newbyteorder("<"))
    by_significance = little.view(np.uint8).reshape(-1, keys.itemsize).T
    return bytes([mode]) + lzma.compress(by_significance.tobytes(), lzma.FORMAT_RAW, filters=_LZMA)


def _unpack(block: bytes, mode: int, header: Header) -> NDArray[Any]:
    width = header.dtype.itemsize
    size = math.prod(header.shape) * width
    try:
        raw = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA).decompress(block, size + 1)
    except lzma.LZMAError:
        raise DamagedFileError("a compressed block in it is not valid") from None
    if len(raw) != size:
        raise DamagedFileError("a compressed block in it has the wrong length")
    little = np.frombuffer(raw, np.uint8).reshape(width, -1).T.copy().view(f"<u{width}")
    keys = little.astype(f"u{width}").reshape(header.shape)
    if mode == PACKED_DIFFERENCES:
        keys = np.cumsum(keys, axis=1, dtype=keys.dtype)
    return samples_of(keys, header.dtype)


def _open_wavelets(payload: bytes, header: Header) -> tuple[bytes, Stream]:
    reader, shape = Reader(payload[1:]), (channels_of(header), header.shape[0], header.shape[1])
    return reader.sized(), Stream.read(reader.rest(), shape, exact=True)


def _parts(payload: bytes, header: Header) -> list[tuple[bytes, Header]]:
    """The payload and header of the channels before alpha, and those of alpha."""
    reader, channels = Reader(payload[1:]), channels_of(header)
    alpha, rest = reader.sized(), reader.rest()
    if channels % 2 or not all(
        part and WAVELETS <= part[0] < ALPHA_APART for part in (rest, alpha)
    ):
        raise DamagedFileError("its alpha channel is not valid")
    return [
        (part, replace(header, shape=(*header.shape[:2], count)))
        for part, count in ((rest, channels - 1), (alpha, 1))
    ]


def decode_lossless(payload: bytes, header: Header) -> NDArray[Any]:
    channels_of(header)
    if payload[0] == ALPHA_APART:
        return np.dstack([decode_lossless(*part) for part in _parts(payload, header)])
    if payload[0] != WAVELETS:
        return _unpack(payload[1:], payload[0], header)
    values, stream = _open_wavelets(payload, header)
    return from_integer_planes(stream.decode(), values, header.dtype).reshape(header.shape)


def describe_lossless(payload: bytes, header: Header) -> dict[str, Any]:
    if payload[0] == ALPHA_APART:
        rest, (alpha, _) = _parts(payload, header)
        facts = describe_lossless(*rest)
        return facts | {"bytes": facts["bytes"] | {"alpha": len(alpha)}}
    if payload[0] != WAVELETS:
        return {"lossless": True, "bytes": {"LZMA": len(payload) - 1}}
    return {"lossless": True} | _open_wavelets(payload, header)[1].describe()
