"""The quadratic programme behind every collage fit with sign and mass constraints."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import nnls

from fwcode.core.errors import FwcodeError

Floats = NDArray[np.float64]
Constraints = tuple[ArrayLike, ArrayLike]
_CONSTRAINT_WEIGHT = 1e3
_MOST_ROUNDS = 12
_EXACT, _FEASIBLE = 1e-13, 1e-7


def constrained_least_squares(
    design: ArrayLike,
    target: ArrayLike,
    *,
    at_most: Constraints | None = None,
    equal: Constraints | None = None,
) -> Floats:
    """Minimise ``|design @ x - target|`` over ``x >= 0``.

    `at_most` and `equal` are pairs ``(rows, values)`` for ``rows @ x <= values`` and
    ``rows @ x == values``. The solver is Lawson and Hanson's active-set method, so the design
    may be singular and the weights of superfluous maps come out as exact zeros.
    """
    design, target = np.asarray(design, np.float64), np.asarray(target, np.float64)
    if not (np.isfinite(design).all() and np.isfinite(target).all()):
        raise FwcodeError("the target to fit has NaN or infinite values; replace them first")
    count = design.shape[1]
    (loose_rows, ceilings), (tight_rows, levels) = (_unit_rows(c, count) for c in (at_most, equal))
    rows, values = np.vstack([loose_rows, tight_rows]), np.concatenate([ceilings, levels])
    rows = np.hstack([rows, np.eye(len(rows), len(ceilings))])  # a slack for each inequality
    weight = _CONSTRAINT_WEIGHT * (np.linalg.norm(design, axis=0).max() or 1.0)
    system = np.vstack([weight * rows, np.pad(design, ((0, 0), (0, len(ceilings))))])

    # The method of multipliers: each round aims the heavy rows past their last miss.
    aim, scale = values.copy(), max(np.abs(values).max(initial=0), 1.0)
    for _ in range(_MOST_ROUNDS):
        solution, _ = nnls(system, np.concatenate([weight * aim, target]), maxiter=100 * count)
        miss = values - rows @ solution
        if (np.abs(miss) <= _EXACT * scale).all():
            break
        aim += miss
    if (np.abs(miss) > _FEASIBLE * scale).any():
        raise FwcodeError("no non-negative parameters satisfy the constraints of the fit")
    return solution[:count]


def square_root_form(gram: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """A design and target whose misfit is ``x @ gram @ x - 2 correlation @ x`` plus a constant.

    By eigenvectors, because the Gram matrix of overlapping maps is singular.
    """
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-14 * len(gram) * max(values[-1], 0.0)
    roots = np.sqrt(np.where(kept, values, 1.0))
    return (vectors * roots * kept).T, correlation @ vectors / roots * kept


def _unit_rows(constraints: Constraints | None, count: int) -> tuple[Floats, Floats]:
    rows, values = constraints or (np.zeros((0, count)), np.zeros(0))
    rows = np.asarray(rows, np.float64).reshape(-1, count)
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1.0
    return rows / lengths[:, None], np.asarray(values, np.float64).ravel() / lengths
