"""A figure of what `recover` saw."""

from typing import TYPE_CHECKING

import numpy as np

from fwcode.ifs.measures.markov import settled_mass
from fwcode.ifs.measures.pictures import UNIT_SQUARE, as_picture, pooled
from fwcode.ifs.moments.recovery import Recovery

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_CELLS = 256
_LIFT = 0.4  # the power that brings out the faint parts
_MARK = "tab:orange"


def evidence_figure(recovery: Recovery) -> "Figure":
    """The picture with its copies outlined, the system found, and both clues to the scalings."""
    from matplotlib.figure import Figure  # slow to import, and the codec does not need it
    from matplotlib.patches import Rectangle

    figure = Figure((8, 7.4), dpi=100, layout="constrained")
    (seen, drawn), (wavelet, spectrum) = figure.subplots(2, 2)
    system, estimate = recovery.system, recovery.wavelet

    seen.imshow(
        np.abs(pooled(recovery.picture, _SHOWN_CELLS)) ** _LIFT, "gray", extent=(0, 1, 0, 1)
    )
    seen.plot(*estimate.centre, "+", color="tab:cyan", markersize=14, clip_on=False)
    seen.set(title="Picture, copies, wavelet's centre (+)", xlim=(0, 1), ylim=(0, 1))
    if system is None:
        drawn.set_axis_off()
        drawn.text(0.5, 0.5, "not a homogeneous IFS", ha="center")
    else:
        low, high = system.bounds
        for w in system.maps:
            (left, bottom), sides = w.apply(low), w.matrix @ (high - low)
            seen.add_patch(Rectangle((left, bottom), *sides, fill=False, edgecolor=_MARK))
        found = settled_mass(system, (_SHOWN_CELLS, _SHOWN_CELLS), UNIT_SQUARE)
        drawn.imshow(as_picture(found) ** _LIFT, "gray", extent=(0, 1, 0, 1))
        drawn.set_title(f"{len(system)} maps, misfit {recovery.misfit:.1%}")

    x = np.log(estimate.scales).mean(axis=0)
    line = np.polynomial.Polynomial.fit(x, estimate.log_magnitude, 1)
    wavelet.plot(x, estimate.log_magnitude - line(x))
    for start in np.arange(x[0], x[-1], -np.log(estimate.scaling).mean()):
        wavelet.axvline(start, color=_MARK, linewidth=0.8)
    wavelet.set(xlabel="ln a, marked at each period", ylabel="ln |W| less its regression line")
    wavelet.set_title("Mexican hat: {:.3f}, {:.3f}".format(*estimate.scaling))

    scalings, correlation = recovery.spectrum.scalings, recovery.spectrum.correlation
    figure.colorbar(spectrum.pcolormesh(scalings, scalings, correlation.T, vmin=0, vmax=0.8))
    if system is not None:
        spectrum.plot(*np.array(system.scaling), "o", markersize=14, mfc="none", color=_MARK)
    spectrum.set(title="Self-similarity of the spectrum", xlabel="x scaling", ylabel="y scaling")
    return figure
