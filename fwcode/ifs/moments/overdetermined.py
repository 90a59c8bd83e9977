"""Overdetermined moment matching (Rinaldo and Zakhor 1994, section V-C)."""

import numbers
from typing import Literal

import numpy as np
from scipy import linalg, optimize

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.system import IFS, grid_system
from fwcode.ifs.moments.matching import Order, check_grid
from fwcode.ifs.moments.table import Convolution, MomentTable, triangle

Objective = Literal["mu", "nu"]
_LARGEST_SCALING = 0.9  # the nu objective has a trivial zero at the identity map
_MOST_STEPS = 1000
_PACE = 0.003  # keeps the optimiser's first steps short
_EXACT = 1e-20


class MomentError:
    """The objective of eq. 36 ("mu") or eq. 37 ("nu") over h + k < `limit`.

    Parameters are the two scalings, N1 and N2 displacements, and N1 x N2 probabilities.
    """

    def __init__(self, moments: MomentTable, order: Order, objective: Objective, limit: int):
        self.order, self.objective = order, objective
        self.convolution = Convolution(triangle(limit, 2))
        self.target = moments.raw[tuple(self.convolution.powers.T)]

    def split(self, parameters: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        scaling, across, up, p = np.split(parameters, np.cumsum([2, *self.order]))
        return scaling, across, up, p.reshape(self.order)

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        """The objective and its gradient."""
        scaling, across, up, p = self.split(parameters)
        convolution, (h, k) = self.convolution, self.convolution.powers.T
        (x, dx), (y, dy) = _monomials(across, h), _monomials(up, k)
        nu = np.sum(x @ p * y, axis=1)
        nu[0] = 1  # while the optimiser is off the constraint, too
        (sx, dsx), (sy, dsy) = _monomials(scaling[:1], h), _monomials(scaling[1:], k)
        shrinkage = (sx * sy)[:, 0]

        # Both sides solve mu = matrix(nu) @ (shrinkage * mu); gradients go back through the solve.
        if self.objective == "mu":
            system = np.eye(len(nu)) - convolution.matrix(nu) * shrinkage
            system[0, 0] = 1
            mu = linalg.solve_triangular(system, np.eye(len(nu))[0], lower=True)
            error = mu - self.target
            adjoint = linalg.solve_triangular(system, 2 * error, lower=True, trans="T")
            adjoint[0] = 0
            by_nu = adjoint @ convolution.matrix(shrinkage * mu)
            by_shrinkage = adjoint @ convolution.matrix(nu) * mu
        else:
            system = convolution.matrix(shrinkage * self.target)
            wanted = linalg.solve_triangular(system, self.target, lower=True)
            error = nu - wanted
            by_nu = 2 * error
            adjoint = linalg.solve_triangular(system, by_nu, lower=True, trans="T")
            by_shrinkage = adjoint @ convolution.matrix(wanted) * self.target
        by_nu[0] = 0
        gradient = (
            by_shrinkage @ np.hstack([dsx * sy, sx * dsy]),
            by_nu @ (dx * (y @ p.T)),
            by_nu @ (dy * (x @ p)),
            (x.T * by_nu @ y).ravel(),
        )
        return float(error @ error), np.concatenate(gradient)


def _monomials(points: Floats, powers: np.ndarray) -> tuple[Floats, Floats]:
    """Each power (rows) of each point (columns), and its derivative."""
    n = powers[:, None]
    return points**n, n * points ** np.maximum(n - 1, 0)


def fit_moments(
    moments: MomentTable,
    order: Order,
    *,
    objective: Objective = "mu",
    limit: int = 10,
    start: IFS | None = None,
) -> IFS:
    """A valid IFS of order (N1, N2) whose moments with h + k < `limit` are near these.

    "mu" minimises the squared error of the measure's moments, and "nu" that of the displacements'.
    The search finds a local minimum from `start`, such as an exact match of this order or a lower
    one; by default from scalings of 1/2, evenly spaced displacements and equal probabilities.
    """
    order = check_grid(order)
    if objective not in ("mu", "nu"):
        raise FwcodeError(f'objective must be "mu" or "nu", not {objective!r}')
    if not (isinstance(limit, numbers.Integral) and limit >= 2):
        raise FwcodeError(f"limit must be a whole number from 2 up, not {limit!r}")
    moments.require(limit - 1, limit - 1)
    error, first = MomentError(moments, order, objective, limit), _parameters(start, order)
    is_probability = np.arange(len(first)) >= 2 + sum(order)
    highest = np.where(np.arange(len(first)) < 2, _LARGEST_SCALING, 1.0)
    first = np.clip(first, 0, highest)

    best = error(first)[0], first  # the optimiser can stray once it has reached an exact fit

    def logarithm(parameters: Floats) -> tuple[float, Floats]:
        """The objective falls by a dozen powers of ten, and would otherwise seem flat too soon."""
        nonlocal best
        value, gradient = error(parameters)
        if value < best[0] and abs(parameters @ is_probability - 1) < 1e-9:
            best = value, parameters.clip(0, highest)
        return _PACE * np.log(value + _EXACT), _PACE * gradient / (value + _EXACT)

    optimize.minimize(
        logarithm,
        first,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(0, highest),
        constraints=optimize.LinearConstraint(is_probability * 1.0, 1, 1),
        options={"maxiter": _MOST_STEPS, "ftol": 1e-9},
    )
    scaling, across, up, p = error.split(best[1])
    return grid_system(scaling, across, up, np.where(p > 1e-9, p, 0))


def _parameters(start: IFS | None, order: Order) -> Floats:
    """Displacements that `start` lacks are spread evenly, and get no probability."""
    if start is None:
        grids = [np.arange(n) / n for n in order]
        return np.concatenate([[0.5, 0.5], *grids, np.full(np.prod(order), 1 / np.prod(order))])
    if start.dimension != 2 or start.scaling is None:
        raise FwcodeError("the start must be a homogeneous IFS in the plane")
    grids, places = [], []
    for offsets, count in zip(start.displacements.T, order, strict=True):
        distinct, place = np.unique(offsets, return_inverse=True)
        if (spare := count - len(distinct)) < 0:
            raise FwcodeError(f"the start has more distinct displacements than the order {order}")
        grids.append(np.append(distinct, (np.arange(spare) + 0.5) / max(spare, 1) * distinct[-1]))
        places.append(place)
    p = np.zeros(order)
    np.add.at(p, tuple(places), start.probabilities)
    return np.concatenate([start.scaling, *grids, p.ravel()])
