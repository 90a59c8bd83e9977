"""What a stream's header says: the block sizes, the kind of grey map, and where parents lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fwcode.codecs.lifsm.means import pyramid_grids
from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError
from fwcode.core.jit import inline
from fwcode.ifs.local.blocks import Form
from fwcode.ifs.maps import Floats
from fwcode.images.colour import Shape

FLAT, NEAR, FAR, SPLIT = range(4)
LARGEST_BLOCK = 128
REGION = 512
"""A far parent comes from its child's region, so that a search grows linearly with the image."""
NEAR_RANGE = 3
"""How many quarters of a child's side a near parent may be off its centre."""
LARGEST_INDEX = 15
SCALING_STEP = 1 / 8
_PLACE_FACTOR = 3.5  # x and y have this much less norm than 1


@dataclass(frozen=True)
class BlockLayout:
    shape: Shape
    smallest: int
    largest: int
    form: Form
    turns: int
    """How many isometries a block chooses from."""
    density: int
    """Far parents start this many times in their own side; 0 means the containing parent only."""

    @property
    def canvas(self) -> tuple[int, int]:
        """The image, continued to a whole number of blocks."""
        unit = max(self.smallest, 4)
        return -(-self.shape[1] // unit) * unit, -(-self.shape[2] // unit) * unit

    @property
    def grids(self) -> list[tuple[int, int]]:
        return pyramid_grids(self.canvas[0] // self.smallest, self.canvas[1] // self.smallest)

    def whole_blocks(self, size: int) -> tuple[int, int]:
        """The rows and columns of blocks of this size that may be leaves. The others must split."""
        return (self.canvas[0] // size, self.canvas[1] // size) if size <= self.largest else (0, 0)

    def has_maps(self, size: int) -> bool:
        return min(4, max(self.largest, 2)) <= size <= min(self.largest, min(self.canvas) // 2)

    def stride(self, size: int) -> int:
        """Between far parents."""
        return max(2 * size // self.density, 4) if self.density else 0

    def weight_steps(self, size: int, step: float) -> Floats:
        """The quantiser step of each term of a grey map."""
        places = [1.0] + [_PLACE_FACTOR] * (self.form.places - 1)
        scalings = SCALING_STEP * np.tile(places, self.form.copies)
        return np.concatenate([scalings, np.multiply(places[1:], step / size)])

    def to_bytes(self) -> bytes:
        sizes = self.smallest.bit_length() - 1 | (self.largest.bit_length() - 1) << 4
        isometries = 2 if self.form.all_isometries else int(self.turns > 1)
        return bytes([sizes, isometries | self.form.place_dependent << 2 | self.density << 4])

    @classmethod
    def read(cls, reader: Reader, shape: Shape) -> Self:
        sizes, flags = reader.take(2)
        smallest, largest, isometries = 1 << (sizes & 15), 1 << (sizes >> 4), flags & 3
        known = isometries < 3 and not flags & 8 and flags >> 4 in (0, 1, 2, 4, 8)
        if not (known and smallest <= largest <= LARGEST_BLOCK):
            raise DamagedFileError("its block sizes or its kind of map are not valid")
        form = Form(all_isometries=isometries == 2, place_dependent=bool(flags & 4))
        return cls(shape, smallest, largest, form, 8 if isometries == 1 else 1, flags >> 4)


def region_edges(length: int) -> list[int]:
    """The last region takes up what is left, unless that makes half a region of its own."""
    return [*range(0, max((length + REGION // 2) // REGION, 1) * REGION, REGION), length]


@inline
def region_of(position: int, length: int) -> tuple[int, int]:
    """The start and end of the region of `region_edges` that holds a position."""
    last = max((length + REGION // 2) // REGION, 1) - 1
    index = min(position // REGION, last)
    return index * REGION, length if index == last else (index + 1) * REGION


@inline
def near_parent(position: int, offset: int, size: int) -> int:
    return position - size // 2 + offset * max(size // 4, 1)
