#!/usr/bin/env python3
"""Fit the models that ship with `fw` on a folder of photographs. Needs fwcode[train].

A learned model is fitted over the adaptive one of the same variant, so each variant is one run.
Released weights never change: a refit is shipped as a further model (docs/fitting.md).
"""

import argparse
import logging
from pathlib import Path

import fwcode
from fwcode.codecs.fw.fitting.schedule import fit_adaptive, fit_learned
from fwcode.codecs.fw.models.library import model_bytes
from fwcode.codecs.fw.models.model import Kind
from fwcode.core.atomic import write_atomically

VARIANTS = {  # with their rounds; the plain and fractal networks see the same crops
    "plain": (Kind(learned=False, fractal=False, exact=False), 80),
    "fractal": (Kind(learned=False, fractal=True, exact=False), 80),
    "lossless": (Kind(learned=False, fractal=False, exact=True), 30),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder of images")
    parser.add_argument("out", type=Path, help="the folder to write the weights to")
    parser.add_argument("--variant", choices=VARIANTS, action="append", help="by default, all")
    parser.add_argument("--rounds", type=int, help="of coding and fitting")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("fwcode.fit").setLevel(logging.INFO)
    images = [fwcode.read_image(path) for path in sorted(arguments.images.iterdir())]
    arguments.out.mkdir(parents=True, exist_ok=True)
    for variant in arguments.variant or VARIANTS:
        kind, rounds = VARIANTS[variant]
        model = fit_adaptive(images, kind, arguments.seed)
        write_atomically(arguments.out / f"{model.kind}.npz", model_bytes(model))
        model = fit_learned(images, model, arguments.rounds or rounds, arguments.seed)
        write_atomically(arguments.out / f"{model.kind}.npz", model_bytes(model))


if __name__ == "__main__":
    main()
