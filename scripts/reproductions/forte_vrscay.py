"""Forte and Vrscay 1995: the inverse problem for functions and images, with IFSM."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fwcode
from fwcode.ifs.functions import IFSM, GreyMap, dyadic_maps, fit_ifsm, lp_distance, sample_function
from fwcode.ifs.local import fit_local_ifsm
from fwcode.ifs.maps import AffineMap
from reproductions.check import Check, Picture, corpus_image, new_figure

CELLS = 1 << 14
X = sample_function(lambda x: x, CELLS)
SINE, ROOT = np.sin(np.pi * X), np.sqrt(X)
COUNTS = (2, 6, 14)
LOCAL_PARTITIONS = ((2, 4), (4, 8), (2, 8))  # parents, children
THIRDS = [AffineMap(1 / 3, i / 3) for i in range(3)]
FIGURE_1 = IFSM(
    [AffineMap(0.4, 0), AffineMap(0.5, 0.25), AffineMap(0.5, 0.5)],
    [(0.5, 0), GreyMap(np.sin, 1), (0.5, 0.5)],
)
# Maps of the first half, as (count, level, position): the printed and the recomputed grey map.
SINE_MAPS = {
    (2, 1, 1): ((0.20243, 0.50775), (0.201957, 0.508050)),
    (6, 1, 1): ((0.19975, 0.24593), (0.19914, 0.24615)),
    (6, 2, 2): ((0.03052, 0.50763), (0.02794, 0.50960)),
    (14, 1, 1): ((0.20340, 0.11870), (0.19990, 0.11929)),
    (14, 2, 2): ((0.02924, 0.50568), (0.02707, 0.50964)),
    (14, 3, 2): ((0.00054, 0.24968), (0, 0.25274)),
    (14, 3, 4): ((0.13236, 0.24668), (0.00713, 0.24924)),
}
ALL_AT_ONCE = {"isometries": "all", "fit": "constrained"}
NO_SEARCH = {"search": "containing"}
# The printed L1 error, ours where it is known to be higher, and the options of the fit.
LENA: dict[str, tuple[float, float | None, dict[str, Any]]] = {
    "fig. 7a, 32-pixel blocks, full search": (0.04, 0.0478, {"block": 32}),
    "fig. 7b, 16-pixel blocks, full search": (0.029, 0.0297, {"block": 16}),
    "section 5.2.1, 8-pixel blocks, full search": (0.02, None, {}),
    "fig. 8, containing parent": (0.029, None, NO_SEARCH),
    "fig. 9a, all isometries, full search": (0.018, None, ALL_AT_ONCE),
    "fig. 9b, all isometries, containing parent": (0.029, None, ALL_AT_ONCE | NO_SEARCH),
    "fig. 10, place-dependent, no search": (
        0.022,
        None,
        {"place_dependent": True, "isometries": "none"} | NO_SEARCH,
    ),
}


def checks(corpus: Path | None) -> Iterator[Check]:
    yield from _examples()
    yield from _global_fits()
    for fit, errors in (
        ("nonnegative", (0.03273, 0.00324, 0.01580)),
        ("least-squares", (0.02667, 0.00250, 0.01443)),
    ):
        ours = [lp_distance(SINE, u) for u in _local_attractors(fit)]
        yield Check(
            f"Fig. 5, local sin πx, {fit}: L2 errors", None, ours, 2e-4, errors, note="recomputed"
        )
    lena = corpus_image(corpus, "classic/lena.pgm")
    for name, (printed, known, options) in LENA.items():
        error = None
        if lena is not None:
            error = lp_distance(lena / 255, fit_local_ifsm(lena / 255, **options).attractor(), 1)
        row = Check(f"Lena, {name}: L1 error", printed, error, 0, relation="<=")
        if known:
            note = f"{known / printed - 1:.0%} above the paper"
            row = Check(
                row.quantity, printed, error, 1e-4, known, note=note, is_known_difference=True
            )
        yield row


def figures() -> dict[str, Picture]:
    overlap, (left, right) = new_figure(2)
    left.plot(X, FIGURE_1.apply(4 * X * (1 - X)), linewidth=1)
    right.plot(X, FIGURE_1.attractor(CELLS), linewidth=0.4)
    left.set_title("T applied to 4x(1 - x)")
    right.set_title("its attractor")
    titles = [f"{count} maps" for count in COUNTS]
    camera = fwcode.sample_image("camera").reshape(256, 2, 256, 2).mean((1, 3)) / 255
    variants = ({}, NO_SEARCH, LENA["fig. 10, place-dependent, no search"][2])
    return {
        "ifsm-overlap": overlap,
        "ifsm-sine": _plot(SINE, [fit_ifsm(SINE, n).attractor(CELLS) for n in COUNTS], titles),
        "ifsm-root": _plot(ROOT, [fit_ifsm(ROOT, n).attractor(CELLS) for n in COUNTS], titles),
        "ifsm-local-sine": _plot(
            SINE,
            _local_attractors("nonnegative"),
            [f"{parents} parents, {children} children" for parents, children in LOCAL_PARTITIONS],
        ),
        "ifsm-local-camera": np.hstack(
            [fit_local_ifsm(camera, **options).attractor() for options in variants]
        ).clip(0, 1),
    }


def _examples() -> Iterator[Check]:
    ours = FIGURE_1.contractivity(1), FIGURE_1.attractor(CELLS).mean()
    yield Check("Example 1: L1 factor, mean", None, ours, 2e-3, (0.95, 1.1851), note="recomputed")
    staircase = IFSM(THIRDS, [(0.5, 0), (0, 0.5), (0.5, 0.5)])
    exact = (1 / 2, 5 / 16, 11 / 48)
    yield Check("Example 2: moments", None, staircase.moments(2), 1e-14, exact, note="closed form")
    steep = IFSM(THIRDS, [(0.25, 0), (0.25, 0), (2, 0)])
    ours = steep.contractivity(1), steep.contractivity(2)
    yield Check("Example 3: L1, L2 factors", None, ours, 1e-5, (0.83333, 1.17260), note="eq. 23")
    ramp = IFSM(dyadic_maps(2), [(0.5, 0), (0.5, 0.5)])
    yield Check("Appendix A: moments of x", (1 / 2, 1 / 3, 1 / 4), ramp.moments(2), 1e-14)


def _global_fits() -> Iterator[Check]:
    fits = {count: fit_ifsm(SINE, count) for count in COUNTS}
    for (count, level, position), (printed, right) in SINE_MAPS.items():
        w = AffineMap(0.5**level, (position - 1) / 2**level)
        grey = fits[count].grey_maps[fits[count].maps.index(w)]
        name = f"sin πx, {count} maps: grey map ({level}, {position})"
        yield Check(name, printed, (grey.scaling, grey.offset), 1e-4, right, note="recomputed")
    yield Check("sin πx: maps kept", (2, 4, 8), [len(fit.maps) for fit in fits.values()], 0)
    errors = [lp_distance(SINE, fit.attractor(CELLS)) for fit in fits.values()]
    printed, right = (0.30775, 0.14943, 0.07526), (0.30776, 0.14913, 0.07405)
    yield Check("sin πx, 2, 6, 14 maps: L2 errors", printed, errors, 1e-4, right, note="recomputed")
    errors = [lp_distance(ROOT, fit_ifsm(ROOT, count).attractor(CELLS)) for count in COUNTS]
    right = (0.01191, 0.00541, 0.00242)
    yield Check("√x, 2, 6, 14 maps: L2 errors", None, errors, 1e-4, right, note="recomputed")


def _local_attractors(fit: Any) -> list[Any]:
    return [
        fit_local_ifsm(SINE, CELLS // children, ratio=children // parents, fit=fit).attractor()
        for parents, children in LOCAL_PARTITIONS
    ]


def _plot(target: Any, attractors: list[Any], titles: list[str]) -> Picture:
    figure, panels = new_figure(len(titles), width=2.6, height=2.2)
    for axes, attractor, title in zip(panels, attractors, titles, strict=True):
        axes.plot(X, target, color="0.6", linewidth=1)
        axes.plot(X, attractor, linewidth=0.8)
        axes.set_title(title)
    return figure
