"""The filters of a wavelet, by name, and one level of their transform down the columns of a plane.

Everywhere else a wavelet is text: a name such as `db4`, or for a user's own its name and then
its four filters, as in `mine[0.7 0.7|-0.7 0.7|0.7 0.7|0.7 -0.7]`. Symmetric filters get
symmetric borders, unless the text ends in `/periodic`. All others get periodic ones.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError

Plane = NDArray[Any]
Taps = NDArray[np.float64]
PERIODIC = "/periodic"
MOST_TAPS = 256
ROUNDING = 1e-6
"""Taps that differ by less are the same."""
_OWN = re.compile(r"(?P<label>[\w.-]+)\[(?P<taps>[-+.\de |]+)\]", re.ASCII)
_MOST_RECONSTRUCTION_ERROR = 1e-2  # room for taps that were copied from a paper


@dataclass(frozen=True, eq=False)
class Filters:
    """A two-channel filter bank."""

    label: str
    taps: Taps
    """Four rows, as in PyWavelets: low and high pass for analysis, then for synthesis."""
    is_own: bool
    stays_periodic: bool

    @property
    def name(self) -> str:
        """The text that `filters_of` turns into these filters."""
        rows = "|".join(" ".join(map(repr, row)) for row in self.taps.tolist())
        return self.label + f"[{rows}]" * self.is_own + PERIODIC * self.stays_periodic

    @cached_property
    def trimmed(self) -> list[Taps]:
        """Each filter without the zeros that pad it."""
        return [np.trim_zeros(row) for row in self.taps]

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether it has linear phase. Haar's filters cross no border, so they do not count."""
        lengths = [len(taps) for taps in self.trimmed]
        if max(lengths) <= 2 or len({length % 2 for length in lengths}) > 1:
            return False
        return all(
            np.allclose(taps, self._mirror_sign(at % 2) * taps[::-1], rtol=0, atol=ROUNDING)
            for at, taps in enumerate(self.trimmed)
        )

    @property
    def mirrors_borders(self) -> bool:
        return self.is_symmetric and not self.stays_periodic

    def split(self, plane: Plane) -> tuple[Plane, Plane]:
        """The low and the high band: as many rows as the plane has, the odd one in the low band."""
        if len(plane) < 2 or not plane.size:
            return plane[: (len(plane) + 1) // 2].copy(), plane[: len(plane) // 2].copy()
        return self._split_mirrored(plane) if self.mirrors_borders else self._split_periodic(plane)

    def merge(self, low: Plane, high: Plane) -> Plane:
        if not high.size:
            return np.concatenate([low, high])
        if self.mirrors_borders:
            return self._merge_mirrored(low, high)
        import pywt

        pairs = np.array(low[: len(high)]), np.array(high)
        paired = pywt.idwt(*pairs, self._for_pywt, "periodization", axis=0)
        return np.concatenate([paired, low[len(high) :] / math.sqrt(2)])

    def _split_periodic(self, plane: Plane) -> tuple[Plane, Plane]:
        """An odd last row joins the low band, at its gain, instead of being padded."""
        import pywt

        paired = len(plane) // 2 * 2
        low, high = pywt.dwt(np.array(plane[:paired]), self._for_pywt, "periodization", axis=0)
        return np.concatenate([low, plane[paired:] * math.sqrt(2)]), high

    @cached_property
    def _for_pywt(self) -> Any:
        import pywt

        return pywt.Wavelet(self.label, self.taps.tolist()) if self.is_own else self.label

    # Below, places are counted in half rows. Filters of odd length mirror the plane about its first
    # and last row, and put their bands on the even and the odd rows. Those of even length mirror
    # it about its edges, and put both bands between the rows of each pair.

    @property
    def _has_even_length(self) -> bool:
        return len(self.trimmed[0]) % 2 == 0

    def _mirror_sign(self, is_high: int) -> int:
        return -1 if is_high and self._has_even_length else 1

    def _first_place(self, is_high: int) -> int:
        return 1 if self._has_even_length else 2 * is_high

    def _mirrored(self, places: NDArray[np.intp], rows: int) -> tuple[NDArray[np.intp], Plane]:
        """The place within the plane that each stands for; and 1, or -1 in a mirror image, or 0."""
        start = -int(self._has_even_length)
        span = 2 * (rows - 1) - 2 * start
        phase = (places - start) % (2 * span)
        return start + span - np.abs(phase - span), np.sign(span - phase)

    def _split_mirrored(self, plane: Plane) -> tuple[Plane, Plane]:
        bands = []
        for is_high, taps in enumerate(self.trimmed[:2]):
            count, first = (len(plane) + 1 - is_high) // 2, self._first_place(is_high)
            places = first - (len(taps) - 1) + 2 * np.arange(2 * count + len(taps) - 2)
            extended = plane[self._mirrored(places, len(plane))[0] // 2]
            band = np.zeros((count, plane.shape[1]), plane.dtype)
            for offset, tap in enumerate(taps[::-1].tolist()):
                band += tap * extended[offset : offset + 2 * count - 1 : 2]
            bands.append(band)
        return bands[0], bands[1]

    def _merge_mirrored(self, low: Plane, high: Plane) -> Plane:
        rows = len(low) + len(high)
        plane = np.zeros((rows, low.shape[1]), low.dtype)
        for is_high, (band, taps) in enumerate(zip((low, high), self.trimmed[2:], strict=True)):
            first, margin = self._first_place(is_high), len(taps)
            places, signs = self._mirrored(first + 4 * np.arange(-margin, len(low) + margin), rows)
            extended = band[np.minimum((places - first) // 4, len(band) - 1)]
            if self._mirror_sign(is_high) < 0:  # it is odd about the border, and so zero on it
                extended *= signs[:, None].astype(band.dtype)
            for offset, tap in enumerate(taps.tolist()):
                row = (first - (len(taps) - 1)) // 2 + offset  # that the band's first row adds to
                reached, start = plane[row % 2 :: 2], margin - row // 2
                reached += tap * extended[start : start + len(reached)]
        return plane


@lru_cache(64)
def filters_of(name: str) -> Filters:
    """Refuses a name that PyWavelets lacks, and filters that do not give a plane back."""
    import pywt

    plain = name.removesuffix(PERIODIC)
    if plain in pywt.wavelist(kind="discrete"):
        return Filters(plain, np.array(pywt.Wavelet(plain).filter_bank), False, plain != name)
    if not (own := _OWN.fullmatch(plain)):
        raise FwcodeError(
            f"unknown wavelet {name[:40]!r}; use cdf97, cdf53, a discrete wavelet of PyWavelets "
            "such as haar, db4, sym8, coif2 or bior2.2, or a pywt.Wavelet of your own"
        )
    filters = Filters(own["label"], _parse_taps(own["taps"]), True, plain != name)
    impulses = np.eye(2 * filters.taps.shape[1])
    with np.errstate(all="ignore"):
        error = np.abs(filters.merge(*filters.split(impulses)) - impulses).max()
    if not error <= _MOST_RECONSTRUCTION_ERROR:
        raise FwcodeError(
            f"the filters of {filters.label} do not give a signal back (an error of {error:.2g}); "
            "check their order, signs and padding against pywt.Wavelet('bior2.2').filter_bank"
        )
    return filters


def name_of_own(wavelet: Any) -> str:
    """The text of a `pywt.Wavelet`. One of PyWavelets' own is just its name."""
    import pywt

    if not isinstance(wavelet, pywt.Wavelet):
        raise FwcodeError(f"a wavelet is a name or a discrete pywt.Wavelet, not {wavelet!r:.60}")
    taps = np.array(wavelet.filter_bank, float)
    is_named = wavelet.name in pywt.wavelist(kind="discrete")
    if is_named and np.array_equal(taps, filters_of(wavelet.name).taps):
        return wavelet.name
    if not np.isfinite(taps).all():
        raise FwcodeError(f"the filters of {wavelet.name} have NaN or infinite taps")
    label = re.sub(r"[^\w.-]+", "_", wavelet.name, flags=re.ASCII) or "own"
    return Filters(label, taps, is_own=True, stays_periodic=False).name


def _parse_taps(text: str) -> Taps:
    try:
        taps = np.array([[float(tap) for tap in row.split()] for row in text.split("|")])
    except ValueError:
        taps = np.empty((0, 0))
    if not (len(taps) == 4 and 2 <= taps.shape[1] <= MOST_TAPS and taps.any(axis=1).all()):
        raise FwcodeError(f"a wavelet has four filters of one length, of 2 to {MOST_TAPS} taps")
    return taps
