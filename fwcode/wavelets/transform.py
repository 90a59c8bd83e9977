"""One level of any wavelet: `cdf97` and `cdf53` by lifting, and the rest by their filters."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fwcode.wavelets import lifting
from fwcode.wavelets.filters import filters_of, name_of_own
from fwcode.wavelets.lifting import Plane

if TYPE_CHECKING:
    import pywt

Wavelet: TypeAlias = "str | pywt.Wavelet"
LIFTED = {"cdf97": lifting.CDF97, "cdf53": lifting.CDF53}


def wavelet_name(wavelet: Wavelet) -> str:
    """A checked name, or the text that stands for a user's own wavelet."""
    name = wavelet if isinstance(wavelet, str) else name_of_own(wavelet)
    if name not in LIFTED:
        filters_of(name)
    return name


def analyse(plane: Plane, wavelet: str = "cdf97") -> tuple[Plane, ...]:
    """The low, horizontal, vertical and diagonal bands: as many coefficients as pixels."""
    if wavelet in LIFTED:
        return lifting.analyse(plane, LIFTED[wavelet])
    split = filters_of(wavelet).split
    top, bottom = split(plane)
    low, vertical = split(top.T)
    horizontal, diagonal = split(bottom.T)
    return tuple(np.ascontiguousarray(band.T) for band in (low, horizontal, vertical, diagonal))


def synthesise(bands: tuple[Plane, ...], wavelet: str = "cdf97") -> Plane:
    if wavelet in LIFTED:
        return lifting.synthesise(bands, LIFTED[wavelet])
    low, horizontal, vertical, diagonal = bands
    merge = filters_of(wavelet).merge
    return np.ascontiguousarray(
        merge(merge(low.T, vertical.T).T, merge(horizontal.T, diagonal.T).T)
    )
