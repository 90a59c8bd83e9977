"""La Torre, Mendivil and Vrscay: iterated function systems on multifunctions."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fwcode
from fwcode.ifs.functions import lp_distance, sample_function
from fwcode.ifs.local import fit_local_ifsm
from fwcode.ifs.maps import AffineMap
from fwcode.ifs.multifunctions import Multifunction, SumIFSMF, fit_interval_ifsm
from reproductions.check import Check, Picture, corpus_image, new_figure

CELLS = 4096
MAPS, GREY_MAPS = [AffineMap(0.6, 0), AffineMap(0.6, 0.4)], [(0.7, 0), (0.5, 0)]
# The paper gives no weights; these are equal where the maps overlap.
EXAMPLES = {
    "first": SumIFSMF(MAPS, GREY_MAPS, (0.5, 1)),
    "second": SumIFSMF(
        MAPS, GREY_MAPS, (lambda x: 0.5 * (x >= 0.5), lambda x: 1 + 0.5 * (x >= 0.5))
    ),
}
ENDS_AND_MEANS = {
    "first": ((5 / 3, 10 / 3, 1, 2), (1.2576, 2.5151)),
    "second": ((0, 10 / 3, 1, 3), (0.6137, 3.1288)),
}


def checks(corpus: Path | None) -> Iterator[Check]:
    for name, (ends, means) in ENDS_AND_MEANS.items():
        found = EXAMPLES[name].attractor(CELLS)
        ours = found.pieces[[0, -1]].ravel()
        yield Check(f"Fig. 1, {name}: F(0), F(1)", None, ours, 1e-6, ends, note="closed form")
        ours = found.lower.mean(), found.upper.mean()
        yield Check(f"Fig. 1, {name}: mean bounds", None, ours, 2e-3, means, note="recomputed")

    tiling = SumIFSMF([AffineMap(0.2, 0), AffineMap(0.8, 0.2)], [(0.9, 0), (0, 0)])
    zero, one = (Multifunction.between(*[np.full(100, level)] * 2) for level in (0, 1))
    ours = tiling.contractivity(2), tiling.apply(zero).distance(tiling.apply(one), 2)
    name = "Proposition 7 on a tiling: the bound, and a ratio that attains it"
    yield Check(name, None, ours, 1e-3, (0.402, 0.402), note="s, not the printed s^p")

    single = middle = widths = None
    if (lena := corpus_image(corpus, "classic/lena.pgm")) is not None:
        single = lp_distance(lena, fit_local_ifsm(lena).attractor())
        found, delta = _coded_interval(lena)
        middle = lp_distance(lena, (found.lower + found.upper) / 2)
        widths = lp_distance(found.upper - found.lower, 2 * delta, np.inf)
    name = "Fig. 3, Lena: RMS error of the midpoints, beside that of fig. 2"
    yield Check(name, None, middle, 1.0, single or 0.0, "<=", "Lena coded alone")
    yield Check("Fig. 3, Lena: worst error in the widths", None, widths, 1e-6, 0.0)


def figures() -> dict[str, Picture]:
    figure, panels = new_figure(2)
    x = sample_function(lambda x: x, CELLS)
    for axes, (name, system) in zip(panels, EXAMPLES.items(), strict=True):
        found = system.attractor(CELLS)
        axes.fill_between(x, found.lower, found.upper, linewidth=0.3)
        axes.set_title(f"{name} example")
    found, _ = _coded_interval(
        fwcode.sample_image("camera").reshape(256, 2, 256, 2).mean((1, 3)), 4
    )
    bounds = np.hstack([found.lower, found.upper]).clip(0, 255) / 255
    return {"multifunction-attractors": figure, "multifunction-camera": bounds}


def _coded_interval(image: Any, block: int = 8) -> tuple[Multifunction, Any]:
    """With the paper's uncertainty of 0, 20 or 40 grey levels in each quadrant."""
    delta = np.kron([[0, 20], [20, 40]], np.ones((len(image) // 2,) * 2))
    return fit_interval_ifsm(image - delta, image + delta, block).attractor(), delta
