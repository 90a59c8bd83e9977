"""A dilation matrix and its digits: the number system of a non-separable wavelet."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError

Points = NDArray[np.int64]  # (..., 2), as (x, y): column and row
QUINCUNX = ((1, 1), (1, -1))
"""The dilation matrix that keeps the black squares of a chessboard; twice over, it doubles."""
TWIN_DRAGON = ((-1, -1), (1, -1))
"""The dilation matrix that turns by 135 degrees; its tiles are twin dragons."""
"""Multiplication by -1 + i."""
_MOST_DIGITS = 64


@dataclass(frozen=True, init=False, eq=False)
class Dilation:
    """An expanding integer matrix A, and one digit from each of the |det A| classes modulo A."""

    matrix: Points
    digits: Points

    def __init__(self, matrix: ArrayLike, digits: ArrayLike | None = None) -> None:
        array = whole_pairs(matrix, "a dilation matrix")
        if len(array) != 2 or np.abs(np.linalg.eigvals(array)).min() < 1 + 1e-6:
            raise FwcodeError("a dilation is a 2x2 matrix that expands, such as [[1, 1], [1, -1]]")
        self.__dict__.update(matrix=array)
        count = abs(self._determinant)
        if count > _MOST_DIGITS:
            raise FwcodeError(f"the dilation has {count} digits; the most is {_MOST_DIGITS}")
        if digits is None:
            rows = math.gcd(*array[1].tolist())
            digits = [(x, y) for y in range(rows) for x in range(count // rows)]
        self.__dict__.update(digits=whole_pairs(digits, "the digits"))
        if not len(self.digits) == len(set(self._classes(self.digits).tolist())) == count:
            raise FwcodeError(f"give {count} digits, no two the same modulo the dilation")

    def divide(self, points: Points) -> tuple[Points, NDArray[np.intp]]:
        """Each point as A @ quotient + digit. Gives the quotients and the digits' indices."""
        index_of = np.zeros(len(self.digits) ** 2, np.intp)
        index_of[self._classes(self.digits)] = np.arange(len(self.digits))
        indices = index_of[self._classes(points)]
        return self.quotients(points - self.digits[indices]), indices

    def holds(self, points: Points) -> bool:
        """Whether all the points are multiples of A."""
        return not self._classes(points).any()

    def quotients(self, points: Points) -> Points:
        """A⁻¹ @ point, for multiples of A."""
        return self._times_adjugate(points) // self._determinant

    @property
    def _determinant(self) -> int:
        (a, b), (c, d) = self.matrix.tolist()
        return a * d - b * c

    def _times_adjugate(self, points: Points) -> Points:
        (a, b), (c, d) = self.matrix.tolist()
        return points @ np.array([[d, -c], [-b, a]])

    def _classes(self, points: Points) -> NDArray[np.int64]:
        count = abs(self._determinant)
        return self._times_adjugate(points) % count @ np.array([count, 1])


def whole_pairs(values: Any, what: str) -> Points:
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape[1:] != (2,) or not np.all((array == array.round()) & (np.abs(array) < 1 << 15)):
        raise FwcodeError(f"{what} must be given as pairs of small whole numbers")
    return array.astype(np.int64)
