"""Zarr arrays beside Blosc, and what the fixed grid costs, and what predicting slices gives."""

from pathlib import Path
from typing import Any

import numpy as np
import zarr
from scipy import ndimage

import fwcode
from benchmarks.common import Picture, table

CHUNKS = (256, 256)
BLOSC = {
    shuffle: zarr.codecs.BloscCodec(cname="zstd", clevel=9, shuffle=shuffle)
    for shuffle in ("shuffle", "bitshuffle")
}
TARGETS: dict[str, dict[str, Any]] = {
    "lossless": {"lossless": True},
    "`max_error=2`": {"max_error": 2},
    "`psnr=50`": {"psnr": 50},
}
SLICES, SIDE = 12, 128
GRID_BOUNDS = (1e-2, 1e-3)  # of an array's range, and of each sample


def stored(image: Picture, chunks: tuple[int, ...] = CHUNKS, **codecs: Any) -> int:
    """The bytes of an array's chunks."""
    store: dict[str, Any] = {}
    array = zarr.create_array(store, shape=image.shape, dtype=image.dtype, chunks=chunks, **codecs)
    array[:] = image
    return sum(len(chunk) for key, chunk in store.items() if key.startswith("c/"))


def ours(image: Picture, target: dict[str, Any]) -> int:
    configuration = target | ({"peak": int(np.ptp(image))} if "psnr" in target else {})
    serializer = {"name": "fwcode", "configuration": configuration}
    return stored(image, serializer=serializer, compressors=None)


def zarr_section(corpus: Path) -> str:
    images = {path.stem: fwcode.read_image(path) for path in sorted(corpus.glob("deep/*.png"))}
    rows, sizes = [], []
    for name, image in images.items():
        blosc = min(stored(image, compressors=codec) for codec in BLOSC.values())
        sizes.append([blosc, *(ours(image, target) for target in TARGETS.values())])
        rows.append((f"`{name}`", f"{image.nbytes:,}", *(f"{size:,}" for size in sizes[-1])))
    totals = np.sum(sizes, axis=0)
    rows.append(("all, against Blosc", "", "", *(f"{n / totals[0] - 1:+.1%}" for n in totals[1:])))
    return f"""
## Zarr

Bytes of the chunks of each 16-bit image of `deep`, in chunks of {CHUNKS[0]} x {CHUNKS[1]}. Blosc
has Zstandard at level 9, and for each image the better of its two shuffles. The peak for `psnr` is
the image's spread.

{table(["image", "raw", "Blosc-Zstd", *TARGETS], rows)}
"""


def grid_section(corpus: Path) -> str:
    rows, changes = [], []
    for path in sorted(corpus.glob("fields/*.npy")):
        array = np.load(path)
        row, spread = [], float(np.nanmax(array)) - float(np.nanmin(array))
        for share in GRID_BOUNDS:
            serializer = {"name": "fwcode", "configuration": {"max_error": share * spread}}
            chunk = stored(array, array.shape, serializer=serializer, compressors=None)
            row.append(chunk / len(fwcode.encode(array, max_error=share * spread)) - 1)
        changes.append(row)
        relative = 8 * len(fwcode.encode(array, relative_error=GRID_BOUNDS[-1])) / array.size
        kind = f"{' x '.join(map(str, array.shape))}, `{array.dtype}`"
        rows.append((f"`{path.stem}`", kind, *(f"{n:+.1%}" for n in row), f"{relative:.2f}"))
    rows.append(("mean", "", *(f"{n:+.1%}" for n in np.mean(changes, axis=0)), ""))
    header = ["array", "shape and type", *(f"bound {share:g}" for share in GRID_BOUNDS)]
    return f"""
## The fixed grid

The size of each array of `fields` as one Zarr chunk with a `max_error`, against its file from
`fwcode.encode` with the same bound, which may leave the grid. The bound is a share of the array's
range, and the chunk's fill value is 0. The last column is the rate of a file with
`relative_error={GRID_BOUNDS[-1]:g}`.

{table([*header, "relative, bits a sample"], rows)}
"""


def stacks(corpus: Path) -> dict[str, Picture]:
    chance = np.random.default_rng(0)
    cells = fwcode.read_image(corpus / "deep" / "micro_cells.png")[:SIDE, :SIDE].astype(float)
    blurs = [ndimage.gaussian_filter(cells, abs(z - SLICES / 2) / 2) for z in range(SLICES)]
    scene = fwcode.sample_image("camera")
    film = np.stack([scene[100 : 100 + SIDE, 150 : 150 + SIDE]] * SLICES)
    for step, frame in enumerate(film):
        frame[80:110, 8 * step : 8 * step + 30] = scene[300:330, 300:330]
    corners = chance.integers(0, len(scene) - SIDE, (SLICES, 2))
    return {
        "a sweep of focus": np.rint(blurs).astype(np.uint16),
        "the same, with photon noise": chance.poisson(blurs).astype(np.uint16),
        "a patch crossing a still scene": film,
        "crops at random places, which may overlap": np.stack(
            [scene[y : y + SIDE, x : x + SIDE] for y, x in corners]
        ),
    }


def stacks_section(corpus: Path) -> str:
    rows = []
    for name, stack in stacks(corpus).items():
        changes = []
        for target in TARGETS.values():
            target = {"psnr": 40, "peak": int(np.ptp(stack))} if "psnr" in target else target
            apart = sum(len(fwcode.encode(image, **target)) for image in stack)
            changes.append(f"{len(fwcode.encode(stack, **target)) / apart - 1:+.1%}")
        rows.append((name, *changes))
    return f"""
## Stacks

The size of one `fw` file of {SLICES} slices of {SIDE} x {SIDE}, against a file for each slice. The
stacks are synthetic, made from `micro_cells` and `camera`; a real one with noise or motion gains
less than the still ones here. The peak is the stack's spread.

{table(["stack", "lossless", "`max_error=2`", "`psnr=40`"], rows)}
"""


def run(corpus: Path) -> str:
    sections = zarr_section(corpus), grid_section(corpus), stacks_section(corpus)
    return "# Zarr chunks and stacks\n" + "".join(sections)
