"""An IFSM as an affine map of coefficients in an orthonormal basis (Vrscay 2001, eqs. 48 to 52)."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import iterate
from fwcode.ifs.functions.ifsm import IFSM
from fwcode.ifs.general.affine_terms import affine_terms
from fwcode.ifs.maps import Floats, finite_array

_MOST_FUNCTIONS = 256
_GAUSS_NODES = 24  # a panel; enough for products of Legendre polynomials of the highest degree
_ORTHONORMAL = 1e-3


@dataclass(frozen=True, eq=False)
class Basis:
    """The first `count` functions of an orthonormal basis of L²[0, 1].

    `function(k, x)` gives q_k(x), for an integer row k and a column x that broadcast together.
    """

    function: Callable[[Any, Floats], ArrayLike]
    count: int

    def __post_init__(self) -> None:
        if not (isinstance(self.count, numbers.Integral) and 0 < self.count <= _MOST_FUNCTIONS):
            raise FwcodeError(f"count must be from 1 to {_MOST_FUNCTIONS}, not {self.count!r}")
        if not np.allclose(self.analyse(self.at), np.eye(self.count), atol=_ORTHONORMAL):
            raise FwcodeError("the basis is not orthonormal on [0, 1]; check its scaling")

    @classmethod
    def cosine(cls, count: int) -> Self:
        """The first `count` of 1, √2 cos πx, √2 cos 2πx, ..."""
        return cls(lambda k, x: np.where(k, np.sqrt(2), 1) * np.cos(np.pi * k * x), count)

    @classmethod
    def legendre(cls, count: int) -> Self:
        """The orthonormal polynomials on [0, 1] of degree below `count`."""
        return cls(
            lambda k, x: np.sqrt(2 * k + 1) * legendre.legvander(2 * x[:, 0] - 1, k.max()), count
        )

    @classmethod
    def haar(cls, count: int) -> Self:
        """The constant, then the wavelets level by level, as in the table under eq. 55."""
        return cls(_haar, count)

    def at(self, points: ArrayLike) -> Floats:
        """The values of all the functions, along a new last axis."""
        x = finite_array(points, "the points")
        values = self.function(np.arange(self.count), x.reshape(-1, 1))
        return np.broadcast_to(values, (x.size, self.count)).reshape(*x.shape, self.count)

    def analyse(self, function: Callable[[Floats], ArrayLike]) -> NDArray[Any]:
        """The coefficients of a function of an array of points (eq. 49), along a first axis."""
        if not callable(function):
            raise FwcodeError("give a function that takes an array of points in [0, 1]")
        nodes, weights = self.quadrature
        values = np.asarray(function(nodes))
        return self.at(nodes).T * weights @ (values if values.ndim else np.full(len(nodes), values))

    def synthesise(self, coefficients: ArrayLike, points: ArrayLike) -> Floats:
        """The sum of eq. 48 at these points."""
        return self.at(points) @ _check_coefficients(coefficients, self.count)

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """The nodes and weights with which integrals are taken: Gauss rules on dyadic panels."""
        panels = 4 << max(int(self.count) - 1, 63).bit_length()
        nodes, weights = legendre.leggauss(_GAUSS_NODES)
        nodes = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
        return nodes, np.tile(weights / (2 * panels), panels)


@dataclass(frozen=True, eq=False)
class CoefficientMap:
    """d = matrix @ c + offset (eq. 51), cut to the functions of a `Basis`."""

    matrix: Floats
    offset: Floats

    @property
    def contractivity(self) -> float:
        """In l2; at most that of the IFSM in L²."""
        return float(np.linalg.norm(self.matrix, 2))

    def apply(self, coefficients: ArrayLike) -> Floats:
        """The coefficients of Tu, from those of u."""
        return self.matrix @ _check_coefficients(coefficients, len(self.offset)) + self.offset

    def attractor(self, start: ArrayLike | None = None) -> Floats:
        """The fixed point, by iterating from `start`, or from zero."""
        first = self.offset if start is None else self.apply(start)
        tolerance = 1e-13 * float(np.abs(first).max())
        with np.errstate(over="ignore", invalid="ignore"):
            return iterate(
                lambda c: self.matrix @ c + self.offset,
                first,
                tolerance=tolerance,
                max_iterations=10_000,
            ).value


def coefficient_map(system: IFSM, basis: Basis) -> CoefficientMap:
    """What an affine IFSM on [0, 1] does to coefficients (eq. 52).

    The integrals are exact to rounding, unless the basis has jumps that the maps take off the
    dyadic points; then to about 1e-3.
    """
    terms = affine_terms(system)
    if not isinstance(basis, Basis):
        raise FwcodeError("basis must be a Basis, such as Basis.cosine(32)")
    matrix, offset = np.zeros((basis.count, basis.count)), np.zeros(basis.count)
    nodes, weights = basis.quadrature
    values = basis.at(nodes)
    for s, a, alpha, beta in terms:
        # With x = w(y), the product of q_k and q_l∘w⁻¹ is |s| times that of q_k∘w and q_l.
        moved = abs(s) * basis.at(s * nodes + a).T * weights
        matrix += alpha * moved @ values
        offset += beta * moved.sum(axis=1)
    return CoefficientMap(matrix, offset)


def _haar(k: NDArray[np.intp], x: Floats) -> Floats:
    scale = 2.0 ** np.floor(np.log2(np.maximum(k, 1)))
    within = scale * np.minimum(x, np.nextafter(1, 0)) - (k - scale)
    wavelet = np.sqrt(scale) * ((within >= 0) & (within < 1)) * np.where(within < 0.5, 1, -1)
    return np.where(k, wavelet, 1.0)


def _check_coefficients(coefficients: ArrayLike, count: int) -> Floats:
    array = finite_array(coefficients, "the coefficients")
    if array.shape != (count,):
        raise FwcodeError(f"give {count} coefficients, one a function, not shape {array.shape}")
    return array
