"""A file for every field of the container, and for every way of coding a stack."""

from collections.abc import Callable
from functools import partial

import numpy as np
from PIL import Image

import fwcode
from fwcode.images.depth import full_scale
from fwcode.images.metadata.description import INKS
from fwcode.images.metadata.directories import DOUBLE, SHORT, TiffTag
from fwcode.images.sound import Sound


def _exif() -> bytes:
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 1, 282: 300.0, 283: 150.0})
    exif[0x8769], exif[0x8825] = {40962: 16, 40965: {1: "R98"}}, {1: "N"}
    return exif.tobytes().removeprefix(b"Exif\0\0")


NOTES = fwcode.Metadata(
    cicp=(12, 13),
    srgb_intent=1,
    gamma=0.45455,
    chromaticities=(0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    resolution=(300, 150, "inch"),
    exif=_exif(),
    xmp=b'<x:xmpmeta xmlns:x="adobe:ns:meta/">' + b" " * 200 + b"</x:xmpmeta>",
    iptc=b"\x1c\2\x78\0\4Cats",
    text={"Comment": "café"},
    tiff_tags={
        33550: TiffTag.of(DOUBLE, (30, 30, 0)),
        33922: TiffTag.of(DOUBLE, (0, 0, 0, 500_000, 1000, 0)),
        34735: TiffTag.of(SHORT, (1, 1, 0, 1, 1025, 0, 1, 2)),
    },
    png_chunks=((b"cLLI", bytes(8)),),
)


def recipes() -> dict[str, Callable[[], bytes]]:
    camera, coffee = fwcode.sample_image("camera"), fwcode.sample_image("coffee")
    grey, colour = camera[100:132, 200:240], coffee[200:232, 290:330]
    sea = np.hypot(*np.ogrid[-10:22, -12:28]) > 20
    film = np.stack(
        [grey + np.uint8(time) * np.tri(32, 40, -4 * time, np.uint8) for time in range(7)]
    )
    scenes = np.stack([camera[at : at + 16, at : at + 20] for at in range(100, 400, 50)])
    holes = np.where(sea, np.nan, np.random.default_rng(0).random(sea.shape))[:12, 20:].astype("f4")
    holes[1, 2:4] = np.inf, -np.inf
    pages = np.stack([grey, np.pad(grey[:20, :30], ((0, 12), (0, 10)))])
    bands = np.dstack([colour, colour[..., ::-1] // 2]).astype("f4")
    tone = np.int16(np.sin(np.arange(400) / 9) * 2000) << 4

    # Two frames with tables of their own, in which up to three classes share a colour.
    tables = np.uint16([[0, 900, 900, 900, 7000], [0, 900, 7000, 0, 0]])[..., None] * np.uint16(
        [1, 2, 3]
    )
    labels = fwcode.Palette(tables, np.arange(96).reshape(2, 6, 8) // 7 % 5, nodata=4)
    exactly = partial(fwcode.encode, codec="fw:model=adaptive", lossless=True)

    def of(array: np.ndarray, **metadata: object) -> Callable[[], bytes]:
        return partial(fwcode.encode, array, "spiht", metadata=fwcode.Metadata(**metadata))

    return {
        "layers-notes": partial(fwcode.encode, colour, "spiht", bpp=8, metadata=NOTES),
        "layers-nodata": of(np.where(sea, -9999, grey.astype("i2")), nodata=-9999),
        "layers-nan-lossless": partial(fwcode.encode, holes, "fw:model=adaptive", lossless=True),
        "layers-level-alpha": of(np.dstack([colour, np.full_like(grey, 255)])),
        "layers-mask": of(colour, mask=sea),
        "layers-maxval": of(full_scale(grey >> 4, 15), maxval=15),
        "layers-stack-predicted": of(np.stack([film, film[:, ::-1]], axis=1), axes="TCYX"),
        "layers-stack-colour": of(np.stack([colour, colour // 4 * 3, colour // 2])),
        "layers-stack-unrelated": partial(fwcode.encode, scenes, "ifsm"),
        "layers-stack-pages": of(pages, page_sizes=((32, 40), (20, 30))),
        "layers-bands": of(bands, bands=("red", "green", "blue", "other", "other", "other")),
        "layers-palette-lossless": partial(
            exactly, labels.pixels(), metadata=fwcode.Metadata(palette=labels)
        ),
        "layers-inks-lossless": partial(
            exactly, colour[:6, :8, [0, 1, 2, 0]], metadata=fwcode.Metadata(bands=INKS)
        ),
        "layers-sound": lambda: fwcode.get_codec("fw-signal").encode_sound(
            Sound(tone, 8000, valid_bits=12, chunks=((b"LIST", b"INFO"),)), bpp=4
        ),
    }
