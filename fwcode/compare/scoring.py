"""Scores a decoded image or array against its original."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.compare.metrics import ALWAYS_MEASURED, BUILT_IN, SHORTEST_SIDES, Metric
from fwcode.compare.parcel import Parcel
from fwcode.compare.rows import RELATIVE_COLUMN, UNSCORED, Row, failure
from fwcode.compare.sources import is_plain_image, span_of
from fwcode.images.holes import hidden_colour
from fwcode.images.psnr import peak_of

Pixels = NDArray[Any]
_BY_SAMPLE = ("psnr", "mae", "max_error")  # the metrics that need no picture


def scores_of(image: Pixels, decoded: Pixels, metrics: Mapping[str, Parcel[Metric]]) -> Row:
    """The usual scores and these. A metric that fails leaves the others standing."""
    if is_plain_image(image):
        pair = image, decoded
        skipped = [name for name, side in SHORTEST_SIDES.items() if min(image.shape[:2]) < side]
    else:
        is_data = np.isfinite(image)
        pair = image[is_data][:, None], decoded[is_data][:, None]
        skipped = [name for name in BUILT_IN if name not in _BY_SAMPLE]
    largest_error = ALWAYS_MEASURED["max_error"](*pair)  # a bound is on every sample
    largest_share = _largest_relative_error(*pair)
    if pair[0].ndim == 3 and (hidden := hidden_colour(image)) is not None:
        decoded = np.where(hidden, image, decoded)  # as in PSNR, what nobody sees is no error
        pair = image, decoded
    scores: Row = {
        name: None if name in skipped else score(*pair) for name, score in ALWAYS_MEASURED.items()
    }
    for name, parcel in metrics.items():
        try:
            with parcel.opened() as metric:
                scores[name] = None if name in skipped else metric(image, decoded)
        except Exception as error:
            note = f"the metric {name} failed: {failure(error)['note']}"
            scores |= {"status": UNSCORED, "note": note}
    range_psnr = scores["psnr"] - decibels_above_range(image)
    errors = {"max_error": largest_error, RELATIVE_COLUMN: largest_share}
    return scores | errors | {"range_psnr": range_psnr}


def _largest_relative_error(image: Pixels, decoded: Pixels) -> float:
    """Infinite if a zero has changed."""
    is_changed = image != decoded
    values = image[is_changed].astype(np.float64)
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.abs((decoded[is_changed] - values) / values).max(initial=0))


def decibels_above_range(image: Pixels) -> float:
    """How much higher fwcode's usual PSNR is than one against `span_of` the image."""
    span = span_of(image)
    return 20 * math.log10(peak_of(image) / span) if span else 0.0
