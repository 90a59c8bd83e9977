"""Fractal dimensions, from the maps and from the points."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from fwcode.core.errors import FwcodeError
from fwcode.ifs.measures.distances import points_of
from fwcode.ifs.measures.system import IFS

_POINTS_PER_BOX = 6
_MOST_LEVELS = 14


def similarity_dimension(system: IFS) -> float:
    """The D for which the maps' contractivities c_i have sum(c_i ** D) = 1 (Moran 1946).

    It is the attractor's dimension for similarities that do not overlap, and else an upper bound.
    """
    if system.contractivity >= 1:
        raise FwcodeError("the similarity dimension needs every map to be a contraction")
    factors = np.array([c for w in system.maps if (c := w.contractivity) > 0])
    if len(factors) < 2:
        return 0.0
    highest = np.log(len(factors)) / -np.log(factors.max())
    return float(optimize.brentq(lambda d: np.sum(factors**d) - 1, 0, highest + 1))


def box_counting_dimension(members: ArrayLike) -> float:
    """The slope of log(boxes met) against log(1 / side), for points (M, D) or a boolean mask.

    Sides halve from an eighth of the set's size until the boxes hold only a few points each.
    """
    points = np.unique(points_of(members), axis=0)
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    counts = []
    for level in range(3, _MOST_LEVELS):
        boxes = np.minimum(points * 2**level, 2**level - 1).astype(np.int64)
        count = len(np.unique(boxes, axis=0))
        if count * _POINTS_PER_BOX > len(points):
            break
        counts.append(count)
    if len(counts) < 2:
        raise FwcodeError(f"{len(points)} points are too few to count boxes; sample more finely")
    return float(np.polyfit(np.arange(len(counts)), np.log2(counts), 1)[0])
