"""Fits the collage of a homogeneous IFS to a picture, finding its maps as it goes.

The collage is the picture's shrunken copy convolved with a few weighted points. Missing points are
peaks of the residual's correlation with that copy, and all parameters then move together by
Levenberg-Marquardt steps. The work is done on low Fourier coefficients, where both are cheap.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from fwcode.ifs.maps import Floats
from fwcode.ifs.moments.spectrum import SCALINGS, Complexes, noise_floor, real_product, waves

_MOST_MAPS = 64
_PIXELS_PER_MAP = 400  # with more maps than that, anything would fit
_BAND = 48  # the highest frequency, in cycles across the picture
_TAPER = 1.5
_FINEST_JUDGED = 11  # pixels in a cycle
_OVERSAMPLING = 4
_MOST_ROUNDS = 8
_MOST_STEPS = 12
_BLURS = np.append(0, np.geomspace(0.02, 8, 24))
_LEAST_WEIGHT = 1e-3
_SIGNIFICANCE = 0.04  # of the squared residual, that a map must account for


@dataclass(frozen=True, eq=False)
class PictureCollage:
    """Copies of a picture on [-1/2, 1/2]^2, each x -> scaling * x + shift, with weights."""

    scaling: Floats
    shifts: Floats
    weights: Floats
    blur: Floats
    """Along each axis, how much softer the picture is than its copies, which have finer pixels."""
    misfit: float = 1.0
    """The norm of the whitened residual over that of the whitened picture."""

    def select(self, kept: np.ndarray) -> "PictureCollage":
        return replace(self, shifts=self.shifts[kept], weights=self.weights[kept])


class CollageFit:
    """The least-squares problem for one picture, indexed [x, y]."""

    def __init__(self, mass: Floats) -> None:
        self.mass, self.most_maps = mass, min(mass.size // _PIXELS_PER_MAP, _MOST_MAPS)
        self.bands = np.minimum(_BAND, np.array(mass.shape) // 5)
        self.fx, self.fy = (
            np.arange(self.bands[0] + 1.0),
            np.arange(-self.bands[1], self.bands[1] + 1.0),
        )
        self.x, self.y = ((np.arange(cells) + 0.5) / cells - 0.5 for cells in mass.shape)
        self.centroid = np.array([mass.sum(axis=1) @ self.x, mass.sum(axis=0) @ self.y])
        self.u2, self.v2 = (self.fx[:, None] / self.bands[0]) ** 2, (self.fy / self.bands[1]) ** 2
        spectrum = self._copy(np.ones(2))[0]
        # Whitening lets fine detail count; the taper keeps out aliasing and the pixels' own shape.
        power = ndimage.gaussian_filter(np.abs(spectrum) ** 2, 2.0, mode="mirror")
        weight = np.exp(-_TAPER * (self.u2 + self.v2)) / np.sqrt(power + noise_floor(mass))
        self._weigh(spectrum, weight)

    def _weigh(self, spectrum: Complexes, weight: Floats) -> None:
        self.weight = weight / np.linalg.norm(weight * spectrum)
        self.target = self.weight * spectrum

    def solve(self, start: PictureCollage) -> PictureCollage:
        """Add, move and drop maps for as long as that explains much more of the picture."""
        best = self.settle(start) if len(start.weights) else start
        for _ in range(_MOST_ROUNDS):
            grown = self._with_missing_maps(best)
            if len(grown.weights) == len(best.weights):
                break
            grown = self.settle(grown)
            if grown.misfit**2 > (1 - _SIGNIFICANCE) * best.misfit**2:
                break
            best, gain = grown, grown.misfit / best.misfit
            if best.misfit > 0.6 and gain > 0.85:  # these scalings lead nowhere
                break
        return best

    def settle(self, collage: PictureCollage) -> PictureCollage:
        """Descend, and drop the maps that the fit can do without."""
        while True:
            collage = self._descend(collage)
            simpler = self._without_idle_maps(collage)
            if len(simpler.weights) in (0, len(collage.weights)):
                return collage
            collage = simpler

    def polish(self, collage: PictureCollage) -> PictureCollage:
        """Descend with each band of frequencies weighted by how well it turns out to fit.

        Aliasing spoils the high ones of a spiky picture, and a stray background the low ones.
        """
        fit = copy.copy(self)
        rings = np.log2(1 + np.hypot(self.fx[:, None], self.fy)).astype(int)
        rings[0, self.bands[1]] = 1
        for _ in range(2):
            (shrunken, _, _), along_x, along_y = fit._parts(collage)
            residual = fit.target - shrunken * (along_x * collage.weights @ along_y.T)
            error = np.abs(residual / fit.weight) ** 2
            # A ring's errors are not independent, so each ring counts once, whatever its size.
            totals = np.bincount(rings.ravel(), error.ravel() + 1e-12)
            fit._weigh(self.target / self.weight, totals[rings] ** -0.5)
            collage = fit._descend(collage)
        return collage.select(collage.weights > _LEAST_WEIGHT)

    def attractor_misfit(self, collage: PictureCollage) -> float:
        """The whitened distance from the picture to the invariant measure, over the picture's size.

        The measure's coefficients are an infinite product, so it need not be drawn.
        """
        p, scaling = collage.weights / collage.weights.sum(), collage.scaling
        mean = p @ collage.shifts / (1 - scaling)
        about_mean = collage.shifts - (1 - scaling) * mean
        model = self.weight * np.outer(*(phase[:, 0] for phase in self._phases(mean[None])))
        for level in range(math.ceil(math.log(0.02 / _BAND) / math.log(scaling.max()))):
            along_x, along_y = self._phases(about_mean * scaling**level)
            model *= along_x * p @ along_y.T
        # The total mass always matches, and detail of a few pixels is aliased: neither counts.
        radii = self.u2 + self.v2
        excess = max(np.min(_FINEST_JUDGED * self.bands / self.mass.shape) ** 2 - 1, 0)
        counted = (radii > 0) * np.exp(-_TAPER * excess * radii)
        target, model = counted * self.target, counted * model
        errors = [np.linalg.norm(target - model * np.exp(-blur * radii)) for blur in _BLURS]
        return float(np.min(errors) / (np.linalg.norm(target) + 1e-12))

    def _phases(self, shifts: Floats) -> tuple[Complexes, Complexes]:
        along_x = np.exp(-2j * np.pi * np.outer(self.fx, shifts[:, 0]))
        return along_x, np.exp(-2j * np.pi * np.outer(self.fy, shifts[:, 1]))

    def _copy(self, scaling: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The shrunken picture's coefficients, and their derivatives by the two scalings."""
        across = waves(len(self.x), scaling[0] * self.fx)
        up = waves(len(self.y), scaling[1] * self.fy).T
        plain, tilted = np.split(real_product(np.vstack([across, across * self.x]), self.mass), 2)
        by_x = -2j * np.pi * self.fx[:, None] * (tilted @ up)
        return plain @ up, by_x, -2j * np.pi * self.fy * (plain * self.y @ up)

    def _parts(self, collage: PictureCollage) -> tuple[list[Complexes], Complexes, Complexes]:
        """The weighted copy with its derivatives, and each map's phases along x and y."""
        softened = self.weight * np.exp(-collage.blur[0] * self.u2 - collage.blur[1] * self.v2)
        copies = [softened * part for part in self._copy(collage.scaling)]
        return copies, *self._phases(collage.shifts)

    def _linearised(self, collage: PictureCollage) -> tuple[float, Floats, Floats]:
        """The misfit, and the normal equations for scaling, blur, x shifts, y shifts, weights."""
        (shrunken, by_x, by_y), along_x, along_y = self._parts(collage)
        points = along_x * collage.weights @ along_y.T
        residual = self.target - shrunken * points
        shared = [by_x, by_y, -self.u2 * shrunken, -self.v2 * shrunken]
        moved_x = -2j * np.pi * self.fx[:, None] * along_x * collage.weights
        moved_y = -2j * np.pi * self.fy[:, None] * along_y * collage.weights
        xs, ys = np.hstack([moved_x, along_x, along_x]), np.hstack([along_y, moved_y, along_y])
        columns = np.empty((4 + xs.shape[1], *shrunken.shape), np.complex64)
        columns[:4] = np.multiply(shared, points)
        np.multiply(xs.T[:, :, None], ys.T[:, None], out=columns[4:], dtype=np.complex64)
        columns[4:] *= shrunken.astype(np.complex64)
        jacobian = columns.reshape(len(columns), -1).view(np.float32)
        gradient = jacobian @ residual.astype(np.complex64).ravel().view(np.float32)
        normal = jacobian @ jacobian.T
        return float(np.linalg.norm(residual)), normal.astype(float), gradient.astype(float)

    def _descend(self, collage: PictureCollage) -> PictureCollage:
        damping, (misfit, normal, gradient) = 1e-3, self._linearised(collage)
        for _ in range(_MOST_STEPS):
            diagonal = np.diag(normal) + 1e-7 * np.diag(normal).max() + 1e-30
            step = np.linalg.solve(normal + np.diag(damping * diagonal), gradient)
            if step @ gradient < 2e-3 * misfit**2 + 1e-12:
                break
            moves = step[4:].reshape(3, -1)
            trial = PictureCollage(
                np.clip(collage.scaling + step[:2], SCALINGS[0] / 2, SCALINGS[1] + 0.02),
                collage.shifts + moves[:2].T,
                np.maximum(collage.weights + moves[2], 0),
                np.clip(collage.blur + step[2:4], -0.5, 8),
            )
            if (outcome := self._linearised(trial))[0] < misfit:
                collage, (misfit, normal, gradient), damping = trial, outcome, damping / 8 + 1e-6
            else:
                damping = max(10 * damping, 0.01)
        return replace(collage, misfit=misfit)

    def _with_missing_maps(self, collage: PictureCollage) -> PictureCollage:
        (shrunken, _, _), along_x, along_y = self._parts(collage)
        residual = self.target - shrunken * (along_x * collage.weights @ along_y.T)
        # Whitening by the copy's own power narrows its correlation peak.
        power = np.abs(shrunken) ** 2
        sharpened = (
            shrunken.conj() * np.exp(-_TAPER * (self.u2 + self.v2)) / (power + 0.5 * power.mean())
        )
        width, height = 2 * _OVERSAMPLING * self.bands
        padded = np.zeros((width // 2 + 1, height), complex)
        padded[: len(self.fx), self.fy.astype(int)] = residual * sharpened
        match = fft.irfft2(padded.T, (height, width)).T
        is_peak = match == ndimage.maximum_filter(match, _OVERSAMPLING + 1, mode="wrap")
        places = np.argwhere(is_peak & (match > 0.45 * match.max()))
        places = places[np.argsort(-match[tuple(places.T)])]
        count = len(collage.weights)
        places = places[: max(min(self.most_maps - count, 12 + count), 0)]
        # A shift is known up to whole pictures: take the one that puts the copy's centroid inside.
        middle = collage.scaling * self.centroid
        shifts = (places / (width, height) + middle + 0.5) % 1 - 0.5 - middle
        along_x, along_y = self._phases(-shifts)
        weights = np.sum(along_x * ((residual * shrunken.conj()) @ along_y), axis=0).real
        weights /= power.sum() + 1e-30
        kept = _is_significant(weights, power.sum(), 0.25 * collage.misfit)
        return replace(
            collage,
            shifts=np.vstack([collage.shifts, shifts[kept]]),
            weights=np.concatenate([collage.weights, weights[kept]]),
        )

    def _without_idle_maps(self, collage: PictureCollage) -> PictureCollage:
        """Merge maps that have met, and drop those of no significant weight."""
        shifts, weights = collage.shifts.copy(), collage.weights.copy()
        apart = np.linalg.norm((shifts[:, None] - shifts) * self.bands, axis=2)
        # A faint map right beside a heavy one only mimics how that copy falls on the pixels.
        is_satellite = (apart < 1) & (weights[:, None] < 0.1 * weights)
        for i, j in np.argwhere(np.triu((apart < 0.4) | is_satellite | is_satellite.T, 1)):
            if weights[i] > 0 and weights[j] > 0:
                shifts[i] = np.average(shifts[[i, j]], axis=0, weights=weights[[i, j]])
                weights[i], weights[j] = weights[i] + weights[j], 0
        energy = float(np.linalg.norm(self._parts(collage)[0][0])) ** 2
        # The more maps share the residual, the less of it each has to account for.
        misfit = collage.misfit * min(1.0, 4 / np.sqrt(len(weights)))
        kept = _is_significant(weights, energy, misfit)
        return replace(collage, shifts=shifts, weights=weights).select(kept)


def _is_significant(weights: Floats, energy: float, misfit: float) -> np.ndarray:
    return (weights > _LEAST_WEIGHT) & (weights**2 * energy > _SIGNIFICANCE * misfit**2)
