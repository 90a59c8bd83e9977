"""From the network's correction of the picture to better coefficients."""

from functools import cache
from pathlib import Path

import numpy as np

from fwcode.fractal.decoded_tree import DecodedTree, analyse_linearly
from fwcode.fractal.learned.inputs import inputs_of
from fwcode.fractal.learned.network import EnhancerNetwork
from fwcode.wavelets.quadtree import Quadtree

MOVED_LEVELS = 4
_SMALLEST_SIDE = 1 << MOVED_LEVELS
# The correction grows from none to full between each pair.
_THRESHOLDS = (0.6, 1.5)  # below them, the error is that of rounding the samples
_ZEROED_SHARES = (0.55, 0.92)  # of the finest level; below them, the image is like noise
_FITTED_WAVELETS, _OTHER_WAVELETS_SHARE = ("cdf97", "bior4.4"), 0.6


@cache
def shipped_network(for_colour: bool) -> EnhancerNetwork:
    return EnhancerNetwork.load(
        Path(__file__).with_name("colour.npz" if for_colour else "brightness.npz")
    )


def corrected(decoded: DecodedTree, predicted: Quadtree, network: EnhancerNetwork) -> Quadtree:
    """The self-predicted tree, with a share of the network's correction in its finest levels."""
    if predicted.levels < MOVED_LEVELS or min(predicted.shape) < _SMALLEST_SIDE:
        return predicted
    inputs = inputs_of(decoded, predicted)
    if not (strength := _strength(decoded.zeroed, inputs.threshold)):
        return predicted
    correction = network.correction(inputs) * (strength * inputs.threshold)
    moves = analyse_linearly(correction, predicted.wavelet, MOVED_LEVELS)
    better, zeroed = predicted.copy(), decoded.zeroed
    for height, (significant_share, zeroed_share) in enumerate(network.weights["shares"]):
        level = better.levels - 1 - height
        for subband, move in enumerate(moves.bands(MOVED_LEVELS - 1 - height)):
            shares = np.where(zeroed.band(level, subband), zeroed_share, significant_share)
            better.band(level, subband)[:] += shares * move
    return decoded.clip(better)


def _strength(zeroed: Quadtree, threshold: float) -> float:
    """How far the network is trusted: less, the more the stream differs from those it knows."""
    share = np.concatenate(zeroed.bands(zeroed.levels - 1), axis=None).mean()
    strength = np.interp(threshold, _THRESHOLDS, (0, 1)) * np.interp(share, _ZEROED_SHARES, (0, 1))
    return float(strength) * (1 if zeroed.wavelet in _FITTED_WAVELETS else _OTHER_WAVELETS_SHARE)
