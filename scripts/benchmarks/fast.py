"""`effort=fast` on images, and how it scales to large images and volumes."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from simulated_arrays import stirred

from benchmarks.common import load, table
from benchmarks.fw import RATES, changes
from benchmarks.pixel import CROP, change, jxl, pictures, size_within, time_row, webp

FAST = "fw:effort=fast"
VOLUME_SIDE, PHOTOGRAPH_SHAPE = 512, (10_000, 10_000)
RUNS = 2
ONE_RUN = """
import json, sys, time, numpy as np, fwcode
source, file, target = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
small = np.array(np.load(source, mmap_mode="r")[:100, :200])
fwcode.decode(fwcode.encode(small, "fw:effort=fast", **target))
encodes = sys.argv[4] == "encode"
given = np.load(source) if encodes else open(file, "rb").read()
start = time.perf_counter()
made = fwcode.encode(given, "fw:effort=fast", **target) if encodes else fwcode.decode(given)
seconds = time.perf_counter() - start
if encodes:
    open(file, "wb").write(made)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([seconds, 1024 * int(peak.split()[1])]))
"""


def lossy_row(folder: Path) -> list[str]:
    found = changes(sorted(folder.iterdir()), FAST, "jpeg2000")
    return [f"{value:+.1f}%" for value in (statistics.mean(found), max(found))]


def exact_row(images: list[np.ndarray], peer: Callable[[np.ndarray], bytes]) -> list[str]:
    ratios = [size_within(image, 0, FAST) / len(peer(image)) for image in images]
    return [change(ratios), change([max(ratios)])]


def large_rows(name: str, array: np.ndarray, targets: list[dict[str, float]]) -> list[list[str]]:
    """Each run is a process of its own, whose peak memory includes Python and the array."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(source := f"{folder}/array.npy", array)

        def one_run(target: dict[str, float], work: str, threads: int) -> list[float]:
            command = [
                sys.executable,
                "-c",
                ONE_RUN,
                source,
                f"{folder}/a.fwc",
                json.dumps(target),
                work,
            ]
            environment = os.environ | {"FWCODE_THREADS": str(threads)}
            runs = (subprocess.check_output(command, env=environment) for _ in range(RUNS))
            return min(map(json.loads, runs))

        for target in targets:
            cells = []
            for work in ("encode", "decode"):
                (alone, _), (shared, peak) = (one_run(target, work, threads) for threads in (1, 2))
                cells += [
                    f"{shared:.1f} s",
                    f"{alone / shared:.2f}x",
                    f"{peak / array.nbytes:.1f}x",
                ]
            [(key, value)] = target.items()
            rows.append([name, f"`{key}={value}`", *cells])
    return rows


def large_table(corpus: Path) -> str:
    eddies = stirred(np.random.default_rng(0), (VOLUME_SIDE // 4,) * 3, 0.25)
    volume = np.pad(eddies / np.ptp(eddies), (0, 3 * len(eddies)), "symmetric")
    rows = large_rows("volume", volume, [{"max_error": 0.001}, {"psnr": 60}])
    del volume
    wide = [p for p in map(load, sorted((corpus / "kodak").iterdir())) if p.shape[0] == 512]
    strips = [np.hstack([wide[(5 * y + x) % len(wide)] for x in range(14)]) for y in range(20)]
    photograph = np.vstack(strips)[: PHOTOGRAPH_SHAPE[0], : PHOTOGRAPH_SHAPE[1]]
    rows += large_rows("photograph", photograph, [{"bpp": 0.5}, {"lossless": True}])
    each = ("two cores over one", "memory")
    return table(("array", "target", "encode", *each, "decode", *each), rows)


def run(corpus: Path) -> str:
    sets = {name: list(pictures(corpus / name).values()) for name in ("cid22", "kodak", "deep")}
    screens = list(pictures(corpus / "screen", CROP).values())
    sizes = [
        *(
            [f"`{name}`, lossy", "JPEG 2000", *lossy_row(corpus / name)]
            for name in ("kodak", "cid22")
        ),
        *(
            [f"`{name}`, exact", "JPEG XL", *exact_row(images, jxl)]
            for name, images in sets.items()
        ),
        ["screenshots, cropped, exact", "WebP", *exact_row(screens, webp)],
    ]
    encoding, decoding = time_row(sets["cid22"], FAST)
    return f"""
# `effort=fast`

Changes in file size; negative is smaller. Lossy rows are BD-rates at {RATES[0]} to {RATES[-1]} bpp,
and the peers are set as in the sections around this one. Kodak's flat frames favour `fw`, which
sends them as a few colours. Screenshots go to the pixel coder.

{table(("images", "against", "mean", "worst image"), sizes)}

Exact coding of `cid22` takes {encoding} of JPEG XL's processor time to encode, and {decoding}
to decode; the seconds are for a megapixel. [Speed](speed.md) has the lossy times, and
[Arrays](arrays.md) the fields.

## At scale

The volume is {VOLUME_SIDE} float32 samples a side, a simulated flow of range 1 that is mirrored
to that size. The photograph is a mosaic of Kodak images, of 100 megapixels. Times are wall time on
two cores, the lesser of {RUNS} runs after a warm-up. Memory is the peak of the whole process,
with the array itself, as a multiple of the array's size.

{large_table(corpus)}
"""
