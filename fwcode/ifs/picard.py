"""Fits a polynomial differential equation to a curve by collage (Vrscay 2001, section 5)."""

import itertools
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import integrate

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats, finite_array

__all__ = ["PolynomialODE", "fit_ode"]

Powers = NDArray[np.intp]
_MOST_TERMS = 2000


@dataclass(frozen=True, init=False, eq=False)
class PolynomialODE:
    """x' = f(x) with x = `start` at the first time, and its Picard operator (eqs. 99 and 100).

    Component d of f is the sum over k of `coefficients[d, k]` times the monomial whose exponents
    are `powers[k]`. A curve has shape (times,) for one variable, or else (times, variables).
    """

    powers: Powers
    coefficients: Floats
    start: Floats

    def __init__(self, powers: ArrayLike, coefficients: ArrayLike, start: ArrayLike) -> None:
        first = finite_array(start, "start").reshape(-1)
        exponents = _check_powers(powers, len(first))
        weights = np.atleast_2d(finite_array(coefficients, "the coefficients"))
        if weights.shape != exponents.shape[::-1]:
            raise FwcodeError(
                f"the coefficients must have shape {exponents.shape[::-1]}, a row for each "
                f"variable, not {weights.shape}"
            )
        self.__dict__.update(powers=exponents, coefficients=weights, start=first)

    def field(self, points: ArrayLike) -> Floats:
        """f at points shaped (..., variables); for one variable, at any array."""
        x = np.asarray(points, np.float64)
        if len(self.start) > 1 and x.shape[-1:] != self.start.shape:
            raise FwcodeError(f"points must have shape (..., {len(self.start)}), not {x.shape}")
        monomials = _monomials(x.reshape(-1, len(self.start)), self.powers)
        return (monomials @ self.coefficients.T).reshape(x.shape)

    def apply(self, times: ArrayLike, curve: ArrayLike) -> Floats:
        """(Tu)(t) = start + ∫ f(u), whose fixed point is the solution."""
        t, u = _check_curve(times, curve)
        if u.shape[1] != len(self.start):
            raise FwcodeError(f"the curve must have {len(self.start)} variables, not {u.shape[1]}")
        return (self.start + _integrals(t, self.field(u))).reshape(np.shape(curve))

    def collage_distance(self, times: ArrayLike, curve: ArrayLike) -> float:
        """The L² distance from a curve to its image."""
        t, u = _check_curve(times, curve)
        return float(np.linalg.norm(_root_weights(t) * (u - self.apply(t, u))))

    def attractor(self, times: ArrayLike) -> Floats:
        """The solution, by Runge-Kutta steps: Picard iteration contracts only over short times."""
        t = _check_times(times)
        with np.errstate(over="ignore", invalid="ignore"):
            solution = integrate.solve_ivp(
                lambda _, x: self.field(x),
                t[[0, -1]],
                self.start,
                method="DOP853",
                t_eval=t,
                rtol=1e-10,
                atol=1e-12 * (np.abs(self.start).max() or 1.0),
            )
        if not solution.success:
            raise FwcodeError(f"the solution blows up before time {t[-1]:g}; ask for earlier times")
        return solution.y.T if len(self.start) > 1 else solution.y[0]

    def __str__(self) -> str:
        count = len(self.start)
        names = "xyz"[:count] if count <= 3 else [f"x{d}" for d in range(count)]
        monomials = [
            "".join(f" {x}" + f"^{n}" * (n > 1) for x, n in zip(names, power, strict=True) if n)
            for power in self.powers.tolist()
        ]
        sides = (
            " + ".join(f"{c:.4g}{m}" for c, m in zip(row, monomials, strict=True) if c) or "0"
            for row in self.coefficients
        )
        lines = (f"{name}' = {side}" for name, side in zip(names, sides, strict=True))
        return "\n".join(lines).replace("+ -", "- ")


def fit_ode(
    times: ArrayLike,
    curve: ArrayLike,
    degree: int = 2,
    *,
    terms: Sequence[ArrayLike] | None = None,
    start: ArrayLike | None = None,
) -> PolynomialODE:
    """The equation whose Picard operator moves the curve least, in L².

    The curve is integrated and never differentiated, so noise averages out.

    Parameters
    ----------
    times, curve
        Increasing times, and samples of shape (times,) or (times, variables).
    degree : int
        Every monomial up to this total degree is used, lowest first.
    terms : sequence, optional
        Instead, the exponents of the monomials in each variable's equation:
        ``[[(1, 0), (1, 1)], [(0, 1), (1, 1)]]`` is the form of Lotka and Volterra.
    start : optional
        The value at the first time. By default it is fitted too, as suits noisy samples.

    Examples
    --------
    >>> t = np.linspace(0, 2, 101)
    >>> print(fit_ode(t, 1 / (1 + 9 * np.exp(-3 * t)), terms=[[1, 2]]))
    x' = 3 x - 3 x^2
    """
    t, y = _check_curve(times, curve)
    powers, used = _choose_terms(y.shape[1], degree, terms)
    first = np.zeros(y.shape[1]) if start is None else finite_array(start, "start").flatten()
    if len(first) != y.shape[1]:
        raise FwcodeError(f"start must have {y.shape[1]} values, one for each variable")
    if len(t) <= (unknowns := used.sum(axis=1).max()):
        raise FwcodeError(f"{len(t)} samples are too few for {unknowns} terms; lower the degree")
    with np.errstate(over="ignore", invalid="ignore"):
        columns = np.column_stack([np.ones(len(t)), _integrals(t, _monomials(y, powers))])
        design = _root_weights(t) * columns
        scales = np.linalg.norm(design, axis=0)
    if not np.isfinite(scales).all():
        raise FwcodeError("the powers of the curve overflow; scale it down, or lower the degree")
    scales[scales == 0] = 1.0
    targets, solution = _root_weights(t) * (y - first), np.zeros((y.shape[1], len(scales)))
    for row, target, chosen in zip(solution, targets.T, used, strict=True):
        free = np.append(start is None, chosen)
        row[free] = np.linalg.lstsq(design[:, free] / scales[free], target)[0] / scales[free]
    return PolynomialODE(powers, solution[:, 1:], first + solution[:, 0])


def _choose_terms(
    variables: int, degree: int, terms: Sequence[ArrayLike] | None
) -> tuple[Powers, NDArray[np.bool_]]:
    """All the monomials, and which of them each equation uses."""
    if terms is None:
        if not (isinstance(degree, numbers.Integral) and degree >= 0):
            raise FwcodeError(f"degree must be a whole number from 0 up, not {degree!r}")
        products = (
            np.bincount(np.array(factors, np.intp), minlength=variables)
            for total in range(degree + 1)
            for factors in itertools.combinations_with_replacement(range(variables), total)
        )
        powers = np.array(list(itertools.islice(products, _MOST_TERMS + 1)))
        if len(powers) > _MOST_TERMS:
            raise FwcodeError(f"that makes over {_MOST_TERMS} terms; lower the degree")
        return powers, np.ones((variables, len(powers)), bool)
    if not np.iterable(terms) or len(terms) != variables:
        raise FwcodeError(f"terms must hold a list of exponents for each of {variables} variables")
    wanted = [list(map(tuple, _check_powers(each, variables).tolist())) for each in terms]
    listed = list(dict.fromkeys(itertools.chain(*wanted)))
    return np.array(listed), np.array([[power in each for power in listed] for each in wanted])


def _check_powers(powers: Any, variables: int) -> Powers:
    array = finite_array(powers, "the exponents")
    array = array[:, None] if array.ndim == variables == 1 else array
    if array.shape[1:] != (variables,) or not array.size or (array != array.round().clip(0)).any():
        raise FwcodeError(f"list each monomial as {variables} whole exponents, from 0 up")
    return array.astype(np.intp)


def _check_times(times: ArrayLike) -> Floats:
    t = finite_array(times, "the times")
    if t.ndim != 1 or len(t) < 2 or (np.diff(t) <= 0).any():
        raise FwcodeError("give two times or more, in strictly increasing order")
    return t


def _check_curve(times: ArrayLike, curve: ArrayLike) -> tuple[Floats, Floats]:
    t, y = _check_times(times), finite_array(curve, "the curve")
    if y.ndim not in (1, 2) or len(y) != len(t) or not y.size:
        raise FwcodeError(
            f"the curve must have shape ({len(t)},) or ({len(t)}, variables), not {y.shape}"
        )
    return t, y.reshape(len(t), -1)


def _monomials(points: Floats, powers: Powers) -> Floats:
    return np.column_stack([np.prod(points**power, axis=1) for power in powers])


def _integrals(t: Floats, values: Floats) -> Floats:
    """From the first time on. Simpson's rule would amplify noise where the spacing is uneven."""
    gaps = np.diff(t)
    is_even = gaps.max() < 2 * gaps.min()
    rule = integrate.cumulative_simpson if is_even else integrate.cumulative_trapezoid
    return rule(values, x=t, axis=0, initial=0)


def _root_weights(t: Floats) -> Floats:
    """A column that makes the Euclidean norm the L² norm, by the trapezoid rule."""
    return np.sqrt(np.convolve(np.diff(t), [0.5, 0.5]))[:, None]
