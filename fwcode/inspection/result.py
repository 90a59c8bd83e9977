"""The result of `fwcode.inspect`."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.atomic import write_atomically
from fwcode.images.psnr import psnr
from fwcode.inspection.findings import Bits, Blocks, Stage
from fwcode.wavelets.quadtree import Quadtree

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """What a file holds, as arrays, as a figure and as a page.

    Attributes
    ----------
    facts
        What `fwcode.info` gives, with the size of each part of the file.
    picture, original
        The decoded image, and the original if it was given.
    frame
        Which frame or band those are; None if they are the whole.
    notes
        In words: what structure the file sends, and what it does not.
    bits
        Where the bits went; None for a file that only has its sizes.
    trees
        Each plane's coefficients, in the codec's own units and before any filter of the pixels.
        For a codec of pixels, the transform of the picture's brightness.
    structure
        The partitions, maps, regions and kinds of block that the file sends.
    stages
        The attractor's iterations, or an embedded stream's bit planes.
    corner
        The pixel at which `trees` start: not (0, 0) where they code only a part of a page.
    """

    facts: dict[str, Any]
    picture: NDArray[Any]
    original: NDArray[Any] | None
    frame: int | None
    notes: list[str]
    bits: Bits | None
    trees: list[Quadtree]
    structure: list[Blocks]
    stages: list[Stage]
    corner: tuple[int, int]

    @property
    def error(self) -> NDArray[np.float64] | None:
        """The picture less the original, and 0 where either is not data; None without one."""
        if self.original is None:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            error = np.ma.filled(self.picture.astype(float) - self.original.astype(float), 0)
        return np.where(np.isfinite(error), error, 0)

    @property
    def psnr(self) -> float | None:
        """In dB; None without the original."""
        return None if self.original is None else psnr(self.original, self.picture)

    def figure(self) -> "Figure":
        """A Matplotlib figure of the picture, subbands, bits, first structure and error."""
        from fwcode.inspection.figure import overview

        return overview(self)

    def html(self, title: str = "Inside a coded file") -> str:
        """The page of `fwcode inspect`, which needs no network and no other file."""
        from fwcode.inspection.page import render_page

        return render_page(self, title)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write that page, replacing any file of this name."""
        write_atomically(Path(path), self.html().encode())

    def __repr__(self) -> str:
        facts = self.facts
        return f"<Inspection of {facts['codec']}: {facts['shape']}, {facts['size']:,} bytes>"

    def _repr_html_(self) -> str:
        """For a notebook."""
        from fwcode.inspection.figure import notebook_html

        return notebook_html(self)
