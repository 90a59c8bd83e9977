"""The bytes of a wavelet stream: its model, its step and its substreams (docs/formats/fw.md)."""

import math
import struct
from dataclasses import dataclass, field
from typing import Any, Self

from fwcode.codecs.fw.coding.choices import Choices
from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.coding.tiles import substream_count
from fwcode.codecs.fw.coding.walk import Walk, new_encoders
from fwcode.codecs.fw.models.library import SHIPPED, read_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.side_data import SideData
from fwcode.core.binary import Reader, sized
from fwcode.core.errors import DamagedFileError
from fwcode.entropy.range_coder import finish, new_decoder
from fwcode.images.colour import Planes, Shape
from fwcode.wavelets.previews import preview_of

_FRACTION_BITS = 11
_LOWEST_OCTAVE = -10
FINEST_STEP, COARSEST_STEP = 2.0**_LOWEST_OCTAVE, 2.0**21


def _step_code(step: float) -> int:
    fraction, exponent = math.frexp(min(max(step, FINEST_STEP), COARSEST_STEP))
    return round((exponent - _LOWEST_OCTAVE + 2 * fraction - 2) * (1 << _FRACTION_BITS))


def _step_of(code: int) -> float:
    octave, fraction = divmod(code, 1 << _FRACTION_BITS)
    return math.ldexp(1 + fraction / (1 << _FRACTION_BITS), octave + _LOWEST_OCTAVE)


def storable_step(step: float) -> float:
    """The nearest step that a stream can name."""
    return _step_of(_step_code(step))


@dataclass(frozen=True)
class Stream:
    """A wavelet stream, parsed but not decoded."""

    model: Model
    shape: Shape
    step: float
    substreams: list[bytes]
    side: SideData = field(default_factory=SideData)

    @classmethod
    def encode(
        cls, source: Pyramid, model: Model, step: float = 1.0, rebuild: bool = False
    ) -> tuple[Self, Planes]:
        """In one plain pass. The planes that come with it are its image only if `rebuild`."""
        step, coders = storable_step(step), new_encoders(source.shape, model)
        walk = Walk(
            model,
            source.shape,
            SideData().steps(step, model),
            coders,
            Choices(source),
            polish=rebuild,
        )
        walk.run()
        stream = cls.of(walk, source.shape, SideData())
        return stream, walk.planes() if rebuild else walk.coarsest

    @classmethod
    def of(cls, walk: Walk, shape: Shape, side: SideData) -> Self:
        """What an encoder's finished walk has written."""
        substreams = [finish(substream.coder) for substream in walk.substreams]
        return cls(walk.model, shape, walk.steps.base, substreams, side)

    def to_bytes(self) -> bytes:
        """The payload."""
        description, (*others, last) = self.model.description, self.substreams
        step = b"" if description.exact else struct.pack("<H", _step_code(self.step))
        side = sized(self.side.to_bytes()) if description.steered else b""
        return self.model.name + step + side + b"".join(map(sized, others)) + last

    @classmethod
    def read(cls, payload: bytes, shape: Shape, exact: bool) -> Self:
        """Parse the payload of an image of this shape, which must be `exact` or lossy as said."""
        reader = Reader(payload)
        model = read_model(reader)
        if model.description.exact != exact:
            raise DamagedFileError("its model does not suit its mode")
        step = 1.0 if exact else _step_of(*reader.unpack("<H"))
        side = SideData.read(reader.sized(), shape) if model.description.steered else SideData()
        count = substream_count(*side.coded_shape(shape)[1:], model.description.tiling)
        others = [reader.sized() for _ in range(count - 1)]
        return cls(model, shape, step, [*others, reader.rest()], side)

    def _walk(self, polish: bool = True) -> Walk:
        coders = [new_decoder(substream) for substream in self.substreams]
        shape, steps = self.side.coded_shape(self.shape), self.side.steps(self.step, self.model)
        return Walk(self.model, shape, steps, coders, polish=polish)

    def decode(self, reduce: int = 1) -> Planes:
        """The planes. Those that are `reduce` times smaller each way need no finer level."""
        walk = self._walk()
        depth, size = min(reduce.bit_length() - 1, walk.depths), walk.shapes[0]
        walk.run(depth)
        planes = walk.planes(depth)
        del walk
        planes = planes if reduce == 1 else preview_of(planes, size, depth, reduce)
        return self.side.from_coded(planes, self.shape, reduce)

    def describe(self) -> dict[str, Any]:
        """Decodes the stream, to see where its bytes went."""
        description, walk = self.model.description, self._walk(polish=False)
        walk.run()
        parts, left = {"side data": len(self.side.to_bytes())}, sum(map(len, self.substreams))
        for part, size in walk.spent().items():
            parts[part] = min(size, left)  # zeros at the end of a substream are not stored
            left -= parts[part]
        searched = any(substream.has_searched for substream in walk.substreams)
        facts: dict[str, Any] = {
            "model": "learned" if description.learned else "adaptive",
            "fractal": searched if description.steered else description.fractal,
        }
        if not description.exact:
            facts["step"] = self.step
        if len(self.model.name) > 1:
            facts["weights"] = self.model.name[1:].hex()
        else:
            facts["model_name"] = SHIPPED[self.model.name[0]]
        return facts | {"bytes": {part: size for part, size in parts.items() if size}}
