"""Files on the fixed grid: each way of cutting cells, and each kind of sample kept apart."""

from collections.abc import Callable
from functools import partial

import numpy as np

import fwcode
from fwcode.codecs.layers.encoder import encode_picture
from fwcode.codecs.layers.target import Target
from fwcode.images.depth import full_scale

FW = "fw:model=adaptive"


def _bounded(array: np.ndarray, bound: float, *fill_values: float) -> bytes:
    target = Target(max_error=bound, on_grid=True, fill_values=fill_values)
    return encode_picture(fwcode.get_codec(FW), fwcode.Picture(array), target)


def recipes() -> dict[str, Callable[[], bytes]]:
    grey = fwcode.sample_image("camera")[100:110, 200:240]
    signs = np.where(np.arange(40) < 25, 1, -1)
    anomaly = ((grey - 50.0) / 7).astype("f4")
    series = np.stack([anomaly, anomaly + np.float32(0.4)])
    series[:, :3, :9], series[1, 5, 5:8] = np.nan, (-9999, 0, 1e37)
    wide = (2.0 ** (grey / 4 - 155) * signs).astype("f4")  # from the subnormals up
    wide[0, :2] = 0.0, -0.0
    relative = partial(fwcode.encode, codec=FW, relative_error=0.03)
    return {
        "grid-float": partial(_bounded, series, 0.3, 0, -9999),
        "grid-half": partial(_bounded, (grey * signs / 3).astype("f2"), 0.02),
        "grid-integers": partial(_bounded, (grey * signs * 9).astype("i2"), 20),
        "grid-relative": partial(relative, wide),
        "grid-relative-double": partial(relative, np.exp(grey / 9.0)),
        "grid-relative-levels": partial(
            relative, full_scale(grey * np.uint16(4), 1023), metadata=fwcode.Metadata(maxval=1023)
        ),
    }
