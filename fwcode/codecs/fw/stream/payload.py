"""The bytes of a wavelet stream: its model, its step and its substreams (docs/formats/fw.md)."""

import math
import struct
from dataclasses import dataclass
from typing import Any, Self

from fwcode.codecs.fw.coding.choices import Choices
from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.coding.steps import Steps
from fwcode.codecs.fw.coding.tiles import substream_count
from fwcode.codecs.fw.coding.walk import Walk
from fwcode.codecs.fw.models.library import SHIPPED, read_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.planes import Shape
from fwcode.core.binary import Reader, sized
from fwcode.core.errors import DamagedFileError
from fwcode.entropy.range_coder import POSITION, finish, new_decoder, new_encoder, overflowed
from fwcode.images.colour import Planes

_FRACTION_BITS = 11
_LOWEST_OCTAVE = -10
FINEST_STEP, COARSEST_STEP = 2.0**_LOWEST_OCTAVE, 2.0**21


def _step_code(step: float) -> int:
    fraction, exponent = math.frexp(min(max(step, FINEST_STEP), COARSEST_STEP))
    return round((exponent - _LOWEST_OCTAVE + 2 * fraction - 2) * (1 << _FRACTION_BITS))


def _step_of(code: int) -> float:
    octave, fraction = divmod(code, 1 << _FRACTION_BITS)
    return math.ldexp(1 + fraction / (1 << _FRACTION_BITS), octave + _LOWEST_OCTAVE)


@dataclass(frozen=True)
class Stream:
    """A wavelet stream, parsed but not decoded."""

    model: Model
    shape: Shape
    step: float
    substreams: list[bytes]

    @classmethod
    def encode(
        cls,
        source: Pyramid,
        model: Model,
        step: float = 1.0,
        rebuild: bool = False,
        polish: bool = True,
    ) -> tuple[Self, Planes]:
        """The stream, and with `rebuild` the planes that it decodes to (see `Walk`)."""
        step, count = _step_of(_step_code(step)), substream_count(*source.shape[1:])
        room = 256 + 2 * math.prod(source.shape) // count
        while True:
            coders = [new_encoder(room) for _ in range(count)]
            walk = Walk(
                model, source.shape, Steps(step), coders, Choices(source), rebuild and polish
            )
            walk.run()
            if not any(map(overflowed, coders)):
                stream = cls(model, source.shape, step, [finish(coder) for coder in coders])
                return stream, walk.planes() if rebuild else walk.coarsest
            room = max(int(coder.state[POSITION]) for coder in coders)

    def to_bytes(self) -> bytes:
        step = b"" if self.model.description.exact else struct.pack("<H", _step_code(self.step))
        *others, last = self.substreams
        return self.model.name + step + b"".join(map(sized, others)) + last

    @classmethod
    def read(cls, payload: bytes, shape: Shape, exact: bool) -> Self:
        reader = Reader(payload)
        model = read_model(reader)
        if model.description.exact != exact:
            raise DamagedFileError("its model does not suit its mode")
        step = 1.0 if exact else _step_of(*reader.unpack("<H"))
        others = [reader.sized() for _ in range(substream_count(*shape[1:]) - 1)]
        return cls(model, shape, step, [*others, reader.rest()])

    def _walk(self, polish: bool) -> Walk:
        coders = [new_decoder(substream) for substream in self.substreams]
        walk = Walk(self.model, self.shape, Steps(self.step), coders, polish=polish)
        walk.run()
        return walk

    def decode(self) -> Planes:
        return self._walk(polish=True).planes()

    def describe(self) -> dict[str, Any]:
        """Decodes the stream, to see where its bytes went."""
        description = self.model.description
        parts, left = {}, sum(map(len, self.substreams))
        for part, size in self._walk(polish=False).spent().items():
            parts[part] = min(size, left)  # zeros at the end of a substream are not stored
            left -= parts[part]
        facts: dict[str, Any] = {"model": "learned" if description.learned else "adaptive"}
        facts |= {"fractal": description.fractal} | (
            {} if description.exact else {"step": self.step}
        )
        if len(self.model.name) > 1:
            facts["weights"] = self.model.name[1:].hex()
        else:
            facts["model_name"] = SHIPPED[self.model.name[0]]
        return facts | {"bytes": {part: size for part, size in parts.items() if size}}
