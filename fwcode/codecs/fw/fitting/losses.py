"""What a coding network is trained to lower: smooth stand-ins for its quantiser's cost, in nats.

The adaptive cells calibrate what they get wrong. Each takes the network's outputs by row, and for
each example its norm, that norm's logarithm, and what the linear prediction left.
"""

from typing import Any

import torch
from torch.nn import functional

from fwcode.codecs.fw.models.description import (
    EVEN_ODDS,
    LOG_SIZE,
    LOG_SPREAD,
    ODD_ODDS,
    RANK_LOG_SIZE,
    RANK_ODDS,
    RANK_SHIFT,
    SHIFT,
    SIGN_ODDS,
)
from fwcode.entropy import ranks

_ZERO_EDGES, _EXACT_ZERO_EDGES = (0.72, 0.45), (0.5, 0.5)  # where each quantiser leaves zero
_EDGE_SHARPNESS, _SIZE_WEIGHT = 10, 0.7

_NOISE = 0.055  # the trellis's mean squared error, where it codes anything
_LOG_PEAK = 0.531  # of a normal density with that variance
_SIDES = torch.tensor([1.0, -1.0])[:, None, None]  # by quantiser
_TAIL_EDGE, _TAIL_SOFTNESS = 1.5, 0.14
_MEAN_OF_HALF_LOGISTIC = 1.386
_STEADY_NORM = 2.0


def level_loss(outputs: Any, norms: Any, log_norms: Any, left: Any, exact: bool) -> Any:
    """The centre is fitted as that of a Student's t, and the magnitude as an exponential."""
    outputs = outputs.unbind()
    error = left - norms * outputs[SHIFT]
    variance = (norms * outputs[LOG_SPREAD].clamp(-6, 6).exp()) ** 2 + 0.02
    centring = 0.5 * variance.log() + 2.5 * torch.log1p((error**2 + 0.06) / (4 * variance))
    size, edges = error.detach().abs(), _EXACT_ZERO_EDGES if exact else _ZERO_EDGES
    even, odd = (torch.sigmoid(_EDGE_SHARPNESS * (size - edge)) for edge in edges)
    cross_entropy = functional.binary_cross_entropy_with_logits
    zeros = cross_entropy(outputs[EVEN_ODDS], even) + cross_entropy(outputs[ODD_ODDS], odd)
    mean = torch.exp2((outputs[LOG_SIZE] + log_norms).clamp(-8, 24)) + 0.03
    sent = (even + odd) / 2
    sizes = sent * (mean.log() + ((size - 0.75).relu() + 0.05) / mean)
    signs = cross_entropy(outputs[SIGN_ODDS], (error > 0).float(), sent)
    return _SIZE_WEIGHT * (centring + sizes).mean() + zeros / 2 + signs


def rank_loss(outputs: Any, norms: Any, log_norms: Any, left: Any) -> Any:
    """Bits plus priced error under a trellis of endless states, but for a constant (Blahut 1972).

    That is the likelihood of the true value, as one of the quantisers' points plus normal noise.
    Beyond the first ranks a smooth density stands in for the points.
    """
    odds = outputs[RANK_ODDS:].reshape(2, ranks.DECISIONS, -1)
    error = left - norms * outputs[RANK_SHIFT]
    reached = functional.logsigmoid(odds).cumsum(1)
    classes = odds[:, 0].detach() * ranks.CLASSES_PER_UNIT + ranks.EVEN_CHANCE
    classes = classes.clamp(0, ranks.ODDS_CLASSES - 1).long()
    points = _SIDES * torch.from_numpy(ranks.POINTS)[classes].transpose(1, 2)
    # Beside a large norm, the pull of the few nearest points on the centre is only noise.
    steadied = error.detach().lerp(error, (_STEADY_NORM / norms).clamp(max=1))
    near = reached - odds + _LOG_PEAK - (steadied - points).square() / (2 * _NOISE)

    excess = torch.exp2((outputs[RANK_LOG_SIZE] + log_norms).clamp(-8, 24))
    width, past = (excess + 0.5) / (2 * _MEAN_OF_HALF_LOGISTIC), error.abs() - _TAIL_EDGE
    reduced = past.relu() / width
    tail = 2 * functional.logsigmoid(reduced) - reduced - width.log()
    tail = tail + functional.logsigmoid(past / _TAIL_SOFTNESS)
    return -torch.cat([near.flatten(0, 1), reached[:, -1] + tail]).logsumexp(0).mean()
