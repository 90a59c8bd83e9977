"""The IFSM on distributions, which hold both functions and measures (Vrscay 2001, section 2.4)."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import optimize

from fwcode.core.errors import FwcodeError
from fwcode.ifs.functions.ifsm import IFSM
from fwcode.ifs.general.coefficients import Basis, coefficient_map
from fwcode.ifs.maps import Floats

_DEGREES = 64
_HIGHEST_DERIVATIVE = 3
_NODES_PER_DEGREE = 16  # where |ψ| <= 1 is enforced; between them it is at most 0.5% more
TestFunction = Callable[[Floats], ArrayLike]


@dataclass(frozen=True, eq=False)
class Distribution:
    """A linear functional on smooth functions of [0, 1]; call it with one (eq. 38).

    It is held as its values on the first 64 Legendre polynomials. Affine maps keep the degree of
    a polynomial, so the transform acts on these exactly, and any test function that such a
    polynomial matches is measured to the same accuracy.

    >>> round(float(Distribution.dirac(0.5)(np.exp)), 9)
    1.648721271
    """

    coefficients: Floats

    @classmethod
    def from_density(cls, density: TestFunction) -> Self:
        """ψ -> ∫ density ψ."""
        return cls(_polynomials().analyse(density))

    @classmethod
    def dirac(cls, point: float, derivative: int = 0) -> Self:
        """ψ -> ψ(point), or a distributional derivative of that."""
        if not (isinstance(point, numbers.Real) and 0 <= point <= 1):
            raise FwcodeError(f"the point must lie in [0, 1], not {point!r}")
        if derivative not in range(_HIGHEST_DERIVATIVE + 1):
            raise FwcodeError(f"derivative must be 0 to {_HIGHEST_DERIVATIVE}, not {derivative!r}")
        series = np.diag(np.sqrt(2 * np.arange(_DEGREES) + 1))
        return cls(legendre.legval(2 * point - 1, legendre.legder(series, int(derivative), -2)))

    def __call__(self, test_function: TestFunction) -> Any:
        expansion = _polynomials().analyse(test_function)
        # Rounding noise in the high degrees would be amplified by a derivative.
        expansion[np.abs(expansion) < 1e-13 * np.abs(expansion).max(axis=0)] = 0
        return self.coefficients @ expansion

    def distance(self, other: "Distribution") -> float:
        """The largest |F(ψ) - G(ψ)| over test functions with |ψ| <= 1 (eq. 41).

        The ψ are the polynomials that a distribution is held on, so this is a linear programme.
        `mapped` shrinks it by `IFSM.contractivity(1)`, which is the factor of eq. 42. Over all
        smooth ψ it would be the L^1 distance of densities and the total variation of measures,
        which this approaches from below; and infinite for the derivative of a point mass.

        >>> round(Distribution.dirac(0.25).distance(Distribution.dirac(0.75)), 1)
        2.0
        """
        if not isinstance(other, Distribution):
            raise FwcodeError(f"the distance is to another Distribution, not to {other!r}")
        difference = self.coefficients - other.coefficients
        if not (size := np.abs(difference).max()):
            return 0.0
        nodes = np.cos(np.linspace(0, np.pi, _NODES_PER_DEGREE * _DEGREES + 1))
        values = legendre.legvander(nodes, _DEGREES - 1) * np.sqrt(2 * np.arange(_DEGREES) + 1)
        within_one = optimize.LinearConstraint(values, -1, 1)
        best = optimize.milp(-difference / size, constraints=within_one, bounds=(-1, 1))
        return float(-best.fun * size)

    def mapped(self, system: IFSM) -> Self:
        """(TF)(ψ) = Σ |s_i| (alpha_i F(ψ∘w_i) + beta_i ∫ ψ∘w_i) (eq. 40)."""
        return type(self)(coefficient_map(system, _polynomials()).apply(self.coefficients))


def invariant_distribution(system: IFSM) -> Distribution:
    """The fixed point of eq. 40, by iterating from Lebesgue measure.

    With Σ |s_i alpha_i| < 1 it is the attractor of the IFSM. With alpha_i = p_i / |s_i| and no
    offsets it is the invariant measure for the probabilities p_i.
    """
    lebesgue = np.eye(_DEGREES)[0]
    return Distribution(coefficient_map(system, _polynomials()).attractor(lebesgue))


@cache
def _polynomials() -> Basis:
    return Basis.legendre(_DEGREES)
