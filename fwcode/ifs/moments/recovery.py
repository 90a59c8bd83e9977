"""The inverse problem: from a picture to the homogeneous IFS that drew it."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats, finite_array
from fwcode.ifs.measures.markov import settled_mass
from fwcode.ifs.measures.pictures import UNIT_SQUARE, as_mass, as_picture, pooled
from fwcode.ifs.measures.system import IFS, grid_system
from fwcode.ifs.moments.hankel import Axis, singular_scalings
from fwcode.ifs.moments.matching import grid_weights
from fwcode.ifs.moments.polishing import CollageFit, PictureCollage
from fwcode.ifs.moments.spectrum import SCALINGS, Resemblance, resemblance
from fwcode.ifs.moments.table import mass_moments
from fwcode.ifs.moments.wavelet import SMALLEST_SIDE, ScalingEstimate, mass_scaling
from fwcode.images.channels import colour_count, has_alpha

_LARGEST_MISFIT = 0.3  # a picture that no system fits better is not a homogeneous IFS
_CLOSE_MISFIT = 0.15  # pixels and noise explain this much
_LEAST_RESEMBLANCE = 0.2
_MOST_CELLS = 512
_MARGIN = 0.04
_HANKEL_REACH = 0.02
_MOST_DISPLACEMENTS = 6  # along an axis; the moments of a picture are too rough for more
_PLAUSIBLE_WEIGHT = 0.01
_BACKGROUND_SHARE = 0.25
_UNROUNDINGS = 8


@dataclass(frozen=True, eq=False)
class Recovery:
    """What `recover` found, with its evidence. The picture covers the unit square, y up."""

    system: IFS | None
    """None if the picture is not a homogeneous IFS."""
    misfit: float
    """The share of the picture's detail, over all scales, that the best system gets wrong."""
    wavelet: ScalingEstimate
    first_estimate: IFS | None
    """By the paper's method alone: wavelet, Hankel determinant and Padé approximation."""
    spectrum: Resemblance
    picture: Floats
    """The measure that was read from the image."""
    inverted: bool
    """Whether the picture was read as dark on light."""

    @property
    def is_close(self) -> bool:
        """Whether the system fits as well as pixels and noise allow, rather than roughly."""
        return self.misfit < _CLOSE_MISFIT


def recover(picture: ArrayLike) -> Recovery:
    """Find the maps and probabilities of the homogeneous IFS whose measure a picture shows.

    Brightness must be proportional to mass; colours are averaged, and a plain background is taken
    off. Rinaldo and Zakhor's method gives a first estimate, the spectrum proposes other scalings,
    and the collage is fitted to the picture from each until one convinces.

    `fwcode.ifs.recovery.recover` also finds maps that turn, flip or differ in size.

    Parameters
    ----------
    picture : array_like
        Shaped (H, W) or (H, W, C). It is taken as the unit square.

    Examples
    --------
    >>> from fwcode.ifs.measures import EXAMPLES, invariant_measure
    >>> found = recover(invariant_measure(EXAMPLES["sierpinski"], 64))
    >>> len(found.system), round(found.system.scaling[0], 2)
    (3, 0.5)
    """
    attempts = []
    for mass, inverted in readings(_grey(picture)):
        progress.report("looking for scalings", 0.0)
        view = View(mass)
        wavelet = mass_scaling(view.mass, equal=False)
        first = _paper_estimate(view, wavelet.scaling)
        system, misfit = view.search(first)
        wavelet = replace(wavelet, centre=tuple(view.corner + view.extent * wavelet.centre))
        attempts.append(
            Recovery(system, misfit, wavelet, first, view.spectrum, as_picture(mass), inverted)
        )
        if attempts[-1].is_close:
            break
    return min(attempts, key=lambda attempt: attempt.misfit)


def _grey(picture: ArrayLike) -> Floats:
    values = finite_array(picture, "the picture")
    if values.ndim not in (2, 3) or values.shape[2:] > (4,) or not values.size:
        raise FwcodeError(f"a picture has shape (H, W) or (H, W, C), not {values.shape}")
    if min(values.shape[:2]) < SMALLEST_SIDE:
        raise FwcodeError(f"the picture is too small; it needs {SMALLEST_SIDE} pixels a side")
    channels = np.atleast_3d(values)
    grey = channels[..., : colour_count(channels.shape[2])].mean(axis=2)
    if has_alpha(channels.shape[2]) and np.ptp(alpha := channels[..., -1]):
        grey = alpha * grey if np.ptp(grey[alpha > alpha.min()]) else alpha
    if not np.ptp(grey):
        raise FwcodeError("the picture is flat, so it shows no IFS to recover")
    return grey


def readings(grey: Floats) -> Iterator[tuple[Floats, bool]]:
    """The measures that a picture may show, likeliest first, and whether each is its negative."""
    low, high = grey.min(), grey.max()
    dark, light = np.mean(grey == low), np.mean(grey == high)
    options = [(grey - (low if dark > _BACKGROUND_SHARE else min(low, 0)), False)]
    if light > _BACKGROUND_SHARE:
        options.insert(0 if light > dark else 1, (high - grey, True))
    return ((as_mass(values), inverted) for values, inverted in options)


class View:
    """The part of a picture that holds its mass. Scalings along the axes are the same in both."""

    def __init__(self, whole: Floats) -> None:
        self.whole, spans = whole, []
        for axis, cells in enumerate(whole.shape):
            first, last = np.flatnonzero(whole.any(axis=1 - axis))[[0, -1]]
            margin = int(max(_MARGIN * (last - first), (SMALLEST_SIDE - last + first) / 2)) + 1
            side = min(last - first + 1 + 2 * margin, cells)
            start = min(max(first - margin, 0), cells - side)
            spans.append(slice(start, start + side))
        self.corner = np.array([span.start for span in spans]) / whole.shape
        self.extent = np.array([span.stop for span in spans]) / whole.shape - self.corner
        self.mass = pooled(whole[tuple(spans)], _MOST_CELLS)

    @cached_property
    def spectrum(self) -> Resemblance:
        return resemblance(self.mass)

    @cached_property
    def fit(self) -> CollageFit:
        return CollageFit(self.mass)

    def search(self, first: IFS | None = None) -> tuple[IFS | None, float]:
        """The simplest system that fits, if one does, and the least misfit found."""
        starts = [self.collage(first)] if first else []
        starts += [_bare(scaling) for scaling in self.spectrum.peaks(_LEAST_RESEMBLANCE)]
        tried: list[PictureCollage] = []
        for start in starts:
            progress.report("fitting the collage", len(tried) / len(starts))
            tried.append(self._solved(start))
            if tried[-1].misfit < _CLOSE_MISFIT:
                break
        best = min(tried, key=_clumsiness, default=None)
        if best is None or best.misfit > 2 * _LARGEST_MISFIT:
            return None, min(best.misfit, 1.0) if best else 1.0
        for power in (2, 2, 3):  # a system composed with itself draws the same picture
            if len(best.weights) > power and max(root := best.scaling ** (1 / power)) < SCALINGS[1]:
                best = min(best, self._solved(_bare(root)), key=_clumsiness)
        system, misfit = _unrounded(self.whole, self.system(self.fit.polish(best)), best.misfit)
        return system if misfit <= _LARGEST_MISFIT else None, misfit

    def _solved(self, start: PictureCollage) -> PictureCollage:
        """The fitted collage, with the misfit of its attractor."""
        collage = self.fit.solve(start)
        is_system = np.count_nonzero(collage.weights) > 1
        return replace(collage, misfit=self.fit.attractor_misfit(collage) if is_system else 1.0)

    def collage(self, system: IFS) -> PictureCollage:
        scaling, middle = np.array(system.scaling), self.corner + self.extent / 2
        shifts = (system.displacements - (1 - scaling) * middle) / self.extent
        return PictureCollage(scaling, shifts, system.probabilities, np.zeros(2))

    def system(self, collage: PictureCollage) -> IFS:
        scaling, middle = collage.scaling, self.corner + self.extent / 2
        fixed = collage.shifts / (1 - scaling) * self.extent
        # An axis without spread shows no scaling, and takes the other's.
        scaling = np.where(np.ptp(fixed, axis=0) * self.whole.shape < 1, scaling[::-1], scaling)
        displacements = (1 - scaling) * (fixed + middle)
        order = np.lexsort(np.round(displacements, 2).T)
        return IFS.homogeneous(scaling, displacements[order], collage.weights[order]).pruned()


def _bare(scaling: ArrayLike) -> PictureCollage:
    return PictureCollage(np.array(scaling), np.zeros((0, 2)), np.zeros(0), np.zeros(2))


def _clumsiness(collage: PictureCollage) -> float:
    """More maps always fit a little better, so they must earn their place."""
    if collage.misfit > _LARGEST_MISFIT:
        return 10 + collage.misfit
    return (collage.misfit + 0.03) * len(collage.weights) ** 0.5


def _paper_estimate(view: View, estimate: tuple[float, float]) -> IFS | None:
    """Refine each scaling and count its displacements by the Hankel determinant, then use Padé."""
    moments = mass_moments(view.whole, 2 * _MOST_DISPLACEMENTS + 2)
    found = [
        singular_scalings(moments, axis, (scaling - _HANKEL_REACH, scaling + _HANKEL_REACH))
        for axis, scaling in enumerate(estimate)
    ]
    with contextlib.suppress(FwcodeError, IndexError):
        x, y = found[0][0], found[1][0]
        across = Axis(moments, 0).displacements(x.scaling, x.count)
        up = Axis(moments, 1).displacements(y.scaling, y.count)
        weights = grid_weights(moments, (x.scaling, y.scaling), across, up)
        if weights.min() > -_PLAUSIBLE_WEIGHT:
            kept = np.where(weights > _PLAUSIBLE_WEIGHT, weights, 0)
            return grid_system((x.scaling, y.scaling), across, up, kept)
    return None


def _unrounded(mass: Floats, system: IFS, misfit: float) -> tuple[IFS, float]:
    """Undo the bias of coarse grey levels, which round the faint parts of a measure to nothing.

    Each pixel is replaced by the system's own value, kept within its rounding interval, and the
    collage is fitted again.
    """
    if mass.size > 4 * _MOST_CELLS**2:  # too slow to draw again and again
        return system, misfit
    levels = np.unique(mass)
    half_step = np.diff(levels).min() / 2
    faint = np.count_nonzero(mass == levels[1]) * half_step
    is_rounded = levels[0] == 0 and levels[-1] > 200 * half_step and faint > 2e-4
    if not is_rounded:
        return system, misfit
    for _ in range(_UNROUNDINGS):
        model = settled_mass(system, mass.shape, UNIT_SQUARE)
        is_seen = model > 4 * half_step
        model *= mass[is_seen].sum() / model[is_seen].sum() if is_seen.any() else 1.0
        filled = np.clip(model, mass - half_step, mass + half_step)
        view = View(np.where(filled > 1e-3 * half_step, filled, 0) / filled.sum())
        collage = view.fit.polish(view.fit.settle(view.collage(system)))
        if np.count_nonzero(collage.weights) < 2:
            break
        before, system = system, view.system(collage)
        misfit = view.fit.attractor_misfit(collage)
        if len(system) == len(before):
            change = np.sort(system.probabilities) - np.sort(before.probabilities)
            if np.abs(change).max() < 1e-4:
                break
    return system, misfit
