"""An image as three quadtrees of wavelet coefficients (Vrscay 2001, section 3.2.1)."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.wavelets.transform import Wavelet, analyse, synthesise, wavelet_name

HORIZONTAL = 0
"""The subband that holds horizontal edges: high-pass down the columns."""
VERTICAL = 1
"""The subband that holds vertical edges: high-pass along the rows."""
DIAGONAL = 2
"""The subband that is high-pass both ways."""
SUBBANDS = range(3)
"""All three, in the order of `Quadtree.bands`."""
SUBBAND_NAMES = ("horizontal", "vertical", "diagonal")


class Node(NamedTuple):
    """The place of one detail coefficient."""

    level: int
    subband: int
    row: int
    column: int


def full_depth(shape: tuple[int, ...]) -> int:
    """The number of levels that leaves a single low coefficient."""
    return (max(shape) - 1).bit_length()


@dataclass(frozen=True, eq=False)
class Quadtree:
    """The wavelet coefficients of one plane, in the usual nested layout and the plane's shape.

    Level 0 is the coarsest. At full depth, level k of a square of side 2**n has 2**k by 2**k
    coefficients in each subband, as in the paper. `low`, `band` and `subtree` return views.

    Parameters
    ----------
    coefficients : array of shape (rows, columns)
        The low band at the top left, and each finer level around those before it.
    levels : int
        How many times the plane was split.
    wavelet : str or pywt.Wavelet
        "cdf97", "cdf53", a discrete wavelet of PyWavelets, or your own. Symmetric filters get
        symmetric borders, unless the name ends in "/periodic"; all others get periodic ones.

    Examples
    --------
    >>> tree = Quadtree.from_image(np.ones((8, 8)), "haar")
    >>> tree.levels, tree.band(2, DIAGONAL).shape, tree.low.round(6).tolist()
    (3, (4, 4), [[8.0]])
    """

    coefficients: NDArray[Any]
    levels: int
    wavelet: str = "cdf97"

    def __post_init__(self) -> None:
        object.__setattr__(self, "wavelet", wavelet_name(self.wavelet))
        if self.coefficients.ndim != 2 or not self.coefficients.size:
            raise FwcodeError(f"a quadtree holds one non-empty 2-D plane, not shape {self.shape}")
        if not 0 <= self.levels <= full_depth(self.shape):
            raise FwcodeError(
                f"a plane of shape {self.shape} has 0 to {full_depth(self.shape)} levels, "
                f"not {self.levels}"
            )

    @classmethod
    def from_image(
        cls, plane: ArrayLike, wavelet: Wavelet = "cdf97", levels: int | None = None
    ) -> Self:
        """Transform a plane, by default to full depth. Only float32 stays single precision."""
        low = np.asarray(plane)
        low = low if low.dtype == np.float32 else low.astype(np.float64)
        depth = full_depth(low.shape or (1,)) if levels is None else levels
        tree = cls(np.empty(low.shape, low.dtype), depth, wavelet)
        for level in reversed(range(tree.levels)):
            low, *details = analyse(low, tree.wavelet)
            for band, detail in zip(tree.bands(level), details, strict=True):
                band[:] = detail
        tree.low[:] = low
        return tree

    def to_image(self) -> NDArray[Any]:
        """The plane that has these coefficients: the inverse of `from_image`."""
        return self.approximation(self.levels)

    def approximation(self, level: int) -> NDArray[Any]:
        """The low band beside the subbands of `level`, made from all the coarser levels."""
        low = self.low.astype(np.result_type(self.low, np.float32))
        for coarser in range(level):
            low = synthesise((low, *self.bands(coarser)), self.wavelet)
        return low

    def copy(self) -> Self:
        """A tree whose coefficients can be changed without changing this one's."""
        return self.with_coefficients(self.coefficients.copy())

    def with_coefficients(self, coefficients: NDArray[Any]) -> Self:
        """The same layout over another array, such as a mask or each coefficient's bound."""
        return replace(self, coefficients=coefficients)

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and columns of the plane."""
        return self.coefficients.shape

    def low_shape(self, level: int) -> tuple[int, int]:
        """The shape of `approximation(level)`."""
        shift = self.levels - level
        return -(-self.shape[0] >> shift), -(-self.shape[1] >> shift)

    @property
    def low(self) -> NDArray[Any]:
        """The coarsest low band, which lies above the roots of the three trees."""
        rows, columns = self.low_shape(0)
        return self.coefficients[:rows, :columns]

    def band(self, level: int, subband: int) -> NDArray[Any]:
        """The details of a level: subband 0 is horizontal, 1 vertical and 2 diagonal."""
        if not 0 <= level < self.levels or subband not in SUBBANDS:
            raise FwcodeError(
                f"no subband {subband} at level {level}: the tree has {self.levels} levels "
                "and 3 subbands, both counted from 0"
            )
        (rows, columns), (bottom, right) = self.low_shape(level), self.low_shape(level + 1)
        down = slice(rows) if subband == VERTICAL else slice(rows, bottom)
        across = slice(columns) if subband == HORIZONTAL else slice(columns, right)
        return self.coefficients[down, across]

    def bands(self, level: int) -> tuple[NDArray[Any], ...]:
        """The horizontal, vertical and diagonal subbands of a level."""
        return tuple(self.band(level, subband) for subband in SUBBANDS)

    def __getitem__(self, node: tuple[int, int, int, int]) -> float:
        return float(self.subtree(node)[0][0, 0])

    def parent(self, node: tuple[int, int, int, int]) -> Node | None:
        """`None` for a root: at level 0, or past the end of a coarser band of odd size."""
        level, subband, row, column = self._checked(node)
        parent = Node(level - 1, subband, row // 2, column // 2)
        return parent if self._holds(parent) else None

    def children(self, node: tuple[int, int, int, int]) -> list[Node]:
        """The nodes at the same place one level finer: four, or fewer at the border."""
        level, subband, row, column = self._checked(node)
        places = [(2 * row + down, 2 * column + across) for down in (0, 1) for across in (0, 1)]
        return [child for at in places if self._holds(child := Node(level + 1, subband, *at))]

    def subtree(self, node: tuple[int, int, int, int]) -> list[NDArray[Any]]:
        """The node and its descendants: blocks of side 1, 2, 4 and so on, cut at the border."""
        level, subband, row, column = self._checked(node)
        return [
            self.band(level + depth, subband)[
                row << depth : row + 1 << depth, column << depth : column + 1 << depth
            ]
            for depth in range(self.levels - level)
        ]

    def _repr_html_(self) -> str:
        """For a notebook."""
        from fwcode.core.display import gallery
        from fwcode.wavelets.pictures import subband_picture

        rows, columns = self.shape
        finite = self.with_coefficients(np.nan_to_num(self.coefficients.astype(np.float32)))
        title = f"Quadtree of {columns} x {rows}, {self.levels} levels"
        return gallery(title, {"magnitudes, each level on its own scale": subband_picture(finite)})

    def _holds(self, node: Node) -> bool:
        if not 0 <= node.level < self.levels:
            return False
        rows, columns = self.band(node.level, node.subband).shape
        return 0 <= node.row < rows and 0 <= node.column < columns

    def _checked(self, node: tuple[int, int, int, int]) -> Node:
        if not self._holds(place := Node(*node)):
            raise FwcodeError(f"the tree has no coefficient at {place}")
        return place
