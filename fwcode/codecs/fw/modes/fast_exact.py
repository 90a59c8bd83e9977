"""The exact mode of `effort=fast`, for images and volumes."""

from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from fwcode.codecs.fw.fast.blocks import EVERYTHING, Block, frames_shape
from fwcode.codecs.fw.fast.exact.coder import decode_exact, encode_exact
from fwcode.codecs.fw.modes.mode import Mode
from fwcode.codecs.planes import PlaneCodec
from fwcode.core.binary import Reader
from fwcode.core.container import Contents, Header
from fwcode.core.errors import DamagedFileError


def encode_fast_exact(samples: NDArray[Any], header: Header, is_thorough: bool = True) -> Contents:
    """The samples that the header has `apart` are left out."""
    shape, has_holes = frames_shape(header.shape), header.apart is not None
    blocks = encode_exact(samples.reshape(shape), header.apart, is_thorough)
    return Contents(header, bytes([Mode.FAST_EXACT, has_holes]) + blocks)


@dataclass(frozen=True)
class FastExact:
    header: Header
    has_holes: bool
    blocks: bytes

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader = Reader(data)
        if (has_holes := reader.byte()) > 1:
            raise DamagedFileError("its flags are not valid")
        return cls(header, bool(has_holes), reader.rest())

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        return self.part(EVERYTHING)

    def part(self, wanted: Block) -> NDArray[Any]:
        header = self.header
        if self.has_holes and header.apart is None:
            raise DamagedFileError("it leaves out samples that it does not keep apart")
        holes = header.apart if self.has_holes else None
        return decode_exact(self.blocks, frames_shape(header.shape), header.dtype, holes, wanted)

    def describe(self) -> dict[str, Any]:
        return {"coder": "fast prediction", "lossless": True, "bytes": {"blocks": len(self.blocks)}}
