"""Moments of pictures and of invariant measures, and how those of an IFS's displacements follow."""

import numbers
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, special

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import AffineMap, Floats, finite_array
from fwcode.ifs.measures.pictures import as_mass
from fwcode.ifs.measures.system import IFS

HIGHEST_ORDER = 24
Powers = NDArray[np.int64]  # a row of exponents for each monomial, lower degrees first


@dataclass(frozen=True, init=False, eq=False)
class MomentTable:
    """values[h, k] is the mean of (x - centre[0])**h * (y - centre[1])**k; values[n] on the line.

    Moments about the mean keep digits that those about the origin lose, so tables are made that
    way. `raw` has the papers' moments.
    """

    values: Floats
    centre: Floats

    def __init__(self, values: ArrayLike, centre: ArrayLike = 0.0) -> None:
        table, point = finite_array(values, "moments"), finite_array(centre, "the centre")
        if table.ndim not in (1, 2) or min(table.shape) < 2 or not table.flat[0] > 0:
            raise FwcodeError("moments are a vector or a matrix, from a positive mass to order 1+")
        check_order(max(table.shape) - 1)
        if point.shape not in ((), (table.ndim,)):
            raise FwcodeError(f"the centre of these moments has {table.ndim} coordinates")
        object.__setattr__(self, "values", table / table.flat[0])
        object.__setattr__(self, "centre", np.broadcast_to(point, table.ndim))

    @property
    def raw(self) -> Floats:
        """The moments about the origin."""
        return self.about(0.0).values

    def about(self, centre: ArrayLike) -> "MomentTable":
        """The moments of the same measure about another point."""
        values = self.values
        for axis, shift in enumerate(self.centre - finite_array(centre, "the centre")):
            matrix = _shift_matrix(values.shape[axis], shift)
            values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
        return MomentTable(values, centre)

    def central(self) -> "MomentTable":
        """The moments about the mean."""
        first = [self.values[tuple(unit)] for unit in np.eye(self.values.ndim, dtype=int)]
        return self.about(self.centre + first)

    def marginal(self, axis: int) -> "MomentTable":
        """The moments of x alone (axis 0), or of y alone (axis 1)."""
        if axis not in range(self.values.ndim):
            raise FwcodeError(f"axis must be 0 for x, or 1 for y in the plane, not {axis!r}")
        line = self.values if self.values.ndim == 1 else self.values.take(0, 1 - axis)
        return MomentTable(line, self.centre[axis])

    def require(self, *orders: int) -> None:
        """Refuse a table that does not reach these orders along its axes."""
        if len(orders) != self.values.ndim:
            raise FwcodeError(f"this needs moments in {len(orders)} dimensions")
        if any(order >= size for order, size in zip(orders, self.values.shape, strict=True)):
            raise FwcodeError(f"this needs moments up to order {max(orders)}; compute more")


def check_order(order: int) -> None:
    if not (isinstance(order, numbers.Integral) and 1 <= order <= HIGHEST_ORDER):
        raise FwcodeError(f"the order of moments is from 1 to {HIGHEST_ORDER}, not {order!r}")


def picture_moments(picture: ArrayLike, order: int = 18) -> MomentTable:
    """The moments of a picture that covers the unit square, or of a vector that covers [0, 1].

    The density is constant on each pixel (Rinaldo and Zakhor 1994, eq. 21), and y runs up.
    """
    return mass_moments(as_mass(picture, (1, 2)), order)


def mass_moments(mass: Floats, order: int) -> MomentTable:
    check_order(order)
    nodes, weights = np.polynomial.legendre.leggauss(order // 2 + 1)  # exact over a pixel
    values, centre = mass, []
    for axis, cells in enumerate(mass.shape):
        middles = (np.arange(cells) + 0.5) / cells
        centre.append(np.moveaxis(mass, axis, 0).reshape(cells, -1).sum(axis=1) @ middles)
        means = sum(
            weight / 2 * np.vander(middles - centre[-1] + node / (2 * cells), order + 1, True)
            for node, weight in zip(nodes, weights, strict=True)
        )
        values = np.tensordot(values, means, (0, 0))
    return MomentTable(values, centre)


def exact_moments(system: IFS, order: int = 18) -> MomentTable:
    """The moments of the invariant measure, from its invariance (Rinaldo and Zakhor, eq. 5)."""
    check_order(order)
    if system.dimension > 2:
        raise FwcodeError("moments are computed on the line and in the plane only")
    p, size = system.probabilities, (order + 1,) * system.dimension
    mean = _solve_invariant(np.tensordot(p, system.matrices, 1), p @ system.displacements)
    centred = [AffineMap(w.matrix, w.apply(mean) - mean) for w in system.maps]
    # A map that turns mixes the moments of one total degree; one that does not needs no others.
    turns = system.dimension == 2 and system.matrices[:, (0, 1), (1, 0)].any()
    powers = triangle(2 * order + 1, 2) if turns else box(size)
    operator = np.zeros((len(powers), len(powers)))
    for weight, w in zip(p, centred, strict=True):
        operator += weight * substitution(w, powers)
    moments, degrees = np.ones(len(powers)), powers.sum(axis=1)
    for degree in range(1, degrees.max() + 1):
        now, known = degrees == degree, degrees < degree
        rows = operator[now]
        moments[now] = _solve_invariant(rows[:, now], rows[:, known] @ moments[known])
    values, wanted = np.zeros(size), powers.max(axis=1) <= order
    values[tuple(powers[wanted].T)] = moments[wanted]
    return MomentTable(values, mean)


def _solve_invariant(matrix: Floats, constant: Floats) -> Floats:
    if np.abs(np.linalg.eigvals(matrix)).max() >= 1 - 1e-12:
        raise FwcodeError("the maps do not contract enough to have moments of this order")
    return np.linalg.solve(np.eye(len(matrix)) - matrix, constant).astype(np.float64)


@cache
def box(shape: tuple[int, ...]) -> Powers:
    """Every index of a table of this shape, in its own order."""
    return np.argwhere(np.ones(shape))


def triangle(limit: int, dimension: int) -> Powers:
    """The exponents whose sum is below `limit`."""
    powers = box((limit,) * dimension)
    return powers[powers.sum(axis=1) < limit]


def substitution(w: AffineMap, powers: Powers) -> Floats:
    """Row r holds the coefficients of the monomial powers[r] of w(x), over the same monomials."""
    place = {tuple(power): row for row, power in enumerate(powers.tolist())}
    units = np.eye(w.dimension, dtype=int)
    # Where each monomial is without one factor x_j; the last column stays zero.
    lower = np.array([[place.get(tuple(power), -1) for power in powers - unit] for unit in units])
    matrix = np.zeros((len(powers), len(powers) + 1))
    matrix[0, 0] = 1
    for row in range(1, len(powers)):
        axis = np.argmax(powers[row])
        factor = matrix[lower[axis, row]]
        matrix[row, :-1] = w.offset[axis] * factor[:-1] + w.matrix[axis] @ factor[lower]
    return matrix[:, :-1]


class Convolution:
    """Moments of a sum of independent terms: if X = A + B, then x = matrix(a) @ b = matrix(b) @ a.

    A point of a homogeneous IFS's measure is a shrunken point plus a displacement, so this one
    relation gives eqs. 14 and 30 of Rinaldo and Zakhor 1994.
    """

    def __init__(self, powers: Powers) -> None:
        self.powers = powers
        gaps = powers[:, None] - powers
        place = np.zeros(powers.max(axis=0) + 1, int)
        place[tuple(powers.T)] = np.arange(len(powers))
        self._gap = place[tuple(np.moveaxis(np.maximum(gaps, 0), -1, 0))]
        self._binomials = np.rint(special.comb(powers[:, None], powers)).prod(axis=2)

    def matrix(self, moments: Floats) -> Floats:
        return self._binomials * moments[self._gap]

    def shrinkage(self, scaling: ArrayLike) -> Floats:
        return np.prod(np.asarray(scaling, np.float64) ** self.powers, axis=1)

    def remove(self, moments: Floats, term: Floats) -> Floats:
        """The moments of X - A, given those of X and of its term A."""
        return linalg.solve_triangular(self.matrix(term), moments, lower=True, check_finite=False)


@cache
def _box_convolution(shape: tuple[int, ...]) -> Convolution:
    return Convolution(box(shape))


def displacement_moments(values: Floats, scaling: ArrayLike) -> Floats:
    """The moments nu of the displacements, from moments mu about some centre c (eq. 14).

    They are about (1 - scaling) c.
    """
    convolution, mu = _box_convolution(values.shape), values.ravel()
    return convolution.remove(mu, convolution.shrinkage(scaling) * mu).reshape(values.shape)


def _shift_matrix(size: int, shift: float) -> Floats:
    return _box_convolution((size,)).matrix(np.vander([shift], size, increasing=True)[0])
