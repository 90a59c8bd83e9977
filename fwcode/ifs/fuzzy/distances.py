"""Level sets, and the two metrics that compare fuzzy sets through them."""

import numbers
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from fwcode.core.errors import FwcodeError
from fwcode.ifs.functions.cells import check_function
from fwcode.ifs.fuzzy.grey import ROUNDING
from fwcode.ifs.maps import Floats


def check_fuzzy_set(values: ArrayLike, dimension: int | None = None) -> Floats:
    u = check_function(values, "a fuzzy set", dimension)
    if u.min() < -ROUNDING or u.max() > 1 + ROUNDING:
        raise FwcodeError(
            f"a fuzzy set has levels within [0, 1], not {u.min():g} to {u.max():g}; rescale it"
        )
    return u.clip(0, 1)


def check_normal(u: Floats) -> Floats:
    if u.max() < 1 - ROUNDING:
        raise FwcodeError(f"the fuzzy set must reach 1; divide it by its maximum, {u.max():g}")
    return u


def level_set(fuzzy_set: ArrayLike, level: float) -> NDArray[np.bool_]:
    """The cells at `level` or above; at level 0, the support."""
    if not (isinstance(level, numbers.Real) and 0 <= level <= 1):
        raise FwcodeError(f"the level must lie in [0, 1], not {level!r}")
    u = check_fuzzy_set(fuzzy_set)
    return u >= level if level else u > 0


def level_set_distance(first: ArrayLike, second: ArrayLike) -> float:
    """The greatest Hausdorff distance between level sets (Cabrelli et al. 1992, eq. 3).

    It is exact over all levels, and measured between cell centres, with the whole side as 1.
    """
    u, v = map(check_normal, _check_pair(first, second))
    return _excess(v, u, _excess(u, v, 0.0))


def symmetric_difference_distance(
    first: ArrayLike, second: ArrayLike, weight: Callable[[Floats], ArrayLike] | None = None
) -> float:
    """The area by which level sets differ, integrated over levels (Vrscay 2001, eqs. 34 to 36).

    `weight(t)` is the measure of the levels from 0 to t inclusive. By default it is t, and the
    result is then the L¹ distance (eq. 37).
    """
    u, v = _check_pair(first, second)
    if weight is not None:
        u, v = (np.where(levels > 0, weight(levels), 0.0) for levels in (u, v))
    return float(np.abs(u - v).mean())


def _check_pair(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    u, v = check_fuzzy_set(first), check_fuzzy_set(second)
    if u.shape != v.shape:
        raise FwcodeError(f"cannot compare fuzzy sets of shapes {u.shape} and {v.shape}")
    return u, v


def _excess(u: Floats, v: Floats, furthest: float) -> float:
    """The furthest that a cell of u lies from any as bright in v, if that is over `furthest`.

    Branch and bound: the level set of a group's brightest cell bounds the whole group.
    """
    needed = u.ravel() - ROUNDING
    cells = np.flatnonzero(needed > v.ravel())
    groups = [cells[np.argsort(needed[cells])]] if cells.size else []
    while groups:
        group = groups.pop()
        level = needed[group[-1]]
        bounds = ndimage.distance_transform_edt(v < level, 1 / np.array(v.shape)).ravel()[group]
        is_exact = needed[group] > v[v < level].max()  # these have the same level set
        furthest = max(furthest, float(bounds[is_exact].max()))
        undecided = group[bounds > furthest]
        groups += [half for half in np.array_split(undecided, 2) if half.size]
    return furthest
