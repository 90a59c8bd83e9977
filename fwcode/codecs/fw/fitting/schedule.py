"""Alternates between coding crops with the weights so far and fitting to what was seen."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from fwcode.codecs.fw.fitting.crops import draw_crop
from fwcode.codecs.fw.fitting.examples import (
    Harvest,
    Take,
    harvest,
    linear_examples,
    network_examples,
)
from fwcode.codecs.fw.fitting.linear import Weights, even_weights, fit_forms
from fwcode.codecs.fw.fitting.networks import BATCH, Trainer
from fwcode.codecs.fw.models.model import Kind, Model
from fwcode.core import progress

Images = Sequence[NDArray[Any]]
CROPS_PER_ROUND = 16
_LINEAR_ROUNDS = (10, 20, 70)  # crops in each
_PASSES = 2.0  # over as many examples as a round brings
_WARM_UP = 0.01


def fit_adaptive(images: Images, kind: Kind, seed: int) -> Model:
    random, weights = np.random.default_rng(seed), even_weights(kind)
    for crops in _LINEAR_ROUNDS:
        seen = _code_crops(images, Model(kind, weights), crops, linear_examples, random)
        weights = weights | {"priors": seen.priors(weights["priors"])}
        for role in list(seen.parts):
            weights |= fit_forms(role, kind.fractal, seen.take(role), weights)
    return _calibrated(images, kind, weights, _LINEAR_ROUNDS[-1], random)


def fit_learned(images: Images, start: Model, rounds: int, seed: int, pace: float = 1.0) -> Model:
    """Fit new networks over an adaptive model, or go on with those of a learned one.

    `pace` is the share of the full learning rate to start from.
    """
    kind, random = start.kind._replace(learned=True), np.random.default_rng(seed)
    batches = np.random.default_rng([seed, 1])  # apart, so that every kind sees the same crops
    torch.manual_seed(seed)
    weights = even_weights(kind)
    weights |= {name: array for name, array in start.arrays.items() if name.startswith("code")}
    weights["priors"] = start.arrays["priors"]
    trainers = {role: Trainer(kind, role, start.layers(role)) for role in kind.roles()}
    for role, trainer in trainers.items():
        weights |= trainer.export() if role.refining else {}
    for index in range(rounds):
        progress.report("fitting", index / rounds)
        seen = _code_crops(images, Model(kind, weights), CROPS_PER_ROUND, network_examples, random)
        weights, losses = weights | {"priors": seen.priors(weights["priors"])}, {}
        for role in list(seen.parts):
            trainer, examples = trainers[role], seen.take(role)
            if len(examples[0]):
                trainer.add(examples)
                done = np.linspace(index, index + 1, int(_PASSES * len(examples[0]) / BATCH) + 2)
                rates = pace * np.minimum(done / rounds / _WARM_UP, 1 - done / rounds)
                losses[str(role)] = round(trainer.train(rates, batches), 4), len(examples[0])
                weights |= trainer.export()
        logging.getLogger("fwcode.fit").info("%s, round %d: %s", kind, index + 1, losses)
    for trainer in trainers.values():  # also those that no image had a use for
        weights |= trainer.export()
    return _calibrated(images, kind, weights, min(4 * rounds + 12, 120), random)


def _code_crops(
    images: Images, model: Model, count: int, take: Take | None, random: np.random.Generator
) -> Harvest:
    crops = (draw_crop(images, model.kind.exact, random) for _ in range(count))
    return harvest(model, crops, take, random)


def _calibrated(
    images: Images, kind: Kind, weights: Weights, crops: int, random: np.random.Generator
) -> Model:
    """With the probabilities that the final weights give."""
    for count in (crops // 3, crops):
        seen = _code_crops(images, Model(kind, weights), count, None, random)
        weights = weights | {"priors": seen.priors(weights["priors"])}
    return Model(kind, weights)
