"""Trains one role's network in floating point, and rounds it to the codec's fixed point."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from fwcode.codecs.fw.coding.contexts import CODING_OUTPUTS, LOG_SIZE, SHIFT, SIGN_ODDS
from fwcode.codecs.fw.coding.predictor import FACTS, LOG_NORM
from fwcode.codecs.fw.coding.refinement import OUTPUT_UNIT
from fwcode.codecs.fw.fitting.examples import Columns
from fwcode.codecs.fw.fitting.linear import Weights
from fwcode.codecs.fw.models.model import Kind, input_taps
from fwcode.codecs.fw.models.taps import Role
from fwcode.entropy.network import ONE, Layer, quantise_layer

BATCH = 1024
_KEPT_BYTES = 400 << 20  # of older examples, to draw batches from
_RATE, _ADAM_RATE, _DECAY, _MOMENTUM = 0.012, 0.004, 0.02, 0.92


def hidden_widths(kind: Kind, role: Role) -> tuple[int, ...]:
    if kind.exact:
        return 96, 64, 32
    if role.chroma:
        return 80, 48
    return (112, 64, 32) if role.refining else (144, 80, 48)


class Trainer:
    """A network, its optimisers and a store of recent examples."""

    def __init__(self, kind: Kind, role: Role, start: list[Layer]) -> None:
        self.kind, self.role = kind, role
        inputs = len(input_taps(role, kind.fractal)[0]) + FACTS
        self.outputs = 3 if role.refining else CODING_OUTPUTS
        hidden = [len(biases) for _, biases, _ in start[:-1]] or hidden_widths(kind, role)
        # One output more than the codec reads: the spread that weighs the centre's errors.
        widths = [inputs, *hidden, self.outputs + 1]
        self.weights = [torch.randn(o, i) * i**-0.5 for i, o in pairwise(widths)]
        self.weights[-1].zero_()
        self.biases = [torch.zeros(width) for width in widths[1:]]
        for index, (weights, biases, shift) in enumerate(start):
            self.weights[index][: len(weights)] = torch.tensor(weights / 2**shift)
            self.biases[index][: len(weights)] = torch.tensor((biases / 2**shift - 0.5) / ONE)
        for parameter in self.weights + self.biases:
            parameter.requires_grad_()
        self.momenta = [torch.zeros_like(weights) for weights in self.weights[:-1]]
        self.adam = torch.optim.Adam(
            [self.weights[-1], *self.biases], betas=(0.9, 0.99), fused=True
        )
        self.store: Columns = ()
        self.added = 0

    def add(self, examples: Columns) -> None:
        room = _KEPT_BYTES // (2 * examples[0].shape[1])
        self.store = self.store or tuple(np.empty((room, *c.shape[1:]), c.dtype) for c in examples)
        rows = np.arange(self.added, self.added + len(examples[0])) % room
        for kept, new in zip(self.store, examples, strict=True):
            kept[rows] = new
        self.added += len(rows)

    def train(self, rates: np.ndarray, random: np.random.Generator) -> float:
        """One step at each of these fractions of the full learning rate; gives the mean loss."""
        total, stored = 0.0, min(self.added, len(self.store[0]))
        loss_of = _refining_loss if self.role.refining else self._coding_loss
        for rate in rates:
            rows = random.integers(stored, size=BATCH)
            inputs, norms, left = (torch.from_numpy(column.take(rows, 0)) for column in self.store)
            values = inputs = inputs.float().mul_(1 / ONE)
            for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
                values = functional.linear(values, weights, biases).relu_()
            outputs = torch.addmm(self.biases[-1][:, None], self.weights[-1], values.T)
            loss = loss_of(outputs, inputs, norms, left.T)
            loss.backward()
            self._step(float(rate))
            total += loss.item()
        return total / max(len(rates), 1)

    def _coding_loss(self, outputs: Any, inputs: Any, norms: Any, left: Any) -> Any:
        """The cost in nats of a soft stand-in for the quantiser; the cells calibrate the rest."""
        outputs = outputs.unbind()
        error = left[0] - norms * outputs[SHIFT]
        variance = (norms * outputs[CODING_OUTPUTS].clamp(-6, 6).exp()) ** 2 + 0.02
        centring = 0.5 * variance.log() + 2.5 * torch.log1p((error**2 + 0.06) / (4 * variance))
        size = error.detach().abs()
        edges = (0.5, 0.5) if self.kind.exact else (0.72, 0.45)
        even, odd = (torch.sigmoid(10 * (size - edge)) for edge in edges)
        odds = functional.binary_cross_entropy_with_logits
        zeros = odds(outputs[0], even) + odds(outputs[1], odd)
        log_norms = 2 * inputs[:, LOG_NORM - FACTS]
        mean = torch.exp2((outputs[LOG_SIZE] + log_norms).clamp(-8, 24)) + 0.03
        sent = (even + odd) / 2
        sizes = sent * (mean.log() + ((size - 0.75).relu() + 0.05) / mean)
        signs = odds(outputs[SIGN_ODDS], (error > 0).float(), sent)
        return (centring + sizes).mean() * 0.7 + zeros / 2 + signs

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
            update = _orthogonalised(gradient.lerp_(momentum, _MOMENTUM))
            weights.mul_(1 - _DECAY * _RATE * rate).sub_(update, alpha=_RATE * rate)

    def export(self) -> Weights:
        arrays: Weights = {}
        shifts = []
        for index, layer in enumerate(zip(self.weights, self.biases, strict=True)):
            kept = self.outputs if index + 1 == len(self.weights) else None
            weights, biases, shift = quantise_layer(*(p.detach().numpy()[:kept] for p in layer))
            arrays |= {f"{self.role}.weights{index}": weights, f"{self.role}.biases{index}": biases}
            shifts.append(shift)
        return arrays | {f"{self.role}.shifts": np.array(shifts, np.uint8)}


def _refining_loss(outputs: Any, inputs: Any, norms: Any, left: Any) -> Any:
    return ((outputs[:3] * OUTPUT_UNIT - left) ** 2).mean() * 30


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
