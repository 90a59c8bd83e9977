"""Pictures made of points: the chaos game, and the attractor as a set."""

import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.core.jit import lean_kernel
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.pictures import Size, Window, as_picture, check_view
from fwcode.ifs.measures.system import IFS

_BATCH = 1 << 19
_POINTS_PER_PIXEL = 16
_CELLS_PER_PIXEL = 2


def chaos_game(
    system: IFS,
    size: Size = 512,
    window: Sequence[float] | None = None,
    *,
    points: int | None = None,
    seed: int = 0,
) -> Floats:
    """The share of a random orbit's points in each pixel; the same for the same `seed`.

    The orbit starts on the attractor, so no point is thrown away.

    Parameters
    ----------
    system, size, window
        As for `invariant_measure`.
    points : int, optional
        By default 16 a pixel.
    seed : int
        Of the random choice of maps.

    Examples
    --------
    >>> from fwcode.ifs.measures import EXAMPLES
    >>> chaos_game(EXAMPLES["sierpinski"], 2, points=10_000).round(1).tolist()
    [[0.3, 0.0], [0.3, 0.3]]
    """
    (height, width), view = check_view(system, size, window)
    count = _POINTS_PER_PIXEL * height * width if points is None else points
    if not (isinstance(count, numbers.Integral) and count > 0):
        raise FwcodeError(f"points must be a positive whole number, not {points!r}")
    if not (isinstance(seed, numbers.Integral) and seed >= 0):
        raise FwcodeError(f"the seed must be a whole number from 0 up, not {seed!r}")
    used, random = system.pruned(), np.random.default_rng(int(seed))
    point, visits = used.seeds()[0], np.zeros((width, height))
    matrices, displacements = used.matrices.copy(), used.displacements.copy()  # not read-only
    for done in range(0, count, _BATCH):
        progress.report("playing the chaos game", done / count)
        choices = random.choice(len(used), min(_BATCH, count - done), p=used.probabilities)
        orbit = np.empty((len(choices), 2))
        follow_orbit(matrices, displacements, choices, point, orbit)
        point = orbit[-1]
        if not np.abs(point).max() < 1e100:
            raise FwcodeError("the orbit runs off to infinity: the maps stretch more than shrink")
        _count(orbit, view, visits)
    return as_picture(visits / count)


def attractor_picture(
    system: IFS, size: Size = 512, window: Sequence[float] | None = None
) -> NDArray[np.bool_]:
    """The pixels that the attractor meets, by deterministic iteration; probabilities are unused.

    Parameters
    ----------
    system, size, window
        As for `invariant_measure`.

    Examples
    --------
    >>> from fwcode.ifs.measures import EXAMPLES
    >>> int(attractor_picture(EXAMPLES["sierpinski"], 8).sum())
    27
    """
    (height, width), view = check_view(system, size, window)
    pixel = view.extent / (width, height)
    visits = np.zeros((width, height))
    _count(system.attractor(float(pixel.min()) / _CELLS_PER_PIXEL), view, visits)
    return as_picture(visits > 0)


def _count(points: Floats, window: Window, visits: Floats) -> None:
    _tally(points, window.corner, np.divide(visits.shape, window.extent), visits)


@lean_kernel
def follow_orbit(
    matrices: Floats, offsets: Floats, choices: NDArray[np.int64], start: Floats, orbit: Floats
) -> None:
    """Fill `orbit` with the images of `start` under the chosen maps, one after another."""
    x, y = start[0], start[1]
    for n, i in enumerate(choices):
        x, y = (
            matrices[i, 0, 0] * x + matrices[i, 0, 1] * y + offsets[i, 0],
            matrices[i, 1, 0] * x + matrices[i, 1, 1] * y + offsets[i, 1],
        )
        orbit[n, 0], orbit[n, 1] = x, y


@lean_kernel
def _tally(points: Floats, corner: Floats, density: Floats, visits: Floats) -> None:
    width, height = visits.shape
    for n in range(len(points)):
        x, y = (points[n, 0] - corner[0]) * density[0], (points[n, 1] - corner[1]) * density[1]
        if -1e-6 <= x <= width + 1e-6 and -1e-6 <= y <= height + 1e-6:
            visits[min(int(x), width - 1), min(int(y), height - 1)] += 1
