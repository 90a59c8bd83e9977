"""Moves the values that are quantised so that the errors of neighbouring coefficients cancel.

CDF 9/7 is not quite orthogonal: an error in one coefficient has a small part along the others,
which those can take up. The low band's error is known by the time that the subbands are coded,
and the subbands' own is foreseen: small coefficients will be lost.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fwcode.codecs.fw.coding.pyramid import Bands, Pyramid, low_shapes
from fwcode.codecs.fw.coding.steps import Steps
from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.core.arrays import Floats
from fwcode.core.jit import lean_kernel
from fwcode.images.colour import Planes
from fwcode.wavelets.lifting import CDF97, CDF97_TRANSPOSED, analyse, band_shapes, synthesise

_LOST_BELOW = 0.55  # steps; half of a coefficient this large is expected to be lost
_LOSS_MADE_UP = np.float32(0.7)
_FEWEST_TO_COMPACT, _MOST_STEPS_IN_HALF, _LARGEST_HALF = 1 << 20, 256, 6e4


@dataclass(frozen=True)
class Targets:
    """A pyramid of values to quantise, and each level's true low band."""

    pyramid: Pyramid
    lows: list[list[Floats]]  # by depth, then by plane; empty to leave the pyramid as it is

    @classmethod
    def of(cls, planes: Planes, steps: Steps, uses_up: bool = False) -> Self:
        """For coding at about these steps. If it `uses_up` the planes, it takes their memory."""
        lows, used = list(planes), [0] * len(planes)
        true_lows: list[list[Floats]] = []
        details: list[list[Bands]] = []
        for depth in range(len(low_shapes(*planes.shape[1:])) - 1):
            true_lows.append([])
            details.append([])
            for plane, image in enumerate(lows):
                bands = analyse(image, CDF97)
                lows[plane], *subbands = _making_up_for_losses(bands, steps.at(depth, plane))
                true_lows[depth].append(_compact(bands[0], steps.at(depth, plane)))
                del bands
                for index, band in enumerate(subbands if uses_up else ()):
                    room = planes[plane].reshape(-1)[used[plane] : used[plane] + band.size]
                    room[:], used[plane] = band.ravel(), used[plane] + band.size
                    subbands[index] = room.reshape(band.shape)
                details[depth].append(tuple(subbands))
        return cls(Pyramid(planes.shape, lows, details), true_lows)

    def of_tile(self, depth: int, plane: int, tile: Tile, decoded_low: Floats) -> Bands:
        """A tile's subbands, taking up what they can of the error in its low band."""
        bands = [band[tile.window] for band in self.pyramid.details[depth][plane]]
        if not self.lows:
            return tuple(bands)
        error = self.lows[depth][plane][tile.window] - decoded_low[tile.window]
        shape = tile.rows + len(bands[0]), tile.columns + bands[1].shape[1]
        blank = (np.zeros(size, np.float32) for size in band_shapes(*shape)[1:])
        parts = _parts_along((error, *blank))[1:]
        return tuple(band + part for band, part in zip(bands, parts, strict=True))


def _compact(low: Floats, step: float) -> Floats:
    """A large band in half precision, if that rounds it by only a small part of a step."""
    if low.size < _FEWEST_TO_COMPACT:
        return low
    fits = max(low.max(), -low.min()) < min(_MOST_STEPS_IN_HALF * step, _LARGEST_HALF)
    return low.astype(np.float16) if fits else low


def _parts_along(errors: Bands) -> Bands:
    """The inner product of each coefficient's wavelet with the image of these four bands."""
    return analyse(synthesise(errors, CDF97), CDF97_TRANSPOSED)


def _making_up_for_losses(bands: Bands, step: float) -> Bands:
    losses = (np.zeros_like(bands[0]), *(np.empty_like(band) for band in bands[1:]))
    for band, loss in zip(bands[1:], losses[1:], strict=True):
        _foresee_loss(band.ravel(), np.float32(1 / (_LOST_BELOW * step)), loss.ravel())
    moved = _parts_along(losses)
    for target, band, loss in zip(moved, bands, losses, strict=True):
        target -= loss
        target += band
    return moved


@lean_kernel
def _foresee_loss(values: Floats, inverse_threshold: np.float32, losses: Floats) -> None:
    """Set `losses` to the share of `values` that is to be made up for: none of a large one."""
    for index in range(len(values)):
        ratio = values[index] * inverse_threshold
        square = min(ratio * ratio, np.float32(1e6))
        losses[index] = _LOSS_MADE_UP * values[index] / (np.float32(1) + square * square)
