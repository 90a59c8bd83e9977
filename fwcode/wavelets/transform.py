"""One level of any wavelet by name: `cdf97` and `cdf53` by lifting, the rest by PyWavelets."""

import math

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.wavelets import lifting
from fwcode.wavelets.lifting import Plane

_LIFTED = {"cdf97": lifting.CDF97, "cdf53": lifting.CDF53}


def check_wavelet(wavelet: str) -> None:
    if wavelet in _LIFTED:
        return
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete"):
        raise FwcodeError(
            f"unknown wavelet {wavelet!r}; use cdf97, cdf53 or a discrete wavelet of PyWavelets, "
            "such as haar, db4, sym8, coif2 or bior2.2"
        )


def analyse(plane: Plane, wavelet: str = "cdf97") -> tuple[Plane, ...]:
    """The low, horizontal, vertical and diagonal bands: as many coefficients as pixels."""
    if wavelet in _LIFTED:
        return lifting.analyse(plane, _LIFTED[wavelet])
    top, bottom = _split_rows(plane, wavelet)
    low, vertical = _split_rows(top.T, wavelet)
    horizontal, diagonal = _split_rows(bottom.T, wavelet)
    return tuple(np.ascontiguousarray(band.T) for band in (low, horizontal, vertical, diagonal))


def synthesise(bands: tuple[Plane, ...], wavelet: str = "cdf97") -> Plane:
    if wavelet in _LIFTED:
        return lifting.synthesise(bands, _LIFTED[wavelet])
    low, horizontal, vertical, diagonal = bands
    top = _merge_rows(low.T, vertical.T, wavelet).T
    bottom = _merge_rows(horizontal.T, diagonal.T, wavelet).T
    return np.ascontiguousarray(_merge_rows(top, bottom, wavelet))


def _split_rows(plane: Plane, wavelet: str) -> tuple[Plane, Plane]:
    """Periodised. An odd last row joins the low band, at its gain, instead of being padded."""
    import pywt

    paired = len(plane) // 2 * 2
    if not paired or not plane.size:
        return plane[: (len(plane) + 1) // 2].copy(), plane[: paired // 2].copy()
    low, high = pywt.dwt(np.array(plane[:paired]), wavelet, "periodization", axis=0)
    return np.concatenate([low, plane[paired:] * math.sqrt(2)]), high


def _merge_rows(low: Plane, high: Plane, wavelet: str) -> Plane:
    import pywt

    if not high.size:
        return np.concatenate([low, high])
    pairs = np.array(low[: len(high)]), np.array(high)
    paired = pywt.idwt(*pairs, wavelet, "periodization", axis=0)
    return np.concatenate([paired, low[len(high) :] / math.sqrt(2)])
