#!/usr/bin/env python3
"""Fit one of the models that ship with `fw` on a folder of photographs. Needs fwcode[train].

Released weights never change: a refit is shipped as a further model (docs/fitting.md).
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import torch
from patterned_images import patterned_images
from simulated_arrays import simulated_fields

import fwcode
from fwcode.codecs.fw.fitting.linear import even_weights
from fwcode.codecs.fw.fitting.schedule import calibrated, fit_networks, fit_sums
from fwcode.codecs.fw.fitting.warm_start import warm_start
from fwcode.codecs.fw.models import library
from fwcode.codecs.fw.models.model import Model
from fwcode.core.atomic import write_atomically

PATTERNED_SHARE = 0.13
CROPS_FOR_SUMS = (10, 20, 70)  # in each of their rounds
CROPS_FOR_PRIORS = 90
PASSES = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=library.SHIPPED)
    parser.add_argument("images", type=Path, help="a folder of images")
    parser.add_argument("out", type=Path, help="the weights file to write")
    parser.add_argument("--start", type=Path, help="a weights file, of any model, to start from")
    parser.add_argument("--rounds", type=int, default=80, help="of coding and training")
    parser.add_argument("--pace", type=float, default=1.0, help="a share of the learning rate")
    parser.add_argument("--fields", type=int, default=0, help="add so many simulated fields")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("fwcode.fit").setLevel(logging.INFO)
    description, random = (
        library.description_of(arguments.model),
        np.random.default_rng(arguments.seed),
    )
    images = [fwcode.read_image(path) for path in sorted(arguments.images.iterdir())]
    if description.steered:
        images += patterned_images(images, round(PATTERNED_SHARE * len(images)), arguments.seed)
    images += simulated_fields(arguments.fields, arguments.seed)

    donor = arguments.start and library.open_model(arguments.start)
    model = (
        warm_start(description, donor) if donor else Model(description, even_weights(description))
    )
    is_resumed = donor and donor.description.roles == description.roles
    for crops in () if is_resumed else CROPS_FOR_SUMS[-1:] if arguments.start else CROPS_FOR_SUMS:
        model = fit_sums(images, model, crops, random)
    if description.learned:
        rounds = fit_networks(images, model, arguments.rounds, random, arguments.pace, (), PASSES)
        for model in rounds:  # a fit that is cut short can go on with --start
            write_atomically(arguments.out, library.model_bytes(model))
    model = calibrated(images, model, CROPS_FOR_PRIORS, random)
    write_atomically(arguments.out, library.model_bytes(model))


if __name__ == "__main__":
    main()
