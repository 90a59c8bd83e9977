"""What `fwcode fit` gains on images that it has not seen."""

import statistics
import tempfile
from pathlib import Path

import numpy as np

import fwcode
from benchmarks.common import Picture, load, table

SIDE = 384
FITTED, TESTED, ROUNDS, PSNR = 20, 4, 3, 38


def mosaic(path: Path) -> Picture:
    """The middle of a photograph as a camera's sensor records it: one colour for each pixel."""
    image, (rows, columns) = load(path), np.indices((SIDE, SIDE))
    top, left = ((size - SIDE) // 2 for size in image.shape[:2])
    return image[top + rows, left + columns, rows % 2 + columns % 2]


def run(corpus: Path) -> str:
    fitted = [mosaic(path) for path in sorted((corpus / "train").iterdir())[1::4][:FITTED]]
    tested = sorted((corpus / "cid22").iterdir())[:TESTED]
    with tempfile.TemporaryDirectory() as folder:
        weights = Path(folder, "own.npz")
        weights.write_bytes(fwcode.fit_model(fitted, rounds=ROUNDS))
        sizes = [
            [len(fwcode.encode(mosaic(path), psnr=PSNR, weights=own)) for own in (None, weights)]
            for path in tested
        ]
    changes = [own / shipped - 1 for shipped, own in sizes]
    rows = [
        (path.stem, *pair, f"{change:+.1%}")
        for path, pair, change in zip(tested, sizes, changes, strict=True)
    ]
    return f"""
# Fitting to one kind of image

The kind is Bayer mosaics made from photographs, {SIDE} pixels a side.
`fit_model` ran for {ROUNDS} rounds on {FITTED} of them, made from the training images.
These are the bytes at {PSNR} dB of {TESTED} others, made from cid22.
The mean change is {statistics.mean(changes):+.1%}.

{table(["image", "shipped model", "fitted model", "change"], rows)}
"""
