"""How a level is cut into tiles, which share no neighbours and so can be coded side by side."""

from itertools import pairwise
from typing import NamedTuple

from fwcode.codecs.fw.models.description import Tiling

_TALLEST, _FEWEST_ROWS_TO_HALVE = 256, 64
_MOST_SUBSTREAMS = 8


class Tile(NamedTuple):
    """A rectangle of a level's low band, and of its three subbands."""

    top: int
    left: int
    rows: int
    columns: int

    @property
    def window(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.rows), slice(self.left, self.left + self.columns)


def tiles_of(rows: int, columns: int, tiling: Tiling) -> list[Tile]:
    """Tiles of nearly equal size in reading order; an even number of rows of them, if several."""
    is_small = rows * columns < tiling.worth_halving or rows < _FEWEST_ROWS_TO_HALVE
    down = 1 if is_small else 2 * -(-rows // (2 * _TALLEST))
    across = -(-columns // tiling.widest)
    tops = [rows * index // down for index in range(down + 1)]
    lefts = [columns * index // across for index in range(across + 1)]
    return [
        Tile(top, left, bottom - top, right - left)
        for top, bottom in pairwise(tops)
        for left, right in pairwise(lefts)
    ]


def substream_count(height: int, width: int, tiling: Tiling) -> int:
    """The number of range coders for an image. Tile i of a level uses coder i modulo this."""
    return min(len(tiles_of((height + 1) // 2, (width + 1) // 2, tiling)), _MOST_SUBSTREAMS)
