"""The `.fwc` container, as specified in docs/formats.md."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.binary import Reader, sized, varint
from fwcode.core.binary import inflate as inflate
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.fields import Fields, Tag, is_required, pack_fields, read_fields
from fwcode.core.limits import check_size

MAGIC = b"\x89FWC"
PLAIN_VERSION, VERSION = 1, 2  # the second has tagged fields, and only files with some use it
# Positions in these two tables are stored in files: append, never reorder.
CODEC_IDS = (
    "",  # a codec from another package; its name follows
    "fw",
    "fw-collage",
    "spiht",
    "bitplane",
    "fw-bitplane",
    "lifsm",
    "ifsm",
    "moments",
    "interval",
    "fw-signal",
)
SAMPLE_TYPES = (
    "uint8",
    "uint16",
    "uint32",
    "int8",
    "int16",
    "int32",
    "float16",
    "float32",
    "float64",
    "bool",
)
_HAS_PROFILE, _HAS_SAMPLE_RATE = 0x40, 0x80
_LARGEST_PROFILE = 1 << 26
_CHECKSUM_BYTES = 4
UPGRADE = "upgrade fwcode to read it"


@dataclass(frozen=True)
class Header:
    """All that a file says about itself outside the codec's payload."""

    codec: str
    stream_version: int
    shape: tuple[int, ...]
    dtype: np.dtype
    icc_profile: bytes | None = None
    sample_rate: int | None = None
    fields: Fields = field(default_factory=dict, hash=False)
    apart: NDArray[np.bool_] | None = field(default=None, compare=False, repr=False)
    """Not stored here: which (frames, H, W, C) samples a field holds, and a codec may leave out."""

    @cached_property
    def _bytes(self) -> bytes:
        known = self.codec in CODEC_IDS
        layout = SAMPLE_TYPES.index(self.dtype.name) | (len(self.shape) - 1) << 4
        layout |= _HAS_PROFILE * bool(self.icc_profile) | _HAS_SAMPLE_RATE * bool(self.sample_rate)
        out = bytes([CODEC_IDS.index(self.codec) if known else 0, self.stream_version, layout])
        out += b"".join(map(varint, self.shape))
        if not known:
            out += sized(self.codec.encode())
        if self.icc_profile:
            if len(self.icc_profile) > _LARGEST_PROFILE:
                raise FwcodeError("the ICC profile is over 64 MiB")
            out += sized(zlib.compress(self.icc_profile, 9))
        if self.sample_rate:
            out += varint(self.sample_rate)
        return out + pack_fields(self.fields)

    def file_size(self, payload_size: int) -> int:
        body = len(self._bytes) + payload_size
        return len(MAGIC) + 1 + _CHECKSUM_BYTES + len(varint(body)) + body

    def payload_room(self, file_size: int) -> int:
        """The longest payload that fits a file of this size; negative if none does."""
        room = file_size - self.file_size(0)
        while room > 0 and self.file_size(room) > file_size:
            room -= 1
        return room


class Contents(NamedTuple):
    """A file before it is packed, or after it is opened."""

    header: Header
    payload: bytes

    @property
    def file_size(self) -> int:
        return self.header.file_size(len(self.payload))


def pack(header: Header, payload: bytes) -> bytes:
    return _sealed(header._bytes, payload, VERSION if header.fields else PLAIN_VERSION)


def seal(body: bytes, version: int = PLAIN_VERSION) -> bytes:
    """Put the magic, version, checksum and length before the header and payload."""
    return _sealed(b"", body, version)


def _sealed(start: bytes, rest: bytes, version: int) -> bytes:
    """The body comes in two parts, so that a large payload is copied only once."""
    checksum = zlib.crc32(rest, _checksum(start, version)).to_bytes(_CHECKSUM_BYTES, "little")
    length = varint(len(start) + len(rest))
    return b"".join([MAGIC, bytes([version]), checksum, length, start, rest])


def version_of(data: bytes) -> int:
    return data[len(MAGIC)]


def _checksum(body: bytes, version: int) -> int:
    """It starts from the version, so that a changed version does not pass."""
    return zlib.crc32(body, version - PLAIN_VERSION)


def unpack(data: bytes, *, partial: bool = False) -> Contents:
    """Check a file and split it. With `partial`, a file cut short passes without its checksum."""
    reader = Reader(unseal(data, partial=partial))
    codec_id, stream_version, layout = reader.take(3)
    if codec_id >= len(CODEC_IDS) or layout & 0x0F >= len(SAMPLE_TYPES):
        raise FwcodeError(f"the file uses a codec or sample type from a newer version; {UPGRADE}")
    shape = tuple(reader.varint() for _ in range((layout >> 4 & 3) + 1))
    if 0 in shape:
        raise DamagedFileError("its image has no pixels")
    check_size(shape, "the file's image")
    codec = CODEC_IDS[codec_id] or reader.sized().decode(errors="replace")
    profile = inflate(reader.sized(), _LARGEST_PROFILE) if layout & _HAS_PROFILE else None
    sample_rate = reader.varint() if layout & _HAS_SAMPLE_RATE else None
    dtype = np.dtype(SAMPLE_TYPES[layout & 0x0F])
    fields = read_fields(reader) if version_of(data) > PLAIN_VERSION else {}
    if any(map(is_required, fields.keys() - set(Tag))):
        raise FwcodeError(f"the file has a field from a newer version; {UPGRADE}")
    header = Header(codec, stream_version, shape, dtype, profile, sample_rate, fields)
    return Contents(header, reader.rest())


def is_whole(data: bytes) -> bool:
    """Whether a file that `unpack` has passed has all its bytes."""
    reader = Reader(data)
    reader.take(len(MAGIC) + 1 + _CHECKSUM_BYTES)
    length = reader.varint()
    return len(data) - reader.position == length


def unseal(data: bytes, *, partial: bool = False) -> bytes:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise FwcodeError(f"expected the bytes of a .fwc file, not {type(data).__name__}")
    data = bytes(data)
    if not data:
        raise FwcodeError("the file is empty")
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise FwcodeError("this is not a .fwc file")
    reader = Reader(data)
    reader.take(len(MAGIC))
    if (version := reader.byte()) > VERSION:
        raise FwcodeError(f"the file has container version {version}, a newer one; {UPGRADE}")
    if version == 0:
        raise DamagedFileError("its container version is 0")
    checksum = int.from_bytes(reader.take(_CHECKSUM_BYTES), "little")
    length, body = reader.varint(), reader.rest()
    if len(body) > length:
        raise DamagedFileError(f"it has {len(body) - length} bytes after its end")
    if len(body) == length and _checksum(body, version) != checksum:
        raise DamagedFileError("its checksum does not match")
    if len(body) < length and not partial:
        raise FwcodeError(
            f"the file is cut short by {length - len(body)} bytes; if its codec is an embedded "
            "one, `fwcode decode --partial` (partial=True) decodes what is there"
        )
    return body
