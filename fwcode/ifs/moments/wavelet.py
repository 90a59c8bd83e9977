"""Scaling factors from the log-periodicity of the Mexican-hat transform.

Rinaldo and Zakhor 1994, section III-A. About the fixed point of a map with probability p,
W(a1, a2) = p W(a1 / lambda_x, a2 / lambda_y) at small scales.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, optimize

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats, finite_array
from fwcode.ifs.measures.pictures import as_mass

SMALLEST_SIDE = 48
_STEP = 0.05  # between the logarithms of scales
_FINEST_PIXELS = 2.0
_INNER_SCALE = 0.04  # up to here the wavelet sees one copy alone
_SCALINGS = (0.1, 0.8)
_SOFTNESS = 0.3
_PIXEL_VARIANCE = 0.15  # of the blur that drawing on pixels leaves
_HALO = 0.1  # a pixel this much fainter than its neighbour is only blur
_REACH = 8.0  # scales, beyond which the wavelet is zero
_COARSEST_SHOWN = 0.2
_ROAM_PIXELS = 2.0  # how far a fixed point may lie from the pixel that suggests it
_REFINED_CENTRES = 4
_SPARSENESS = 4  # of the scales in the refinement
_LEAST_VARIANCE = 1e-8
_CLEAR_MISMATCH = 0.1


@dataclass(frozen=True, eq=False)
class ScalingEstimate:
    """What the transform about one point shows."""

    scaling: tuple[float, float]
    probability: float
    """Of the map that has this fixed point."""
    centre: tuple[float, float]
    mismatch: float
    """How badly the transform repeats: 0 for exactly, and about 1 for not at all."""
    scales: Floats
    """A row of a1 and a row of a2, along the line on which the transform repeats."""
    log_magnitude: Floats
    """ln |W(a1, a2)| along that line."""


def mexican_hat_transform(
    picture: ArrayLike, centre: ArrayLike, scales: ArrayLike, y_scales: ArrayLike | None = None
) -> Floats:
    """W(a, centre) for each scale (eq. 7), or with `y_scales` the matrix W(a1, a2; centre).

    The picture covers the unit square, and psi = (2 - x^2 - y^2) exp(-(x^2 + y^2) / 2).
    """
    a1 = np.ravel(finite_array(scales, "scales"))
    a2 = a1 if y_scales is None else np.ravel(finite_array(y_scales, "scales"))
    if not (a1.size and a2.size and min(a1.min(), a2.min()) > 0):
        raise FwcodeError("scales must be positive numbers")
    transform, _ = _transform(as_mass(picture), _check_centre(centre), a1, a2)
    return np.diag(transform).copy() if y_scales is None else transform


def estimate_scaling(
    picture: ArrayLike, *, equal: bool = False, centre: ArrayLike | None = None
) -> ScalingEstimate:
    """The scalings of the homogeneous IFS that a picture shows, to about 0.01.

    The wavelet must sit on a map's fixed point. Without a `centre`, the brightest point and the
    corners of the support are tried, and the one whose transform repeats best is taken.
    """
    return mass_scaling(as_mass(picture), equal, None if centre is None else _check_centre(centre))


def mass_scaling(mass: Floats, equal: bool, centre: Floats | None = None) -> ScalingEstimate:
    if min(mass.shape) < SMALLEST_SIDE:
        raise FwcodeError(f"the picture needs {SMALLEST_SIDE} pixels a side to show its scalings")
    centres = _likely_fixed_points(mass) if centre is None else [centre]
    inner = max(round(np.log(_INNER_SCALE * min(mass.shape) / _FINEST_PIXELS) / _STEP), 18)
    scans = sorted(((*_scan(mass, at, inner, equal), at) for at in centres), key=lambda s: s[0])
    roam = _ROAM_PIXELS if centre is None else 0.0
    estimates = [
        _refine(mass, at, shift, inner, equal, roam) for _, shift, at in scans[:_REFINED_CENTRES]
    ]
    best = min(estimates, key=lambda estimate: estimate.mismatch)
    for periods in (3, 2):  # what repeats after one period also repeats after several
        if max(root := np.power(best.scaling, 1 / periods)) < _SCALINGS[1]:
            single = _refine(mass, np.array(best.centre), -np.log(root), inner, equal, roam)
            is_near = np.abs(single.scaling - root).max() < 0.03
            if is_near and single.mismatch < max(2 * best.mismatch, _CLEAR_MISMATCH):
                return single
    return best


def _check_centre(centre: ArrayLike) -> Floats:
    point = finite_array(centre, "the centre")
    if point.shape != (2,):
        raise FwcodeError("the centre is a point (x, y) of the unit square")
    return point


def _transform(
    mass: Floats, centre: Floats, a1: Floats, a2: Floats, blur: float = 0.0
) -> tuple[Floats, Floats]:
    """The transform, and the mass under the wavelet's Gaussian. Both separate into x and y.

    A narrower wavelet makes up for a picture blurred with a variance of `blur` square pixels.
    """
    bells, hats, near = [], [], []
    for cells, at, scales in zip(mass.shape, centre, (a1, a2), strict=True):
        offsets = (np.arange(cells) + 0.5) / cells - at
        ends = np.searchsorted(offsets, _REACH * scales.max() * np.array([-1, 1]))
        near.append(slice(*ends))
        narrowing = 1 - blur / (cells * scales[:, None]) ** 2
        squares = (offsets[near[-1]] / scales[:, None]) ** 2 / narrowing
        bells.append(np.exp(-np.minimum(squares, 200) / 2) / np.sqrt(narrowing))
        hats.append((1 - squares) * bells[-1] / narrowing)
    smoothed, curved = np.split(np.vstack([bells[0], hats[0]]) @ mass[tuple(near)], 2)
    return curved @ bells[1].T + smoothed @ hats[1].T, smoothed @ bells[1].T


def _likely_fixed_points(mass: Floats) -> list[Floats]:
    """The ends of the support's outermost rows and columns are fixed points, and so is its peak."""
    support = np.argwhere(mass > _HALO * ndimage.maximum_filter(mass, 3))
    cells = {np.unravel_index(np.argmax(ndimage.gaussian_filter(mass, 1)), mass.shape)}
    for axis in (0, 1):
        for edge in (support[:, axis].min(), support[:, axis].max()):
            cells |= set(map(tuple, support[support[:, axis] == edge][[0, -1]]))
    return [(np.array(cell) + 0.5) / mass.shape for cell in sorted(cells)]


def _level(mass: Floats, centre: Floats, a1: Floats, a2: Floats) -> Floats:
    """ln |W|, kept finite where W crosses zero by the mass under the wavelet, which repeats too."""
    transform, under = _transform(mass, centre, a1, a2, _PIXEL_VARIANCE)
    return np.log(transform**2 + (_SOFTNESS * under) ** 2 + 1e-200) / 2


def _scan(mass: Floats, centre: Floats, inner: int, equal: bool) -> tuple[float, Floats]:
    """Find the shift in (ln a1, ln a2) under which ln |W| changes most nearly by a constant."""
    least, most = (round(-np.log(scaling) / _STEP) for scaling in reversed(_SCALINGS))
    scales = _scales(mass, inner + most)
    level = _level(mass, centre, scales, scales)
    patches = np.lib.stride_tricks.sliding_window_view(level, (inner, inner))[..., ::2, ::2]
    variance = np.var(patches - patches[0, 0], axis=(2, 3))
    # Every small shift changes little, so each is judged against the shifts up to its own size.
    shifts = np.arange(1, len(variance) + 1)
    mismatch = variance / (variance.cumsum(0).cumsum(1) / np.outer(shifts, shifts) + 1e-6)
    allowed = np.eye(len(variance), dtype=bool) if equal else np.ones(variance.shape, bool)
    allowed[:least] = allowed[:, :least] = False
    best = np.unravel_index(np.argmin(np.where(allowed, mismatch, np.inf)), mismatch.shape)
    return float(mismatch[best]), _STEP * np.array(best, np.float64)


def _refine(
    mass: Floats, centre: Floats, shift: Floats, inner: int, equal: bool, roam: float
) -> ScalingEstimate:
    """Move the shift between the samples, and the centre by up to `roam` pixels."""
    scales, free = _scales(mass, inner)[::_SPARSENESS], 1 if equal else 2

    # What is left of the pixels' blur falls off as the inverse square of either scale.
    a1, a2 = (grid.ravel() for grid in np.meshgrid(scales, scales))
    trends, _ = np.linalg.qr(np.column_stack([np.ones(a1.size), a1**-2, a2**-2]))

    def uneven(rise: Floats) -> Floats:
        return rise - trends @ (rise @ trends)

    def change(at: Floats, by: Floats) -> Floats:
        larger = _level(mass, at, scales * np.exp(by[0]), scales * np.exp(by[-1]))
        return (larger - _level(mass, at, scales, scales)).ravel()

    def residual(guess: Floats) -> Floats:
        rise = change(centre + roam * guess[:2] / mass.shape, guess[2:])
        return uneven(rise)

    lowest, highest = -np.log(_SCALINGS[::-1]) + (-_STEP, _STEP)
    bounds = [-1, -1] + [lowest] * free, [1, 1] + [highest] * free
    start = [0, 0, *shift[:free]]
    fit = optimize.least_squares(residual, start, bounds=bounds, ftol=1e-3, gtol=1e-12, max_nfev=12)
    at, by = centre + roam * fit.x[:2] / mass.shape, fit.x[[2, -1]]
    rise = change(at, by)
    astray = [np.var(uneven(change(at, by * part))) for part in (0.5, (1, 0.5), (0.5, 1))]
    along = _scales(mass, round(np.log(_COARSEST_SHOWN / scales[0]) / _STEP)) / scales[0]
    shown = scales[0] * along ** (by / by.max())[:, None]
    return ScalingEstimate(
        scaling=(float(np.exp(-by[0])), float(np.exp(-by[1]))),
        probability=float(np.exp(-max(rise.mean(), 0))),
        centre=(float(at[0]), float(at[1])),
        mismatch=float((uneven(rise).var() + _LEAST_VARIANCE) / (np.min(astray) + _LEAST_VARIANCE)),
        scales=shown,
        log_magnitude=np.log(np.abs(np.diag(_transform(mass, at, *shown)[0])) + 1e-200),
    )


def _scales(mass: Floats, count: int) -> Floats:
    return _FINEST_PIXELS / min(mass.shape) * np.exp(_STEP * np.arange(count))
