"""The operator that an IFS induces on moments, and its collage (Vrscay 2001, 3.1.1 and 4.3.1)."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import AffineMap, Floats
from fwcode.ifs.measures.system import IFS
from fwcode.ifs.moments.table import MomentTable, Powers, check_order, substitution, triangle
from fwcode.ifs.quadratic import constrained_least_squares


def moment_operator(system: IFS, order: int) -> Floats:
    """The matrix A that takes the moments g[0..order] of a measure to those of its Markov image.

    In the plane, g lists mu[h, k] for h + k <= order, with k running fastest.
    """
    check_order(order)
    powers = triangle(order + 1, system.dimension)
    return np.tensordot(system.probabilities, [substitution(w, powers) for w in system.maps], 1)


def moment_distance(first: MomentTable, second: MomentTable) -> float:
    """The root of the sum of (u_k - v_k)**2 / k**2 over the degrees k that both have (eq. 47).

    The paper prints it without the root, which the triangle inequality needs.
    """
    if first.values.ndim != second.values.ndim:
        raise FwcodeError("cannot compare moments on the line with moments in the plane")
    powers, weights = _weighted_powers(first, second)
    at = tuple(powers.T)
    return float(np.linalg.norm(weights * (first.raw[at] - second.raw[at])))


def moment_collage(moments: MomentTable, maps: Iterable[AffineMap]) -> tuple[IFS, float]:
    """The probabilities for fixed maps that minimise the distance from g to Ag, and that distance.

    This is a quadratic programme; superfluous maps get probability 0. For increasing maps of
    [0, 1], the invariant measure's moments lie within distance / (1 - sqrt(contractivity)).
    """
    system = IFS(maps)
    if system.dimension != moments.values.ndim:
        raise FwcodeError("the maps and the moments must have the same dimension")
    powers, weights = _weighted_powers(moments)
    g = moments.raw[tuple(powers.T)]
    design = np.column_stack([weights * (substitution(w, powers) @ g) for w in system.maps])
    p = constrained_least_squares(design, weights * g, equal=(np.ones(len(system)), [1.0]))
    return IFS(system.maps, p), float(np.linalg.norm(design @ p - weights * g))


def _weighted_powers(*tables: MomentTable) -> tuple[Powers, Floats]:
    powers = triangle(min(min(table.values.shape) for table in tables), tables[0].values.ndim)
    return powers, 1 / np.maximum(powers.sum(axis=1), 1)


def complex_moment(moments: MomentTable, n: int) -> complex:
    """The mean of (x + iy)**n about the table's centre."""
    moments.require(n, n)
    return complex(sum(math.comb(n, k) * 1j**k * moments.values[n - k, k] for k in range(n + 1)))


def fit_dragon(moments: MomentTable) -> tuple[complex, complex]:
    """The s and a of `dragon_system` whose measure has these g2 and g4 about its mean.

    This is the first moment match, by Barnsley and Demko 1985. The signs of s and (1 - s) a do not
    change the measure; both are given with a real part that is not negative.
    """
    g2, g4 = (complex_moment(moments.central(), n) for n in (2, 4))
    # With b = (1 - s) a: g2 = b^2 / (1 - s^2), and g4 = (b^4 + 6 s^2 b^2 g2) / (1 - s^4).
    above, below = g4 - g2**2, 5 * g2**2 - g4
    if not abs(above) < abs(below):
        raise FwcodeError("no pair of contractions sz + b and sz - b has these moments")
    s = cmath.sqrt(above / below)
    return s, cmath.sqrt(g2 * (1 - s * s)) / (1 - s)
