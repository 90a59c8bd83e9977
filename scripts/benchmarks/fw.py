"""The sizes of `fw` files, beside JPEG 2000 and AVIF."""

import math
import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fwcode
from benchmarks.common import FW_VARIANTS, load, reference_decode, reference_encode, table
from fwcode.compare import bd_rate
from fwcode.images.metrics import ms_ssim, ssim

RATES = (0.125, 0.25, 0.5, 1.0)
PEERS = {
    "jpeg2000": (0.04, 0.08, 0.16, 0.3, 0.5, 1.0, 2.0),
    "avif": (3, 15, 27, 39, 51, 63, 75, 87),
}
LOSSLESS = ("fw", "fw:model=adaptive", "jpeg2000", "jxl")
Curves = dict[str, list[tuple[float, ...]]]  # by codec: bpp, PSNR and perhaps SSIM and MS-SSIM


def curves_of(job: tuple[Path, bool]) -> Curves:
    image, curves = load(*job), {}
    for spec in (*FW_VARIANTS, *PEERS):
        points = []
        for setting in PEERS.get(spec, RATES):
            if spec in PEERS:
                data = reference_encode(spec, image, setting)
                decoded = reference_decode(spec, data, image.ndim == 3)
            else:
                decoded = fwcode.decode(data := fwcode.encode(image, spec, bpp=setting))
            point = [8 * len(data) / math.prod(image.shape[:2]), fwcode.psnr(image, decoded)]
            if image.ndim == 3 and spec in ("fw", *PEERS):
                point += [-10 * math.log10(1 - score(image, decoded)) for score in (ssim, ms_ssim)]
            points.append(tuple(point))
        curves[spec] = points
    return curves


def lossless_rates(path: Path) -> list[float]:
    image, rates = load(path), []
    for spec in LOSSLESS:
        codec = fwcode.get_codec(spec)
        data = codec.encode(image, lossless=True)
        assert (codec.decode(data) == image).all()
        rates.append(8 * len(data) / math.prod(image.shape[:2]))
    return rates


def saving(images: list[Curves], spec: str, anchor: str, metric: int = 1) -> str:
    deltas = [
        bd_rate(*([(point[0], point[metric]) for point in image[name]] for name in (anchor, spec)))
        for image in images
    ]
    return f"{statistics.mean(delta.value for delta in deltas):+.1f}%"


def use_one_thread() -> None:
    os.environ["FWCODE_THREADS"] = "1"


def run(corpus: Path) -> str:
    kodak = sorted((corpus / "kodak").iterdir())
    repeating = [*(corpus / "classic").glob("barbara*"), *sorted((corpus / "textures").iterdir())]
    with ProcessPoolExecutor(initializer=use_one_thread) as pool:
        colour, grey, others = (
            list(pool.map(curves_of, [(path, as_grey) for path in paths]))
            for paths, as_grey in ((kodak, False), (kodak, True), (repeating, True))
        )
        lossless = list(zip(*pool.map(lossless_rates, kodak), strict=True))
    sizes = [
        (f"`{spec}`", *(saving(images, spec, peer) for peer in PEERS for images in (colour, grey)))
        for spec in (*FW_VARIANTS, "avif")
    ]
    groups = {"Kodak, colour": colour, "Kodak, grey": grey}
    groups |= {path.stem: [curves] for path, curves in zip(repeating, others, strict=True)}
    fractal = [
        (name, *(saving(images, *FW_VARIANTS[first : first + 2]) for first in (0, 2)))
        for name, images in groups.items()
    ]
    metrics = [
        (name, *(saving(colour, "fw", peer, metric) for peer in PEERS))
        for metric, name in enumerate(("PSNR", "SSIM", "MS-SSIM"), 1)
    ]
    exact = [f"{statistics.mean(rates):.2f}" for rates in lossless]
    return f"""
# File sizes of `fw`

A BD-rate is the mean change in file size at equal quality, so negative is better. Each is the mean
over images of PCHIP curves through real files: `fw` at {", ".join(map(str, RATES))} bpp, JPEG 2000
(OpenJPEG, 9/7) at {len(PEERS["jpeg2000"])} rates, and AVIF (libaom, speed 6, tuned for PSNR, full
chroma) at {len(PEERS["avif"])} qualities. No weight was fitted on any of these images.

## The 24 Kodak images, by PSNR

{table(["codec", *(f"against {p}, {kind}" for p in PEERS for kind in ("colour", "grey"))], sizes)}

## What the fractal part contributes

Each model against itself with `fractal=false`, which is fitted on the same crops for as long, and
lacks only the predictions from other subtrees. The rows after Barbara are Brodatz textures.

{table(["images", "learned", "adaptive"], fractal)}

## Other measures of quality

`fw` on Kodak in colour, from the same files. All three codecs aim at PSNR. SSIM and MS-SSIM are
taken in decibels, as -10 log10(1 - score).

{table(["measure", *(f"against {peer}" for peer in PEERS)], metrics)}

## Lossless

Mean bits per pixel on Kodak in colour. JPEG XL runs at effort 7.

{table([f"`{spec}`" for spec in LOSSLESS], [exact])}
"""
