"""A figure of what `recover` saw."""

from typing import TYPE_CHECKING

import numpy as np

from fwcode.ifs.measures.points import chaos_game
from fwcode.ifs.moments.evidence import evidence_figure as moment_evidence
from fwcode.ifs.recovery.result import RecoveredSystem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_SIDE = 512
_COPY_POINTS = 30_000


def evidence_figure(found: RecoveredSystem) -> "Figure":
    """The picture as it was read, beside the attractor with each map's copy in its own colour.

    If the answer is the moment method's, so is the figure.
    """
    from matplotlib.figure import Figure  # slow to import, and the codec does not need it

    if found.method == "moments":
        return moment_evidence(found.homogeneous)
    left, bottom, right, top = found.window
    figure = Figure((10, 1 + 4.6 * min(top / right, 1.3)), dpi=100, layout="constrained")
    seen, drawn = figure.subplots(1, 2, sharex=True, sharey=True)
    seen.imshow(found.picture, "gray_r", extent=(left, right, bottom, top))
    seen.set_title(", without ".join(["The picture", *found.left_out]))
    drawn.set(aspect="equal", xlim=(left, right), ylim=(bottom, top), title="No system fits")
    if found.system is not None:
        shape = np.ceil(found.window.extent[::-1] * _SHOWN_SIDE).astype(int)
        visits = chaos_game(found.system, tuple(shape), found.window)
        points = (np.argwhere(visits[::-1].T) + 0.5) / shape[::-1] * found.window.extent
        points = np.random.default_rng(0).permutation(points)[:_COPY_POINTS]
        for w in found.system.maps:
            drawn.plot(*w.apply(points).T, ".", markersize=1, markeredgewidth=0, rasterized=True)
        drawn.set_title(f"{len(found.system)} maps, misfit {found.misfit:.1%}")
    return figure
