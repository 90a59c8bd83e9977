"""A row of the reproduction table, and what a paper's module provides.

A paper's module sits in this folder, is listed in `PAPERS` of scripts/reproduce.py, and calls
only fwcode's public API. The first line of its docstring cites the paper. It has two functions:

`checks(corpus: Path | None) -> Iterator[Check]`
    `corpus` is the folder that FWCODE_CORPUS names, or None. A row that needs an image from it
    is still yielded without the image, with `ours=None`, and shows as skipped:

        lena = corpus_image(corpus, "classic/lena.pgm")
        error = None if lena is None else coding_error(lena)
        yield Check("Lena, 8-pixel blocks", paper=0.02, ours=error, tolerance=0, relation="<=")

`figures() -> dict[str, Picture]`
    Pictures by file stem, such as "fuzzy-leaf". Each is a Matplotlib `Figure` (see `new_figure`)
    or an image array: uint8, or floats in [0, 1]. They go into the gallery, so they are small and
    made only from `fwcode.sample_image` or synthetic input.

Both take seconds, not minutes, since the test suite runs them.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from PIL import Image

Picture = Figure | NDArray[Any]


@dataclass(frozen=True)
class Check:
    """One result: a number, or a short sequence of them that is compared entry by entry."""

    quantity: str
    paper: ArrayLike | None
    """What the paper prints; None if it prints nothing."""
    ours: ArrayLike | None
    """None if the row is skipped."""
    tolerance: float
    """Absolute."""
    expected: ArrayLike | None = None
    """The right value where the paper has none or a wrong one. It is then the one compared."""
    relation: Literal["=", "<=", ">="] = "="
    """How ours must stand to that value, give or take the tolerance."""
    note: str = ""
    """A few words on where `expected` comes from, such as "closed form" or "misprint"."""
    is_known_difference: bool = False
    """Ours disagrees with the paper for no known reason. `expected` then only pins our value."""

    @property
    def skipped(self) -> bool:
        return self.ours is None

    @property
    def missed(self) -> bool:
        if self.skipped:
            return False
        ours = np.asarray(self.ours)
        reference = np.asarray(self.paper if self.expected is None else self.expected)
        if reference.ndim and ours.shape != reference.shape:
            return True
        difference = ours * 1.0 - reference
        excess = {"=": np.abs(difference), "<=": difference, ">=": -difference}[self.relation]
        return not (ours.size and np.all(excess <= self.tolerance))  # NaN misses too


def derived(quantity: str, ours: ArrayLike | None, expected: ArrayLike, tolerance: float) -> Check:
    """A row for which the paper prints no value, against one that was found independently."""
    return Check(quantity, None, ours, tolerance, expected)


def corpus_image(corpus: Path | None, name: str) -> NDArray[np.uint8] | None:
    """A grey image of the corpus, or None if it is not there."""
    if corpus is None or not (corpus / name).is_file():
        return None
    with Image.open(corpus / name) as image:
        return np.asarray(image.convert("L"))


def new_figure(columns: int = 1, *, width: float = 3.2, height: float = 2.6) -> tuple[Figure, Any]:
    """A figure and its row of axes, each panel this many inches. Needs no display."""
    figure = Figure((columns * width, height), dpi=100, layout="constrained")
    return figure, figure.subplots(1, columns, squeeze=False)[0]
