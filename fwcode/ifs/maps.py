"""Affine maps in any dimension, from which every iterated function system is built."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError

__all__ = ["AffineMap"]

Floats = NDArray[np.float64]


def finite_array(values: ArrayLike, what: str) -> Floats:
    """A read-only float copy of `values`, which must be real and finite."""
    try:
        array = np.asarray(values).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise FwcodeError(f"{what} must be an array of real numbers") from None
    if not np.isfinite(array).all():
        raise FwcodeError(f"{what} must be finite, without NaN")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, init=False, eq=False, repr=False)
class AffineMap:
    """w(x) = matrix @ x + offset (Rinaldo and Zakhor 1994, eq. 2).

    Parameters
    ----------
    matrix : array_like
        D x D. A number scales every axis alike, and a vector scales each axis on its own.
    offset : array_like
        D numbers.

    Examples
    --------
    >>> halve = AffineMap(0.5, [0.5, 0])
    >>> halve.fixed_point.tolist()
    [1.0, 0.0]
    """

    matrix: Floats
    offset: Floats

    def __init__(self, matrix: ArrayLike, offset: ArrayLike) -> None:
        linear = finite_array(matrix, "a map's matrix")
        shift = np.atleast_1d(finite_array(offset, "a map's offset"))
        size = len(shift)
        if shift.ndim != 1 or not size or linear.shape not in ((), (size,), (size, size)):
            raise FwcodeError(
                f"a matrix of shape {linear.shape} and an offset of shape {shift.shape} make no "
                "map; give a number, D scalings or a DxD matrix, and D offsets"
            )
        if linear.ndim < 2:
            linear = finite_array(np.diag(np.broadcast_to(linear, size)), "a map's matrix")
        object.__setattr__(self, "matrix", linear)
        object.__setattr__(self, "offset", shift)

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point."""
        return len(self.offset)

    @property
    def contractivity(self) -> float:
        """The Lipschitz constant in the Euclidean norm: the largest singular value."""
        return float(np.linalg.norm(self.matrix, 2))

    @property
    def determinant(self) -> float:
        """Signed; its modulus scales lengths, areas or volumes."""
        return float(np.linalg.det(self.matrix))

    @property
    def fixed_point(self) -> Floats:
        """The point that the map leaves in place; an error unless there is just one."""
        residual = np.eye(self.dimension) - self.matrix
        return _invert(residual, "the map has no single fixed point") @ self.offset

    def apply(self, points: ArrayLike) -> Floats:
        """Map points shaped (..., D). On the line, any array is an array of points."""
        array = np.asarray(points, np.float64)
        if self.dimension == 1:
            return self.matrix[0, 0] * array + self.offset[0]
        if array.shape[-1:] != (self.dimension,):
            raise FwcodeError(
                f"points for this map have shape (..., {self.dimension}), not {array.shape}"
            )
        return array @ self.matrix.T + self.offset

    def inverse(self) -> "AffineMap":
        """The map that undoes this one; an error if it is singular."""
        matrix = _invert(self.matrix, "the map is singular, so it has no inverse")
        return AffineMap(matrix, -matrix @ self.offset)

    def __matmul__(self, inner: "AffineMap") -> "AffineMap":
        """The composition: `(outer @ inner).apply(x)` is `outer.apply(inner.apply(x))`."""
        if not isinstance(inner, AffineMap):
            return NotImplemented
        if inner.dimension != self.dimension:
            raise FwcodeError(
                f"cannot compose maps of dimensions {self.dimension} and {inner.dimension}"
            )
        return AffineMap(self.matrix @ inner.matrix, self.matrix @ inner.offset + self.offset)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AffineMap) and self._entries() == other._entries()

    def __hash__(self) -> int:
        return hash(self._entries())

    def __repr__(self) -> str:
        return f"AffineMap({self.matrix.tolist()}, {self.offset.tolist()})"

    def _entries(self) -> tuple[Any, ...]:
        return (*self.matrix.ravel().tolist(), *self.offset.tolist())


def _invert(matrix: Floats, complaint: str) -> Floats:
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise FwcodeError(complaint)
    return np.linalg.inv(matrix).astype(np.float64)
