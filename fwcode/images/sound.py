"""WAV files: PCM of 8, 16, 24 or 32 bits, and floats of 32 or 64.

The standard library cannot read the extensible header that most 24-bit files have, and SciPy
neither reports nor writes that depth, so the few chunks involved are parsed here.
"""

import numbers
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.atomic import write_atomically
from fwcode.core.errors import FwcodeError
from fwcode.images.arrays import check_samples

__all__ = ["Sound", "read_wav", "write_wav"]

MOST_CHANNELS = 1024
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SAMPLE_TYPES = {
    (_PCM, 8): "uint8",
    (_PCM, 16): "int16",
    (_PCM, 24): "int32",
    (_PCM, 32): "int32",
    (_FLOAT, 32): "float32",
    (_FLOAT, 64): "float64",
}
_FORMAT = struct.Struct("<HHIIHH")  # encoding, channels, rate, bytes a second, a frame, bits
_EXTENSION = struct.Struct("<HHIH")  # its length, valid bits, channel mask, encoding
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
_LARGEST_FIELD = 0xFFFFFFFF
_OPEN_ENDED = 0x7FFF0000  # programs that write to a pipe give a length from here up


def check_signal(signal: Any) -> NDArray[Any]:
    """`signal` as an array of shape (samples,) or (samples, channels)."""
    array = check_samples(signal, "signal")
    if array.ndim not in (1, 2):
        raise FwcodeError(
            f"a signal has shape (samples,) or (samples, channels), not {array.shape}"
        )
    if array.size // len(array) > MOST_CHANNELS:
        raise FwcodeError(
            f"a signal has at most {MOST_CHANNELS} channels, not {array.shape[1]}; "
            "if the channels come first, transpose it"
        )
    return array


@dataclass(frozen=True, eq=False)
class Sound:
    """What a WAV file holds. Tags and cue points are not kept."""

    samples: NDArray[Any]
    """(frames,) or (frames, channels), of uint8, int16, int32, float32 or float64."""
    sample_rate: int
    bits: int = 0
    """By default the width of the type. 24-bit samples fill the top three bytes of an int32."""
    channel_mask: int = 0
    """Which loudspeakers the channels are for, as in the file; 0 if it does not say."""

    def __post_init__(self) -> None:
        samples = check_signal(self.samples)
        depths = [bits for (_, bits), name in _SAMPLE_TYPES.items() if name == samples.dtype.name]
        if not depths:
            raise FwcodeError(
                f"a sound has samples of uint8, int16, int32, float32 or float64, "
                f"not {samples.dtype}; convert them first"
            )
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "bits", self.bits or depths[-1])
        if self.bits not in depths:
            choices = " or ".join(map(str, depths))
            raise FwcodeError(f"{samples.dtype} samples have {choices} bits, not {self.bits!r}")
        if self.bits == 24 and (samples & 0xFF).any():
            raise FwcodeError("24-bit samples fill the top of an int32; multiply them by 256")
        for name, least in (("sample_rate", 1), ("bits", 8), ("channel_mask", 0)):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Integral) and least <= int(value) <= _LARGEST_FIELD):
                raise FwcodeError(
                    f"{name} must be a whole number from {least} to 2**32 - 1, not {value!r}"
                )
            object.__setattr__(self, name, int(value))

    @property
    def channels(self) -> int:
        return self.samples.size // len(self.samples)


def is_wav(path: str | os.PathLike[str]) -> bool:
    """Whether a file starts like a WAV file, whatever its name. False if it cannot be read."""
    try:
        with open(path, "rb") as file:
            start = file.read(12)
    except OSError:
        return False
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:] == b"WAVE"


def read_wav(path: str | os.PathLike[str]) -> Sound:
    """Read a WAV file. One channel gives samples of shape (frames,)."""
    try:
        return _parse(memoryview(Path(path).read_bytes()))
    except OSError as error:
        raise FwcodeError(f"cannot read {os.fspath(path)}: {error.strerror or error}") from error
    except struct.error:
        raise FwcodeError(f"cannot read {os.fspath(path)}: its header is damaged") from None
    except FwcodeError as error:
        raise FwcodeError(f"cannot read {os.fspath(path)}: {error}") from None


def write_wav(path: str | os.PathLike[str], sound: Sound) -> None:
    """Write a WAV file with the sound's rate, channels and depth, atomically."""
    if not isinstance(sound, Sound):
        raise FwcodeError("write_wav takes a Sound; wrap an array as Sound(samples, sample_rate)")
    encoding = _FLOAT if sound.samples.dtype.kind == "f" else _PCM
    frame = sound.channels * sound.bits // 8
    if len(sound.samples) * frame > _LARGEST_FIELD - 100:
        raise FwcodeError("a WAV file holds at most 4 GiB; split the sound")
    extended = sound.channel_mask or sound.channels > 2
    per_second = min(sound.sample_rate * frame, _LARGEST_FIELD)
    layout = sound.channels, sound.sample_rate, per_second, frame, sound.bits
    header = _FORMAT.pack(_EXTENSIBLE if extended else encoding, *layout)
    if extended:
        header += _EXTENSION.pack(22, sound.bits, sound.channel_mask, encoding) + _GUID_TAIL
    samples = np.ascontiguousarray(sound.samples, sound.samples.dtype.newbyteorder("<"))
    raw = samples.view(np.uint8).reshape(samples.size, -1)[:, -sound.bits // 8 :]
    body = b"WAVE" + _chunk(b"fmt ", header) + _chunk(b"data", raw.tobytes())
    write_atomically(path, _chunk(b"RIFF", body))


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content + b"\0" * (len(content) % 2)


def _chunks(data: memoryview) -> Iterator[tuple[bytes, int, memoryview]]:
    """Each chunk's name and stated length, and the file from its content on."""
    position = 12
    while position + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, position)
        yield name, length, data[position + 8 :]
        position += 8 + length + length % 2


def _parse(data: memoryview) -> Sound:
    if data[8:12] != b"WAVE":
        raise FwcodeError("it is not a WAV file")
    if data[:4] != b"RIFF":
        raise FwcodeError("big-endian and RF64 files are not supported; convert it to plain WAV")
    header = data[:0]
    for name, length, rest in _chunks(data):
        if name == b"fmt ":
            header = rest[:length]
        elif name == b"data":
            if not length and 8 + int.from_bytes(data[4:8], "little") < len(data):
                length = _OPEN_ENDED  # a recorder that never came back to fill in the lengths
            if len(rest) < length < _OPEN_ENDED:
                raise FwcodeError(f"it is cut short by {length - len(rest)} bytes")
            return _sound(header, rest[:length])
    raise FwcodeError("it has no samples")


def _sound(header: memoryview, content: memoryview) -> Sound:
    encoding, channels, sample_rate, _, frame, stated_bits = _FORMAT.unpack_from(header)
    channel_mask = 0
    if encoding == _EXTENSIBLE:
        _, _, channel_mask, encoding = _EXTENSION.unpack_from(header, _FORMAT.size)
    width = -(-stated_bits // 8)
    if (encoding, 8 * width) not in _SAMPLE_TYPES:
        raise FwcodeError(
            f"its encoding ({encoding:#x}, {stated_bits} bits) is not supported; "
            "convert it to PCM of 8, 16, 24 or 32 bits"
        )
    if not channels or frame != channels * width:
        raise FwcodeError("its header is damaged")
    dtype = np.dtype(_SAMPLE_TYPES[encoding, 8 * width]).newbyteorder("<")
    raw = np.frombuffer(content[: len(content) // frame * frame], np.uint8).reshape(-1, width)
    samples = np.pad(raw, ((0, 0), (dtype.itemsize - width, 0))).view(dtype)
    shape = (-1, channels) if channels > 1 else (-1,)
    return Sound(samples.reshape(shape), sample_rate, 8 * width, channel_mask)
