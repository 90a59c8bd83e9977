"""The pixel-domain codecs beside Mars, a bare matrix product and JPEG 2000."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import fwcode
from benchmarks.common import Picture, load, reference_decode, reference_encode, seconds, table
from benchmarks.restoration import LANCZOS, quality, reduce, resample
from fwcode.ifs.local import fit_local_ifsm

MARS = {0.110: 28.32, 0.238: 31.37, 0.517: 34.56}  # Mars 1.0 on Lena, lightly tuned
VARIANTS = (
    "lifsm",
    "lifsm:min_block=4",
    "lifsm:refine=false",
    "lifsm:deblock=false",
    "lifsm:min_block=4:refine=false:deblock=false",
    "lifsm:search=full",
    "lifsm:search=containing",
    "lifsm:isometries=none",
    "lifsm:isometries=all",
    "lifsm:place_dependent=true",
    "lifsm:fit=constrained",
    "ifsm",
)
SPEED_RATE = 0.5
ZOOMS = ((2, 0.5), (2, 2), (4, 0.5), (4, 2))  # and the rates


def run(corpus: Path) -> str:
    lena = load(corpus / "classic" / "lena.pgm")
    qualities = table(["codec", *(f"{bpp:.3f} bpp" for bpp in MARS)], _quality_rows(lena))
    counts = (fwcode.info(fwcode.encode(lena, "ifsm", bpp=bpp))["maps"] for bpp in MARS)
    maps = " / ".join(map(str, counts))
    with threadpool_limits(1), mock.patch.dict(os.environ, FWCODE_THREADS="1"):
        speed = table(["work", "ms", "beside", "ms", "ratio"], _speed_rows(lena, corpus))
    return f"""
# Pixel-domain fractal codecs

## Quality

PSNR in dB on Lena (512x512, grey), decoded from whole files of at most each rate. The figures of
Mars 1.0, a quadtree fractal coder, were measured separately at exactly these rates.

{qualities}

At these rates the files of `ifsm` hold {maps} maps with a non-zero scaling. With none, the
file is only the pyramid of means that both codecs share, and owes nothing to self-similarity.

## Zoom

Mean PSNR in dB over the classic images. Each is reduced with Lanczos, coded by `lifsm` at this rate
of the small picture, and brought back to its size. The last column is the range of the gain over
the images.

{zoom_table(corpus)}

## Speed

One thread; the median of three runs. The full search is of 4096 blocks by 1024 parents by 8
isometries, with the fit of every grey map, beside the float32 product of 4096x64 and 64x8192.
The large image is a mosaic of the classic images, beside the sum of its nine tiles coded apart.

{speed}
"""


def _quality_rows(lena: Picture) -> Iterator[list[str]]:
    yield ["Mars 1.0", *(f"{psnr:.2f}" for psnr in MARS.values())]
    for spec in VARIANTS:
        images = (fwcode.decode(fwcode.encode(lena, spec, bpp=bpp)) for bpp in MARS)
        yield [f"`{spec}`", *(f"{fwcode.psnr(lena, image):.2f}" for image in images)]
    files = (reference_encode("jpeg2000", lena, bpp) for bpp in MARS)
    images = (reference_decode("jpeg2000", data, False) for data in files)
    yield ["JPEG 2000, near these rates", *(f"{fwcode.psnr(lena, image):.2f}" for image in images)]


def zoom_table(corpus: Path) -> str:
    images, rows = [load(path) for path in sorted((corpus / "classic").glob("*.pgm"))], []
    for zoom, bpp in ZOOMS:
        scores = np.array([_zoom_scores(image, zoom, bpp) for image in images])
        gains = scores[:, 0] - scores[:, 1]
        spread = f"{gains.min():+.2f} to {gains.max():+.2f}"
        rows.append([zoom, bpp, *(f"{mean:.2f}" for mean in scores.mean(axis=0)), spread])
    return table(["zoom", "bpp", "`decode(zoom=...)`", "decoded, then Lanczos", "gain"], rows)


def _zoom_scores(image: Picture, zoom: int, bpp: float) -> list[float]:
    data = fwcode.encode(reduce(image, zoom, "Lanczos"), "lifsm", bpp=bpp)
    resized = resample(fwcode.decode(data), zoom, LANCZOS, False)
    return [quality(image, large) for large in (fwcode.decode(data, zoom=zoom), resized)]


def _speed_rows(lena: Picture, corpus: Path) -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    children, parents = (rng.random(shape, np.float32) for shape in ((4096, 64), (64, 8192)))
    classic = [load(path) for path in sorted((corpus / "classic").glob("*.pgm"))]
    tiles = [classic[index % len(classic)] for index in range(9)]
    mosaic = np.block([tiles[:3], tiles[3:6], tiles[6:]])
    encode = partial(fwcode.encode, codec="lifsm")
    data, peer_data = encode(lena, bpp=SPEED_RATE), reference_encode("jpeg2000", lena, SPEED_RATE)
    product = "matrix product", lambda: children @ parents
    jpeg2000 = "JPEG 2000", lambda: reference_encode("jpeg2000", lena, SPEED_RATE)
    pairs = {
        "full search, `fit_local_ifsm`": (lambda: fit_local_ifsm(lena), product),
        "encode, `block=8:search=full`": (lambda: encode(lena, block=8, search="full"), product),
        "encode, no target": (lambda: encode(lena), jpeg2000),
        f"encode, {SPEED_RATE} bpp": (lambda: encode(lena, bpp=SPEED_RATE), jpeg2000),
        f"decode, {SPEED_RATE} bpp": (
            lambda: fwcode.decode(data),
            ("JPEG 2000", lambda: reference_decode("jpeg2000", peer_data, False)),
        ),
        "encode 1536x1536, no target": (
            lambda: encode(mosaic),
            ("its tiles", lambda: [encode(tile) for tile in tiles]),
        ),
    }
    for name, (work, (peer_name, peer)) in pairs.items():
        ours, theirs = seconds(work), seconds(peer)
        yield [name, f"{1e3 * ours:.0f}", peer_name, f"{1e3 * theirs:.0f}", f"{ours / theirs:.2f}"]
