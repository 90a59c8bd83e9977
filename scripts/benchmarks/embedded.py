"""The embedded coders and their post-processing."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import fwcode
from benchmarks.common import Picture, load, reference_decode, reference_encode, seconds, table
from fwcode.core.codec import Enhance

CODECS = ("spiht:arithmetic=off", "spiht", "bitplane", "fw-bitplane")
POST_PROCESSORS = ("self-prediction", "learned", "collage")
COLOUR_TRIALS = (("spiht", "self-prediction"), ("spiht", "learned"))
GREY_TRIALS = (
    *COLOUR_TRIALS,
    ("bitplane", "self-prediction"),
    ("bitplane", "learned"),
    ("spiht", "collage"),
)
RATIOS = (8, 12, 20, 32, 50, 80, 128, 200)
CLASSIC = ("lena", "barbara", "goldhill")
KODAK_RATES = (0.1, 0.25, 0.5)
# QccPack's coders: their rates, their PSNR on each of CLASSIC, and ours that answer them.
QCCPACK = {
    "QccPack SPIHT, from its manual": (
        (0.2, 0.5, 1),
        ((32.94, 37.11, 40.28), (26.48, 31.33, 36.43), (29.68, 32.96, 36.37)),
        CODECS[:2],
    ),
    "QccPack TCE, measured separately": (
        (0.25, 0.5, 1),
        ((34.18, 37.27, 40.45), (27.88, 31.82, 36.76), (30.63, 33.21, 36.63)),
        CODECS[2:],
    ),
}


def files(image: Picture, spec: str, rates: Sequence[float]) -> list[bytes]:
    whole = fwcode.encode(image, spec, bpp=max(rates))
    return [fwcode.truncate(whole, bpp=bpp) for bpp in rates]


def quality(image: Picture, data: bytes, enhance: Enhance = False) -> float:
    return fwcode.psnr(image, fwcode.decode(data, enhance=enhance))


def qualities(image: Picture, spec: str, rates: Sequence[float]) -> list[float]:
    return [quality(image, data) for data in files(image, spec, rates)]


def gains(image: Picture, spec: str, rates: Sequence[float], enhance: str) -> list[float]:
    cuts = files(image, spec, rates)
    return [quality(image, data, enhance) - quality(image, data) for data in cuts]


def _joined(values: Sequence[float]) -> str:
    return " / ".join(f"{value:.2f}" for value in values)


def _classic(corpus: Path) -> str:
    images, rows = [load(corpus / "classic" / f"{name}.pgm") for name in CLASSIC], []
    for peer, (rates, theirs, specs) in QCCPACK.items():
        bpp = " / ".join(map(str, rates))
        rows.append([peer, bpp, *map(_joined, theirs)])
        for spec in specs:
            rows.append([f"`{spec}`", bpp, *(_joined(qualities(i, spec, rates)) for i in images)])
    return table(["coder", "bpp", *map(str.title, CLASSIC)], rows)


def _preprocessing(kodak: list[Picture]) -> str:
    rates = (*KODAK_RATES, 1)
    specs = ("bitplane", "spiht", "fw-bitplane", "fw-bitplane:price=0.2")
    means = [np.mean([qualities(image, spec, rates) for image in kodak], axis=0) for spec in specs]
    rows = [
        [f"`{spec}`", *(f"{a:.2f} ({a - b:+.3f})" for a, b in zip(mean, means[0], strict=True))]
        for spec, mean in zip(specs, means, strict=True)
    ]
    return table(["codec", *(f"{bpp} bpp" for bpp in rates)], rows)


def _truncation(kodak: list[Picture]) -> str:
    same = [
        cut == fwcode.encode(image, spec, bpp=bpp)
        for image in kodak[::8]
        for spec in CODECS
        for bpp, cut in zip(KODAK_RATES, files(image, spec, (*KODAK_RATES, 2)), strict=False)
    ]
    return f"{sum(same)} of {len(same)}"


def _post_processing(kodak: list[Picture], trials: Sequence[tuple[str, str]]) -> str:
    rows = []
    for spec, name in trials:
        added = np.array([gains(image, spec, KODAK_RATES, name) for image in kodak])
        figures = (*added.mean(axis=0), added.mean(), added.min())
        rows.append([f"`{spec}`", name, *(f"{value:+.3f}" for value in figures)])
    header = ["codec", "post-processor", *(f"{bpp} bpp" for bpp in KODAK_RATES), "mean", "worst"]
    return table(header, rows)


def _learned_time(paths: list[Path]) -> str:
    ratios = []
    for grey in (True, False):
        totals = np.zeros(2)
        for path in paths:
            for data in files(load(path, grey), "spiht", KODAK_RATES[::2]):
                totals += [_processor_seconds(data, method) for method in ("learned", True)]
        ratios.append(totals[0] / totals[1])
    return (
        f'A decode with `enhance="learned"` takes {ratios[0]:.1f} times the processor time of one '
        f"with `enhance=True`\nin grey, and {ratios[1]:.1f} times in colour: every eighth image, "
        "at the lowest and the highest of those rates."
    )


def _processor_seconds(data: bytes, enhance: Enhance) -> float:
    """The lesser of two runs, with one thread for matrix products, whose idle threads spin."""
    times = []
    with threadpool_limits(1):
        for _ in range(2):
            start = time.process_time()
            fwcode.decode(data, enhance=enhance)
            times.append(time.process_time() - start)
    return min(times)


def _best_points_gain(kodak: list[Picture]) -> float:
    """What the plain decoder would gain if told the best places in its intervals for each file."""
    added = []
    for image in kodak:
        truth = fwcode.Quadtree.from_image(image - np.float32(128)).coefficients
        for data in files(image, "spiht", KODAK_RATES):

            def best_points(decoded, truth=truth):
                plain = decoded.tree.coefficients
                step = (decoded.upper.coefficients - decoded.lower.coefficients) * np.sign(plain)
                is_new = np.abs(plain) < 2 * np.abs(step)
                for moves in (step * is_new, step * ~is_new):
                    plain = plain + moves * np.vdot(moves, truth - plain) / np.vdot(moves, moves)
                return plain

            added.append(quality(image, data, best_points) - quality(image, data))
    return float(np.mean(added))


def _ratios(lena: Picture) -> str:
    rates = [8 / ratio for ratio in RATIOS]
    rows = [
        [name, *(f"{gain:+.2f}" for gain in gains(lena, "spiht", rates, name))]
        for name in POST_PROCESSORS
    ]
    return table(["post-processor", *(f"{ratio}:1" for ratio in RATIOS)], rows)


def _speed(paths: list[Path]) -> str:
    rows = []
    for kind, grey in (("colour", False), ("grey", True)):
        images = [load(path, grey) for path in paths]
        peer, ours = np.zeros(2), {spec: np.zeros(2) for spec in CODECS[1:]}
        enhancing = 0.0
        for image in images:
            data = fwcode.encode(image, "spiht", bpp=0.5)
            enhancing += seconds(partial(fwcode.decode, data, enhance=True))
            encode = partial(reference_encode, "jpeg2000", image, 0.5)
            decode = partial(reference_decode, "jpeg2000", encode(), not grey)
            peer += seconds(encode), seconds(decode)
            for spec, totals in ours.items():
                encode = partial(fwcode.encode, image, spec, bpp=0.5)
                decode = partial(fwcode.decode, encode())
                totals += seconds(encode), seconds(decode)
        for spec, totals in ours.items():
            ratios = (f"{ratio:.2f}x" for ratio in totals / peer)
            rows.append([f"`{spec}`", kind, *ratios])
        rows.append(["`spiht`, enhanced", kind, "", f"{enhancing / peer[1]:.0f}x"])
    return table(["codec", "images", "encode", "decode"], rows)


def run(corpus: Path) -> str:
    paths = sorted((corpus / "kodak").glob("*.png"))
    kodak = [load(path, grey=True) for path in paths]
    return f"""
# Embedded coders and post-processing

Rates count whole files, and PSNR in dB is that of the decoded image. No image here was used in
fitting any constant.

## Beside QccPack

{_classic(corpus)}

## Fractal preprocessing

Mean PSNR on the {len(kodak)} Kodak images in grey, and its difference from `bitplane`.

{_preprocessing(kodak)}

## Truncation

Three of them were encoded at 2 bpp by each coder and cut to {", ".join(map(str, KODAK_RATES))} bpp.
{_truncation(kodak)} cuts are byte for byte the file of encoding at that rate.

## Post-processing

Gain over the plain decoder on grey Kodak. "Worst" is the least over all images and rates.

{_post_processing(kodak, GREY_TRIALS)}

On every fourth Kodak image in colour, by the PSNR of all three channels:

{_post_processing([load(path) for path in paths[::4]], COLOUR_TRIALS)}

{_learned_time(paths[::8])}

The plain decoder uses fitted reconstruction points. Choosing them for each `spiht` file with the
original at hand would add {_best_points_gain(kodak):.3f} dB.

Gain on Lena with `spiht`, by compression ratio, as in Figure 5 of Vrscay 2001:

{_ratios(load(corpus / "classic" / "lena.pgm"))}

## Speed

Time as a multiple of OpenJPEG's (9/7, through Pillow), at 0.5 bpp on every eighth Kodak image.

{_speed(paths[::8])}
"""
