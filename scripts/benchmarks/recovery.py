"""Recovering general affine systems from pictures of points."""

import io
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from scipy import ndimage

import fwcode
from benchmarks.common import Picture, table
from benchmarks.fractals import (
    POINTS,
    SIDE,
    TEXTBOOK,
    black_on_white,
    hausdorff,
    in_frame,
    orbit_points,
    random_system,
)
from fwcode.ifs.measures import IFS, parse_fractint
from fwcode.ifs.recovery import RecoveredSystem, recover

FIRST_SEED = 1000
SYSTEMS = {"similitudes": 50, "affine": 20, "overlapping": 20}
TOLERANCE = 0.01
RESOLUTION = 0.001
PLOTS = (
    ("fern", 50_000, "default", {"s": 0.3, "color": "green"}),
    ("Heighway dragon", 20_000, "bmh", {"s": 1}),
    ("twin dragon", 100_000, "dark_background", {"s": 0.5}),
    ("Lévy curve", 30_000, "seaborn-v0_8", {"s": 1}),
    ("Koch curve", 1_000, "default", {}),
)


class Trial(NamedTuple):
    maps: int
    found: RecoveredSystem
    distance: float
    seconds: float

    @property
    def is_right(self) -> bool:
        return self.distance <= TOLERANCE and len(self.found.system) == self.maps


def timed(picture: Picture) -> tuple[RecoveredSystem, float]:
    start = time.process_time()
    return recover(picture), time.process_time() - start


def trial(system: IFS) -> Trial:
    system = in_frame(system)
    found, seconds = timed(black_on_white(orbit_points(system)))
    distance = np.inf
    if found.system:
        distance = hausdorff(system.attractor(RESOLUTION), found.system.attractor(RESOLUTION))
    return Trial(len(system), found, distance, seconds)


def answer(found: RecoveredSystem) -> list[str]:
    verdict = "close" if found.is_close else "warns" if found.system else "refuses"
    return [str(len(found.system or ()) or ""), verdict, f"{found.misfit:.1%}"]


def named(systems: dict[str, IFS]) -> str:
    rows = []
    for name, system in systems.items():
        result = trial(system)
        distance = f"{result.distance:.2%}" if result.found.system else ""
        rows.append([name, result.maps, *answer(result.found), distance, f"{result.seconds:.1f}"])
    return table(["system", "maps", "found", "verdict", "misfit", "distance", "CPU seconds"], rows)


def seeded() -> str:
    rows = []
    for kind, count in SYSTEMS.items():
        trials = [trial(random_system(kind, FIRST_SEED + n)) for n in range(count)]
        unwarned = sum(each.found.is_close and each.distance > TOLERANCE for each in trials)
        seconds = [each.seconds for each in trials]
        rows.append(
            [
                kind,
                f"{sum(each.is_right for each in trials)} of {count}",
                unwarned,
                f"{statistics.median(each.distance for each in trials):.2%}",
                f"{statistics.median(seconds):.1f}, {max(seconds):.1f}",
            ]
        )
    columns = ["right", "too far, but called close", "median distance", "CPU seconds: median, most"]
    return table(["maps", *columns], rows)


def plots() -> Iterator[tuple[str, Picture]]:
    for name, points, look, marker in PLOTS:
        with style.context(look):
            figure, file = Figure(), io.BytesIO()
            axes = figure.subplots()
            axes.scatter(*orbit_points(TEXTBOOK[name], points).T, **marker)
            axes.set(title=name, xlabel="x", ylabel="y")
            figure.savefig(file, format="png")
        yield f"{name}, {points:,} points, style {look}", np.asarray(Image.open(file))


def other_pictures() -> Iterator[tuple[str, Picture]]:
    random = np.random.default_rng(FIRST_SEED)
    disc, words = (Image.new("L", (SIDE, SIDE), 255) for _ in range(2))
    ImageDraw.Draw(disc).ellipse((60, 90, 450, 420), 0)
    ImageDraw.Draw(words).text((30, 130), "Not an\nattractor", 0, font_size=110)
    walk = np.cumsum(random.normal(size=(30_000, 2)), axis=0)
    yield "an ellipse", np.asarray(disc)
    yield "two words", np.asarray(words)
    yield "a random walk", black_on_white(0.5 + 0.45 * walk / np.abs(walk).max())
    yield "uniform random points", black_on_white(random.random((30_000, 2)))
    yield "random blotches", ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), 5) < 0.02
    yield "a photograph", fwcode.sample_image("camera")


def answers(pictures: Iterator[tuple[str, Picture]]) -> str:
    results = ((name, *timed(picture)) for name, picture in pictures)
    rows = [[name, *answer(found), f"{seconds:.1f}"] for name, found, seconds in results]
    return table(["picture", "maps found", "verdict", "misfit", "CPU seconds"], rows)


def codec() -> str:
    rows = []
    for name, system in TEXTBOOK.items():
        picture, png = black_on_white(orbit_points(in_frame(system))), io.BytesIO()
        Image.fromarray(picture).convert("1").save(png, "PNG", optimize=True)
        data = fwcode.encode(picture, "moments")
        others = fwcode.decode(data), black_on_white(orbit_points(in_frame(system), seed=2))
        qualities = (f"{fwcode.psnr(picture, other):.1f}" for other in others)
        rows.append([name, len(data), *qualities, png.tell()])
    return table(["picture", "bytes", "dB", "dB of another chaos game", "PNG bytes"], rows)


def run(corpus: Path) -> str:
    files = sorted((corpus / "ifs").glob("*.ifs"))
    entries = [entry for file in files for entry in parse_fractint(file.read_bytes())]
    trial(TEXTBOOK["Koch curve"])  # compile before anything is timed
    return f"""
# Recovering general affine systems

Pictures are {SIDE} x {SIDE}: {POINTS:,} black points of a chaos game on white. `recover` gets the
picture and nothing else. The distance is Hausdorff's, between the true attractor and the one found,
as a share of the picture's side. An answer is right if it has the true number of maps and a
distance of at most {TOLERANCE:.0%}. Times include the moment method's first try.

## Textbook fractals

These were used while the method was designed.

{named(TEXTBOOK)}

## Random systems

Each has 2 to 6 maps with any turn and flip, scalings of up to 0.85 that differ by up to five times,
and a similarity dimension from 1 to 1.8. Probabilities spread the points evenly. Affine maps also
stretch one direction up to 2.5 times as much as the other. The copies share at most 1% of the
attractor's cells on a grid of 128, or 5% to 30% for the overlapping similitudes. The seeds start at
{FIRST_SEED}; only seeds under 40 were used in design.

{seeded()}

## Fractint's systems

Every two-dimensional entry of the corpus's `.ifs` files, drawn with its own probabilities. Only
the fern and the triangle were used in design. Some list a map twice, or have more maps than their
attractor needs. Two are solid squares whose pattern lies only in their probabilities. Uneven
probabilities leave parts without a point, such as the tree's foot, and the distance counts those.

{named({entry.name: entry.system for entry in entries if entry.system})}

## Plots

Matplotlib's scatter plots at 640 x 480, with a title, labels and unequal axes. The last has the
default marker, 9 pixels wide. The first was used in design.

{answers(plots())}

## Pictures of no attractor

{answers(other_pictures())}

## Coding general systems

Whole files, with no target. The dots of a chaos game are random, which limits the PSNR of any file
that holds only the system. The PNG has one bit a pixel.

{codec()}
"""
