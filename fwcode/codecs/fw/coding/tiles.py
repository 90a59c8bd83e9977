"""How a level is cut into tiles, which share no neighbours and so can be coded side by side."""

from itertools import pairwise
from typing import NamedTuple

_TALLEST, _WIDEST = 256, 1024
_WORTH_HALVING = 1 << 14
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


def tiles_of(rows: int, columns: int) -> list[Tile]:
    """Tiles of nearly equal size in reading order; an even number of rows of them, if several."""
    down = 1 if rows * columns < _WORTH_HALVING or rows < 64 else 2 * -(-rows // (2 * _TALLEST))
    across = -(-columns // _WIDEST)
    tops = [rows * index // down for index in range(down + 1)]
    lefts = [columns * index // across for index in range(across + 1)]
    return [
        Tile(top, left, bottom - top, right - left)
        for top, bottom in pairwise(tops)
        for left, right in pairwise(lefts)
    ]


def substream_count(height: int, width: int) -> int:
    """The number of range coders for an image. Tile i of a level uses coder i modulo this."""
    return min(len(tiles_of((height + 1) // 2, (width + 1) // 2)), _MOST_SUBSTREAMS)
