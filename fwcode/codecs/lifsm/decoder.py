"""From a payload to its operator, and from the operator to the picture."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fwcode.codecs.lifsm.layout import BlockLayout
from fwcode.codecs.lifsm.step import pack_step, read_step
from fwcode.codecs.lifsm.stream import code_tree, operator_of
from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError
from fwcode.core.fixed_point import FixedPoint
from fwcode.core.limits import check_size
from fwcode.entropy.range_coder import new_decoder
from fwcode.ifs.local.operator import LocalIFSM
from fwcode.ifs.maps import Floats
from fwcode.images.colour import Shape

BOUND = 1024.0
TOLERANCE = 1 / 8
MOST_ITERATIONS = 64
FULL_STRENGTH = 16


@dataclass(frozen=True)
class LifsmPayload:
    layout: BlockLayout
    step: float
    strengths: bytes
    """Of deblocking, for each band."""
    tree: bytes

    def to_bytes(self) -> bytes:
        return self.layout.to_bytes() + pack_step(self.step) + self.strengths + self.tree

    @classmethod
    def read(cls, data: bytes, shape: Shape) -> Self:
        reader = Reader(data)
        layout, step = BlockLayout.read(reader, shape), read_step(reader)
        check_size(layout.canvas, "padded to whole blocks, the image")
        if max(strengths := reader.take(shape[0])) > FULL_STRENGTH:
            raise DamagedFileError("its deblocking strength is out of range")
        return cls(layout, step, strengths, reader.rest())

    def operator(self) -> LocalIFSM:
        leaves = code_tree(new_decoder(self.tree), self.layout, self.step)
        return operator_of(self.layout, self.step, leaves)

    def decode(self, zoom: int = 1) -> Floats:
        operator = self.operator()
        bands = settle(operator).value
        if any(self.strengths):
            bands = mix(bands, operator.deblocked(bands) - bands, self.strengths)
        if zoom > 1:
            from fwcode.codecs.lifsm.zoom import enlarged  # slow to import

            bands = enlarged(bands, operator, zoom)
        _, height, width = self.layout.shape
        return bands[:, : zoom * height, : zoom * width].clip(-BOUND, BOUND)


def settle(
    operator: LocalIFSM, iterations: int = MOST_ITERATIONS, start: Floats | None = None
) -> FixedPoint[Floats]:
    return operator.settle(TOLERANCE, iterations, bound=BOUND, start=start)


def mix(bands: Floats, change: Floats, strengths: bytes) -> Floats:
    """The bands with a share of what deblocking would `change`, which is overwritten."""
    change *= np.frombuffer(strengths, np.uint8)[:, None, None] / FULL_STRENGTH
    change += bands
    return change
