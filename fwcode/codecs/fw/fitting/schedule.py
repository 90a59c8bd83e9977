"""Alternates between coding crops with the weights so far and fitting to what was seen."""

import logging
from collections.abc import Iterator

import numpy as np
import torch

from fwcode.codecs.fw.fitting.crops import Images, draw_crop
from fwcode.codecs.fw.fitting.examples import (
    Harvest,
    LinearExamples,
    Take,
    harvest,
    linear_examples,
    network_examples,
)
from fwcode.codecs.fw.fitting.linear import Weights, fit_forms
from fwcode.codecs.fw.fitting.networks import BATCH, Trainer
from fwcode.codecs.fw.models.model import Model
from fwcode.core import progress

CROPS_PER_ROUND = 24
_WARM_UP = 0.02  # of all rounds


def fit_sums(images: Images, model: Model, crops: int, random: np.random.Generator) -> Model:
    """The model with its weighted sums, and its priors, fitted once more."""
    seen = _code_crops(images, model, crops, linear_examples, random)
    weights: Weights = {**model.arrays, "priors": seen.priors(model.arrays["priors"])}
    for role in model.description.roles:
        if str(role) in seen.parts:
            examples = LinearExamples(*seen.take(str(role)))
            weights |= fit_forms(model.description, role, examples, weights)
    return Model(model.description, weights)


def fit_networks(
    images: Images,
    model: Model,
    rounds: int,
    random: np.random.Generator,
    pace: float = 1.0,
    held_out: Images = (),
    passes: float = 1.5,
) -> Iterator[Model]:
    """The model after each round of training its networks; those that it lacks start at random.

    `pace` is the share of the full learning rate to start from. A round trains on `passes` times as
    many examples as it brings. With `held_out` images there is one more model at the end, which
    keeps only as much of each network's change as helps on them.
    """
    torch.manual_seed(int(random.integers(1 << 62)))
    each_trainer = [
        Trainer(model, role, faint)
        for role, described in model.description.roles.items()
        for faint in ((False, True) if described.faint_hidden else (False,))
    ]
    trainers = {trainer.name: trainer for trainer in each_trainer}

    def with_networks(priors: np.ndarray) -> Model:
        exported = {key: value for t in trainers.values() for key, value in t.export().items()}
        return Model(model.description, {**model.arrays, **exported, "priors": priors})

    model = with_networks(model.arrays["priors"])
    for index in range(rounds):
        progress.report("fitting", index / rounds)
        seen, losses = _code_crops(images, model, CROPS_PER_ROUND, network_examples, random), {}
        for name in list(seen.parts):
            examples = seen.take(name)
            if count := len(examples[0]):
                trainers[name].add(examples)
                done = np.linspace(index, index + 1, int(passes * count / BATCH) + 2) / rounds
                rates = pace * np.minimum(done / _WARM_UP, 1 - done)
                losses[name] = round(trainers[name].train(rates, random), 4), count
        logging.getLogger("fwcode.fit").info("round %d: %s", index + 1, losses)
        model = with_networks(seen.priors(model.arrays["priors"]))
        yield model
    if held_out:
        seen = _code_crops(held_out, model, CROPS_PER_ROUND // 2, network_examples, random)
        lots = {name: seen.take(name) for name in list(seen.parts)}
        kept = {
            name: trainers[name].keep_what_carries_over(lot)
            for name, lot in lots.items()
            if len(lot[0])
        }
        logging.getLogger("fwcode.fit").info("shares of the change kept: %s", kept)
        yield with_networks(model.arrays["priors"])


def calibrated(images: Images, model: Model, crops: int, random: np.random.Generator) -> Model:
    """With the first probabilities that its weights give."""
    for count in (crops // 3, crops):
        priors = _code_crops(images, model, count, None, random).priors(model.arrays["priors"])
        model = Model(model.description, {**model.arrays, "priors": priors})
    return model


def _code_crops(
    images: Images, model: Model, count: int, take: Take | None, random: np.random.Generator
) -> Harvest:
    crops = (draw_crop(images, model, random) for _ in range(count))
    return harvest(model, crops, take, random)
