"""A wavelet as a file holds it; docs/formats/wavelets.md is the specification."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from fwcode.core.binary import Reader, sized
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.wavelets.filters import PERIODIC, ROUNDING, Filters, Taps, filters_of
from fwcode.wavelets.transform import LIFTED, Wavelet, wavelet_name

DEFAULT_WAVELET = "cdf97"
_MIRRORED_NAME, _OWN, _OWN_PERIODIC = b"\1", b"\2", b"\3"
_LISTED, _SYMMETRIC, _ANTISYMMETRIC, _FIRST_DERIVED = range(4)
_USUAL_GAIN, _GAIN_TOLERANCE = math.sqrt(2), 0.1
_LARGEST_GAIN = 16  # of any filter on any signal; with more, a deep transform could overflow


def storable(wavelet: Wavelet) -> str:
    """The wavelet as a decoder will get it: a user's own has the usual gain, and 32-bit taps."""
    name = wavelet_name(wavelet)
    if name in LIFTED or not (filters := filters_of(name)).is_own:
        return name
    taps = _with_usual_gain(filters)
    if np.abs(taps).sum(axis=1).max() > _LARGEST_GAIN:
        raise FwcodeError(f"the taps of {filters.label} are too large for a stable transform")
    return wavelet_name(replace(filters, taps=_read_taps(Reader(_pack_taps(taps)))).name)


def pack_wavelet(name: str) -> bytes:
    if name in LIFTED:
        return sized(b"" if name == DEFAULT_WAVELET else name.encode())
    filters = filters_of(name)
    if filters.is_own:
        return sized(
            (_OWN if filters.mirrors_borders else _OWN_PERIODIC) + _pack_taps(filters.taps)
        )
    return sized(_MIRRORED_NAME * filters.mirrors_borders + filters.label.encode())


def read_wavelet(reader: Reader) -> str:
    field = reader.sized()
    try:
        return wavelet_name(_name_in(field))
    except FwcodeError:
        shown = field[:20].decode(errors="replace")
        raise DamagedFileError(f"it names an unknown wavelet, {shown!r}") from None


def _name_in(field: bytes) -> str:
    kind, rest = field[:1], field[1:]
    if kind in (_OWN, _OWN_PERIODIC):
        return Filters("own", _read_taps(Reader(rest)), True, kind == _OWN_PERIODIC).name
    name = field.removeprefix(_MIRRORED_NAME).decode(errors="replace") or DEFAULT_WAVELET
    if name != label_of(name):
        raise DamagedFileError("its wavelet has more than a name")
    if kind == _MIRRORED_NAME or name in LIFTED:
        return name
    return name + PERIODIC * filters_of(name).is_symmetric


def facts_of(name: str) -> dict[str, str]:
    """For `info`."""
    is_mirrored = name in LIFTED or filters_of(name).mirrors_borders
    return {"wavelet": label_of(name), "borders": "symmetric" if is_mirrored else "periodic"}


def label_of(name: str) -> str:
    """The name without any taps or borders."""
    return name.removesuffix(PERIODIC).partition("[")[0]


def _with_usual_gain(filters: Filters) -> Taps:
    """Quantisers expect each band's gain to be the root of 2, but papers also use 1 or 2."""
    taps = filters.taps.copy()
    for band, signs in enumerate((1.0, -1.0)):
        gain = abs(taps[band] @ signs ** np.arange(taps.shape[1])) / _USUAL_GAIN
        if gain < ROUNDING:
            raise FwcodeError(f"the filters of {filters.label} must be low-pass, then high-pass")
        if abs(gain - 1) > _GAIN_TOLERANCE:
            taps[band] /= gain
            taps[2 + band] *= gain
    return taps


def _pack_taps(taps: Taps) -> bytes:
    """The four filters mostly follow from one or two, and those from half of their taps."""
    packed = bytes([taps.shape[1] - 1])
    earlier: list[Taps] = []
    for row in taps.astype("<f4"):
        start, trimmed = int(np.flatnonzero(row)[0]), np.trim_zeros(row)
        packed += bytes([start, len(trimmed) - 1]) + _shortest_form(trimmed, earlier)
        earlier.append(trimmed)
    return packed


def _shortest_form(taps: Taps, earlier: list[Taps]) -> bytes:
    for form, derived in enumerate(_derived(earlier), _FIRST_DERIVED):
        if np.array_equal(derived, taps):
            return bytes([form])
    half = taps[: (len(taps) + 1) // 2]
    for form in (_SYMMETRIC, _ANTISYMMETRIC):
        if np.array_equal(_unfolded(half, len(taps), form), taps):
            return bytes([form]) + half.tobytes()
    return bytes([_LISTED]) + taps.tobytes()


def _read_taps(reader: Reader) -> Taps:
    taps = np.zeros((4, reader.byte() + 1))
    earlier: list[Taps] = []
    for row in taps:
        start, last, form = reader.take(3)
        count = last + 1
        if form == _LISTED:
            trimmed = np.array(reader.unpack(f"<{count}f"))
        elif form in (_SYMMETRIC, _ANTISYMMETRIC):
            trimmed = _unfolded(np.array(reader.unpack(f"<{(count + 1) // 2}f")), count, form)
        else:
            trimmed = dict(enumerate(_derived(earlier), _FIRST_DERIVED)).get(form, np.empty(0))
        is_tame = np.isfinite(trimmed).all() and np.abs(trimmed).sum() <= _LARGEST_GAIN
        if len(trimmed) != count or start + count > len(row) or not is_tame:
            raise DamagedFileError("the filters of its wavelet are not valid")
        row[start : start + count] = trimmed
        earlier.append(trimmed)
    return taps


def _derived(filters: list[Taps]) -> Iterator[Taps]:
    """Each filter: reversed or not, with every other sign changed or not, and negated or not."""
    for taps, step, alternation, sign in product(filters, (1, -1), (1.0, -1.0), (1, -1)):
        yield sign * taps[::step] * alternation ** np.arange(len(taps))


def _unfolded(half: Taps, count: int, form: int) -> Taps:
    mirror_image = half[: count // 2][::-1]
    return np.concatenate([half, mirror_image if form == _SYMMETRIC else -mirror_image])
