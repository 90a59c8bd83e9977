"""What an affine IFSM does to Fourier and Lebesgue transforms (Vrscay 2001, section 3.3)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import iterate
from fwcode.ifs.functions.cells import check_function, grid_shape
from fwcode.ifs.functions.ifsm import IFSM
from fwcode.ifs.general.affine_terms import affine_terms
from fwcode.ifs.general.distributions import invariant_distribution
from fwcode.ifs.maps import Floats, finite_array

Spectrum = NDArray[np.complex128]
_LOW_FREQUENCY = 1.0  # up to here a short Taylor series of the transform is exact
_TAYLOR_TERMS = 20
_MOST_SCALES = 20_000


@dataclass(frozen=True)
class FourierOperator:
    """The IFSM acting on f̂(ω) = ∫ exp(-iωx) f(x) dx over [0, 1] (eq. 74)."""

    system: IFSM

    def __post_init__(self) -> None:
        affine_terms(self.system)

    def apply(self, transform: Callable[[Floats], ArrayLike], frequencies: ArrayLike) -> Spectrum:
        """The transform of Tf at these ω, given that of f as a function of ω."""
        omega = finite_array(frequencies, "the frequencies")
        return self._step(lambda s: transform(s * omega), omega)

    def attractor(self, frequencies: ArrayLike) -> Spectrum:
        """The transform of the attractor, or of the invariant measure, at these ω.

        Each application reads lower frequencies, down to where the moments give the answer.
        """
        omega = finite_array(frequencies, "the frequencies")
        highest = float(np.abs(omega).max(initial=0))
        powers = np.arange(_TAYLOR_TERMS)
        moments = invariant_distribution(self.system)(lambda x: x[:, None] ** powers)
        series = moments / np.cumprod(np.maximum(powers, 1))
        known: dict[float, Any] = {}

        def read(scale: float, slope: float) -> Any:
            return known[_key(scale * slope)]

        for scale in sorted(self._scales(highest), key=abs):
            if abs(scale) * highest <= _LOW_FREQUENCY:
                known[_key(scale)] = np.polynomial.polynomial.polyval(-1j * scale * omega, series)
            else:
                known[_key(scale)] = self._step(partial(read, scale), scale * omega)
        return np.asarray(known[1.0])

    def _step(self, at_slope: Callable[[float], Any], omega: Floats) -> Spectrum:
        total = np.zeros(omega.shape, np.complex128)
        for s, a, alpha, beta in affine_terms(self.system):
            box = np.exp(-0.5j * s * omega) * np.sinc(s * omega / (2 * np.pi))
            total += abs(s) * np.exp(-1j * a * omega) * (alpha * at_slope(s) + beta * box)
        return total

    def _scales(self, highest: float) -> list[float]:
        """The products of slopes by which the recursion multiplies ω."""
        slopes = {term.s for term in affine_terms(self.system)}
        if max(map(abs, slopes)) >= 1:
            raise FwcodeError("the attractor's Fourier transform needs maps that contract")
        found, pending = {1.0: 1.0}, [1.0]
        while pending:
            if abs(scale := pending.pop()) * highest > _LOW_FREQUENCY:
                fresh = {_key(scale * s): scale * s for s in slopes if _key(scale * s) not in found}
                found |= fresh
                pending += fresh.values()
            if len(found) > _MOST_SCALES:
                raise FwcodeError("the maps have too many slopes for such high frequencies")
        return list(found.values())


@dataclass(frozen=True)
class LebesgueOperator:
    """The IFSM acting on F(x) = ∫ f from 0 to x, held at equally spaced x from 0 to 1 inclusive."""

    system: IFSM

    def __post_init__(self) -> None:
        affine_terms(self.system)

    def apply(self, transform: ArrayLike) -> Floats:
        """The transform of Tf, given that of f, which is taken as linear between its points."""
        values = check_function(transform, "the transform", 1)
        if len(values) < 2:
            raise FwcodeError("give the transform at 0 and 1 at least")
        return self._step(values)

    def attractor(self, cells: int) -> Floats:
        """At the `cells + 1` edges of equal cells; for a measure, its distribution function."""
        start = self._step(np.linspace(0, 1, grid_shape(cells, 1)[0] + 1))
        tolerance = 1e-13 * max(float(np.abs(start).max()), 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            return iterate(self._step, start, tolerance=tolerance, max_iterations=10_000).value

    def _step(self, values: Floats) -> Floats:
        x, total = np.linspace(0, 1, len(values)), np.zeros(len(values))
        for s, a, alpha, beta in affine_terms(self.system):
            y = np.clip((x - a) / s, 0, 1)
            integral = alpha * np.interp(y, x, values) + beta * y
            total += s * (integral - integral[0])  # a negative slope integrates down from 1
        return total


def _key(scale: float) -> float:
    """The same for products that differ only in the order of their factors."""
    return float(f"{scale:.13e}")
