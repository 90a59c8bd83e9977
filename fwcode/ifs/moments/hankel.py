"""One axis of the moment method: which scalings it admits, and the displacements that follow.

Rinaldo and Zakhor 1994, sections III-B-2 and V-B-1.
"""

import itertools
import numbers
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats
from fwcode.ifs.moments.table import MomentTable, displacement_moments

Interval = tuple[float, float]
_ALL_SCALINGS = (0.0, 0.995)
_SAMPLES = 48


class SingularScaling(NamedTuple):
    """A scaling at which the Hankel matrix one size above `count` turns singular."""

    scaling: float
    count: int  # type: ignore[assignment]
    """How many distinct displacements the axis then has."""
    defect: float
    """How far the next two moments are from those of so many points; 0 for a true IFS."""


class Axis:
    """The moments of one coordinate, about its mean and in units of its spread."""

    def __init__(self, moments: MomentTable, axis: int) -> None:
        line = moments.marginal(axis).central()
        self.mean = float(line.centre[0])
        variance = line.values[2] if len(line.values) > 2 else 0.0
        self.spread = float(np.sqrt(variance)) if variance > 1e-20 else 1.0
        self.values = line.values / self.spread ** np.arange(len(line.values))

    def hankel(self, scaling: float, size: int, first: int = 0) -> Floats:
        """The matrix of nu[first + i + j] (eq. 31)."""
        nu = displacement_moments(self.values[: first + 2 * size - 1], scaling)
        return nu[first + np.add.outer(np.arange(size), np.arange(size))]

    def displacements(self, scaling: float, count: int) -> Floats:
        """The poles of the [count - 1 / count] Padé approximant of nu (eqs. 16 to 18), rising.

        They are the eigenvalues of the pencil of two Hankel matrices, which is the stabler way.
        """
        pencil = self.hankel(scaling, count, 1), self.hankel(scaling, count)
        try:
            poles = linalg.eigh(*pencil, eigvals_only=True)
        except linalg.LinAlgError:
            raise FwcodeError(
                f"at a scaling of {scaling:.6g} there are no {count} real displacements; "
                "admissible_scalings lists those that have"
            ) from None
        return (1 - scaling) * self.mean + self.spread * poles

    def margin(self, size: int, confined: bool) -> Callable[[float], float]:
        """The smallest eigenvalue of the matrices of eq. 33, or of eq. 34 if not `confined`."""
        # In the basis of the measure's own orthonormal polynomials, eigenvalues stay near 1.
        try:
            basis = linalg.inv(linalg.cholesky(self.hankel(0.0, size), lower=True))
        except linalg.LinAlgError:
            return lambda scaling: -1.0

        def smallest_eigenvalue(scaling: float) -> float:
            plain = self.hankel(scaling, size)
            matrices = [plain]
            if confined:
                rising = self.spread * self.hankel(scaling, size, 1)
                rising += (1 - scaling) * self.mean * plain
                matrices += [rising, plain - rising]
            return float(np.linalg.eigvalsh(basis @ np.array(matrices) @ basis.T).min())

        return smallest_eigenvalue

    def defect(self, scaling: float, count: int) -> float:
        """The size of E[x q(x)^2] and E[x^2 q(x)^2], where q vanishes at the displacements."""
        try:
            factor = linalg.cholesky(self.hankel(scaling, count), lower=True)
        except linalg.LinAlgError:
            return np.inf
        column = self.hankel(scaling, count + 1)[:-1, -1]
        q = np.append(-linalg.cho_solve((factor, True), column), 1)
        misses = [q @ self.hankel(scaling, count + 1, first) @ q for first in (0, 1, 2)]
        return float(np.linalg.norm(misses) / factor[-1, -1] ** 2)


def admissible_scalings(
    moments: MomentTable, axis: int, count: int, *, confined: bool = True
) -> list[Interval]:
    """The ranges of scalings at which `count` displacements along x (0) or y (1) are real.

    These are U_x and U_y of section V-B. If `confined`, the displacements also lie in [0, 1].
    """
    if not (isinstance(count, numbers.Integral) and count >= 1):
        raise FwcodeError(f"the number of displacements must be 1 or more, not {count!r}")
    moments.marginal(axis).require(2 * count - 1)
    line, intervals = Axis(moments, axis), [_ALL_SCALINGS]
    for size in range(1, count + 1):  # each set lies in the last, which shows up narrow ones
        intervals, _ = _positive_parts(line.margin(size, False), intervals)
    return _positive_parts(line.margin(count, True), intervals)[0] if confined else intervals


def singular_scalings(
    moments: MomentTable, axis: int, within: Interval = _ALL_SCALINGS
) -> list[SingularScaling]:
    """Where a Hankel determinant vanishes, likeliest first: the scaling of an IFS is among them.

    With N distinct displacements the matrix of size N + 1 is singular at the true scaling, so this
    both refines an estimate, given as a range around it, and counts the displacements.
    """
    line, intervals, found = Axis(moments, axis), [within], []
    if len(line.values) > 2 and line.values[2] < 0.5:  # no spread, so any scaling will do
        return [SingularScaling(sum(within) / 2, 1, 0.0)]
    for count in range(2, (len(line.values) - 1) // 2):
        intervals, zeros = _positive_parts(line.margin(count + 1, False), intervals)
        found += [SingularScaling(zero, count, line.defect(zero, count)) for zero in zeros]
    return sorted((each for each in found if each.defect < np.inf), key=lambda each: each.defect)


def _positive_parts(
    margin: Callable[[float], float], intervals: list[Interval]
) -> tuple[list[Interval], list[float]]:
    """Where `margin` is above zero; and where it is zero, or nearest to it at a peak below."""
    parts: list[Interval] = []
    zeros: list[float] = []
    for low, high in intervals:
        samples = {at: margin(at) for at in np.linspace(low, high, _SAMPLES).tolist()}
        places, heights = list(samples), [-np.inf, *samples.values(), -np.inf]
        for i in range(len(places)):
            if heights[i] < heights[i + 1] >= heights[i + 2] and heights[i + 1] <= 0:
                # A peak between two samples may reach above zero.
                around = places[max(i - 1, 0)], places[min(i + 1, len(places) - 1)]
                peak = optimize.minimize_scalar(
                    lambda at: -margin(at), bounds=around, options={"xatol": 1e-12}
                )
                samples[float(peak.x)] = -peak.fun
                if peak.fun >= 0 and -peak.fun > heights[i + 1]:
                    zeros.append(float(peak.x))
        places = sorted(samples)
        crossings = [
            optimize.brentq(margin, a, b, xtol=1e-15)
            for a, b in itertools.pairwise(places)
            if (samples[a] > 0) != (samples[b] > 0)
        ]
        ends = [low] * (samples[low] > 0) + crossings + [high] * (samples[high] > 0)
        parts += zip(ends[::2], ends[1::2], strict=True)
        zeros += crossings
    return parts, zeros
