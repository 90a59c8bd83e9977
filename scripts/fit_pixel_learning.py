#!/usr/bin/env python3
"""Fit the weights that pixel model 1 starts each tile with. Needs fwcode[train].

The network sees its own earlier errors, so examples are taken anew in each round, with the weights
so far. Released weights never change: a refit is shipped as a further model.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from pixel_fitting import material
from pixel_fitting.material import Array
from pixel_fitting.networks import LearningNetwork

from fwcode.codecs.fw.fitting.muon import Muon
from fwcode.codecs.pixel.learning.learner import EXAMPLE_WIDTH, NETWORKS, new_learner
from fwcode.codecs.pixel.learning.scan import code_tile_learning
from fwcode.codecs.pixel.model.canvas import PHOTOGRAPHIC
from fwcode.codecs.pixel.model.examples import kept, new_examples
from fwcode.codecs.pixel.model.source import exact_source
from fwcode.codecs.pixel.model.tile import PixelQuantiser, new_tile, shipped_weights
from fwcode.codecs.pixel.stream import coding_order, to_colours
from fwcode.entropy.range_coder import new_encoder

SPACING, BATCH, WARM_UP = 2, 4096, 0.03
FAR_EDGE = 6e4  # an open bin's edge must fit half precision
ROUNDS = (64, 1, 300, 1.0), (128, 7, 7000, 0.8), (128, 6, 5000, 0.5)
"""The crops' side and how many each photograph gives; the steps of training, and their pace."""


def examples_of(image: Array, networks: Array) -> Array:
    samples = np.atleast_3d(image)
    numbers = samples[..., coding_order(samples.shape[2])]
    highest = (255 if image.dtype == np.uint8 else int(image.max()),) * samples.shape[2]
    examples = new_examples(EXAMPLE_WIDTH, image.size // SPACING, SPACING)
    tile = new_tile(image.shape[:2], PixelQuantiser(highest), shipped_weights(True))
    tile.kinds[:] = PHOTOGRAPHIC
    learner = new_learner(tile.canvas, networks, examples)
    code_tile_learning(new_encoder(0), tile, exact_source(to_colours(numbers, highest)), learner)
    return kept(examples).clip(-FAR_EDGE, FAR_EDGE).astype(np.float16)


def rows_of(networks: list[LearningNetwork]) -> Array:
    return np.stack([network.row() for network in networks])


def train(network: LearningNetwork, examples: Array, steps: int, pace: float) -> None:
    table, losses = torch.from_numpy(examples), []
    optimiser = Muon(
        *([getattr(each, part) for each in network.layers] for part in ("weight", "bias"))
    )
    for done in np.linspace(0, 1, steps):
        loss = network(table.index_select(0, torch.randint(len(table), (BATCH,))).float())
        loss.backward()
        optimiser.step(pace * min(done / WARM_UP, 1 - done))
        losses.append(loss.item())
    logging.info("%.4f bits on %d examples", np.mean(losses[-steps // 20 :]), len(table))


def fit_round(
    networks: list[LearningNetwork],
    paths: list[Path],
    plan: tuple[int, int, int, float],
    chance: Generator,
) -> None:
    (side, crops, steps, pace), rows = plan, rows_of(networks).astype(np.float32)
    tables = [examples_of(material.photograph(path, side, chance), rows) for path in paths * crops]
    for channel, network in enumerate(networks):
        own = np.vstack([table[table[:, -1] == channel] for table in tables])
        train(network, own, steps, pace)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", type=Path, help="a folder of photographs")
    parser.add_argument("--out", type=Path, required=True, help="rewritten after each round")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(arguments.seed)
    networks = [LearningNetwork() for _ in range(NETWORKS)]
    paths, chance = sorted(arguments.photographs.iterdir()), np.random.default_rng(arguments.seed)
    for plan in ROUNDS:
        fit_round(networks, paths, plan, chance)
        np.savez_compressed(arguments.out, weights=rows_of(networks))


if __name__ == "__main__":
    main()
