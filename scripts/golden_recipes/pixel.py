"""A file of every mode, numbering and kind of block of the pixel coder."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

import fwcode


def text(height: int, width: int) -> NDArray[np.uint8]:
    picture = Image.new("RGB", (width, height), "ivory")
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(12)
    for line in range(height // 14):
        words = f"{line * 37} a collage of a collage, " * 3
        pen.text((2, 14 * line), words, ("black", "teal")[line % 2], font)
    return np.array(picture)


def _in_small_slabs(page: NDArray[Any]) -> bytes:
    with patch("fwcode.codecs.fw.modes.slabs._SLAB_PIXELS", 2000):
        return fwcode.encode(page, psnr=33)


def recipes() -> dict[str, Callable[[], bytes]]:
    camera, coffee = fwcode.sample_image("camera"), fwcode.sample_image("coffee")
    colour, page = coffee[200:220, 290:311], text(112, 200)
    page[24:96, 120:192] = coffee[200:272, 290:362]
    floats = np.float32(camera[100:118, 200:220] / 7 + np.random.default_rng(0).random((18, 20)))
    rgba = np.dstack([page, 255 - 100 * np.tri(*page.shape[:2], dtype=np.uint8)])
    deep = np.uint16(np.dstack([colour, colour[::-1, :, 0]]) * 250.0 + np.arange(21)[:, None])

    def of(image: NDArray[Any], **arguments: Any) -> Callable[[], bytes]:
        return partial(fwcode.encode, image, **arguments)

    return {
        "fw-pixel-lossless-photograph": of(colour, lossless=True),
        "fw-pixel-lossless-text": of(text(28, 100), lossless=True),
        "fw-pixel-lossless-local": of(text(28, 60), lossless=True, fractal=False),
        "fw-pixel-lossless-mixed": of(rgba, lossless=True),
        "fw-pixel-lossless-listed": of(camera[100:140, 200:250] * np.uint16(257), lossless=True),
        "fw-pixel-lossless-float": of(floats, lossless=True),
        "fw-pixel-lossless-deep": of(deep, lossless=True),
        "fw-pixel-lossless-alpha-apart": of(rgba[30:60, 130:170], lossless=True, model="adaptive"),
        "fw-pixel-lossless-learning": of(colour, lossless=True, effort="high"),
        "fw-pixel-lossless-learning-mixed": of(rgba, lossless=True, effort="high"),
        "fw-pixel-bounded": of(page, max_error=3),
        "fw-pixel-bounded-float": of(floats, max_error=0.2),
        "fw-pixel-bounded-tiles": of(np.tile(camera[200:201], 33), max_error=9),
        "fw-pixel-page-text": of(text(28, 100), psnr=32),
        "fw-pixel-page-slabs": partial(_in_small_slabs, page),
        "fw-pixel-page": of(rgba, psnr=33, model="adaptive"),
    }
