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
from fwcode.codecs.fw.models.description import (
    CONDITIONS,
    EVEN_ODDS,
    LOG_SIZE,
    LOG_SPREAD,
    ODD_ODDS,
    SHIFT,
    SIGN_ODDS,
    Role,
)
from fwcode.codecs.fw.models.model import Model, network_name
from fwcode.entropy.network import ONE, quantise_layer

BATCH = 4096
_KEPT_BYTES = 400 << 20  # of older examples, to draw batches from
_RATE, _ADAM_RATE, _DECAY, _MOMENTUM = 0.012, 0.004, 0.02, 0.92
_ZERO_EDGES, _EXACT_ZERO_EDGES = (0.72, 0.45), (0.5, 0.5)  # where each quantiser leaves zero
_BLENDS, _MOST_CHECKED = (0, 0.25, 0.5, 0.75, 1), 60_000
_EDGE_SHARPNESS = 10
_SIZE_WEIGHT, _REFINING_WEIGHT = 0.7, 30


class Trainer:
    """A network, its optimisers and a store of recent examples."""

    def __init__(self, model: Model, role: Role, faint: bool) -> None:
        """Start from the model's own network, or at random if it has none yet."""
        described, self.name = model.description.roles[role], network_name(role, faint)
        self.refining, self.exact = role.refining, model.description.exact
        self.outputs, start = described.outputs, model.layers(self.name)
        inputs = CONDITIONS + len(described.plain_inputs if faint else described.all_inputs)
        hidden = [len(biases) for _, biases, _ in start[:-1]]
        hidden = hidden or list(described.faint_hidden if faint else described.hidden)
        widths = [inputs, *hidden, self.outputs if role.refining else LOG_SPREAD + 1]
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
        self.momenta = [torch.zeros_like(weights) for weights in self.weights[:-1]]
        adapted = [self.weights[-1], *self.biases]
        self.adam = torch.optim.Adam(adapted, betas=(0.9, 0.99), fused=True)
        self.store: Columns = ()
        self.added = 0
        # Where the CPU has it, half precision in the hidden layers doubles the speed.
        abilities = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}
        self.dtype = torch.bfloat16 if abilities.get("avx512_bf16") else torch.float32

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
            self._step(float(rate))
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
        return self._coding_loss(outputs.unbind(), norms, log_norms, left[:, 0])

    def _coding_loss(self, outputs: Any, norms: Any, log_norms: Any, left: Any) -> Any:
        """The cost in nats of a soft stand-in for the quantiser; the cells calibrate the rest.

        The centre is fitted as that of a Student's t, and the magnitude as an exponential.
        """
        error = left - norms * outputs[SHIFT]
        variance = (norms * outputs[LOG_SPREAD].clamp(-6, 6).exp()) ** 2 + 0.02
        centring = 0.5 * variance.log() + 2.5 * torch.log1p((error**2 + 0.06) / (4 * variance))
        size, edges = error.detach().abs(), _EXACT_ZERO_EDGES if self.exact else _ZERO_EDGES
        even, odd = (torch.sigmoid(_EDGE_SHARPNESS * (size - edge)) for edge in edges)
        cross_entropy = functional.binary_cross_entropy_with_logits
        zeros = cross_entropy(outputs[EVEN_ODDS], even) + cross_entropy(outputs[ODD_ODDS], odd)
        mean = torch.exp2((outputs[LOG_SIZE] + log_norms).clamp(-8, 24)) + 0.03
        sent = (even + odd) / 2
        sizes = sent * (mean.log() + ((size - 0.75).relu() + 0.05) / mean)
        signs = cross_entropy(outputs[SIGN_ODDS], (error > 0).float(), sent)
        return _SIZE_WEIGHT * (centring + sizes).mean() + zeros / 2 + signs

    @torch.no_grad()
    def _step(self, rate: float) -> None:
        """Adam for the last layer and the biases; orthogonalised momentum (Muon) for the rest."""
        self.adam.param_groups[0]["lr"] = _ADAM_RATE * rate
        self.adam.step()
        self.adam.zero_grad()
        for weights, momentum in zip(self.weights, self.momenta, strict=False):
            gradient, weights.grad = weights.grad, None
            assert gradient is not None
            momentum.lerp_(gradient, 1 - _MOMENTUM)
            update = _orthogonalised(gradient.lerp_(momentum, _MOMENTUM).to(self.dtype))
            weights.mul_(1 - _DECAY * _RATE * rate).sub_(update, alpha=_RATE * rate)

    def export(self) -> Weights:
        """The network as a model stores it."""
        arrays: Weights = {}
        shifts = []
        for index, layer in enumerate(zip(self.weights, self.biases, strict=True)):
            kept = self.outputs if index + 1 == len(self.weights) else None
            weights, biases, shift = quantise_layer(*(p.detach().numpy()[:kept] for p in layer))
            weights = weights if index else np.roll(weights, -CONDITIONS, axis=1)
            arrays |= {f"{self.name}.weights{index}": weights, f"{self.name}.biases{index}": biases}
            shifts.append(shift)
        return arrays | {f"{self.name}.shifts": np.array(shifts, np.uint8)}


def _orthogonalised(matrix: Any) -> Any:
    """Newton-Schulz steps that bring every singular value near one."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(4):
        gram = matrix @ matrix.T
        factor = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrix = torch.addmm(matrix, factor, matrix, beta=3.4445)
    return matrix
