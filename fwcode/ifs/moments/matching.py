"""Exact moment matching by Padé approximation (Rinaldo and Zakhor 1994, III-B, V-A and V-B)."""

import contextlib
import itertools
import numbers
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats, finite_array
from fwcode.ifs.measures.system import IFS, grid_system
from fwcode.ifs.moments.hankel import Axis, admissible_scalings, singular_scalings
from fwcode.ifs.moments.table import MomentTable, displacement_moments, exact_moments, triangle

Order = tuple[int, int]
NEGLIGIBLE = 1e-4
"""Probabilities nearer to zero than this are zero, to the precision that the method has."""
_SCALINGS_TRIED = 40
_CANDIDATES = 4
_SMALL_DEFECT = 0.1
_AGREEMENT = 1e-3
_ROUNDING = 1e-7


def check_grid(order: Order) -> Order:
    counts = tuple(order) if isinstance(order, tuple | list) else (order, order)
    if len(counts) != 2 or not all(isinstance(n, numbers.Integral) and n >= 1 for n in counts):
        raise FwcodeError(f"an order is two whole numbers from 1 up, (N1, N2), not {order!r}")
    return int(counts[0]), int(counts[1])


def grid_weights(moments: MomentTable, scaling: ArrayLike, across: Floats, up: Floats) -> Floats:
    """The weight [i, j] of each pair of displacements, which may be negative (eq. 35).

    It is the mean under nu of the polynomial that is 1 at that pair and 0 at the others.
    """
    nu = displacement_moments(moments.values[: len(across), : len(up)], scaling)
    x, y = (1 - np.asarray(scaling)) * moments.centre
    weights = np.linalg.solve(np.vander(across - x, increasing=True).T, nu)
    return np.linalg.solve(np.vander(up - y, increasing=True).T, weights.T).T.astype(np.float64)


def match_moments(
    moments: MomentTable,
    order: Order,
    scaling: ArrayLike | None = None,
    *,
    confined: bool = True,
) -> IFS:
    """A homogeneous IFS with N1 x N2 displacements that has these moments (eq. 29).

    It matches mu[h, k] for h < N1 and k < N2, mu[h, 0] for h < 2 N1, and mu[0, k] for k < 2 N2.
    A match with a negative probability is refused.

    Parameters
    ----------
    moments : MomentTable
        Of the measure to match.
    order : (int, int)
        N1 and N2.
    scaling : array_like, optional
        One factor or two; by default, the valid pair with the largest sum.
    confined : bool
        Whether displacements must lie in [0, 1].

    Examples
    --------
    >>> from fwcode.ifs.moments import picture_moments
    >>> len(match_moments(picture_moments(np.ones((32, 32))), (2, 2), 0.5))
    4
    """
    n1, n2 = order = check_grid(order)
    moments.require(2 * n1 - 1, 2 * n2 - 1)
    moments = moments.central()
    if scaling is None:
        return _least_contractive_match(moments, order, confined)
    factors = finite_array(scaling, "the scaling")
    if factors.shape not in ((), (2,)) or not 0 <= factors.min() <= factors.max() < 1:
        raise FwcodeError("the scaling is one number or two, each at least 0 and below 1")
    factors = np.broadcast_to(factors, 2)
    across, up = (Axis(moments, a).displacements(factors[a], order[a]) for a in (0, 1))
    for nodes in (across, up) if confined else ():
        if (outside := nodes[np.abs(nodes - 0.5) > 0.5 + NEGLIGIBLE]).size:
            raise FwcodeError(
                f"a displacement of {outside[0]:.4g} lies outside [0, 1]; "
                "lower the scaling, or allow it with confined=False"
            )
    weights = grid_weights(moments, factors, across, up)
    if weights.min() < -NEGLIGIBLE:
        raise FwcodeError(
            f"the match has a negative probability, {weights.min():.2g}; try another scaling"
        )
    return _valid_system(factors, across, up, weights)


def _least_contractive_match(moments: MomentTable, order: Order, confined: bool) -> IFS:
    options = [list(_axis_options(moments, a, order[a], confined)) for a in (0, 1)]
    pairs = sorted(itertools.product(*options), key=lambda pair: -pair[0][0] - pair[1][0])
    for (x_scaling, across), (y_scaling, up) in pairs:
        weights = grid_weights(moments, (x_scaling, y_scaling), across, up)
        if weights.min() >= -NEGLIGIBLE:
            return _valid_system((x_scaling, y_scaling), across, up, weights)
    raise FwcodeError(
        f"no scaling gives a valid match of order {order}; lower the order, or use fit_moments"
    )


def _axis_options(
    moments: MomentTable, axis: int, count: int, confined: bool
) -> Iterator[tuple[float, Floats]]:
    """Scalings all over the admissible set, each with its displacements."""
    line, scalings = Axis(moments, axis), []
    for low, high in admissible_scalings(moments, axis, count, confined=confined):
        scalings += np.linspace(low, high, _SCALINGS_TRIED).tolist()
    # Where some probabilities vanish, the true scaling is the only valid one nearby.
    singular = singular_scalings(moments, axis)
    scalings += [s.scaling for s in singular if s.count == count and s.defect < _SMALL_DEFECT]
    for scaling in scalings:
        with contextlib.suppress(FwcodeError):  # at the very end of a range
            nodes = line.displacements(scaling, count)
            if not confined or np.abs(nodes - 0.5).max() <= 0.5 + NEGLIGIBLE:
                yield scaling, nodes


def _valid_system(scaling: ArrayLike, across: Floats, up: Floats, weights: Floats) -> IFS:
    """Weights as small as the worst negative one are noise, and so are those near rounding."""
    noise = max(-3 * weights.min(), _ROUNDING)
    return grid_system(scaling, across, up, np.where(weights > noise, weights, 0))


def recover_from_moments(moments: MomentTable) -> IFS:
    """The homogeneous IFS that has these exact moments, with no hint of its scalings or size.

    An axis with N distinct displacements needs moments up to order 2 N + 2.
    """
    moments.require(6, 6)
    moments = moments.central()
    axes = [singular_scalings(moments, axis)[:_CANDIDATES] for axis in (0, 1)]
    matches = []
    for x, y in itertools.product(*axes):
        with contextlib.suppress(FwcodeError):
            order, scaling = (x.count, y.count), (x.scaling, y.scaling)
            system = match_moments(moments, order, scaling, confined=False)
            if (error := _disagreement(system, moments)) < _AGREEMENT:
                matches.append((max(error, _ROUNDING), len(system), system))
    if matches:
        return min(matches, key=lambda match: match[:2])[2]
    most = (min(moments.values.shape) - 3) // 2
    raise FwcodeError(
        f"no homogeneous IFS with up to {most} displacements an axis has these moments; "
        "for those of a picture use recover, and for an approximation match_moments"
    )


def _disagreement(system: IFS, moments: MomentTable) -> float:
    """The largest error of a moment, against the size that such a moment can have."""
    order = min(moments.values.shape) - 1
    wanted = moments.values[: order + 1, : order + 1]
    found = exact_moments(system, order).about(moments.centre).values
    top = order - order % 2
    reach = [max(abs(wanted[at]) ** (1 / top), 1e-3) for at in ((top, 0), (0, top))]
    sizes = np.outer(*(side ** np.arange(order + 1) for side in reach))
    return float(np.max((np.abs(found - wanted) / sizes)[tuple(triangle(order + 1, 2).T)]))
