"""The sizes of `fw` files, beside JPEG 2000, AVIF and the published results of Cool-chic."""

import csv
import math
import statistics
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import fwcode
from benchmarks.common import (
    FW_VARIANTS,
    REFERENCES,
    load,
    reference_decode,
    reference_encode,
    table,
)
from fwcode.compare import bd_rate
from fwcode.images.perceptual import butteraugli, ssimulacra2

RATES, PERCEPTUAL_RATES = (0.125, 0.25, 0.5, 1.0), (0.25, 0.5, 1.0, 2.0)
SETTINGS = {
    "jpeg2000": (0.04, 0.08, 0.16, 0.3, 0.5, 1.0, 2.0),
    "avif": (3, 15, 27, 39, 51, 63, 75, 87, 94),
}
QUALITIES = (30, 50, 70, 80, 90)
PUBLISHED = "cool-chic"
PUBLISHED_TABLE = Path(fwcode.__file__).parent / "compare" / "kodak" / f"{PUBLISHED}.csv"
HIGH, PERCEPTUAL = "fw:effort=high", "fw:tune=perceptual"
SLOW = ("fw:fractal=false", "fw:model=adaptive", "avif, speed 4")
EVERY = 4  # of the images, for the slow codecs and the lesser variants
Curve = list[tuple[float, ...]]  # bpp, and then PSNR or else the two perceptual scores


@cache
def curve(path: Path, spec: str, perceptual: bool = False) -> Curve:
    if spec == PUBLISHED:
        with open(PUBLISHED_TABLE, newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["image"] == path.stem]
        return [(float(row["bpp"]), float(row["psnr"])) for row in rows]
    image, points = load(path), []
    name, options = REFERENCES.get(spec, ("", {}))
    for setting in SETTINGS.get(name, PERCEPTUAL_RATES if perceptual else RATES):
        if name:
            data = reference_encode(name, image, setting, **options)
            decoded = reference_decode(name, data, image.ndim == 3)
        else:
            decoded = fwcode.decode(data := fwcode.encode(image, spec, bpp=setting))
        if perceptual:
            scores = [ssimulacra2(image, decoded), -20 * math.log10(butteraugli(image, decoded))]
        else:
            scores = [fwcode.psnr(image, decoded)]
        points.append((8 * len(data) / math.prod(image.shape[:2]), *scores))
    return points


@cache
def at_quality(path: Path, quality: int) -> tuple[float, float]:
    """The rate and the SSIMULACRA2 score."""
    image = load(path)
    data = fwcode.encode(image, PERCEPTUAL, quality=quality)
    return 8 * len(data) / math.prod(image.shape[:2]), ssimulacra2(image, fwcode.decode(data))


def changes(paths: Sequence[Path], spec: str, anchor: str, score: int = 0) -> list[float]:
    """BD-rates by PSNR, or with a `score` of 1 or 2 by SSIMULACRA2 or Butteraugli."""

    def points(path: Path, name: str) -> list[tuple[float, float]]:
        return [(point[0], point[score or 1]) for point in curve(path, name, score > 0)]

    return [bd_rate(points(path, anchor), points(path, spec)).value for path in paths]


def saving(paths: Sequence[Path], spec: str, anchor: str) -> str:
    is_part = spec in SLOW or anchor in SLOW
    mean = statistics.mean(changes(paths[::EVERY] if is_part else paths, spec, anchor))
    return f"{mean:+.1f}%{' †' * is_part}"


def sizes(paths: Sequence[Path], specs: Sequence[str], anchors: Sequence[str]) -> str:
    rows = [(f"`{spec}`", *(saving(paths, spec, anchor) for anchor in anchors)) for spec in specs]
    return table(["codec", *(f"against {anchor}" for anchor in anchors)], rows)


def fractal_part(groups: dict[str, Sequence[Path]]) -> str:
    rows = []
    for name, paths in groups.items():
        gains = (changes(paths, spec, f"{spec}:fractal=false") for spec in ("fw", HIGH))
        rows.append((name, *(f"{statistics.mean(gain):+.1f}%" for gain in gains)))
    return table(["images", "`fw`", f"`{HIGH}`"], rows)


def looks(paths: Sequence[Path]) -> str:
    rows = []
    for spec, some, mark in ((PERCEPTUAL, paths, ""), ("fw", paths[::EVERY], " †")):
        by_score = [changes(some, spec, "avif, tune=iq", score) for score in (1, 2)]
        cells = [
            f"{pick(values):+.1f}%{mark}" for values in by_score for pick in (statistics.mean, max)
        ]
        rows.append((f"`{spec}`", *cells))
    return table(
        ["codec", "SSIMULACRA2", "its worst image", "Butteraugli", "its worst image"], rows
    )


def qualities(paths: Sequence[Path]) -> str:
    rows = []
    for quality in QUALITIES:
        rates, scores = zip(*(at_quality(path, quality) for path in paths), strict=True)
        spread = f"{min(scores):.0f} to {max(scores):.0f}"
        rows.append(
            (
                quality,
                f"{statistics.mean(scores):.0f}",
                spread,
                f"{min(rates):.2f} to {max(rates):.2f}",
            )
        )
    return table(["quality", "mean SSIMULACRA2", "its range", "bpp"], rows)


def run(corpus: Path) -> str:
    kodak, cid22, textures = (
        sorted((corpus / name).iterdir()) for name in ("kodak", "cid22", "textures")
    )
    anchors = ["jpeg2000", "avif", "avif, speed 4"]
    singles = [*sorted((corpus / "classic").iterdir()), *textures]
    groups = {"Kodak †": kodak[::EVERY], "cid22": cid22} | {path.stem: [path] for path in singles}
    return f"""
# File sizes of `fw`

A BD-rate is the mean change in file size at equal quality, so negative is better. Each is the mean
over images of PCHIP curves through real files: `fw` at {", ".join(map(str, RATES))} bpp, JPEG 2000
(OpenJPEG, 9/7) at {len(SETTINGS["jpeg2000"])} rates, and AVIF at {len(SETTINGS["avif"])} qualities
(libaom, full chroma, tuned for PSNR, at speed 6 unless said). † marks a mean over every fourth
image, from the first, which cannot be set against a mean over all.

No weight was fitted on these images, but Kodak guided design choices. Most of its pictures have
a flat grey frame, which `fw` sends as a few colours; that favours it, most at low rates. cid22 has
no frames.

## The 24 Kodak images, by PSNR

Cool-chic 5 is taken from its authors' results for each image, in `fwcode/compare/kodak`.

{sizes(kodak, FW_VARIANTS, [PUBLISHED, *anchors])}

## The 16 cid22 images, by PSNR

{sizes(cid22, FW_VARIANTS[:2], anchors)}

## What the fractal part contributes

Each against itself with `fractal=false`: the same networks, which were fitted with and without
searches, and no predictions from other subtrees.
The model of `effort=high` had as many crops of each kind.
The single images are all of `classic`, and then all five Brodatz textures.

{fractal_part(groups)}

## Tuned for the eye

On cid22 against AVIF with `tune=iq`, with `fw` at {", ".join(map(str, PERCEPTUAL_RATES))} bpp.
Butteraugli is its 3-norm, in decibels. The tuning of `fw` was fitted to these very measures, on
other images, which favours it. No person's ratings were taken.

{looks(cid22)}

What each `quality` gives, on every second cid22 image:

{qualities(cid22[::2])}
"""
