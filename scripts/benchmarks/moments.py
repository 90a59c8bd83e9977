"""Recovering systems from their pictures, approximating textures, and the `moments` codec."""

import contextlib
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import fwcode
from benchmarks.common import Picture, load, reference_decode, reference_encode, table
from fwcode.ifs.measures import EXAMPLES, IFS, UNIT_SQUARE, chaos_game, invariant_measure, to_grey
from fwcode.ifs.moments import (
    exact_moments,
    fit_moments,
    match_moments,
    moment_distance,
    picture_moments,
    recover,
    recover_from_moments,
)

TOLERANCE = 0.005
FIRST_SEED = 100
SYSTEMS = 100
CHAOS_SYSTEMS = 20
TEXTURE_SIDE = 256
GAP = 0.01


def random_system(seed: int) -> IFS:
    """3 to 9 copies of the unit square that stay apart; odd seeds scale both axes alike."""
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 10))
    while True:
        scaling = random.uniform(0.15, 0.8 / np.sqrt(count), 2)
        scaling[1] = scaling[0] if seed % 2 else scaling[1]
        corners: list[np.ndarray] = []
        for corner in random.uniform(0, 1 - scaling, (300, 2)):
            if all((np.abs(corner - other) > scaling + GAP).any() for other in corners):
                corners.append(corner)
            if len(corners) == count:
                return IFS.homogeneous(scaling, corners, random.uniform(1, 3, count))


def worst_error(true: IFS, found: IFS | None) -> float:
    """Over scalings, displacements and probabilities; infinite for a wrong number of maps."""
    if found is None or len(found) != len(true):
        return np.inf
    nearest = np.linalg.norm(true.displacements[:, None] - found.displacements, axis=2).argmin(1)
    errors = (
        np.subtract(true.scaling, found.scaling),
        true.displacements - found.displacements[nearest],
        true.probabilities - found.probabilities[nearest],
    )
    return max(float(np.abs(error).max()) for error in errors)


def shown(error: float) -> str:
    return f"{error:.1e}" if np.isfinite(error) else "wrong or no maps"


def named_recoveries() -> str:
    rows = []
    for name in ("snowflake", "sierpinski", "stroke"):
        system = EXAMPLES[name]
        for bits in (16, 8):
            found = recover(to_grey(invariant_measure(system), bits=bits))
            errors = (worst_error(system, each) for each in (found.system, found.first_estimate))
            rows.append([name, f"{bits}-bit picture", *map(shown, errors), f"{found.misfit:.1%}"])
    stroke = EXAMPLES["stroke"]
    error = worst_error(stroke, recover_from_moments(exact_moments(stroke)))
    rows.append(["stroke", "exact moments", "", shown(error), ""])
    return table(["system", "from", "worst error", "paper's method alone", "misfit"], rows)


def random_recoveries() -> str:
    kinds: list[tuple[str, int, Callable[[IFS], Picture]]] = [
        ("16-bit", SYSTEMS, lambda system: to_grey(invariant_measure(system))),
        ("8-bit", SYSTEMS, lambda system: to_grey(invariant_measure(system), bits=8)),
        ("16-bit chaos game", CHAOS_SYSTEMS, lambda system: to_grey(chaos_game(system))),
    ]
    rows = []
    for label, count, draw in kinds:
        errors, paper, wavelet, times = [], 0, 0, []
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            system = random_system(seed)
            picture, start = draw(system), time.process_time()
            found = recover(picture)
            times.append(time.process_time() - start)
            errors.append(worst_error(system, found.system))
            paper += worst_error(system, found.first_estimate) <= TOLERANCE
            wavelet += np.abs(np.subtract(found.wavelet.scaling, system.scaling)).max() <= 0.01
        recovered = sum(error <= TOLERANCE for error in errors)
        spread = map(shown, (statistics.median(errors), max(errors)))
        seconds = f"{statistics.median(times):.1f}"
        rows.append([label, f"{recovered} of {count}", *spread, paper, wavelet, seconds])
    header = ["picture", "recovered", "median error", "worst error", "paper's method alone"]
    return table([*header, "wavelet within 0.01", "median CPU seconds"], rows)


def approximations(picture: Picture) -> dict[str, IFS | None]:
    """The paper's procedures on one picture; None where no valid exact match exists."""
    moments, systems = picture_moments(picture), {}
    for order in ((3, 3), (8, 3)):
        systems[f"exact {order}"] = None
        with contextlib.suppress(fwcode.FwcodeError):
            systems[f"exact {order}"] = match_moments(moments, order)
    for objective in ("mu", "nu"):
        systems[f"O_{objective} (8, 3)"] = fit_moments(moments, (8, 3), objective=objective)
    return systems


def drawn_like(system: IFS, picture: Picture) -> Picture:
    """The system's measure with the picture's total brightness."""
    measure = invariant_measure(system, picture.shape, UNIT_SQUARE)
    return np.rint(np.clip(measure * picture.sum(), 0, 255)).astype(np.uint8)


def textures(corpus: Path) -> dict[str, Picture]:
    paths = sorted((corpus / "textures").glob("*.png"))
    return {path.stem: load(path, grey=True)[:TEXTURE_SIDE, :TEXTURE_SIDE] for path in paths}


def texture_table(corpus: Path) -> str:
    rows, systems = [], {}
    for name, picture in textures(corpus).items():
        moments, systems, cells = picture_moments(picture, 9), approximations(picture), []
        for system in systems.values():
            if system is None:
                cells.append("no valid match")
                continue
            distance = moment_distance(exact_moments(system, 9), moments)
            cells.append(f"{distance:.0e}, {fwcode.psnr(picture, drawn_like(system, picture)):.1f}")
        flat = np.full_like(picture, round(picture.mean()))
        rows.append([name, *cells, f"{fwcode.psnr(picture, flat):.1f}"])
    return table(["texture", *systems, "flat grey"], rows)


def codec_table(corpus: Path) -> str:
    drawn = {name: invariant_measure(EXAMPLES[name]) for name in ("sierpinski", "stroke")}
    drawn["stroke, chaos game"] = chaos_game(EXAMPLES["stroke"], points=100_000_000)
    drawn["sierpinski, chaos game"] = chaos_game(EXAMPLES["sierpinski"], points=20_000_000)
    cases = [(name, to_grey(measure, bits=8), None) for name, measure in drawn.items()]
    cases += [("camera", fwcode.sample_image("camera"), bpp) for bpp in (None, 0.1, 0.5)]
    cases += [("raffia_D84", textures(corpus)["raffia_D84"], bpp) for bpp in (None, 0.5)]
    rows = []
    for name, picture, bpp in cases:
        data = fwcode.encode(picture, "moments", bpp=bpp)
        peer = reference_encode("jpeg2000", picture, bpp or 0.1)
        ours = fwcode.psnr(picture, fwcode.decode(data))
        theirs = fwcode.psnr(picture, reference_decode("jpeg2000", peer, colour=False))
        quality = f"{ours:.1f}" if np.isfinite(ours) else "exact"
        rows.append([name, bpp or "none", len(data), quality, len(peer), f"{theirs:.1f}"])
    return table(["picture", "bpp target", "bytes", "dB", "JPEG 2000 bytes", "JPEG 2000 dB"], rows)


def run(corpus: Path) -> str:
    return f"""
# Iterated function systems and moment methods

## Recovery

Pictures are 512 x 512, drawn by the Markov operator with the heaviest pixel white. `recover` gets
the picture and nothing else. The error is the largest over all scalings, displacements and
probabilities. The paper's method alone is the first estimate: wavelet, Hankel determinant and Padé
approximation, before any fit of the collage.

{named_recoveries()}

Random systems have seeds from {FIRST_SEED}, 3 to 9 maps whose copies of the unit square lie {GAP}
or more apart, scalings from 0.15 to 0.8 over the root of the number of maps (equal on both axes for
half of them), and probabilities within a factor of 3 of each other. One counts as recovered if the
number of maps is right and every parameter is within {TOLERANCE}.
The chaos game has 16 points a pixel.

{random_recoveries()}

## Textures

The top left {TEXTURE_SIDE} x {TEXTURE_SIDE} pixels of five Brodatz textures. Each cell has the
moment distance over h + k < 10, and the PSNR in dB of the system's measure at the texture's
brightness. Exact matches take the valid scalings with the largest sum.

{texture_table(corpus)}

## Coding homogeneous systems

8-bit pictures and whole files. The first two are drawn by the operator that the decoder uses; the
chaos games, of 100 and 20 million points, are not, and their noise limits the PSNR. JPEG 2000 is at
the same target, or at 0.1 bpp where there is none.

{codec_table(corpus)}
"""
