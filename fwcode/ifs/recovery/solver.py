"""Runs the two methods over the readings of a picture, within a fixed amount of work."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import AffineMap
from fwcode.ifs.measures.pictures import Window, picture_window
from fwcode.ifs.measures.system import IFS
from fwcode.ifs.moments.recovery import recover as recover_homogeneous
from fwcode.ifs.recovery.ink import FEWEST_PIXELS, Ink, readings
from fwcode.ifs.recovery.polishing import Fit
from fwcode.ifs.recovery.result import RecoveredSystem
from fwcode.ifs.recovery.search import Search
from fwcode.ifs.recovery.shading import with_fitted_probabilities
from fwcode.ifs.recovery.silhouette import Silhouette, pen_radius

# Work is counted in rounds of the search, so that the answer does not depend on the clock.
FULL_WORK = 100
BRIEF_WORK = 12
_FIRST_TURN, _OTHER_TURNS = 24, 8
_PEN_PER_PIXEL = 1.3  # a copy has a narrower pen, so the pen must be too fine to matter
_FURTHER = 2  # pixels; clumps of dots and shallow recursion show their maps only from afar
_LARGEST_MISFIT = 0.25
_FEWEST_COMPOSED_MAPS = 4


@dataclass(frozen=True, eq=False)
class Registration:
    """The best system that registration found for a reading, in the picture's window."""

    system: IFS | None
    misfit: float
    is_close: bool
    ink: Ink


def recover(picture: ArrayLike) -> RecoveredSystem:
    """Find the fewest affine maps whose attractor a picture shows, and their probabilities.

    The maps may turn, flip, shear and differ in size. The picture may be points or lines on a
    plain ground, with axes and a title, or a measure whose brightness is mass. The same picture
    always gives the same answer, after a bounded amount of work.

    Parameters
    ----------
    picture : array_like
        Shaped (H, W) or (H, W, C), with 48 pixels a side or more.

    Returns
    -------
    RecoveredSystem
        Trust its `system` if `is_close`. It is None if the picture is no attractor.

    Examples
    --------
    >>> from fwcode.ifs.measures import EXAMPLES, attractor_picture
    >>> found = recover(attractor_picture(EXAMPLES["twin-dragon"], 200))
    >>> len(found.system), found.is_close
    (2, True)
    >>> [round(abs(w.determinant), 1) for w in found.system.maps]
    [0.5, 0.5]
    """
    first = recover_homogeneous(picture)
    window = picture_window(first.picture.shape)
    system = first.system and _stretched(first.system, window)
    by_moments = RecoveredSystem(
        system, first.misfit, first.is_close, "moments", window, first.picture, (), first
    )
    inks = readings(picture)
    if not inks:
        return by_moments
    if system and first.is_close:
        # A system that turns or flips, composed with itself, may be homogeneous.
        if len(system) < _FEWEST_COMPOSED_MAPS or not inks[0].is_flat:
            return by_moments
        found = register(inks[:1], BRIEF_WORK)
        is_better = found.is_close and len(found.system or system) < len(system)
    else:
        found = register(inks, FULL_WORK)
        is_better = found.is_close or system is None
    if not is_better:
        return by_moments
    return replace(
        by_moments,
        system=found.system,
        misfit=found.misfit,
        is_close=found.is_close,
        method="registration",
        picture=found.ink.contrast,
        left_out=found.ink.left_out,
    )


def register(inks: list[Ink], work: float) -> Registration:
    """Give each reading a turn, until one fits; then go on with the most promising."""
    searches: dict[Search, Ink] = {}

    def spent() -> float:
        return sum(search.work for search in searches)

    def take_turn(search: Search, turn: float) -> None:
        end = search.work + turn
        while not (search.is_done or search.is_hopeless) and spent() < work:
            if search.work >= end and not search.is_good:
                break
            progress.report("registering the picture against its parts", spent() / work)
            search.advance()

    for ink, shape in _silhouettes(inks):
        search = Search(shape)
        searches[search] = ink
        take_turn(search, _OTHER_TURNS if len(searches) > 1 else _FIRST_TURN)
        if search.is_convincing or spent() >= work:
            break
    if not searches:
        return Registration(None, 1.0, False, inks[0])
    search = min(searches, key=lambda search: (not search.is_convincing, search.shortfall))
    take_turn(search, work)
    alike = [other for other, ink in searches.items() if ink is searches[search]]
    finest = min(alike, key=lambda other: other.shape.reduction)
    if search.best and finest is not search:  # it may only have lacked a good start
        finest.adopt(finest.shape.from_picture(search.shape.in_picture(search.best.maps)))
        if finest.is_convincing or not search.is_convincing:
            take_turn(search := finest, work)
    return _registration(search, searches[search])


def _silhouettes(inks: list[Ink]) -> Iterator[tuple[Ink, Silhouette]]:
    """Each reading in pixels as wide as its pen; then the likeliest from afar, and from near."""
    pens = [max(round(pen_radius(ink.mask) / _PEN_PER_PIXEL), 1) for ink in inks]
    views = list(zip(inks, pens, strict=True))
    views += [(ink, pen + _FURTHER) for ink, pen in views[:2]]
    if pens[0] > 1:
        views.append((inks[0], 1))
    for ink, reduction in views:
        if len((shape := Silhouette(ink.mask[::-1].T, reduction)).targets) >= FEWEST_PIXELS:
            yield ink, shape


def _registration(search: Search, ink: Ink) -> Registration:
    fit = search.finish()
    if fit is None or fit.misfit > _LARGEST_MISFIT:
        return Registration(None, fit.misfit if fit else 1.0, False, ink)
    system = _as_system(fit, search.shape, max(ink.mask.shape))
    try:
        system.bounds  # noqa: B018  (maps that each shrink may still stretch together)
    except FwcodeError:
        return Registration(None, 1.0, False, ink)
    system = with_fitted_probabilities(system, ink.contrast)
    return Registration(system, fit.misfit, search.is_convincing, ink)


def _as_system(fit: Fit, shape: Silhouette, side: int) -> IFS:
    """In units of the picture's longer side, with the largest copy first."""
    maps, order = shape.in_picture(fit.maps), np.argsort(-fit.probabilities, kind="stable")
    return IFS((AffineMap(w[:, :2], w[:, 2] / side) for w in maps[order]), fit.probabilities[order])


def _stretched(system: IFS, window: Window) -> IFS:
    """A homogeneous system of the unit square, as one of the window."""
    maps = (AffineMap(w.matrix, w.offset * window.extent) for w in system.maps)
    return IFS(maps, system.probabilities)
