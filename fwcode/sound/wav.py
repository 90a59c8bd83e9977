"""WAV files: PCM of 8, 16, 24 or 32 bits, and floats of 32 or 64.

The standard library cannot read the extensible header that most 24-bit files have, and SciPy
neither reports nor writes that depth, so the few chunks involved are parsed here.
"""

import os
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fwcode.core.atomic import write_atomically
from fwcode.core.errors import FwcodeError, warn, warnings_about
from fwcode.sound.signal import DEPTHS, LARGEST_FIELD, Sound

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SAMPLE_TYPES = {
    (_FLOAT if name.startswith("float") else _PCM, bits): name
    for name, depths in DEPTHS.items()
    for bits in depths
}
_FORMAT = struct.Struct("<HHIIHH")  # encoding, channels, rate, bytes a second, a frame, bits
_EXTENSION = struct.Struct("<HHI16s")  # its length, valid bits, channel mask, subformat
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")  # after the encoding
_RIFF_HEADER = 12
_TWO_GIB = 1 << 31
# A program that writes to a pipe cannot know the length, and gives about the largest there is.
_UNKNOWN_LENGTHS = (range(_TWO_GIB - 0x10000, _TWO_GIB), range(LARGEST_FIELD - 0xFF, 1 << 32))
# The format and the samples; padding; and summaries of the samples, which lossy coding outdates.
_NOT_CARRIED = {b"fmt ", b"fact", b"data", b"JUNK", b"junk", b"PAD ", b"FLLR", b"PEAK", b"MD5 "}


def starts_like_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def is_wav(path: str | os.PathLike[str]) -> bool:
    """Whether a file starts like a WAV file, whatever its name. False if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return starts_like_wav(file.read(_RIFF_HEADER))
    except OSError:
        return False


def read_wav(path: str | os.PathLike[str]) -> Sound:
    """Read a WAV file. One channel gives samples of shape (frames,)."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise FwcodeError(f"cannot read {os.fspath(path)}: {error.strerror or error}") from error
    return parse_wav(data, os.fspath(path))


def parse_wav(data: bytes, name: str) -> Sound:
    """The sound in the bytes of a WAV file, which messages call `name`."""
    try:
        with warnings_about(name):
            return _parse(memoryview(data))
    except struct.error:
        raise FwcodeError(f"cannot read {name}: its header is damaged") from None
    except FwcodeError as error:
        raise FwcodeError(f"cannot read {name}: {error}") from None


def write_wav(path: str | os.PathLike[str], sound: Sound) -> None:
    """Write a WAV file with the sound's rate, channels, depth and tags, atomically."""
    if not isinstance(sound, Sound):
        raise FwcodeError("write_wav takes a Sound; wrap an array as Sound(samples, sample_rate)")
    write_atomically(path, render_wav(sound))


def render_wav(sound: Sound) -> bytes:
    """The bytes of a WAV file."""
    header = _format_of(sound)
    chunks = [(b"fmt ", header)]
    if len(header) > _FORMAT.size:  # all but plain PCM must count its frames
        chunks.append((b"fact", struct.pack("<I", len(sound.samples))))
    samples = np.ascontiguousarray(sound.samples, sound.samples.dtype.newbyteorder("<"))
    raw = samples.view(np.uint8).reshape(samples.size, -1)[:, -sound.bits // 8 :]
    chunks += [*sound.chunks, (b"data", raw.tobytes())]
    return _chunk(b"RIFF", b"WAVE" + b"".join(_chunk(*chunk) for chunk in chunks))


def _format_of(sound: Sound) -> bytes:
    encoding = _FLOAT if sound.samples.dtype.kind == "f" else _PCM
    frame = sound.channels * sound.bits // 8
    per_second = min(sound.sample_rate * frame, LARGEST_FIELD)
    layout = sound.channels, sound.sample_rate, per_second, frame, sound.bits
    if not (sound.channel_mask or sound.channels > 2 or sound.valid_bits or sound.subformat):
        empty_extension = b"\0\0" if encoding == _FLOAT else b""
        return _FORMAT.pack(encoding, *layout) + empty_extension
    subformat = sound.subformat or encoding.to_bytes(2, "little") + _GUID_TAIL
    extension = _EXTENSION.size - 2, sound.valid_bits or sound.bits, sound.channel_mask, subformat
    return _FORMAT.pack(_EXTENSIBLE, *layout) + _EXTENSION.pack(*extension)


def _chunk(name: bytes, content: bytes) -> bytes:
    if len(content) > LARGEST_FIELD:
        raise FwcodeError("a WAV file holds at most 4 GiB; split the sound")
    return name + struct.pack("<I", len(content)) + content + b"\0" * (len(content) % 2)


def _chunks(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The name and content of each chunk that is whole."""
    position = _RIFF_HEADER
    while position + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, position)
        rest = data[position + 8 :]
        if name == b"data":
            length = _length_of_samples(data, length, len(rest))
        if length > len(rest):
            return
        if any(name):  # zeros after the last chunk are padding
            yield name, rest[:length]
        position += 8 + length + length % 2


def _length_of_samples(data: memoryview, stated: int, present: int) -> int:
    if not stated and 8 + int.from_bytes(data[4:8], "little") < len(data):
        return present  # a recorder that never came back to fill in the lengths
    if stated <= present:
        return stated
    if stated == _TWO_GIB:  # as arecord writes to a pipe
        warn(f"its header claims 2 GiB of samples; only the {present:,} bytes there are read")
    elif not any(stated in lengths for lengths in _UNKNOWN_LENGTHS):
        raise FwcodeError(f"it is cut short by {stated - present} bytes")
    return present


def _parse(data: memoryview) -> Sound:
    if data[8:12] != b"WAVE":
        raise FwcodeError("it is not a WAV file")
    if data[:4] != b"RIFF":
        raise FwcodeError("big-endian and RF64 files are not supported; convert it to plain WAV")
    chunks = list(_chunks(data))
    first = dict(reversed(chunks))
    if b"data" not in first:
        raise FwcodeError("it has no samples")
    others = tuple((name, bytes(content)) for name, content in chunks if name not in _NOT_CARRIED)
    return _sound(first.get(b"fmt ", data[:0]), first[b"data"], others)


def _sound(
    header: memoryview, content: memoryview, chunks: tuple[tuple[bytes, bytes], ...]
) -> Sound:
    encoding, channels, sample_rate, _, frame, stated_bits = _FORMAT.unpack_from(header)
    valid_bits, channel_mask, subformat = stated_bits, 0, b""
    if encoding == _EXTENSIBLE:
        _, valid_bits, channel_mask, subformat = _EXTENSION.unpack_from(header, _FORMAT.size)
        encoding = int.from_bytes(subformat[:2], "little")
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
    return Sound(
        samples.reshape((-1, channels) if channels > 1 else (-1,)),
        sample_rate,
        8 * width,
        channel_mask,
        valid_bits if valid_bits < 8 * width else 0,
        b"" if subformat.endswith(_GUID_TAIL) else subformat,
        chunks,
    )
