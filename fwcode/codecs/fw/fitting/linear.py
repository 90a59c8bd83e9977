"""Fits the weighted sums that are the adaptive model, and that normalise the learned one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from fwcode.codecs.fw.fitting.examples import LinearExamples
from fwcode.codecs.fw.models.description import Description, Role
from fwcode.codecs.fw.models.layers import MEAN
from fwcode.codecs.fw.models.model import PLANE_CELLS, form_shapes
from fwcode.entropy import levels, ranks
from fwcode.entropy.range_coder import CERTAIN

Weights = dict[str, NDArray[Any]]
_MOST_EXAMPLES, _FEWEST_EXAMPLES = 40_000, 200
_LEAST_SCALE = 0.002
_FIRST_FLAG_CHANCE = 0.05
_SPREAD_FLOOR, _DEAD_ZONE_SQUARE = 0.3, 0.4  # in the weights of the centre's errors


def even_weights(description: Description) -> Weights:
    """Where a fit starts: the mean magnitude of the taps, and no prediction."""
    priors = np.full((2, PLANE_CELLS), _FIRST_FLAG_CHANCE)
    priors[:, : levels.LEVEL_CELLS] = (ranks if description.ranked else levels).first_guess()
    weights: Weights = {"priors": (priors * (CERTAIN - 1)).astype(np.uint16)}
    for role, described in description.roles.items():
        (scale, scale_shape), (centre, centre_shape) = form_shapes(description, role).items()
        weights[scale] = np.full(scale_shape, 1 / len(described.scale), np.float32)
        weights[scale][:, -1] = _LEAST_SCALE
        # The refinement network's centre only chooses which way its inputs are turned.
        weights[centre] = np.full(centre_shape, role.refining and description.learned, np.float32)
    return weights


def fit_forms(description: Description, role: Role, seen: LinearExamples, old: Weights) -> Weights:
    """A role's scale and centre. A row with too few examples keeps its `old` weights."""
    scales, centres = old[f"{role}.scale"].copy(), old[f"{role}.centre"].copy()
    fitted = {f"{role}.scale": scales, f"{role}.centre": centres}
    if role.refining:
        some = _some(np.ones_like(seen.active), seen.magnitudes, seen.values, seen.wanted)
        scales[0, :-1], centres[0, :-1] = _fit_refinement(scales[0, :-1], *some)
        return fitted
    described, (kinds, phases) = description.roles[role], description.form_shape(role)
    for row, (kind, phase) in enumerate(np.ndindex(kinds, phases)):
        chosen = seen.active & (seen.kinds == kind) & (seen.phases == phase)
        if chosen.sum() >= _FEWEST_EXAMPLES:
            magnitudes, sizes, *rest = _some(
                chosen, seen.magnitudes, seen.sizes, seen.values, seen.wanted
            )
            scales[row, :-1] = _fit_scale(scales[row, :-1], magnitudes, sizes)
            spread = magnitudes @ torch.from_numpy(scales[row, :-1]) + _SPREAD_FLOOR
            centres[row, :-1] = _fit_centre(spread, *rest)
    # The last row decides what is skipped, before any estimate has been made.
    known = np.array([tap.layer < MEAN for tap in (*described.scale, *described.search_scale)])
    some = _some(seen.phases == 0, seen.magnitudes * known, seen.sizes)
    scales[-1, :-1] = _fit_scale(scales[-1, :-1], *some) * known
    return fitted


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
        weighted = values.T / (
            spread * torch.sqrt((wanted - values @ gains) ** 2 + _DEAD_ZONE_SQUARE)
        )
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
    optimiser = torch.optim.LBFGS(parameters, max_iter=30, line_search_fn="strong_wolfe")

    def step() -> Any:
        optimiser.zero_grad()
        loss = loss_of()
        loss.backward()
        return loss

    optimiser.step(step)
