"""A picture's Fourier transform, in which a homogeneous IFS is a product.

With L the diagonal of scalings, mu^(f) = nu^(f) mu^(L f). So ln |mu^| resembles itself shifted by
ln L along logarithmic frequency axes, wherever the copies lie and however they overlap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from fwcode.ifs.maps import Floats

Complexes = NDArray[np.complex128]
SCALINGS = (0.06, 0.86)
_STEP = 0.012  # between the logarithms of frequencies
_FREQUENCIES = (0.4, 64.0)  # cycles across the picture
_TREND = 41  # samples over which the general decay is taken out
_MOST_PEAKS = 8


def waves(cells: int, frequencies: Floats) -> Complexes:
    """exp(-2 pi i f x) for each frequency (rows) and each pixel, with x from -1/2 to 1/2."""
    return np.exp(-2j * np.pi * np.outer(frequencies, (np.arange(cells) + 0.5) / cells - 0.5))


def real_product(rows: Complexes, mass: Floats) -> Complexes:
    """`rows @ mass`, at half the cost of making the mass complex."""
    real, imaginary = np.split(np.vstack([rows.real, rows.imag]) @ mass, 2)
    return real + 1j * imaginary


def noise_floor(mass: Floats) -> float:
    """The power below which a coefficient may be mostly noise, judged from the finest detail."""
    finest = np.sum(np.diff(np.diff(mass, axis=0), axis=1) ** 2) / 4
    return float(np.clip(30 * finest, 1e-8, 1e-5))


@dataclass(frozen=True, eq=False)
class Resemblance:
    """How well the log spectrum correlates with itself, for each pair of scalings."""

    scalings: Floats
    correlation: Floats
    """Indexed [x scaling, y scaling]."""

    def peaks(self, least: float) -> list[tuple[float, float]]:
        """The scalings at the local maxima above `least`, highest first."""
        values = self.correlation
        places = np.argwhere((values == ndimage.maximum_filter(values, 7)) & (values > least))
        places = places[np.argsort(-values[tuple(places.T)], kind="stable")[:_MOST_PEAKS]]
        return [(float(self.scalings[i]), float(self.scalings[j])) for i, j in places]


def resemblance(mass: Floats) -> Resemblance:
    highest = [min(_FREQUENCIES[1], cells / 3) for cells in mass.shape]
    fx, fy = (np.exp(np.arange(np.log(_FREQUENCIES[0]), np.log(top), _STEP)) for top in highest)
    across, up = real_product(waves(len(mass), fx), mass), waves(mass.shape[1], fy).T
    lags = np.arange(*(round(-np.log(scaling) / _STEP) for scaling in reversed(SCALINGS)))
    shape = [fft.next_fast_len(len(f) + lags[-1] + 1, real=True) for f in (fx, fy)]
    area = np.outer(fx, fy) ** 0.75  # high frequencies hold more independent samples

    def lagged(high: Floats, low: Floats) -> Floats:
        product = fft.rfft2(np.float32(high), shape) * fft.rfft2(np.float32(low), shape).conj()
        return fft.irfft2(product, shape)[np.ix_(lags, lags)].astype(np.float64)

    shared, energy = np.zeros((len(lags), len(lags))), np.zeros((len(fx), len(fy)))
    floor = noise_floor(mass) / 4
    for quadrant in (up, up.conj()):
        power = np.abs(across @ quadrant) ** 2
        level = np.log(power + 0.05 * np.abs(ndimage.uniform_filter(power, _TREND)) + floor)
        level -= ndimage.uniform_filter(level, _TREND)
        shared += lagged(area * level, level)
        energy += level**2
    norms = lagged(area * energy, np.ones(area.shape)) * lagged(area, energy)
    correlation = shared / np.sqrt(np.abs(norms) + 1e-5 * np.abs(norms).max() + 1e-12)
    return Resemblance(np.exp(-_STEP * lags), correlation)
