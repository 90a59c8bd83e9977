"""Exact coding: samples become whole numbers of at most 32 bits, predicted one by one."""

import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.signal.sequence import Integers, Trace, code_sequence, new_model
from fwcode.core import progress
from fwcode.core.binary import Reader, varint
from fwcode.core.container import inflate
from fwcode.core.errors import DamagedFileError
from fwcode.entropy.range_coder import Coder, encode_with, new_decoder

_WORD_BITS = 32
_DEFLATED = 0xFF  # in place of a shift
_EXPONENT_BIAS = 1200  # more than that of any float64; 0 stands for bit patterns


def encode(samples: NDArray[Any]) -> bytes:
    """The stream of a (frames, channels) array. Deflate catches noise and exact repeats."""
    raw = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<")).tobytes()
    return min(_predicted(samples), bytes([_DEFLATED]) + zlib.compress(raw), key=len)


def decode(reader: Reader, frames: int, channels: int, dtype: np.dtype) -> NDArray[Any]:
    if (shift := reader.byte()) == _DEFLATED:
        samples = _inflated(reader, frames * channels, dtype).reshape(frames, channels)
    else:
        samples = _rebuilt(reader, shift, frames, channels, dtype)
    if not np.isfinite(samples).all():
        raise DamagedFileError("its samples are not finite")
    return samples


def _inflated(reader: Reader, count: int, dtype: np.dtype) -> NDArray[Any]:
    size = count * dtype.itemsize
    if len(raw := inflate(reader.rest(), size)) != size:
        raise DamagedFileError("it has the wrong number of samples")
    stored = np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("<")
    return np.frombuffer(raw, stored).astype(dtype)


def _predicted(samples: NDArray[Any]) -> bytes:
    exponent_field, words = (
        _float_words(samples.T) if samples.dtype.kind == "f" else (b"", samples.T)
    )
    used = int(np.bitwise_or.reduce(words, axis=None, dtype=np.int64))
    shift = max((used & -used).bit_length() - 1, 0)
    rows = np.ascontiguousarray(words.astype(np.int64) >> shift, np.float64)
    stream = encode_with(lambda coder: _code(coder, rows), 5 * rows.size + 64)
    return bytes([shift]) + exponent_field + stream


def _rebuilt(
    reader: Reader, shift: int, frames: int, channels: int, dtype: np.dtype
) -> NDArray[Any]:
    exponent = reader.varint() if dtype.kind == "f" else 0
    if shift >= _WORD_BITS or exponent > 2 * _EXPONENT_BIAS:
        raise DamagedFileError("its sample scale is not valid")
    halves = 2 if dtype.itemsize == 8 and not exponent else 1
    rows = np.zeros((halves * channels, frames))
    _code(new_decoder(reader.rest()), rows)
    words = rows.astype(np.int64) << shift
    if dtype.kind != "f":
        return np.ascontiguousarray(words.T, dtype)
    with np.errstate(all="ignore"):
        if exponent:
            samples = np.ldexp(words, exponent - _EXPONENT_BIAS).astype(dtype)
        else:
            words = words[:channels] << _WORD_BITS | words[channels:] if halves == 2 else words
            samples = _reorder(words.astype(f"i{dtype.itemsize}")).view(dtype)
    return np.ascontiguousarray(samples.T)


def _code(coder: Coder, rows: NDArray[np.float64]) -> None:
    cells, trace = new_model(), Trace()
    for index, row in enumerate(rows):
        progress.report("coding samples", index / len(rows))
        trace = code_sequence(coder, cells, row, trace, exact=True)


def _float_words(rows: NDArray[Any]) -> tuple[bytes, Integers]:
    """Floats that came from PCM as multiples of a power of two; any others as bit patterns."""
    exponent = math.frexp(float(np.abs(rows).max()))[1] - _WORD_BITS
    patterns = rows.view(f"i{rows.dtype.itemsize}")
    with np.errstate(under="ignore"):
        words = np.ldexp(rows.astype(np.float64), -exponent).astype(np.int64)
        restored = np.ldexp(words, exponent).astype(rows.dtype)
    if np.array_equal(restored.view(patterns.dtype), patterns):
        return varint(exponent + _EXPONENT_BIAS), words
    words = _reorder(patterns).astype(np.int64)
    if rows.dtype.itemsize == 8:
        words = np.vstack([words >> _WORD_BITS, words & (1 << _WORD_BITS) - 1])
    return varint(0), words


def _reorder(patterns: NDArray[Any]) -> NDArray[Any]:
    """Between float bit patterns and integers in the order of their values; its own inverse."""
    return np.where(patterns < 0, patterns ^ np.iinfo(patterns.dtype).max, patterns)
