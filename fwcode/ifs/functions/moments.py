"""Moments of the attractor of an affine IFSM (Forte and Vrscay 1995, eqs. 123 to 125)."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwcode.ifs.maps import AffineMap, Floats


def attractor_moments(
    maps: Sequence[AffineMap], grey_maps: Sequence[Any], condensation: Floats, order: int
) -> Floats:
    """Solve g = θ + Σ |det w| W (scaling g + offset m); W expands powers of w(x) in those of x."""
    dimension = condensation.ndim
    degree = dimension * order  # a map that turns mixes all the powers of one total degree
    grid = itertools.product(range(degree + 1), repeat=dimension)
    powers = [power for power in grid if sum(power) <= degree]
    chosen = tuple(np.transpose(powers))
    lebesgue = _step_moments(np.ones((1,) * dimension), degree)[chosen]
    system, constant = np.eye(len(powers)), _step_moments(condensation, degree)[chosen]
    for w, grey in zip(maps, grey_maps, strict=True):
        expansion = np.array([poly[chosen] for poly in _expand(w, powers, degree)])
        system -= abs(w.determinant) * grey.scaling * expansion
        constant += abs(w.determinant) * grey.offset * expansion @ lebesgue
    moments = np.zeros((degree + 1,) * dimension)
    moments[chosen] = np.linalg.solve(system, constant)
    return moments[(slice(order + 1),) * dimension]


def _expand(w: AffineMap, powers: list[tuple[int, ...]], degree: int) -> list[Floats]:
    """The coefficients of each power of w(x), each from a lower power."""
    one = np.zeros((degree + 1,) * w.dimension)
    one.flat[0] = 1.0
    found = {powers[0]: one}
    for power in powers[1:]:
        axis = int(np.argmax(power))
        lower = found[tuple(n - (i == axis) for i, n in enumerate(power))]
        raised = (slope * np.roll(lower, 1, i) for i, slope in enumerate(w.matrix[axis]))
        found[power] = sum(raised, w.offset[axis] * lower)
    return list(found.values())


def _step_moments(values: Floats, degree: int) -> Floats:
    exponents = np.arange(1, degree + 2)[:, None]
    for size in values.shape[::-1]:  # x, the last axis, first
        integrals = np.diff(np.linspace(0, 1, size + 1) ** exponents) / exponents
        values = np.moveaxis(values @ integrals.T, -1, 0)
    return values.T
