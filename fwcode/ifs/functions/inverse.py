"""The inverse problem for an IFSM with given maps (Forte and Vrscay 1995, section 3.2)."""

import itertools
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from fwcode.core.errors import FwcodeError
from fwcode.ifs.functions import cells
from fwcode.ifs.functions.dyadic import dyadic_maps
from fwcode.ifs.functions.grey import AffineGreyMap
from fwcode.ifs.functions.ifsm import IFSM
from fwcode.ifs.maps import AffineMap, Floats
from fwcode.ifs.quadratic import constrained_least_squares, square_root_form

Fit = Literal["constrained", "least-squares"]
_MOST_UNKNOWNS = 3000
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class PlacePolynomial:
    """Σ coefficient · x^h y^k over the `powers` (h,) or (h, k)."""

    powers: tuple[tuple[int, ...], ...]
    coefficients: tuple[float, ...]

    def __call__(self, *place: Floats) -> Floats:
        return np.tensordot(self.coefficients, _monomials(self.powers, place), 1)


def fit_ifsm(
    target: ArrayLike, maps: int | Sequence[AffineMap], *, fit: Fit = "constrained", degree: int = 0
) -> IFSM:
    """The affine IFSM of least L² collage distance, without the maps that turn out superfluous.

    Parameters
    ----------
    target : array
        A function on the unit interval or square.
    maps : int or sequence of AffineMap
        The maps to use; a number takes that many of `dyadic_maps`.
    fit : {"constrained", "least-squares"}
        The quadratic programme of eq. 80, with non-negative parameters and ‖Tv‖₁ ≤ ‖v‖₁, which
        makes T contract in L¹ unless every offset is zero; or no constraints (appendix B).
    degree : int
        Scalings and offsets are polynomials of this degree in the place (eq. 145).

    Examples
    --------
    >>> ramp = (np.arange(64) + 0.5) / 64
    >>> [round(grey.scaling, 2) for grey in fit_ifsm(ramp, 2).grey_maps]
    [0.5, 0.5]
    """
    v = cells.check_function(target, "the target")
    check_fit(fit, v)
    if not (isinstance(degree, numbers.Integral) and 0 <= degree <= 8):
        raise FwcodeError(f"degree must be a whole number from 0 to 8, not {degree!r}")
    grid = itertools.product(range(degree + 1), repeat=v.ndim)
    powers = tuple(power for power in grid if sum(power) <= degree)
    count = maps if isinstance(maps, int | np.integer) else len(maps := cells.check_maps(maps))
    if 2 * len(powers) * count > _MOST_UNKNOWNS:
        raise FwcodeError(f"{count} maps are too many for an exact fit; use fit_dyadic_ifsm")
    maps = dyadic_maps(count, v.ndim) if isinstance(maps, int | np.integer) else maps
    if maps[0].dimension != v.ndim:
        raise FwcodeError(f"the maps act in {maps[0].dimension} dimensions, the target in {v.ndim}")

    unit = float(np.abs(v).max()) or 1.0
    weights = _solve(v / unit, maps, powers, fit)
    weights[np.abs(weights) < _NEGLIGIBLE] = 0.0
    kept = np.flatnonzero(weights.any(axis=(0, 2))).tolist() or [0]
    weights[1] *= unit

    def coefficient(row: Floats) -> float | PlacePolynomial:
        return PlacePolynomial(powers, tuple(row.tolist())) if degree else float(row[0])

    grey_maps = [AffineGreyMap(*map(coefficient, weights[:, k])) for k in kept]
    return IFSM([maps[k] for k in kept], grey_maps)


def check_fit(fit: str, target: Floats) -> None:
    if fit not in ("constrained", "least-squares"):
        raise FwcodeError(f"fit must be 'constrained' or 'least-squares', not {fit!r}")
    if fit == "constrained" and target.min() < 0:
        raise FwcodeError(
            "a constrained fit needs a target that is nowhere negative; "
            "shift it, or use fit='least-squares'"
        )


def _solve(
    v: Floats, maps: Sequence[AffineMap], powers: Sequence[tuple[int, ...]], fit: Fit
) -> Floats:
    """Weights indexed by (scaling or offset, map, power)."""
    monomials = _monomials(powers, cells.midpoints(v.shape))
    shrinkers = [cells.shrinker(w, v.shape) for w in maps]
    basis = sparse.vstack(  # the ψ_k, then the χ_k (eq. 72)
        [
            sparse.csr_array(shrink(function * monomial).reshape(1, -1))
            for function in (v, 1.0)
            for shrink in shrinkers
            for monomial in monomials
        ]
    )
    gram, correlation = (basis @ basis.T).toarray() / v.size, basis @ v.ravel() / v.size
    design, goal = square_root_form(gram, correlation)
    if fit == "least-squares":
        weights = np.linalg.lstsq(design, goal)[0]
    else:
        weights = constrained_least_squares(design, goal, at_most=(basis.mean(axis=1), v.mean()))
        half = len(weights) // 2
        weights[half:] = _fewest_offsets(gram[half:, half:], weights[half:])
    return np.asarray(weights, np.float64).reshape(2, len(maps), len(powers))


def _fewest_offsets(gram: Floats, offsets: Floats) -> Floats:
    """A coarse offset equals two fine ones. The least total picks the coarse, and frees maps."""
    rows = gram / np.diag(gram).clip(min=_NEGLIGIBLE)[:, None]
    result = linprog(np.ones(len(offsets)), A_eq=rows, b_eq=rows @ offsets)
    return result.x if result.success else offsets


def _monomials(powers: Sequence[tuple[int, ...]], place: Sequence[Floats]) -> Floats:
    factors = ([axis**n for axis, n in zip(place, power, strict=True)] for power in powers)
    return np.array([np.prod(np.broadcast_arrays(*each), axis=0) for each in factors])
