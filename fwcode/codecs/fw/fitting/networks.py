"""Trains one network in floating point, and rounds it to the codec's fixed point."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from fwcode.codecs.fw.coding.networks import LOG_NORM
from fwcode.codecs.fw.coding.refinement import OUTPUT_UNIT
from fwcode.codecs.fw.fitting.examples import Columns
from fwcode.codecs.fw.fitting.linear import Weights
from fwcode.codecs.fw.fitting.losses import level_loss, rank_loss
from fwcode.codecs.fw.fitting.muon import Muon
from fwcode.codecs.fw.models.description import CONDITIONS, LOG_SPREAD, Role
from fwcode.codecs.fw.models.model import Model, network_name, stored_network
from fwcode.entropy.network import ONE, quantise_layer

BATCH = 4096
_KEPT_BYTES = 400 << 20  # of older examples, to draw batches from
_BLENDS, _MOST_CHECKED = (0, 0.25, 0.5, 0.75, 1), 60_000
_REFINING_WEIGHT = 30


class Trainer:
    """A network, its optimisers and a store of recent examples."""

    def __init__(self, model: Model, role: Role, faint: bool) -> None:
        """Start from the model's own network, or at random if it has none yet."""
        described, self.name = model.description.roles[role], network_name(role, faint)
        self.refining, self.exact = role.refining, model.description.exact
        self.ranked = model.description.ranked
        self.outputs, start = described.outputs, model.layers(self.name)
        inputs = CONDITIONS + len(described.inputs_of(faint))
        hidden = [len(biases) for _, biases, _ in start[:-1]]
        hidden = hidden or list(described.faint_hidden if faint else described.hidden)
        widths = [
            inputs,
            *hidden,
            self.outputs if role.refining else max(self.outputs, LOG_SPREAD + 1),
        ]
        self.weights = [torch.randn(o, i) * i**-0.5 for i, o in pairwise(widths)]
        self.weights[-1].zero_()
        self.biases = [torch.zeros(width) for width in widths[1:]]
        for index, (weights, biases, shift) in enumerate(start):
            weights = weights if index else np.roll(weights, CONDITIONS, axis=1)
            self.weights[index][: len(weights)] = torch.tensor(weights / 2**shift)
            self.biases[index][: len(weights)] = torch.tensor((biases / 2**shift - 0.5) / ONE)
        self.first = [parameter.clone() for parameter in self.weights + self.biases]
        for parameter in self.weights + self.biases:
            parameter.requires_grad_()
        self.store: Columns = ()
        self.added = 0
        # Where the CPU has it, half precision in the hidden layers doubles the speed.
        abilities = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}
        self.dtype = torch.bfloat16 if abilities.get("avx512_bf16") else torch.float32
        self.optimiser = Muon(self.weights, self.biases, self.dtype)

    def add(self, examples: Columns) -> None:
        """Keep these examples in place of the oldest."""
        room = _KEPT_BYTES // (2 * examples[0].shape[1])
        self.store = self.store or tuple(np.empty((room, *c.shape[1:]), c.dtype) for c in examples)
        rows = np.arange(self.added, self.added + len(examples[0])) % room
        for kept, new in zip(self.store, examples, strict=True):
            kept[rows] = new
        self.added += len(rows)

    def train(self, rates: Iterable[float], random: np.random.Generator) -> float:
        """One step at each of these shares of the full learning rate; gives the mean loss."""
        losses, stored = [], min(self.added, len(self.store[0]))
        for rate in rates:
            rows = random.integers(stored, size=BATCH)
            loss = self.loss(tuple(column.take(rows, 0) for column in self.store))
            loss.backward()
            self.optimiser.step(float(rate))
            losses.append(loss.item())
        return float(np.mean(losses))

    @torch.no_grad()
    def keep_what_carries_over(self, unseen: Columns) -> float:
        """Go back towards the first weights as far as suits these examples; gives the share kept.

        Muon's steps have one size, however weak the gradient, so on few images it learns their
        accidents as readily as their kind. Other images show how much of a change is worth having.
        """
        parameters, losses = self.weights + self.biases, {}
        last = [parameter.clone() for parameter in parameters]
        for index in (len(self.weights) - 1, -1):  # an output that only fitting reads has no start
            self.first[index][self.outputs :] = last[index][self.outputs :]

        def blend(share: float) -> None:
            for parameter, first, fitted in zip(parameters, self.first, last, strict=True):
                parameter.copy_(first.lerp(fitted, share))

        sample = tuple(column[:: len(column) // _MOST_CHECKED + 1].copy() for column in unseen)
        for share in _BLENDS:
            blend(share)
            losses[share] = self.loss(sample).item()
        best = min(losses, key=losses.__getitem__)
        blend(best)
        return best

    def loss(self, examples: Columns) -> Any:
        """The mean loss on these examples."""
        inputs, norms, left = map(torch.from_numpy, examples)
        values = inputs.to(self.dtype).mul_(1 / ONE)
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            values = functional.linear(
                values, weights.to(self.dtype), biases.to(self.dtype)
            ).relu_()
        outputs = torch.addmm(self.biases[-1][:, None], self.weights[-1], values.float().T)
        if self.refining:
            return _REFINING_WEIGHT * functional.mse_loss(outputs * OUTPUT_UNIT, left.T)
        log_norms = inputs[:, LOG_NORM] * (2 / ONE)
        if self.ranked:
            return rank_loss(outputs, norms, log_norms, left[:, 0])
        return level_loss(outputs, norms, log_norms, left[:, 0], self.exact)

    def export(self) -> Weights:
        """The network as a model stores it."""
        layers = [
            (w.detach().numpy(), b.detach().numpy())
            for w, b in zip(self.weights, self.biases, strict=True)
        ]
        layers[0] = np.roll(layers[0][0], -CONDITIONS, axis=1), layers[0][1]
        layers[-1] = layers[-1][0][: self.outputs], layers[-1][1][: self.outputs]
        return stored_network(self.name, [quantise_layer(*layer) for layer in layers])
