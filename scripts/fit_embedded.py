#!/usr/bin/env python3
"""Fit the constants of the embedded coders and of their post-processor, and print them.

PRIORS (codecs/embedded/priors.py) steer parsing and POINTS (codecs/embedded/scan.py) set the
decoded image, so new values of either need a new stream version.
CORRECTION_WEIGHTS is in fractal/enhance.py.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from benchmarks.common import Picture, load

from fwcode import Quadtree
from fwcode.codecs.embedded.bitplane import Bitplane
from fwcode.codecs.embedded.layout import SUBBAND
from fwcode.codecs.embedded.priors import PRIOR_BITS
from fwcode.codecs.embedded.spiht import Spiht
from fwcode.entropy.logistic import WEIGHT_BITS
from fwcode.fractal.decoded_tree import DecodedTree
from fwcode.fractal.enhance import CORRECTION_WEIGHTS, POOLS, corrections
from fwcode.images.colour import PlaneMapping

SIDE = 384
RATES = (0.03, 0.1, 0.25, 0.5, 1.0)


def crops(folder: Path, grey: bool) -> Iterator[Picture]:
    for path in sorted(folder.glob("*.png")):
        image = load(path, grey)
        top, left = ((side - SIDE) // 2 for side in image.shape[:2])
        yield image[top : top + SIDE, left : left + SIDE]


def decodings(folder: Path) -> Iterator[tuple[Quadtree, DecodedTree]]:
    """Each grey crop at one rate: its true coefficients, and the decoded ones."""
    for index, image in enumerate(crops(folder, grey=True)):
        codec = Bitplane() if index % 3 == 0 else Spiht()
        (decoded,) = codec.decode_trees(codec.encode(image, bpp=RATES[index % len(RATES)]))
        yield Quadtree.from_image(image - np.float32(128)), decoded


def priors(folder: Path) -> list:
    """Let the coder learn slowly from image to image, and average its weights in the last round."""
    images = [np.atleast_3d(image) for image in crops(folder, grey=False)]
    weights, history = None, []
    for rates in ((8, 16), (2, 4), (1, 2)):
        history.clear()
        for index in np.random.default_rng(0).permutation(len(images)):
            planes = PlaneMapping.fit(images[index]).to_planes(images[index])
            scan = Bitplane(levels=5).start_encoder(planes, int(RATES[index % 3 + 2] * SIDE**2 / 8))
            weights = 0 * scan.model.weights[:4] if weights is None else weights
            groups = scan.layout.bands[:, SUBBAND].copy()
            scan.model = scan.model._replace(weights=weights, groups=groups, rates=rates)
            while scan.advance():
                pass
            history.append(weights >> (WEIGHT_BITS - PRIOR_BITS))
    return np.mean(history, axis=0).round().astype(int).tolist()


def points(folder: Path) -> list:
    """The mean place of a magnitude in its interval: when just significant, and once refined."""
    means = []
    for truth, decoded in decodings(folder):
        ends = np.abs([decoded.lower.coefficients, decoded.upper.coefficients])
        ends = ends[:, ~decoded.zeroed.coefficients]
        inner, width = ends.min(axis=0), np.ptp(ends, axis=0)
        places = (np.abs(truth.coefficients[~decoded.zeroed.coefficients]) - inner) / width
        is_new = inner < 1.5 * width
        means.append([np.average(places[m], weights=width[m] ** 2) for m in (is_new, ~is_new)])
    return np.mean(means, axis=0, dtype=float).round(2).tolist()


def correction_weights(folder: Path) -> list:
    """Least squares, with each image's error counted relative to the plain decoder's."""
    count = len(POOLS)
    moments = np.zeros((len(CORRECTION_WEIGHTS), 2, count + 1, count + 1))
    for truth, decoded in decodings(folder):
        errors = truth.with_coefficients(truth.coefficients - decoded.tree.coefficients)
        plain, zeroed = np.square(errors.coefficients, dtype=float).sum(), decoded.zeroed
        for level, subband, moves in corrections(decoded):
            columns = np.stack([*moves, errors.band(level, subband)], axis=-1)
            for kind in range(2):
                rows = columns[zeroed.band(level, subband) == kind]
                moments[truth.levels - 1 - level, kind] += rows.T @ rows / plain
    fitted = np.linalg.solve(moments[..., :count, :count], moments[..., :count, count:])
    return fitted[..., 0].round(2).tolist()


def main() -> None:
    fits = {"PRIORS": priors, "POINTS": points, "CORRECTION_WEIGHTS": correction_weights}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constant", choices=fits)
    parser.add_argument("images", type=Path, help=f"a folder of PNGs at least {SIDE} pixels a side")
    arguments = parser.parse_args()
    print(f"{arguments.constant} = {fits[arguments.constant](arguments.images)}")


if __name__ == "__main__":
    main()
