"""The bytes of a wavelet stream: its model, its step and its lanes (docs/formats/fw.md)."""

import math
import struct
from dataclasses import dataclass
from typing import Any, Self

from fwcode.codecs.fw.coding.pyramid import Pass, Pyramid
from fwcode.codecs.fw.models.library import read_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.tiles import lane_count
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
    model: Model
    shape: Shape
    step: float
    lanes: list[bytes]

    @classmethod
    def encode(
        cls,
        source: Pyramid,
        model: Model,
        step: float = 1.0,
        rebuild: bool = False,
        polish: bool = True,
    ) -> tuple[Self, Planes]:
        """The stream, and with `rebuild` the planes that it decodes to (see `Pass.run`)."""
        step, count = _step_of(_step_code(step)), lane_count(*source.shape[1:])
        room = 256 + 2 * math.prod(source.shape) // count
        while True:
            coders = [new_encoder(room) for _ in range(count)]
            planes = Pass.over(model, source.shape, step, coders, source).run(rebuild, polish)
            if not any(map(overflowed, coders)):
                return cls(model, source.shape, step, [finish(coder) for coder in coders]), planes
            room = max(int(coder.state[POSITION]) for coder in coders)

    def to_bytes(self) -> bytes:
        step = b"" if self.model.kind.exact else struct.pack("<H", _step_code(self.step))
        return self.model.name + step + b"".join(map(sized, self.lanes[:-1])) + self.lanes[-1]

    @classmethod
    def read(cls, payload: bytes, shape: Shape, exact: bool) -> Self:
        reader = Reader(payload)
        model = read_model(reader)
        if model.kind.exact != exact:
            raise DamagedFileError("its model does not suit its mode")
        step = 1.0 if exact else _step_of(*reader.unpack("<H"))
        lanes = [reader.sized() for _ in range(lane_count(*shape[1:]) - 1)]
        return cls(model, shape, step, [*lanes, reader.rest()])

    def _decoding(self) -> Pass:
        return Pass.over(self.model, self.shape, self.step, list(map(new_decoder, self.lanes)))

    def decode(self) -> Planes:
        return self._decoding().run()

    def describe(self) -> dict[str, Any]:
        """Decodes the stream, to see where its bytes went."""
        walk, kind = self._decoding(), self.model.kind
        walk.run(rebuild=False)
        parts, left = {}, sum(map(len, self.lanes))
        for part, size in walk.spent().items():
            parts[part] = min(size, left)  # zeros at the end of a lane are not stored
            left -= parts[part]
        facts: dict[str, Any] = {"model": "learned" if kind.learned else "adaptive"}
        facts |= {"fractal": kind.fractal} | ({} if kind.exact else {"step": self.step})
        if len(self.model.name) > 1:
            facts["weights"] = self.model.name[1:].hex()
        return facts | {"bytes": {part: size for part, size in parts.items() if size}}
