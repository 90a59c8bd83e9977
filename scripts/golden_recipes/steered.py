"""Files of the steered models of `fw`, with all their side data and kinds of region."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fwcode


def repeated(patch: NDArray[Any], rows: int, columns: int) -> NDArray[Any]:
    return patch[np.arange(rows) % len(patch)][:, np.arange(columns) % patch.shape[1]]


def recipes() -> dict[str, Callable[[], bytes]]:
    camera, coffee = fwcode.sample_image("camera"), fwcode.sample_image("coffee")
    tiny, framed = coffee[226:244, 330:350], coffee[100:261, 200:301].copy()
    framed[:3], framed[:, -2:] = 99, 0
    random = np.random.default_rng(0)
    copies = repeated(random.integers(90, 170, (37, 45), np.uint8), 150, 131)
    copies += random.integers(0, 4, copies.shape, np.uint8)
    coloured_copies = repeated(random.integers(90, 170, (21, 45, 3), np.uint8), 150, 131)
    coloured_copies += random.integers(0, 4, coloured_copies.shape, np.uint8)
    quick = "fw:model=adaptive:fractal=false"

    def of(image: NDArray[Any], spec: str, **target: Any) -> Callable[[], bytes]:
        return partial(fwcode.encode, image, spec, **target)

    return {
        "fw-photo-wide-tiny": of(tiny, "fw:effort=high", bpp=3),
        "fw-photo-wide-framed": of(framed, "fw:effort=high", bpp=1),
        "fw-photo-wide-maps": of(coloured_copies, "fw:effort=high", psnr=33),
        "fw-photo-2-tiny": of(tiny, "fw", bpp=3),
        "fw-photo-2-trimmed": of(camera[:257, 100:359], "fw", bpp=0.3),
        "fw-photo-2-maps": of(copies, "fw", bpp=1.2),
        "fw-perceptual-2-tiny": of(tiny, "fw:tune=perceptual", bpp=4),
        "fw-perceptual-2": of(framed, "fw:tune=perceptual:effort=high:quality=60"),
        "fw-quick-tiny": of(tiny, quick, bpp=3),
        "fw-quick": of(framed, quick, bpp=1),
    }
