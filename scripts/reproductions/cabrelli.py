"""Cabrelli, Forte, Molter and Vrscay 1992: iterated fuzzy set systems."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fwcode.ifs.fuzzy import (
    FUZZY_EXAMPLES,
    fit_fuzzy,
    level_set_distance,
    p_norm,
    render_fuzzy,
)
from fwcode.ifs.measures import IFS, hausdorff_distance
from reproductions.check import Check, Picture, derived, new_figure

INTERVAL, SQUARE, PLAIN_LEAF, LEAF = (
    FUZZY_EXAMPLES[f"fuzzy-{name}"] for name in ("interval", "square", "plain-leaf", "leaf")
)


def checks(corpus: Path | None) -> Iterator[Check]:
    yield from example_1()
    yield from example_2()
    yield from leaf()
    yield from theorems()


def example_1() -> Iterator[Check]:
    u = INTERVAL.attractor(4**8)
    peaks = u.reshape(4, -1).max(axis=1)
    yield derived("Example 1, peaks of the quarters", peaks, [0.82, 1, 0.33, math.sin(1)], 1e-12)
    yield derived("Example 1, where u = 1", (u.argmax() + 0.5) / len(u), 1 / 3, 1 / len(u))
    means = INTERVAL.attractor(4**4).mean(), u.mean()
    yield derived("Example 1, mean on 4^4, 4^8 cells", means, [0.295597, 0.070725], 1e-6)


def example_2() -> Iterator[Check]:
    u = SQUARE.attractor(256)
    yield Check("Example 2, grey levels besides 0", 4, len(np.unique(u[u > 0])), 0)
    counts = [np.sum(u == 1 - j / 4) for j in range(4)]
    binomial = [math.comb(8, j) * 3 ** (8 - j) for j in range(4)]
    yield derived("Example 2, pixels at each level", counts, binomial, 0)
    fitted = fit_fuzzy(u, SQUARE.maps).grey_maps[0]([0.25, 0.5, 0.75, 1])
    yield Check("Example 2, first grey map, by collage", [0, 0.25, 0.5, 0.75], fitted, 0)


def leaf() -> Iterator[Check]:
    side = 96
    plain, shaded = PLAIN_LEAF.attractor(side), LEAF.attractor(side)
    yield Check("Example 3, grey levels", [0, 1], np.unique(plain), 0)
    centres = (np.argwhere(plain)[:, ::-1] + 0.5) / side
    apart = hausdorff_distance(centres, IFS(LEAF.maps).attractor(0.25 / side))
    yield Check("Example 3, distance to the set attractor", 0, apart, 4 / side, note="on a grid")
    outside = shaded[plain == 0].max()
    yield Check("Example 4, level outside the leaf (eq. 39)", 0, outside, 1e-9)


def theorems() -> Iterator[Check]:
    x = (np.arange(1024) + 0.5) / 1024
    u, v = (np.clip(1.1 - 4 * np.abs(x - peak), 0, 1) for peak in (0.2, 0.7))
    ratio = level_set_distance(INTERVAL.apply(u), INTERVAL.apply(v)) / level_set_distance(u, v)
    yield Check("Example 1 contracts (eq. 27)", 0.25, ratio, 4 / len(x), relation="<=")
    share = level_set_distance(u, INTERVAL.attractor(len(x))) / INTERVAL.collage_bounds(u)[1]
    yield Check("Error over the collage bound (eq. 43)", 1, share, 4 / len(x), relation="<=")
    neutral = p_norm(1).combine(np.array(0.0), np.array(0.25))
    yield Check("S(0, 0.25) for p = 1 (eq. 16)", 0.5, neutral, 0, expected=0.25, note="misprint")


def figures() -> dict[str, Picture]:
    figure, (axes,) = new_figure(width=5, height=2.56)
    axes.stairs(INTERVAL.attractor(256), np.linspace(0, 1, 257), fill=True)
    axes.set(xlabel="x", ylabel="u(x)", xlim=(0, 1))
    return {
        "fuzzy-interval": figure,
        "fuzzy-square": render_fuzzy(SQUARE, 256),
        "fuzzy-plain-leaf": render_fuzzy(PLAIN_LEAF, 320)[44:300, 32:288],
        "fuzzy-leaf": render_fuzzy(LEAF, 320)[44:300, 32:288],
    }
