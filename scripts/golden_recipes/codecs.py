"""A file of every codec, and of the wavelet and packed modes of `fw`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fwcode
from fwcode.codecs.signal.codec import FractalSignal
from fwcode.ifs.measures import EXAMPLES, invariant_measure, to_grey
from fwcode.images.sound import Sound
from fwcode.wavelets import lifting

Array = NDArray[Any]


def mapped_picture() -> Array:
    """Each level's subbands are copies of the coarser ones, as sent maps can describe."""
    low = np.random.default_rng(0).normal(0, 90, (24, 24))
    for _ in range(2):
        _, *parents = lifting.analyse(low, lifting.CDF97)
        low = lifting.synthesise((low, *(0.6 * np.tile(p, (2, 2)) for p in parents)), lifting.CDF97)
    return np.clip(low + 128, 0, 255).astype(np.uint8)


def self_similar_signal() -> Array:
    signal = np.zeros(1)
    for _ in range(12):
        signal = np.concatenate([0.8 * signal + 0.1, 0.5 - 0.7 * signal])
    return signal


def recipes() -> dict[str, Callable[[], bytes]]:
    camera, coffee = fwcode.sample_image("camera"), fwcode.sample_image("coffee")
    grey, colour = camera[100:145, 200:261], coffee[200:243, 290:344]
    noise = np.random.default_rng(0).integers(0, 256, grey.shape, np.uint8)
    deep = grey.astype(np.uint16) << 8 | noise
    rgba = np.dstack([colour, np.tri(*colour.shape[:2], dtype=np.uint8) * 255])
    strip = np.tile(camera[200:203], 5)[:, :2100]  # wide enough for tiles and regions
    tone = np.sin(np.arange(1200)[:, None] ** 1.2 * [0.05, 0.03]) * 9000
    stereo = tone.astype(np.int16)

    def of(image: Array, spec: str, **target: Any) -> Callable[[], bytes]:
        return partial(fwcode.encode, image, spec, **target)

    return {
        "fw-learned": of(coffee[100:261, 200:301], "fw", bpp=1),
        "fw-learned-lanes": of(camera[:257, 100:359], "fw", bpp=0.15),
        "fw-learned-plain": of(colour, "fw:fractal=false", bpp=2),
        "fw-adaptive": of(colour, "fw:model=adaptive", bpp=2),
        "fw-adaptive-plain": of(colour, "fw:model=adaptive:fractal=false", bpp=2),
        "fw-adaptive-strip": of(strip, "fw:model=adaptive", bpp=0.8),
        "fw-sent-maps": of(mapped_picture(), "fw:model=adaptive", bpp=1.2),
        "fw-exact-alpha": of(rgba, "fw", bpp=2, icc_profile=b"not a real profile"),
        "fw-lossy-alpha": of(np.dstack([grey, grey[::-1]]), "fw", bpp=1.5),
        "fw-uint16": of(deep, "fw", bpp=5),
        "fw-float32": of(np.float32(colour / 50 - 1), "fw", bpp=1),
        "fw-one-pixel": of(colour[:1, :1], "fw", bpp=260),
        "fw-lossless-learned": of(colour, "fw", lossless=True),
        "fw-lossless-adaptive": of(colour, "fw:model=adaptive", lossless=True),
        "fw-lossless-alpha": of(rgba, "fw", lossless=True),
        "fw-lossless-float": of(grey / 7.0 - 9, "fw", lossless=True),
        "fw-lossless-packed": of(np.tile(noise[:5, :7], (9, 9)) > 99, "fw", lossless=True),
        "fw-lossless-differences": of(
            np.arange(900, dtype="i4").reshape(30, 30) ** 2 // 9, "fw", lossless=True
        ),
        "fw-collage": of(grey, "fw-collage"),
        "fw-collage-common": of(
            grey, "fw-collage:wavelet=sym8:common=true:parent_level=1:child_level=3:tile=2"
        ),
        "fw-collage-pruned": of(grey, "fw-collage:wavelet=cdf53:child_level=3", bpp=1),
        "fw-collage-maps": of(
            np.uint8(255) * (np.arange(64) & np.arange(64)[:, None] == 0),
            "fw-collage:wavelet=haar:scaling_bits=10",
            psnr=40,
        ),
        "fw-collage-partitioned": of(colour, "fw-collage", bpp=1.5),
        "spiht": of(colour, "spiht", bpp=1.5),
        "spiht-raw": of(grey, "spiht:arithmetic=off", bpp=1),
        "spiht-cdf53": of(grey, "spiht:wavelet=cdf53:levels=3", bpp=1),
        "bitplane": of(colour, "bitplane", bpp=1.5),
        "bitplane-uint16": of(deep, "bitplane:wavelet=db2", bpp=4),
        "bitplane-truncated": lambda: fwcode.truncate(fwcode.encode(grey, "bitplane"), bpp=0.5),
        "fw-bitplane": of(camera[64:192, 160:288], "fw-bitplane:price=0.05", bpp=0.5),
        "lifsm": of(colour, "lifsm", bpp=1.5),
        "lifsm-regions": of(np.tile(camera[190:222], 2)[:, :800], "lifsm", bpp=0.3),
        "lifsm-containing": of(grey, "lifsm:block=8:search=containing"),
        "lifsm-place-dependent": of(grey, "lifsm:isometries=all:place_dependent=true"),
        "ifsm": of(colour, "ifsm"),
        "ifsm-depth-2": of(grey, "ifsm:depth=2"),
        "interval": of(np.stack([colour // 2, colour]), "interval", bpp=2),
        "moments": of(to_grey(invariant_measure(EXAMPLES["sierpinski"], 96)), "moments"),
        "moments-order": of(colour, "moments:order=3:blocks=2"),
        "moments-blocks": of(grey, "moments", bpp=0.6),
        "fw-signal": of(stereo, "fw-signal", bpp=2),
        "fw-signal-cdf97": of(tone[:, 0], "fw-signal:wavelet=cdf97", bpp=2),
        "fw-signal-maps": of(self_similar_signal(), "fw-signal:wavelet=haar", psnr=70),
        "fw-signal-lossless": of(stereo, "fw-signal", lossless=True),
        "fw-signal-lossless-float32": of(np.float32(stereo / 32768), "fw-signal", lossless=True),
        "fw-signal-lossless-float64": of(tone[:200, 0], "fw-signal", lossless=True),
        "fw-signal-lossless-noise": of(noise.ravel()[:300], "fw-signal", lossless=True),
        "fw-signal-sound": lambda: FractalSignal().encode_sound(
            Sound(stereo.astype(np.int32) << 16, 48000, 24, 3), lossless=True
        ),
    }
