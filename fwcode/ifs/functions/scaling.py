"""A wavelet's scaling function as the attractor of an IFSM (Vrscay 2001, section 1.3)."""

import math

import pywt
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.ifs.functions.ifsm import IFSM
from fwcode.ifs.maps import AffineMap, finite_array

_ROUNDING = 1e-3  # of coefficients copied from a table


def scaling_function_ifsm(wavelet: str | ArrayLike) -> IFSM:
    """The two-scale equation φ(x) = Σ c_k φ(2x - k) as an IFSM (eq. 22).

    With N coefficients φ lives on [0, N - 1], which is shrunk to the unit interval. The attractor
    has a mean of 1, so it is (N - 1) φ. Its cell means are exact on a multiple of N - 1 cells.

    Parameters
    ----------
    wavelet : str, pywt.Wavelet or array_like
        A wavelet that PyWavelets knows, one of your own, or the c_k, which sum to 2.

    Examples
    --------
    >>> hat = scaling_function_ifsm([0.5, 1, 0.5])
    >>> (hat.attractor(4) / 2).round(6).tolist()
    [0.25, 0.75, 0.75, 0.25]
    """
    if isinstance(wavelet, str):
        if wavelet not in pywt.wavelist(kind="discrete"):
            raise FwcodeError(f"{wavelet!r} is no discrete wavelet of PyWavelets; try db2")
        wavelet = pywt.Wavelet(wavelet)
    if low_pass := getattr(wavelet, "rec_lo", None):
        wavelet = [math.sqrt(2) * tap for tap in low_pass]
    weights = finite_array(wavelet, "the coefficients")
    if weights.ndim != 1 or len(weights) < 2 or abs(weights.sum() - 2) > _ROUNDING:
        raise FwcodeError("a two-scale equation has two coefficients or more, and they sum to 2")
    maps = [AffineMap(0.5, k / (2 * (len(weights) - 1))) for k in range(len(weights))]
    return IFSM(maps, [(c, 0) for c in weights * 2 / weights.sum()])
