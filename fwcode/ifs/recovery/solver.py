"""Tries the moment method on a picture, and then registration."""

from dataclasses import replace

from numpy.typing import ArrayLike

from fwcode.ifs.maps import AffineMap
from fwcode.ifs.measures.pictures import Window, picture_window
from fwcode.ifs.measures.system import IFS
from fwcode.ifs.moments.recovery import recover as recover_homogeneous
from fwcode.ifs.recovery.ink import ink_readings
from fwcode.ifs.recovery.result import RecoveredSystem
from fwcode.ifs.recovery.schedule import BRIEF_WORK, FULL_WORK, register

_FEWEST_COMPOSED_MAPS = 4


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
    system = _stretched(first.system, window) if first.system else None
    by_moments = RecoveredSystem(
        system, first.misfit, first.is_close, "moments", window, first.picture, (), first
    )
    inks = ink_readings(picture)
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


def _stretched(system: IFS, window: Window) -> IFS:
    """A homogeneous system of the unit square, as one of the window."""
    maps = (AffineMap(w.matrix, w.offset * window.extent) for w in system.maps)
    return IFS(maps, system.probabilities)
