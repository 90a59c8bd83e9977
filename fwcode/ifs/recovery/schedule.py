"""Shares a fixed amount of work among the searches in each view of a picture."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import AffineMap
from fwcode.ifs.measures.system import IFS
from fwcode.ifs.recovery.ink import FEWEST_PIXELS, Ink
from fwcode.ifs.recovery.search import Search
from fwcode.ifs.recovery.shading import with_fitted_probabilities
from fwcode.ifs.recovery.silhouette import Silhouette, pen_radius

# Work is counted in rounds of the search, so that the answer does not depend on the clock.
FULL_WORK, BRIEF_WORK = 110, 12
_FIRST_TURN, _OTHER_TURNS = 24, 8
_PEN_PER_PIXEL = 1.3  # a copy has a narrower pen, so the pen must be too fine to matter
_FURTHER = 2  # pixels; clumps of dots and shallow recursion show their maps only from afar
_LOOSE_COLLAGE = 0.15  # a fit that costs more may be simpler from afar
_LARGEST_MISFIT = 0.25


@dataclass(frozen=True, eq=False)
class Registration:
    """The best system found for a reading, in units of the picture's longer side."""

    system: IFS | None
    misfit: float
    is_close: bool
    ink: Ink


def register(inks: list[Ink], work: float) -> Registration:
    """Give each view a turn, until one fits; then go on with the most promising."""
    schedule = _Schedule(work)
    for ink, reduction in _views(inks):
        best = schedule.best
        if schedule.is_spent or (best and best.is_convincing and best.shortfall < _LOOSE_COLLAGE):
            break
        if best is None or not best.is_convincing or ink is schedule.inks[best]:
            schedule.start(ink, reduction)
    if (search := schedule.best) is None:
        return Registration(None, 1.0, False, inks[0])
    schedule.take_turn(search, 0 if search.shape.is_blob else work)
    search = schedule.sharpened(search)
    return _registration(search, schedule.inks[search])


def _views(inks: list[Ink]) -> Iterator[tuple[Ink, int]]:
    """Each reading in pixels as wide as its pen; then the likeliest from afar, and from near."""
    pens = []
    for ink in inks:
        pens.append(max(round(pen_radius(ink.mask) / _PEN_PER_PIXEL), 1))
        yield ink, pens[-1]
    yield from ((ink, pen + _FURTHER) for ink, pen in zip(inks[:2], pens, strict=False))
    if pens[0] > 1:
        yield inks[0], 1


class _Schedule:
    def __init__(self, work: float) -> None:
        self.work = work
        self.inks: dict[Search, Ink] = {}

    @property
    def spent(self) -> float:
        return sum(search.work for search in self.inks)

    @property
    def is_spent(self) -> bool:
        return self.spent >= self.work

    @property
    def best(self) -> Search | None:
        return min(self.inks, key=lambda search: search.rank, default=None)

    def start(self, ink: Ink, reduction: int) -> None:
        shape = Silhouette(ink.mask[::-1].T, reduction)
        if len(shape.targets) >= FEWEST_PIXELS:
            turn = _OTHER_TURNS if self.inks else _FIRST_TURN
            search = Search(shape)
            self.inks[search] = ink
            self.take_turn(search, turn)

    def take_turn(self, search: Search, turn: float) -> None:
        """A search that has a good system may overrun its turn, to simplify it."""
        end = search.work + turn
        while search.work < end or search.is_good:
            if search.is_done or search.is_hopeless or self.is_spent:
                break
            progress.report("registering the picture against its parts", self.spent / self.work)
            search.advance()

    def sharpened(self, search: Search) -> Search:
        """The finest view of the same reading, if this one's system holds there too."""
        alike = [other for other, ink in self.inks.items() if ink is self.inks[search]]
        finest = min(alike, key=lambda other: other.shape.reduction)
        if search.best is None or finest is search:
            return search
        finest.adopt(finest.shape.from_picture(search.shape.in_picture(search.best.maps)))
        self.take_turn(finest, 0)
        return search if search.is_convincing and finest.rank > search.rank else finest


def _registration(search: Search, ink: Ink) -> Registration:
    fit = search.finish()
    if fit is None or (search.shape.is_blob and not search.is_convincing):
        return Registration(None, 1.0, False, ink)
    misfit = fit.misfit if fit.is_alike else min(max(fit.misfit, 1 - fit.likeness), 1.0)
    if misfit > _LARGEST_MISFIT:
        return Registration(None, misfit, False, ink)
    largest_first = np.argsort(-fit.probabilities, kind="stable")
    maps, side = search.shape.in_picture(fit.maps[largest_first]), max(ink.mask.shape)
    system = IFS(
        (AffineMap(w[:, :2], w[:, 2] / side) for w in maps), fit.probabilities[largest_first]
    )
    if not _is_bounded(system):
        return Registration(None, 1.0, False, ink)
    system = with_fitted_probabilities(system, ink.contrast)
    return Registration(system, misfit, search.is_convincing, ink)


def _is_bounded(system: IFS) -> bool:
    """Maps that each shrink may still stretch when they are composed."""
    try:
        return bool(np.isfinite(system.bounds).all())
    except FwcodeError:
        return False
