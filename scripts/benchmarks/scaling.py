"""How time grows with the pixels, and the memory that a 24-megapixel photograph takes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

import fwcode
from benchmarks.common import Picture, load, table

CODECS = ("fw", "fw-collage", "spiht", "bitplane", "fw-bitplane", "lifsm", "ifsm", "moments")
GRID, LARGE = (2, 5), (4000, 6000)


def round_trip(name: str, image: Picture) -> tuple[float, float]:
    start = time.process_time()
    data = fwcode.encode(image, name)
    middle = time.process_time()
    fwcode.decode(data)
    return middle - start, time.process_time() - middle


def growth(name: str, image: Picture) -> list[str]:
    small = np.median([round_trip(name, image) for _ in range(4)][1:], axis=0)
    large = round_trip(name, np.tile(image, GRID))
    return [f"{big / one:.1f}x ({big:.2f} s)" for big, one in zip(large, small, strict=True)]


def whole_process(folder: str, *arguments: str) -> list[str]:
    process = subprocess.Popen([sys.executable, "-m", "fwcode", *arguments], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    busy, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
    return [f"`fwcode {' '.join(arguments)}`", f"{busy:.1f} s", f"{peak:.2f} GB"]


def mosaic(images: list[Picture], rows: int, columns: int) -> Image.Image:
    """Of `LARGE` pixels, from equal parts of the images in turn."""
    across, down = -(-LARGE[1] // columns), -(-LARGE[0] // rows)
    cells = [images[index % len(images)][:rows, :columns] for index in range(down * across)]
    whole = np.vstack([np.hstack(cells[across * y :][:across]) for y in range(down)])
    return Image.fromarray(whole[: LARGE[0], : LARGE[1]])


def run(corpus: Path) -> str:
    photos = [load(path) for path in sorted((corpus / "kodak").iterdir())]
    wide = [photo for photo in photos if photo.shape[0] == 512]
    screens = [load(path) for path in sorted((corpus / "screen").iterdir())]
    screens = [screen for screen in screens if min(screen.shape[:2]) >= 768]
    with tempfile.TemporaryDirectory() as folder:
        mosaic(wide, 512, 768).save(f"{folder}/in.ppm")
        mosaic([*screens, *wide[:2]], 512, 768).save(f"{folder}/page.ppm")
        large = [
            whole_process(folder, "encode", "in.ppm", "clean.fwc"),
            whole_process(folder, "decode", "clean.fwc", "clean.ppm"),
            whole_process(folder, "decode", "clean.fwc", "small.ppm", "--reduce", "4"),
            whole_process(folder, "encode", "page.ppm", "page.fwc"),
        ]
    camera = fwcode.sample_image("camera")
    rows = [(f"`{name}`", *growth(name, camera)) for name in CODECS]
    return f"""
# Large images

## Ten times the pixels

Each codec with its defaults, on {GRID[0]} by {GRID[1]} copies of `data/camera.png` (2.6
megapixels): the processor time as a ratio to that for one copy, and in seconds.

{table(["codec", "encode", "decode"], rows)}

## 24 megapixels

A mosaic of Kodak images, {LARGE[1]} x {LARGE[0]} in colour, with `fw`. The page is a mosaic of
screenshots, with Kodak images all over it. Memory is the peak resident size of the whole process,
and the time is summed over its threads.

{table(["command", "processor time", "memory"], large)}
"""
