"""The pixel coder's networks in PyTorch, and their export to what the kernels read."""

import logging
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from fwcode.codecs.pixel.learning.network import WIDTHS
from fwcode.codecs.pixel.model import density, mixer
from fwcode.codecs.pixel.model.density import DensityWeights
from fwcode.codecs.pixel.model.mixer import MixerWeights
from fwcode.codecs.pixel.model.surroundings import INPUTS, UNIT
from fwcode.core.simd import INTEGER_LANES

_LARGEST_HIDDEN_WEIGHT, _LARGEST_EMBEDDING = 4.0, 1.98  # what the stored integers hold


def _positive(output: Tensor) -> Tensor:
    output = output.clamp(-density.LARGEST_OUTPUT, density.LARGEST_OUTPUT)
    return torch.exp(torch.asinh(output))


def _mean_bits(outputs: Tensor, edges: Tensor) -> Tensor:
    """Of the bins between these edges, under the mixtures that a network's outputs give."""
    shares, centres, sharpness = outputs.T.contiguous().chunk(3)
    shares, sharpness = _positive(shares) ** 2, _positive(sharpness)
    distances = (edges.T[:, None] - centres) * sharpness
    sines = distances * torch.rsqrt(distances**2 + 1)
    below, above = sines * (0.75 - 0.25 * sines**2)
    masses = (shares * (above - below)).sum(0) / shares.sum(0)
    return -torch.log2(masses.clamp(min=0) + 1e-6).mean()


class DensityNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(INPUTS, density.FIRST_HIDDEN)
        self.second = nn.Linear(density.FIRST_HIDDEN, density.LAST_HIDDEN)
        self.last = nn.Linear(density.LAST_HIDDEN, density.OUTPUTS)
        with torch.no_grad():
            self.last.weight *= 0.2
            self.last.bias.view(3, -1)[2] = torch.linspace(-1.5, 2, density.OUTPUTS // 3)

    def forward(self, examples: Tensor) -> Tensor:
        """The mean length of the examples' samples, in bits."""
        inputs, edges = examples[:, :INPUTS], examples[:, INPUTS:-1]
        return _mean_bits(self.last(self.second(self.first(inputs).relu()).relu()), edges)

    def limit(self) -> None:
        for layer in (self.first, self.second):
            layer.weight.clamp_(-_LARGEST_HIDDEN_WEIGHT, _LARGEST_HIDDEN_WEIGHT)

    def arrays(self) -> list[NDArray[Any]]:
        """This network's row of each of `DensityWeights`."""
        arrays, one = [], 1 << density.WEIGHT_BITS
        for layer in (self.first, self.second):
            shape = (-1, 2 * INTEGER_LANES, layer.in_features // 2, 2)
            pairs = _array(layer.weight).reshape(shape).transpose(0, 2, 1, 3)
            arrays.append(np.rint(pairs * one).astype(np.int16).ravel())
            arrays.append(np.rint((_array(layer.bias) * UNIT + 0.5) * one).astype(np.int32))
        last = np.vstack([_array(self.last.weight).T, _array(self.last.bias)])
        return [*arrays, last.ravel()]


def export_density(kinds: list[DensityNetwork]) -> DensityWeights:
    return DensityWeights(*map(np.stack, zip(*(kind.arrays() for kind in kinds), strict=True)))


class LearningNetwork(nn.Module):
    """One channel's network in model 1, as it is before a tile has taught it anything."""

    def __init__(self) -> None:
        super().__init__()
        widths = [*(WIDTHS[:-1] - 1).tolist(), density.OUTPUTS]  # less the constant units
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        with torch.no_grad():
            self.layers[-1].weight *= 0.2
            self.layers[-1].bias.view(3, -1)[2] = torch.linspace(-1.5, 2, density.OUTPUTS // 3)

    def forward(self, examples: Tensor) -> Tensor:
        """The mean length of the examples' samples, in bits."""
        units = examples[:, : WIDTHS[0] - 1]
        for layer in self.layers[:-1]:
            units = layer(units).relu_()
        return _mean_bits(self.layers[-1](units), examples[:, WIDTHS[0] : -1])

    def row(self) -> NDArray[Any]:
        """Its weights as the kernels read them."""
        matrices = [np.vstack([_array(each.weight).T, _array(each.bias)]) for each in self.layers]
        padded = (
            np.pad(matrix, ((0, 0), (0, width - matrix.shape[1])))
            for matrix, width in zip(matrices, WIDTHS[1:], strict=True)
        )
        return np.concatenate([matrix.ravel() for matrix in padded], dtype=np.float16)


class MixerNetwork(nn.Module):
    """One head of the mixer."""

    def __init__(self, head: int) -> None:
        super().__init__()
        self.pieces = mixer.EVIDENCE[head]
        shape = (self.pieces * mixer.CATEGORIES, mixer.WIDTH)
        self.embeddings = nn.Parameter(torch.zeros(shape))
        self.bias = nn.Parameter(0.1 + 0.1 * torch.randn(mixer.WIDTH))
        signs = torch.tensor([0.4, -0.4]).repeat(mixer.WIDTH // 2)
        self.head = nn.Parameter(torch.stack([signs, 0.02 * torch.randn(mixer.WIDTH)]))

    def forward(self, examples: Tensor) -> Tensor:
        """The mean length of the examples' decisions, in bits."""
        rows = examples[:, : self.pieces].long() + torch.arange(self.pieces) * mixer.CATEGORIES
        prior, bit = examples[:, -2], examples[:, -1]
        sums = nn.functional.embedding_bag(rows, self.embeddings, mode="sum") + self.bias
        plain, scaling = self.head @ sums.relu().T
        log_odds = (plain + (1 + scaling) * prior) * np.log(2)
        return nn.functional.binary_cross_entropy_with_logits(log_odds, bit) / np.log(2)

    def limit(self) -> None:
        self.embeddings.clamp_(-_LARGEST_EMBEDDING, _LARGEST_EMBEDDING)


def export_mixer(heads: list[MixerNetwork]) -> MixerWeights:
    """Every decision has one category of each piece, so the pieces share the bias."""
    embeddings = [_array(head.embeddings + head.bias / head.pieces) for head in heads]
    return MixerWeights(np.ravel(np.vstack(embeddings)), np.ravel([_array(h.head) for h in heads]))


def _array(tensor: Tensor) -> NDArray[np.float32]:
    return tensor.detach().numpy()


def train(
    network: DensityNetwork | MixerNetwork,
    examples: NDArray[np.float32],
    steps: int,
    batch: int,
    rate: float,
    decay: float = 0.0,
) -> None:
    """AdamW on random batches, with a learning rate that rises and then falls to nothing."""
    table, losses = torch.from_numpy(examples), []
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, total_steps=steps, pct_start=0.05, anneal_strategy="linear"
    )
    for _ in range(steps):
        loss = network(table.index_select(0, torch.randint(len(table), (batch,))))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        with torch.no_grad():
            network.limit()
        losses.append(loss.item())
    bits = np.mean(losses[-steps // 20 :])
    logging.info("%s: %.4f bits on %d examples", type(network).__name__, bits, len(table))
