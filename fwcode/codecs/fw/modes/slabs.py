"""The wavelet part of a page. A large one is cut into *slabs* of rows, to bound the memory."""

from collections.abc import Sequence

from fwcode.codecs.pixel.model.canvas import BLOCK
from fwcode.codecs.pixel.stream import block_cuts
from fwcode.core.binary import Reader, sized, varint
from fwcode.core.errors import DamagedFileError

_SLAB_PIXELS = 6 << 20
_SEVERAL = bytes([254])  # in place of a model's number


def slab_rows(height: int, width: int) -> list[slice]:
    """The slabs that an encoder makes of a rectangle."""
    return block_cuts(height, min(-(-height * width // _SLAB_PIXELS), -(-height // BLOCK)))


def join_slabs(payloads: Sequence[bytes]) -> bytes:
    *earlier, last = payloads
    count = _SEVERAL + varint(len(payloads)) if earlier else b""
    return count + b"".join(map(sized, earlier)) + last


def split_slabs(data: bytes, height: int) -> list[tuple[slice, bytes]]:
    """The rows of each, and the payload of its planes."""
    if not data.startswith(_SEVERAL):
        return [(slice(0, height), data)]
    reader = Reader(data[len(_SEVERAL) :])
    count = reader.varint()
    if not 1 < count <= -(-height // BLOCK):
        raise DamagedFileError("its slabs do not suit its blocks")
    payloads = [*(reader.sized() for _ in range(count - 1)), reader.rest()]
    return list(zip(block_cuts(height, count), payloads, strict=True))
