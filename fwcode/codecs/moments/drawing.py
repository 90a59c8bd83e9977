"""A first layer that is the plot of a general affine system, shared by all planes."""

import math
import struct
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError
from fwcode.ifs.maps import AffineMap, Floats
from fwcode.ifs.measures.system import IFS
from fwcode.ifs.measures.tone import Tone, orbit_hits

DRAWING_MARK, TINT_MARK = b"\xff", b"\xfe"  # where a layer has its count of blocks
MOST_MAPS = 64
_MAP, _TONE, _LEVELS = "<6hB", "<BbB", "<fe"
_UNIT = 8192  # of a map's numbers
_HEAVIEST = 255
_PEN_UNIT, _EXPOSURES_PER_OCTAVE, _POWER_UNIT = 20, 4, 20
_WIDEST_PEN = 4 * _PEN_UNIT
_FARTHEST_GROUND = 65504.0  # as for a half


@dataclass(frozen=True)
class Drawing:
    """A system and the tone of its plot, in the whole numbers that the stream holds."""

    maps: tuple[tuple[int, ...], ...]
    """Each is a, b, e, c, d, f of (ax + by + e, cx + dy + f), and the root of its weight."""
    tone: tuple[int, ...] = (0, 0, _POWER_UNIT)
    """The pen, the exposure and the power."""
    _drawn: dict[tuple[int, ...], Floats] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    @classmethod
    def nearest(cls, system: IFS) -> Self:
        numbers = np.dstack([system.matrices, system.displacements]).reshape(-1, 6) * _UNIT
        roots = np.sqrt(system.probabilities / system.probabilities.max()) * _HEAVIEST
        rows = np.column_stack([numbers.clip(-(2**15), 2**15 - 1), roots.clip(1)])
        return cls(tuple(map(tuple, np.rint(rows).astype(int).tolist())))

    def in_tone(self, tone: Tone) -> Self:
        exposure = _EXPOSURES_PER_OCTAVE * math.log2(tone.exposure)
        numbers = _PEN_UNIT * tone.pen, exposure, _POWER_UNIT * tone.power
        return type(self)(self.maps, tuple(map(round, numbers)))

    def as_ifs(self) -> IFS:
        rows = np.array(self.maps)
        maps = (rows[:, :6] / _UNIT).reshape(-1, 2, 3)
        return IFS((AffineMap(w[:, :2], w[:, 2]) for w in maps), rows[:, 6] ** 2)

    def ink(self, shape: tuple[int, ...]) -> Floats:
        """Each pixel's share of full ink. It is kept, since every plane asks for it."""
        if shape not in self._drawn:
            pen, exposure, power = self.tone
            tone = Tone(
                pen / _PEN_UNIT, 2 ** (exposure / _EXPOSURES_PER_OCTAVE), power / _POWER_UNIT
            )
            self._drawn[shape] = tone.curve(tone.density(orbit_hits(self.as_ifs(), shape)))
        return self._drawn[shape]

    def to_bytes(self) -> bytes:
        maps = b"".join(struct.pack(_MAP, *numbers) for numbers in self.maps)
        return DRAWING_MARK + bytes([len(self.maps)]) + maps + struct.pack(_TONE, *self.tone)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        reader.take(len(DRAWING_MARK))
        if not 1 <= (count := reader.byte()) <= MOST_MAPS:
            raise DamagedFileError(f"its drawing has {count} maps, and not 1 to {MOST_MAPS}")
        maps = tuple(reader.unpack(_MAP) for _ in range(count))
        pen, _, power = tone = reader.unpack(_TONE)
        if pen > _WIDEST_PEN or not power or not all(weight for *_, weight in maps):
            raise DamagedFileError("its drawing has a weight or a tone that is not valid")
        return cls(maps, tone)


@dataclass(frozen=True)
class Tint:
    """A plane whose samples are `ground + gain * ink`."""

    drawing: Drawing
    ground: float
    gain: float

    def draw(self, shape: tuple[int, ...], zoom: int = 1) -> np.ndarray:
        return self.ground + self.gain * self.drawing.ink((shape[0] * zoom, shape[1] * zoom))

    def to_bytes(self) -> bytes:
        return TINT_MARK + struct.pack(_LEVELS, self.ground, self.gain)

    @classmethod
    def read(cls, reader: Reader, drawing: Drawing) -> Self:
        reader.take(len(TINT_MARK))
        levels = reader.unpack(_LEVELS)
        if not all(abs(level) <= _FARTHEST_GROUND for level in levels):
            raise DamagedFileError("a plane's brightness is out of range")
        return cls(drawing, *levels)
