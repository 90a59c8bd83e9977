"""The pixel coder beside WebP, JPEG XL, JPEG-LS and AVIF: exact, bounded and lossy."""

import io
import os
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from unittest.mock import patch

import imagecodecs
import numpy as np
from PIL import Image

import fwcode
from benchmarks.common import Picture, reference_decode, reference_encode, table

CROP = 1024
AVIF_QUALITIES = (27, 51, 75)
BOUNDS = (1, 3)
PHOTOGRAPHS = ("cid22", "kodak", "deep")
TIMED_RUNS = 3
HIGH, QUICK = "fw:effort=high", "fw:model=adaptive"


def pictures(folder: Path, crop: int | None = None) -> dict[str, Picture]:
    """Without alpha. A crop is taken a third of the way in."""
    found = {}
    for path in sorted(folder.iterdir()):
        with Image.open(path) as file:
            image = np.asarray(file if file.mode.startswith("I") else file.convert("RGB"))
        if crop:
            top, left = (max(side - crop, 0) // 3 for side in image.shape[:2])
            image = image[top : top + crop, left : left + crop]
        found[path.stem] = np.ascontiguousarray(image)
    return found


def webp(image: Picture) -> bytes:
    Image.fromarray(image).save(out := io.BytesIO(), "WEBP", lossless=True, quality=100, method=6)
    return out.getvalue()


def jxl(image: Picture) -> bytes:
    return bytes(imagecodecs.jpegxl_encode(image, lossless=True, effort=7, numthreads=1))


def size_within(image: Picture, max_error: int, spec: str = "fw") -> int:
    data = fwcode.encode(image, spec, max_error=max_error)
    assert np.abs(fwcode.decode(data).astype(int) - image).max() <= max_error
    return len(data)


def against_avif(image: Picture) -> float:
    ratios = []
    for quality in AVIF_QUALITIES:
        theirs = reference_encode("avif", image, quality)
        wanted = fwcode.psnr(image, reference_decode("avif", theirs, colour=True))
        ours = fwcode.encode(image, psnr=wanted)
        assert fwcode.psnr(image, fwcode.decode(ours)) >= wanted
        ratios.append(len(ours) / len(theirs))
    return geometric_mean(ratios)


def change(ratios: Iterable[float]) -> str:
    return f"{geometric_mean(ratios) - 1:+.1%}"


def screen_ratios(image: Picture) -> list[float]:
    size = size_within(image, 0)
    rivals = len(webp(image)), len(jxl(image)), size_within(image, 0, "fw:fractal=false")
    return [*(size / rival for rival in rivals), against_avif(image)]


def screen_table(folder: Path) -> str:
    cropped = {name: screen_ratios(image) for name, image in pictures(folder, CROP).items()}
    whole = [screen_ratios(image) for image in pictures(folder).values()]
    rows = [(name, *(change([ratio]) for ratio in row)) for name, row in cropped.items()]
    rows.append(("**mean of the crops**", *map(change, np.transpose(list(cropped.values())))))
    rows.append(("**mean of the whole images**", *map(change, np.transpose(whole))))
    rows.append(("worst of the whole images", *(change([r]) for r in np.max(whole, axis=0))))
    header = ("exact, against WebP", "against JPEG XL", "against `fractal=false`")
    return table(("screenshot", *header, "lossy, against AVIF"), rows)


def photograph_row(images: list[Picture]) -> list[str]:
    sizes = [size_within(image, 0) for image in images]
    rate = np.mean([8 * n / np.prod(i.shape[:2]) for n, i in zip(sizes, images, strict=True)])
    exact = change(n / len(jxl(i)) for n, i in zip(sizes, images, strict=True))
    others = (
        change(size_within(i, 0, spec) / len(jxl(i)) for i in images) for spec in (HIGH, QUICK)
    )
    bounded = (
        change(size_within(i, n) / len(imagecodecs.jpegls_encode(i, level=n)) for i in images)
        for n in BOUNDS
    )
    return [f"{rate:.2f}", exact, *others, *bounded]


def least_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(TIMED_RUNS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def time_row(images: list[Picture], spec: str) -> list[str]:
    times = np.zeros(4)
    for image in images:
        ours, theirs = partial(fwcode.encode, image, spec, lossless=True), partial(jxl, image)
        decode_theirs = partial(imagecodecs.jpegxl_decode, theirs(), numthreads=1)
        with patch.dict(os.environ, FWCODE_THREADS="1"):
            works = ours, partial(fwcode.decode, ours()), theirs, decode_theirs
            times += [least_time(work) for work in works]
    megapixels = sum(image.shape[0] * image.shape[1] for image in images) / 1e6
    return [f"{times[i] / times[i + 2]:.2g}x ({times[i] / megapixels:.2f} s)" for i in (0, 1)]


def run(corpus: Path) -> str:
    sets = {name: list(pictures(corpus / name).values()) for name in PHOTOGRAPHS}
    screens = list(pictures(corpus / "screen", CROP).values())
    timed = [
        ("screenshots, cropped", "fw", screens),
        ("CID22", "fw", sets["cid22"]),
        ("CID22, every fourth", HIGH, sets["cid22"][::4]),
        ("CID22", QUICK, sets["cid22"]),
    ]
    times = [(name, f"`{spec}`", *time_row(images, spec)) for name, spec, images in timed]
    exact = ("exact, bpp", "against JPEG XL", "`effort=high`", "`model=adaptive`")
    bounded = (f"`max_error={bound}` against JPEG-LS" for bound in BOUNDS)
    photographs = [(f"`{name}`", *photograph_row(images)) for name, images in sets.items()]
    qualities = ", ".join(map(str, AVIF_QUALITIES))
    return f"""
# Drawn images, exact files and bounded errors

Changes in file size of `fw`, as geometric means; negative is smaller. Every file was decoded and
checked. No weight was fitted on these images. Their results were looked at while the coder was
being built, but its constants were chosen on the training images.

## Screenshots

Crops are at most {CROP} pixels a side, a third of the way in; alpha is dropped. WebP runs at its
highest effort, and JPEG XL at effort 7, its default. The last column asks `fw` for the PSNR of
AVIF's files at qualities {qualities} (libaom, speed 6, tuned for PSNR, full chroma).
PSNR favours `fw` here, since it leaves flat areas exact. `fractal=false` has weights of its own.

{screen_table(corpus / "screen")}

## Photographs

The two variants are also set against JPEG XL.
`deep` is 16-bit grey. JPEG-LS is CharLS with the same bound, and in that mode it has no colour
transform, which favours `fw` on the colour sets.

{table(("images", *exact, *bounded), photographs)}

## Times of exact coding

Processor time on one thread, as a multiple of JPEG XL's and for a megapixel; the least of
{TIMED_RUNS} runs. Photographs over 0.4 million samples (a megapixel with `effort=high`), and drawn
images over 3 megapixels, are cut into tiles that run on several cores.

{table(("images", "codec", "encode", "decode"), times)}
"""
