"""Fits the grey maps of given contractions to a fuzzy set."""

import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.ifs.fuzzy.distances import check_fuzzy_set, check_normal
from fwcode.ifs.fuzzy.grey import StepMap
from fwcode.ifs.fuzzy.system import FuzzyIFS
from fwcode.ifs.general.transform import shrunken_copy
from fwcode.ifs.maps import AffineMap, Floats

Levels = NDArray[np.intp]  # grey levels, in steps
_MOST_STEPS = 1024
_MOST_SWEEPS = 20


def fit_fuzzy(target: ArrayLike, maps: Sequence[AffineMap], *, steps: int = 256) -> FuzzyIFS:
    """The system whose collage, under the supremum, comes close to `target` in least squares.

    Each grey map is a `StepMap` between multiples of 1 / `steps`. It starts as the largest that
    never overshoots the target; then each in turn is made the best, given the others. That is
    the optimum if the maps do not overlap, and otherwise a local one.

    Parameters
    ----------
    target : array_like
        A fuzzy set on the unit interval or square.
    maps : sequence of AffineMap
        The contractions to use.
    steps : int
        The number of grey levels above 0.

    Examples
    --------
    >>> halves = [AffineMap(0.5, 0), AffineMap(0.5, 0.5)]
    >>> fit_fuzzy([1, 0.5, 0.5, 0.25], halves).attractor(4).tolist()
    [1.0, 0.5, 0.5, 0.25]
    """
    if not (isinstance(steps, numbers.Integral) and 1 <= steps <= _MOST_STEPS):
        raise FwcodeError(f"steps must be a whole number from 1 to {_MOST_STEPS}, not {steps!r}")
    plain = FuzzyIFS(maps)
    v = check_normal(check_fuzzy_set(target, plain.dimension))
    wanted = steps * v.ravel()
    copies = []
    for w in plain.maps:
        covered, shrink = shrunken_copy(w, v.shape, "max")
        copies.append((covered, np.floor(steps * shrink(v) + 0.5).astype(np.intp)))
    tables = np.array([_largest_below(levels, wanted[at], steps) for at, levels in copies])
    brightest = int(tables[:, -1].argmax())  # this one must take 1 to 1
    for _ in range(_MOST_SWEEPS):
        before = tables.copy()
        for i, (covered, levels) in enumerate(copies):
            others = np.zeros(v.size, np.intp)
            for j, (at, theirs) in enumerate(copies):
                if j != i:
                    others[at] = np.maximum(others[at], tables[j, theirs])
            costs = _costs(levels, others[covered], wanted[covered], steps)
            if i == brightest:
                costs[-1, :-1] = np.inf
            tables[i] = _cheapest_staircase(costs)
        if np.array_equal(before, tables):
            break
    grey_maps = [_step_map(table, seen) for table, (_, seen) in zip(tables, copies, strict=True)]
    return FuzzyIFS(plain.maps, grey_maps)


def _largest_below(levels: Levels, wanted: Floats, steps: int) -> Levels:
    ceilings = np.full(steps + 1, float(steps))
    np.minimum.at(ceilings, levels, wanted)
    ceilings[0] = 0
    return np.rint(np.minimum.accumulate(ceilings[::-1])[::-1]).astype(np.intp)


def _costs(levels: Levels, others: Levels, wanted: Floats, steps: int) -> Floats:
    """[t, y]: the change in squared error if t goes to y, which shows where it tops the others."""
    size, y = steps + 1, np.arange(steps + 1)
    count, total, replaced = (
        np.bincount(levels * size + others, weights, size * size).reshape(size, size).cumsum(1)
        for weights in (None, wanted, others * (others - 2 * wanted))
    )
    return (count * y - 2.0 * total) * y - replaced


def _cheapest_staircase(costs: Floats) -> Levels:
    """The nondecreasing table from 0 with the least cost, by dynamic programming."""
    best = costs.round(6)  # so that ties are ties
    best[0, 1:] = np.inf
    for t in range(1, len(best)):
        best[t] += np.minimum.accumulate(best[t - 1])
    table, ceiling = np.empty(len(best), np.intp), len(best) - 1
    for t in reversed(range(len(best))):
        table[t] = ceiling = ceiling - int(best[t, ceiling::-1].argmin())  # the largest of equals
    return table


def _step_map(table: Levels, seen: Levels) -> StepMap:
    """Levels that the target never shows are interpolated between those that it does."""
    steps = len(table) - 1
    known, levels = np.union1d(seen, [0, steps]), np.arange(1, steps + 1)
    return StepMap((levels - 0.5) / steps, np.rint(np.interp(levels, known, table[known])) / steps)
