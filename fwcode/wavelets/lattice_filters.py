"""Orthonormal filter banks for a dilation matrix."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import helmert

from fwcode.core.errors import FwcodeError
from fwcode.wavelets.dilation import Dilation, Points, whole_pairs
from fwcode.wavelets.tree import Floats

Filter = Mapping[tuple[int, int], float]
"""Taps by offset (x, y)."""


class FilterBank(NamedTuple):
    offsets: Points  # (taps, 2)
    taps: Floats  # (filters, taps); the first filter is the low-pass one


def filter_bank(wavelet: Any, dilation: Dilation) -> FilterBank:
    """The bank of a name, a `pywt.Wavelet`, a low-pass filter or a list of all the filters."""
    if isinstance(wavelet, str):
        if wavelet == "haar":
            return FilterBank(dilation.digits, helmert(len(dilation.digits), full=True))
        wavelet = _named_low_pass(wavelet, dilation)
    elif hasattr(wavelet, "rec_lo"):
        wavelet = _laid_along_digit(wavelet.rec_lo, dilation)
    filters: Any = wavelet
    if isinstance(wavelet, Mapping):
        filters = wavelet, _mirror(wavelet, dilation)
    if not (isinstance(filters, Sequence) and all(isinstance(f, Mapping) for f in filters)):
        raise FwcodeError("wavelet must be a name, a dict {(x, y): tap}, or a list of such dicts")
    places = sorted({offset for taps in filters for offset in taps})
    table = np.array([[taps.get(offset, 0.0) for offset in places] for taps in filters], np.float64)
    bank = FilterBank(whole_pairs(places, "the offsets of a filter"), table)
    if len(table) != len(dilation.digits) or not _is_orthonormal(bank, dilation):
        raise FwcodeError(
            f"this dilation needs {len(dilation.digits)} filters that are orthonormal under "
            "shifts by its lattice, and these are not"
        )
    return bank


def _named_low_pass(name: str, dilation: Dilation) -> Filter:
    import pywt

    if name == "kv8":
        return _kovacevic_vetterli()
    if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal:
        raise FwcodeError(
            f"unknown wavelet {name!r}; use haar, kv8 or an orthogonal wavelet of PyWavelets, "
            "such as db2, sym4 or coif1"
        )
    return _laid_along_digit(pywt.Wavelet(name).rec_lo, dilation)


def _laid_along_digit(taps: Sequence[float], dilation: Dilation) -> Filter:
    """A one-dimensional filter serves if it is laid along the odd digit."""
    x, y = dilation.digits[1].tolist()
    return {(n * x, n * y): tap for n, tap in enumerate(taps, 1 - len(taps) // 2)}


def _kovacevic_vetterli() -> Filter:
    """Their 8-tap filter of 1992 for the quincunx lattice, with two vanishing moments."""
    a = b = -math.sqrt(3)
    c = 2 + math.sqrt(3)
    taps = {(0, -1): -b, (1, -1): -a * b, (0, 1): a * b * c, (1, 1): -b * c}
    taps |= {(-1, 0): -c, (0, 0): -a * c, (1, 0): -a, (2, 0): 1.0}
    return {offset: tap * math.sqrt(2) / sum(taps.values()) for offset, tap in taps.items()}


def _mirror(low_pass: Filter, dilation: Dilation) -> Filter:
    """The high-pass filter g(d - t) = ±h(t), where d is the odd digit and t's class signs it."""
    if len(dilation.digits) != 2:
        raise FwcodeError(f"this dilation needs haar, or a list of {len(dilation.digits)} filters")
    offsets = whole_pairs(list(low_pass), "the offsets of a filter")
    signs = 2 * dilation.divide(offsets)[1] - 1
    mirrored = (dilation.digits[1] - offsets).tolist()
    return {
        (x, y): sign * tap
        for (x, y), sign, tap in zip(mirrored, signs, low_pass.values(), strict=True)
    }


def _is_orthonormal(bank: FilterBank, dilation: Dilation) -> bool:
    products = {(0, 0): -np.eye(len(bank.taps))}
    for one, taps in zip(bank.offsets, bank.taps.T, strict=True):
        for other, others in zip(bank.offsets, bank.taps.T, strict=True):
            if dilation.holds(one - other):
                shift = tuple((one - other).tolist())
                products[shift] = products.get(shift, 0) + np.outer(taps, others)
    return np.allclose(list(products.values()), 0, atol=1e-8)
