"""Fits an image's restoration filter: least squares, rounded at the price of the weights' bits."""

import numpy as np

from fwcode.codecs.fw.stream.restoration import (
    FINEST_PRECISION,
    MOST_PLANES,
    REACH,
    Restoration,
    limit_for,
    terms_of,
)
from fwcode.core.arrays import Integers
from fwcode.images.colour import Planes

_FITTED_PIXELS, _ROWS_AT_ONCE = 1 << 17, 16
_SHORTEST_SIDE = 24
_LIMIT = 0.08  # steps
_QUANTUM = 16.0  # bits; the error that a weight one unit off would add, before rounding to a power
_ZERO_BITS, _WEIGHT_BITS, _DOUBLING_BITS = 1.2, 3.0, 1.8
_TERM_BITS, _FIXED_BITS = 4.5, 70  # of a term in use; of the rest of the filter
_LARGEST_WEIGHT = 1 << 14


def fitted_rows(height: int, width: int) -> Integers:
    """The rows of an image that its filter is fitted on."""
    return np.arange(REACH, height - REACH, height * width // _FITTED_PIXELS | 1)


def seen_rows(height: int, width: int) -> Integers:
    """Those that the filter reads there."""
    around = fitted_rows(height, width)[:, None] + np.arange(-REACH, REACH + 1)
    return np.flatnonzero(np.bincount(around.ravel(), minlength=1))


def fit_restoration(
    wanted: Planes,
    decoded: Planes,
    height: int,
    step: float,
    bit_price: float,
    spares_luma: bool = False,
) -> Restoration | None:
    """The filter that saves the most squared error beyond the price of its bits, if any does.

    Of planes of this `height`, `wanted` holds the `fitted_rows`, and `decoded` the `seen_rows`.
    """
    wanted, decoded = wanted[:MOST_PLANES], decoded[:MOST_PLANES]
    width = decoded.shape[2]
    if min(height, width) < _SHORTEST_SIDE:
        return None
    rows = np.searchsorted(seen_rows(height, width), fitted_rows(height, width))
    limit = limit_for(_LIMIT * step)
    centres = np.rint(decoded[:, rows].mean(axis=(1, 2))).astype(np.int64)
    gram = aims = 0.0
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = np.s_[first : first + _ROWS_AT_ONCE]
        terms = np.hstack(list(terms_of(decoded, rows[some], limit, centres)))
        errors = (wanted[:, some] - decoded[:, rows[some]])[..., REACH:-REACH]
        errors = errors.reshape(len(wanted), -1)
        errors[: int(spares_luma)] = 0
        gram, aims = gram + np.float64(terms @ terms.T), aims + np.float64(terms @ errors.T)
    in_bits = height / len(rows) / bit_price
    precisions, weights = _rounded_fit(np.asarray(gram * in_bits), np.asarray(aims * in_bits))
    return Restoration(limit, centres, precisions, weights) if len(weights) else None


def _rounded_fit(gram: np.ndarray, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Precisions and weights, for normal equations in which a unit of error is worth a bit.

    The terms that pay are taken one by one, each for what it adds to those before. Their weights
    are then rounded from the last back, each making up for the rounding of the later ones.
    """
    rest, left = gram + np.diag(1e-5 * np.diag(gram) + 1e-9), aims.copy()
    chosen: list[int] = []
    rows, targets = [], []  # a Cholesky factor with pivoting, and the aims through it
    least_bits = _TERM_BITS + _ZERO_BITS * aims.shape[1]
    while len(chosen) < len(gram):
        gains = np.maximum(left**2 / np.maximum(np.diag(rest), 1e-9)[:, None] - _WEIGHT_BITS, 0)
        gains[chosen] = 0
        if gains[term := int(gains.sum(axis=1).argmax())].sum() <= least_bits:
            break
        root = np.sqrt(rest[term, term])
        chosen.append(term)
        rows.append(rest[term] / root)
        targets.append(left[term] / root)
        rest, left = rest - np.outer(rows[-1], rows[-1]), left - np.outer(rows[-1], targets[-1])

    precisions, weights, gain = np.zeros(len(gram), np.int64), np.zeros_like(aims), -_FIXED_BITS
    for term, row, target in zip(chosen[::-1], rows[::-1], targets[::-1], strict=True):
        precision = int(np.clip(round(np.log2(row[term] / np.sqrt(_QUANTUM))), 1, FINEST_PRECISION))
        unit, missing = row[term] * 2.0**-precision, target - row @ weights
        whole = np.clip(np.rint(missing / unit), -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        bits = _WEIGHT_BITS + _DOUBLING_BITS * np.log2(np.maximum(np.abs(whole), 1))
        savings = missing**2 - (missing - whole * unit) ** 2 - bits
        is_used = np.maximum(savings, 0).sum() > least_bits
        whole *= (savings > 0) & is_used
        precisions[term], weights[term] = precision * is_used, whole * 2.0**-precision
        gain += np.sum(target**2 - (missing - whole * unit) ** 2 - bits * (whole != 0))
        gain -= least_bits * is_used
    used = np.flatnonzero(precisions * (gain > 0))
    return precisions, np.ldexp(weights[used], precisions[used, None]).astype(np.int64)
