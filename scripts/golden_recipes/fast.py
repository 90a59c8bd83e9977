"""Files of `effort=fast`: each kind of block, numbering, reference and transform."""

from collections.abc import Callable
from functools import partial

import numpy as np

import fwcode


def recipes() -> dict[str, Callable[[], bytes]]:
    camera, coffee = fwcode.sample_image("camera"), fwcode.sample_image("coffee")
    colour, grey = coffee[200:227, 290:330], camera[100:124, 200:230]
    time, y, x = np.ogrid[:7, :14, :19]
    waves = np.float32(np.sin(x / 3 + time / 4) * np.cos(y / 4) + grey[:14, :19] / 900)
    coast = np.where(np.hypot(y - 3, x - 15) < 5, np.nan, waves)
    film = np.stack([colour[at : at + 12, at : at + 14] for at in range(3)])
    spectra = np.float32(coffee[200:240, 290:330, 1, None] * np.array([1, 0.2, 0.9, 0.3, 0.8]))
    framed = np.pad(coffee[:64, 400:496, 0], ((0, 2), (3, 0)), constant_values=20)
    with_alpha = np.dstack([colour[:16, :20], np.full((16, 20), 200, np.uint8)])
    bands = camera[100:120, 150:280].reshape(4, 5, 130)
    noise = np.random.default_rng(0).integers(0, 1 << 16, (5, 6), np.uint16)
    encode = partial(fwcode.encode, codec="fw:effort=fast")
    return {
        "fw-fast-exact": partial(encode, colour, lossless=True),
        "fw-fast-exact-film": partial(encode, film, lossless=True),
        "fw-fast-exact-listed": partial(encode, np.uint16(grey // 4) * 257, lossless=True),
        "fw-fast-exact-fixed-point": partial(encode, waves[0], lossless=True),
        "fw-fast-exact-keys": partial(encode, np.exp(np.float64(40 * waves[0])), lossless=True),
        "fw-fast-exact-stored": partial(encode, noise, lossless=True),
        "fw-fast-exact-blocks": partial(
            encode, np.int16(camera.ravel()[:1560]).reshape(520, 3), lossless=True
        ),
        "fw-fast-bounded-holes": partial(encode, coast, max_error=0.002),
        "fw-fast-bounded-series": partial(encode, waves.reshape(-1, 2, 7), max_error=0.01),
        "fw-fast": partial(encode, colour, bpp=2.5),
        "fw-fast-alpha": partial(encode, with_alpha, psnr=38),
        "fw-fast-margins": partial(encode, framed, psnr=36),
        "fw-fast-volume": partial(encode, coast, psnr=65),
        "fw-fast-blocks": partial(encode, bands, psnr=30, metadata=fwcode.Metadata(axes="YXS")),
        "fw-fast-basis": partial(encode, spectra, psnr=55),
    }
