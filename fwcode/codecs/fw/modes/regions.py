"""Chooses the blocks of a page that go to the wavelet coder. Costs are bits plus priced errors."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwcode.codecs.pixel.encoder.kinds import Blocks, smoothed
from fwcode.codecs.pixel.model.canvas import BLOCK
from fwcode.codecs.pixel.model.tile import blocks_in
from fwcode.images.colour import Planes
from fwcode.wavelets import lifting

_LEVELS = 5
_BITS_PER_OCTAVE = 0.75  # of a large coefficient's square
_BORDER_BITS = 20.0  # where a block of one coder meets a block of the other
_REGION_BITS = 400.0
_SWEEPS = 6
_SIDES = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float64)


def wavelet_costs(planes: Planes, bit_price: float) -> NDArray[np.float64]:
    """A rough cost of each block. A small coefficient is all error, and a large one all bits."""
    rows, columns = blocks_in(*planes.shape[1:])
    costs, gain = np.zeros((rows, columns)), math.log(2) / (_BITS_PER_OCTAVE * bit_price)
    for plane in planes:
        low = np.pad(plane, [(0, -side % (1 << _LEVELS)) for side in plane.shape], "edge")
        for level in range(1, _LEVELS + 1):
            low, *details = lifting.analyse(low, lifting.CDF97)
            bits = _BITS_PER_OCTAVE * sum(np.log2(1 + gain * band**2) for band in details)
            costs += _per_block(np.asarray(bits), 1 << level)[:rows, :columns]
    return costs


def _per_block(costs: NDArray[np.float32], side: int) -> NDArray[np.float32]:
    """Sum or share out the costs of squares of this side."""
    if side > BLOCK:
        return costs.repeat(side // BLOCK, 0).repeat(side // BLOCK, 1) * (BLOCK / side) ** 2
    count = BLOCK // side
    return costs.reshape(len(costs) // count, count, -1, count).sum(axis=(1, 3))


def cheaper_as_wavelets(savings: NDArray[np.float64], settled: Blocks, ink: Blocks) -> Blocks:
    """The `settled` blocks, and regions without `ink` whose `savings` outweigh their borders."""
    chosen = settled | (~ink & (smoothed(np.where(settled | ink, 0, savings), 3) > 0))
    squares = np.indices(chosen.shape).sum(axis=0) % 2 == 0
    for sweep in range(_SWEEPS):  # as on a chessboard, so that neighbours never change together
        pull = ndimage.correlate(np.where(chosen, 1.0, -1.0), _SIDES, mode="constant")
        better = settled | (~ink & (savings + _BORDER_BITS * pull > 0))
        chosen = np.where(squares == bool(sweep % 2), better, chosen)
    borders = ndimage.correlate(1.0 * ~chosen, _SIDES, mode="constant")
    labels, _ = ndimage.label(chosen)
    gains = np.where(settled, np.inf, savings - _BORDER_BITS * borders)
    return chosen & (np.bincount(labels.ravel(), gains.ravel()) > _REGION_BITS)[labels]
