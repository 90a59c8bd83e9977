"""What is read from a stream, in terms that all codecs share. Places are in the image's pixels."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.images.channels import colour_count
from fwcode.wavelets.quadtree import SUBBAND_NAMES, Quadtree

Counts = NDArray[np.float64]
CELL = 8
"""The side in pixels of a cell of a map of bits."""
LOW_BAND = "low band"
_STAGE_PIXELS, _FEWEST_STAGES, _MOST_STAGES = 1 << 26, 4, 16


@dataclass(eq=False)
class Bits:
    """Where a stream's bits went, as the range decoder consumed them.

    Attributes
    ----------
    shape
        The image's height and width.
    granularity
        In words: what was measured, and what the maps leave out.
    by_level
        For each level, from the coarsest, the bits of each part of it.
    maps
        For each level, the bits in each cell of 8 by 8 pixels. What covers several cells is
        shared among them by area.
    """

    shape: tuple[int, int]
    granularity: str
    by_level: dict[str, dict[str, float]] = field(default_factory=dict)
    maps: dict[str, Counts] = field(default_factory=dict)

    @property
    def total(self) -> float:
        """All the bits that were measured, on the maps or not."""
        return sum(sum(parts.values()) for parts in self.by_level.values())

    @property
    def map(self) -> Counts:
        """The sum of the levels' maps."""
        return sum(self.maps.values(), np.zeros([-(-side // CELL) for side in self.shape]))


class Tally(Bits):
    """Bits as a reader adds them up."""

    def count(self, level: str, part: str, bits: float) -> None:
        """Add bits that belong to no one place."""
        if bits:
            parts = self.by_level.setdefault(level, {})
            parts[part] = parts.get(part, 0.0) + float(bits)

    def place(
        self, level: str, part: str, bits: Counts, side: int, corner: tuple[int, int] = (0, 0)
    ) -> None:
        """Add the bits of a grid of squares of this side, whose first lies at `corner`."""
        if bits.any():
            self.count(level, part, bits.sum())
            rows = _in_cells(bits, corner[0], side, self.shape[0])
            cells = _in_cells(rows.T, corner[1], side, self.shape[1]).T
            self.maps[level] = self.maps.get(level, 0) + cells


def _in_cells(bits: Counts, start: int, side: int, length: int) -> Counts:
    """Share rows of height `side` among rows of cells. The last cell takes what lies beyond."""
    edges = np.minimum(start + side * np.arange(len(bits) + 1), length)
    reached = np.interp(np.arange(0, length, CELL), edges, np.arange(len(bits) + 1))
    reached = np.append(reached, len(bits))
    whole = np.minimum(reached.astype(int), len(bits) - 1)
    so_far = (bits.cumsum(axis=0) - bits)[whole] + (reached - whole)[:, None] * bits[whole]
    return np.diff(so_far, axis=0).clip(0)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Squares that a stream describes and that do not overlap, with the parents that it names.

    Attributes
    ----------
    name
        Which structure this is, such as "partition, horizontal".
    legend
        What each kind of block means.
    kinds
        (K,): indices into `legend`.
    children, parents
        (K, 3): top, left and side. A square may overhang the image. A parent's side is 0 where
        the stream names none.
    scalings
        By subband, or by the term of a grey map: (K,). Empty if the stream sends none.
    isometries
        (K,), as in `LocalIFSM`; None if the codec has none.
    subbands
        Those of the wavelet transform that the blocks describe.
    depths
        (K, 2): the finest and the coarsest level that each block describes, counted from the
        finest as 0; None for blocks of pixels.
    plane
        0 for grey or brightness.
    cuts
        (K, 2): the height and width that are left of squares which the edge of a tile may cut;
        None if all are whole.
    """

    name: str
    legend: tuple[str, ...]
    kinds: NDArray[Any]
    children: NDArray[Any]
    parents: NDArray[Any]
    scalings: dict[str, NDArray[Any]] = field(default_factory=dict)
    isometries: NDArray[Any] | None = None
    subbands: tuple[int, ...] = ()
    depths: NDArray[Any] | None = None
    plane: int = 0
    cuts: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def has_parent(self) -> NDArray[np.bool_]:
        """(K,): whether the stream sends a map for the block."""
        return self.parents[:, 2] > 0


def squares(places: Any, side: int) -> NDArray[np.int64]:
    """Top, left and side of places on a grid, given as their rows and their columns."""
    rows, columns = np.reshape(places, (2, np.size(places) // 2))
    return np.stack([rows * side, columns * side, np.full_like(rows, side)], axis=1, dtype=np.int64)


def joined(pieces: Iterable[Blocks]) -> list[Blocks]:
    """Pieces of one name and plane become one; those without a block are dropped."""
    groups = defaultdict(list)
    for piece in filter(len, pieces):
        groups[piece.name, piece.plane].append(piece)

    def join(group: list[Blocks]) -> Blocks:
        first = group[0]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(piece, name) for piece in group])
            for name, value in vars(first).items()
            if isinstance(value, np.ndarray)
        }
        scalings = {key: np.concatenate([p.scalings[key] for p in group]) for key in first.scalings}
        return replace(first, scalings=scalings, **arrays)

    return [join(group) for group in groups.values()]


@dataclass(frozen=True, eq=False)
class Stage:
    """The decoder's picture after one iteration, or after one bit plane.

    Attributes
    ----------
    label
        Which one.
    picture
        In the image's own type.
    tree
        The first plane's coefficients, if the codec has any.
    size
        For an embedded stream, how many bytes of the file have been read.
    """

    label: str
    picture: NDArray[Any]
    tree: Quadtree | None = None
    size: int | None = None


def most_stages(height: int, width: int) -> int:
    """Fewer for a large image, to bound the memory."""
    return min(max(_STAGE_PIXELS // (height * width), _FEWEST_STAGES), _MOST_STAGES)


@dataclass(frozen=True, eq=False)
class Findings:
    """What a reader found. The fields are those of `Inspection`."""

    notes: list[str]
    bits: Bits | None = None
    trees: list[Quadtree] = field(default_factory=list)
    structure: list[Blocks] = field(default_factory=list)
    stages: list[Stage] = field(default_factory=list)
    corner: tuple[int, int] = (0, 0)

    def transposed(self) -> Self:
        """For a stream that coded the image's transpose. Two of the subbands change places."""
        assert self.bits is not None
        horizontal, vertical, _ = SUBBAND_NAMES
        other = {horizontal: vertical, vertical: horizontal}
        bits = replace(
            self.bits,
            shape=(self.bits.shape[1], self.bits.shape[0]),
            maps={level: cells.T for level, cells in self.bits.maps.items()},
        )
        structure = [
            replace(
                blocks,
                children=blocks.children[:, [1, 0, 2]],
                parents=blocks.parents[:, [1, 0, 2]],
                cuts=None if blocks.cuts is None else blocks.cuts[:, ::-1],
                scalings={name: blocks.scalings[other.get(name, name)] for name in blocks.scalings},
            )
            for blocks in self.structure
        ]
        trees = [tree.with_coefficients(tree.coefficients.T.copy()) for tree in self.trees]
        return replace(self, bits=bits, structure=structure, trees=trees)


def level_name(levels: int, depth: int) -> str:
    """With its number in the quadtree, and the pixels a side that one coefficient stands for."""
    return f"level {levels - 1 - depth} ({2 << depth} px)"


def plane_name(plane: int, planes: int) -> str:
    if plane == colour_count(planes):
        return "alpha"
    return f"colour {plane}" if plane else "brightness" if planes > 2 else "grey"
