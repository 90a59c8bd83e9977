#!/usr/bin/env python3
"""Fit the weights of the pixel coder. Needs fwcode[train].

Each round codes seeded crops with the weights so far, keeps what the networks saw, and trains on
that. Released weights never change: a refit is shipped as a further model.
"""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from pixel_fitting import material
from pixel_fitting.material import Array
from pixel_fitting.networks import DensityNetwork, MixerNetwork, export_density, export_mixer, train

from fwcode.codecs.pixel.encoder.streams import STEP_ERROR_BITS, Errors, StreamEncoder
from fwcode.codecs.pixel.model import density, mixer, shortcuts
from fwcode.codecs.pixel.model.canvas import DRAWN, PHOTOGRAPHIC
from fwcode.codecs.pixel.model.examples import kept, new_examples
from fwcode.codecs.pixel.model.scan import code_tile
from fwcode.codecs.pixel.model.tile import Weights, new_tile, save_weights
from fwcode.codecs.pixel.stream import Rectangle, coding_order
from fwcode.entropy.adaptive import LONGEST_MEMORY, Cells, new_cells, probabilities
from fwcode.entropy.range_coder import new_encoder

BOUNDS = (0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 3, 6)
LOSSY_SCREENS = 0.45
MOST_DENSITY_EXAMPLES, MOST_MIXER_EXAMPLES = 20_000, 40_000  # of one crop
UNSEEN_SHORTCUTS = new_cells(shortcuts.CELLS, 0.99, 1)


class Record(NamedTuple):
    """What coding one crop showed."""

    density: Array
    mixer: Array
    shortcuts: Cells


def record(image: Array, weights: Weights, lossy: bool, chance: Generator) -> Record:
    channels = np.atleast_3d(image).shape[2]
    numbers = np.atleast_3d(image)[..., coding_order(channels)]
    highest = (255 if image.dtype == np.uint8 else int(image.max()),) * channels
    encoder = StreamEncoder.of(numbers, highest, weights.copies)
    errors = Errors.bounded(highest, int(chance.choice(BOUNDS)), channels)
    if lossy:
        step = 5 * 20 ** chance.random()
        errors, encoder.kinds[:] = Errors.priced(highest, step, STEP_ERROR_BITS / step**2), DRAWN
    is_drawn = np.mean(encoder.kinds == DRAWN) > 0.5  # few of its samples reach the density
    spacing = 1 if is_drawn else 2 if channels == 1 else 5
    examples = (
        new_examples(density.EXAMPLE_WIDTH, image.size, spacing),
        new_examples(mixer.EXAMPLE_WIDTH, image.size, 3),
    )
    window = Rectangle(*(slice(0, side) for side in image.shape[:2]))
    tile = new_tile(window.shape, errors.quantiser, weights, examples)
    tile.kinds[:] = encoder.kinds
    code_tile(new_encoder(0), tile, encoder.source(window, errors))
    some = (
        kept(table)[chance.permutation(len(kept(table)))[:most]]
        for table, most in zip(examples, (MOST_DENSITY_EXAMPLES, MOST_MIXER_EXAMPLES), strict=True)
    )
    return Record(*some, tile.shortcuts.cells)


def pooled_shortcuts(records: list[Record]) -> Cells:
    """The mean of each cell over the crops, held about as firmly as it is certain."""
    cells = np.array([record.shortcuts for record in records])
    seen = (cells & LONGEST_MEMORY) - 0.999
    chances = (probabilities(cells) * seen).sum(axis=0) / seen.sum(axis=0)
    return new_cells(shortcuts.CELLS, chances, np.clip(0.5 / (1 - chances), 4, 200).astype(int))


class Fit:
    def __init__(self, photographs: list[Path], screens: list[Path], seed: int) -> None:
        torch.manual_seed(seed)
        self.photographs, self.screens = photographs, screens
        self.chance = np.random.default_rng(seed)
        self.densities = [DensityNetwork(), DensityNetwork()]
        heads = range(len(mixer.EVIDENCE))
        self.mixers = {copies: [MixerNetwork(head) for head in heads] for copies in (True, False)}
        self.shortcuts = dict.fromkeys((True, False), UNSEEN_SHORTCUTS)

    def weights(self, copies: bool) -> Weights:
        networks = export_density(self.densities), export_mixer(self.mixers[copies])
        return Weights(copies, *networks, self.shortcuts[copies])

    def _coded_screens(self, copies: bool, passes: int) -> Iterator[Record]:
        weights, chance = self.weights(copies)._replace(shortcuts=UNSEEN_SHORTCUTS), self.chance
        for path in self.screens * passes:
            image = material.screen(path, chance.choice((400, 700, 1024)), chance)
            yield record(image, weights, chance.random() < LOSSY_SCREENS, chance)
        for path in chance.choice(self.photographs, len(self.screens) * passes // 8):
            yield record(material.reduced(path, 200, chance), weights, False, chance)

    def fit_photographs(self, passes: int, steps: int, rate: float) -> None:
        weights, tables = self.weights(True), []
        for path in self.photographs * passes:
            image = material.photograph(path, 160, self.chance)
            table = record(image, weights, False, self.chance).density
            tables.append(table[table[:, -1] == PHOTOGRAPHIC])
        train(self.densities[PHOTOGRAPHIC], np.vstack(tables), steps, 1024, rate)

    def fit_drawn_density(self, passes: int, steps: int, rate: float) -> None:
        tables = (record.density for record in self._coded_screens(True, passes))
        table = np.vstack([table[table[:, -1] == DRAWN] for table in tables])
        train(self.densities[DRAWN], table, steps, 1024, rate, decay=0.05)

    def fit_mixer(self, copies: bool, passes: int, steps: int, rate: float) -> None:
        records = list(self._coded_screens(copies, passes))
        self.shortcuts[copies] = pooled_shortcuts(records)
        for head, network in enumerate(self.mixers[copies]):
            table = np.vstack([record.mixer[record.mixer[:, -3] == head] for record in records])
            share = 4 if head == mixer.COMPLETION else 1  # it has few examples
            train(network, table, steps // share, 2048, rate, decay=0.05)

    def first_round(self) -> None:
        self.fit_photographs(1, 2500, 4e-3)
        self.fit_drawn_density(1, 2000, 4e-3)
        for copies in (True, False):
            self.fit_mixer(copies, 1, 800, 1e-2)

    def second_round(self) -> None:
        self.fit_photographs(6, 40_000, 3e-3)
        self.fit_drawn_density(2, 12_000, 3e-3)
        for copies in (True, False):
            self.fit_mixer(copies, 3, 4000, 6e-3)

    def save(self, folder: Path) -> None:
        for copies in (True, False):
            save_weights(self.weights(copies), folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", type=Path, help="a folder of photographs")
    parser.add_argument("screens", type=Path, nargs="+", help="folders of drawn images")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the weights")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    screens = [path for folder in arguments.screens for path in sorted(folder.iterdir())]
    fit = Fit(sorted(arguments.photographs.iterdir()), screens, arguments.seed)
    fit.first_round()
    fit.second_round()
    arguments.out.mkdir(parents=True, exist_ok=True)
    fit.save(arguments.out)


if __name__ == "__main__":
    main()
