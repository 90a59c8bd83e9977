"""Fits the weighted sums that are the adaptive model, and that normalise the learned one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.predictor import WAKING
from fwcode.codecs.fw.coding.subbands import BAND_CELLS
from fwcode.codecs.fw.coding.workspace import MEANS
from fwcode.codecs.fw.fitting.examples import Columns
from fwcode.codecs.fw.models.model import Kind
from fwcode.codecs.fw.models.taps import Role, taps_for
from fwcode.entropy.levels import first_guess

Weights = dict[str, NDArray[Any]]
_MOST_EXAMPLES = 100_000
_LEAST_SCALE = 0.002


def even_weights(kind: Kind) -> Weights:
    """Where a fit starts: the mean magnitude of the taps, and no prediction."""
    priors = np.full((2, BAND_CELLS), 0.05)
    priors[:, : len(first_guess())] = first_guess()
    weights: Weights = {"priors": (priors * 65535).astype(np.uint16)}
    for role in kind.roles():
        taps, phases = taps_for(role, kind.fractal), 2 - role.refining
        scale = np.full((2 * phases - 1, len(taps.scale) + 1), 1 / len(taps.scale), np.float32)
        scale[:, -1] = _LEAST_SCALE
        weights[f"{role}.scale"] = scale
        # The refinement network's centre only chooses which way its inputs are turned.
        turning = role.refining and kind.learned
        weights[f"{role}.centre"] = np.full((phases, len(taps.centre) + 1), turning, np.float32)
    return weights


def fit_forms(role: Role, fractal: bool, examples: Columns, old: Weights) -> Weights:
    scales, centres = old[f"{role}.scale"].copy(), old[f"{role}.centre"].copy()
    magnitudes, values, phases, live, sizes, wanted = examples
    if role.refining:
        some = _some(np.ones_like(live), magnitudes, values, wanted)
        scales[0, :-1], centres[0, :-1] = _fit_refinement(scales[0, :-1], *some)
    else:
        for phase in (0, 1):
            some = _some(live & (phases == phase), magnitudes, sizes, values, wanted)
            scales[phase, :-1] = _fit_scale(scales[phase, :-1], *some[:2])
            spread = some[0] @ torch.from_numpy(scales[phase, :-1]) + 0.3
            centres[phase, :-1] = _fit_centre(spread, *some[2:])
        known = np.array([layer < MEANS for layer, _, _ in taps_for(role, fractal).scale])
        some = _some(phases == 0, magnitudes * known, sizes)
        scales[WAKING, :-1] = _fit_scale(scales[WAKING, :-1], *some) * known
    return {f"{role}.scale": scales, f"{role}.centre": centres}


def _some(chosen: NDArray[np.bool_], *columns: NDArray[Any]) -> list[Any]:
    rows = np.flatnonzero(chosen)
    return [
        torch.from_numpy(column[rows[:: len(rows) // _MOST_EXAMPLES + 1]]) for column in columns
    ]


def _fit_scale(start: NDArray[Any], magnitudes: Any, sizes: Any) -> NDArray[Any]:
    roots = torch.tensor(np.sqrt(start) + 0.02, requires_grad=True)

    def geometric_bits() -> Any:
        mean = 2 * (magnitudes @ roots**2 + _LEAST_SCALE)
        return ((1 + 2 * sizes) * torch.log1p(mean) - 2 * sizes * torch.log(mean)).mean()

    if len(sizes):
        _minimise(geometric_bits, [roots])
    return (roots.detach() ** 2).numpy()


def _fit_centre(spread: Any, values: Any, wanted: Any) -> NDArray[Any]:
    """Least absolute errors, rounded off where the dead zone hides them, by reweighted squares."""
    values, wanted = values.double(), wanted.double()
    gains = torch.zeros(values.shape[1], dtype=torch.float64)
    for _ in range(8):
        weighted = values.T / (spread * torch.sqrt((wanted - values @ gains) ** 2 + 0.4))
        gains = torch.linalg.solve(weighted @ values + torch.eye(len(gains)), weighted @ wanted)
    return gains.numpy()


def _fit_refinement(
    start: NDArray[Any], magnitudes: Any, values: Any, wanted: Any
) -> tuple[Any, Any]:
    roots = torch.tensor(np.sqrt(start) + 0.02, requires_grad=True)
    gains = torch.zeros(values.shape[1], requires_grad=True)

    def squared_error() -> Any:
        move = values @ gains / (1 + (magnitudes @ roots**2) ** 2)
        return 100 * ((wanted - move) ** 2).mean() + 1e-4 * (gains**2).sum()

    _minimise(squared_error, [roots, gains])
    return (roots.detach() ** 2).numpy(), gains.detach().numpy()


def _minimise(loss_of: Callable[[], Any], parameters: list[Any]) -> None:
    optimiser = torch.optim.LBFGS(parameters, max_iter=50, line_search_fn="strong_wolfe")

    def step() -> Any:
        optimiser.zero_grad()
        loss = loss_of()
        loss.backward()
        return loss

    optimiser.step(step)
