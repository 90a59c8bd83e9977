"""The optimiser: orthogonalised momentum (Muon) for hidden layers, and Adam for the rest."""

from collections.abc import Sequence
from typing import Any

import torch

_RATE, _ADAM_RATE, _DECAY, _MOMENTUM = 0.012, 0.004, 0.02, 0.92


class Muon:
    """For a multilayer perceptron. It orthogonalises in `dtype`."""

    def __init__(self, weights: Sequence[Any], biases: Sequence[Any], dtype: Any = None) -> None:
        self.hidden, self.dtype = weights[:-1], dtype or torch.float32
        self.momenta = [torch.zeros_like(matrix) for matrix in self.hidden]
        self.adam = torch.optim.Adam([weights[-1], *biases], betas=(0.9, 0.99), fused=True)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """At this share of the full learning rate. Uses up the gradients."""
        self.adam.param_groups[0]["lr"] = _ADAM_RATE * rate
        self.adam.step()
        self.adam.zero_grad()
        for weights, momentum in zip(self.hidden, self.momenta, strict=True):
            gradient, weights.grad = weights.grad, None
            momentum.lerp_(gradient, 1 - _MOMENTUM)
            update = _orthogonalised(gradient.lerp_(momentum, _MOMENTUM).to(self.dtype))
            weights.mul_(1 - _DECAY * _RATE * rate).sub_(update, alpha=_RATE * rate)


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
