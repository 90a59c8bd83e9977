"""Flat lines along an image's edges, as scans and letterboxed pictures have.

A straight edge across the whole image costs coefficients at every level. So such lines are sent
as one colour each, and the wavelets code the picture as if it went on underneath them.
"""

import struct
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fwcode.core.arrays import Integers
from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError
from fwcode.images.colour import Planes

MOST_LINES = 255
_FLATNESS = 0.045  # squared steps; about the error that coding a line would leave
_EDGE_COST, _DEAREST_EDGE = 0.25, 0.45  # in squared steps: of a jump's square, and at most
_LINE_BITS, _BIT_PRICE = 12, 0.075
_FEATURE = 3  # steps; a line with a sample so far off is never flattened
_SHORTEST_SIDE = 64
_TEXTURE_JUMP = 4.0  # times a line's roughness: up to this, a jump to the next is no edge
_SAMPLES = 128  # along a line, for its edge


class Margins(NamedTuple):
    """For the top, bottom, left and right: a row for each line from the outside in, by plane."""

    sides: tuple[Integers, ...]

    @classmethod
    def find(cls, planes: Planes, step: float) -> "Margins | None":
        """Those that are expected to pay at this step, if any."""
        if min(planes.shape[1:]) < _SHORTEST_SIDE:
            return None
        sides, inside = [], planes
        for side in range(4):
            view = list(_from_each_side(inside))[side]
            sides.append(_flat_lines(view, step))
            if side < 2:  # rows span the corners, so columns are judged without them
                inside = view[:, len(sides[-1]) :][:, :: -1 if side else 1]
        return cls(tuple(sides)) if any(map(len, sides)) else None

    def to_bytes(self) -> bytes:
        """For each side its count of runs of equal lines; for each run its length and colour."""
        out = bytearray()
        for lines in self.sides:
            runs = [(len(list(run)), colour) for colour, run in groupby(lines.tolist())]
            out.append(len(runs))
            for length, colour in runs:
                out += struct.pack(f"<B{len(colour)}h", length, *colour)
        return bytes(out)

    @classmethod
    def read(cls, reader: Reader, shape: tuple[int, ...]) -> "Margins":
        """Undo `to_bytes`, for planes of this shape."""
        planes, sides = shape[0], []
        for side in range(4):
            runs = [reader.unpack(f"<B{planes}h") for _ in range(reader.byte())]
            table = np.array(runs, np.int64).reshape(-1, 1 + planes)
            if table[:, 0].sum() > min(MOST_LINES, shape[1 + side // 2]):
                raise DamagedFileError("its margins are wider than its picture")
            sides.append(table[:, 1:].repeat(table[:, 0], axis=0))
        return cls(tuple(sides))

    def extend_picture(self, planes: Planes) -> None:
        """Overwrite the lines with the nearest of the picture."""
        for lines, view in zip(self.sides, _from_each_side(planes), strict=True):
            view[:, : len(lines)] = view[:, len(lines), None]

    def of_strip(self, is_first: bool, is_last: bool) -> "Margins":
        """Those of a strip of whole rows, which is taller than any margin."""
        top, bottom, *beside = self.sides
        return Margins((top if is_first else top[:0], bottom if is_last else bottom[:0], *beside))

    def paint(self, planes: Planes, size: tuple[int, int], reduce: int = 1) -> None:
        """Put the lines on the planes of an image of this `size`, which may be reduced."""
        for side, view in reversed(list(enumerate(_from_each_side(planes)))):
            lines, length = self.sides[side].astype(np.float32), size[side // 2]
            # The outermost reduced line of the bottom or the right may stand for fewer lines.
            start, count = 0, (length - 1) % reduce + 1 if side % 2 else min(reduce, length)
            for reduced in view.swapaxes(0, 1):
                if not len(covering := lines[start : start + count]):
                    break
                reduced *= 1 - len(covering) / count
                reduced += covering.sum(axis=0)[:, None] / count
                start, count = start + count, reduce


def _from_each_side(planes: Planes) -> Iterator[Planes]:
    """Views whose second axis runs inwards from the top, bottom, left and right."""
    for view in (planes, planes.swapaxes(1, 2)):
        yield from (view, view[:, ::-1])


def _flat_lines(view: Planes, step: float) -> Integers:
    """The colours of as many lines as save the most: their edges' cost, less their roughness."""
    count, most = 0, min(MOST_LINES, view.shape[1] // 4)
    sparse = view[:, :, :: view.shape[2] // _SAMPLES + 1]
    while count < most and _roughness(sparse[:, count, None], step)[0] < _DEAREST_EDGE:
        count = min(4 * count + 1, most)
    lines = view[:, : count + 1]
    if count == 0:
        return np.zeros((0, len(view)), np.int64)
    colours, roughness = np.rint(lines.mean(axis=2).T[:-1]), _roughness(lines, step)[:-1]
    jumps = np.square(np.diff(sparse[:, : count + 1], axis=1) / step).sum(axis=0)
    # A frame's last line may be rough, but two rough lines running are texture.
    texture = np.minimum(roughness, np.append(0, roughness[:-1]))
    jumps = np.maximum(jumps - _TEXTURE_JUMP * texture[:, None], 0)
    bits = np.where(np.diff(colours, axis=0, prepend=np.nan).any(axis=1), _LINE_BITS, 1)
    gains = np.minimum(_EDGE_COST * jumps, _DEAREST_EDGE).mean(axis=1)
    gains -= np.maximum(roughness - _FLATNESS, roughness / 2) + _BIT_PRICE * bits / view.shape[2]
    has_feature = np.abs(lines[:, :-1] - colours.T[..., None]).max(axis=(0, 2)) > _FEATURE * step
    gains[(roughness > _DEAREST_EDGE) | has_feature] = -np.inf
    best = int(np.argmax([_FLATNESS, *np.cumsum(gains)]))
    return colours[:best].astype(np.int64)


def _roughness(lines: Planes, step: float) -> np.ndarray:
    """The squared error, in steps, of taking each line to be flat."""
    return lines.var(axis=2).sum(axis=0) / step**2
