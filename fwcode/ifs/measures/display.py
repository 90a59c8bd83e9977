"""An IFS in a notebook: its attractor, and a table of its maps."""

import numpy as np

from fwcode.core import display
from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import AffineMap
from fwcode.ifs.measures.pictures import to_grey, viewing_gamma
from fwcode.ifs.measures.points import chaos_game
from fwcode.ifs.measures.system import IFS

_SIDE, _STRIP_HEIGHT, _POINTS = 320, 32, 300_000
_MOST_MAPS = 24


def notebook_html(system: IFS) -> str:
    title = f"IFS of {len(system)} maps in {system.dimension}-D, "
    title += f"contractivity {system.contractivity:.3g}"
    try:
        pictures = {"invariant measure": _picture(system)} if system.dimension <= 2 else {}
    except FwcodeError as refusal:  # such as that there is no attractor
        pictures, title = {}, f"{title}; {refusal}"
    rows = [
        [_numbers(each.matrix), _numbers(each.offset), f"{probability:.3g}"]
        for each, probability in zip(system.maps[:_MOST_MAPS], system.probabilities, strict=False)
    ]
    caption = f"The first {_MOST_MAPS} maps" if len(system) > _MOST_MAPS else ""
    header = ["matrix", "offset", "probability"]
    return display.gallery(title, pictures) + display.table(caption, header, rows)


def _picture(system: IFS) -> display.Shown:
    if system.dimension == 1:  # drawn as a line in the plane, and then as a strip
        maps = [AffineMap(np.diag([w.matrix[0, 0], 0]), [w.offset[0], 0.5]) for w in system.maps]
        line = chaos_game(IFS(maps, system.probabilities), _SIDE, points=_POINTS).sum(axis=0)
        mass = np.tile(line, (_STRIP_HEIGHT, 1))
    else:
        mass = chaos_game(system, _SIDE, points=_POINTS)
    return to_grey(mass, bits=8, gamma=viewing_gamma(mass))


def _numbers(array: np.ndarray) -> str:
    return "; ".join(", ".join(f"{value:z.4g}" for value in row) for row in np.atleast_2d(array))
