"""The choices of `tune=perceptual`: where the eye sees errors, and where it does not.

They were fitted on the training images, to SSIMULACRA2 and Butteraugli together. All of them
travel in the stream or stay in the encoder, so they may change without a new model.
"""

import numpy as np

from fwcode.codecs.fw.coding.pyramid import OpenLevel, Pyramid
from fwcode.codecs.fw.coding.steps import Masking, blurred, local_variance
from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.codecs.fw.encoding.highlights import colour_axes
from fwcode.codecs.fw.stream.side_data import (
    LARGEST_MIX,
    LARGEST_SHARE,
    MIX_UNIT,
    SHARE_UNIT,
    SideData,
)
from fwcode.core.arrays import Floats
from fwcode.images.colour import PlaneMapping

BIT_PRICE = 0.04
"""In a ranked model. It is low, since texture that is dropped shows more than its error says."""
# Brightness, red against green, and blue against brightness, from R, G and B.
_OPPONENTS = np.array([(0.25, 0.66, 0.09), (1, -1, 0), (-0.25, -0.66, 0.91)])
# By depth: the step at which an error in each of those is as visible as in the others.
_STEPS = np.array(
    [
        (1.62, 1.17, 0.8, 0.55, 0.45, 0.45),
        (3.1, 2.4, 1.75, 1.3, 1.1, 1.1),
        (5.3, 3.45, 2.1, 1.3, 1.0, 1.0),
    ]
)
_MASKING = Masking(fine_strength=13, coarse_strength=12, chroma_strength=5, floor=64)
_TEXTURE_MASKING = 0.08  # the power of a level's own energy by which its errors count less


def side_data_for(planes: int, mapping: PlaneMapping | None) -> SideData:
    """The first plane becomes true brightness, and each plane gets steps by what it shows."""
    shares, luma_mix = np.tile(_STEPS[0], (planes, 1)), None
    if planes >= 3 and mapping is not None:
        seen = _OPPONENTS @ colour_axes(mapping)[:3, :3].T  # by opponent and plane
        if abs(seen[0, 0]) * LARGEST_MIX > MIX_UNIT * np.abs(seen[0]).max():
            luma_mix = tuple(np.rint(MIX_UNIT * seen[0, 1:] / seen[0, 0]).astype(int).tolist())
            seen[:, 1:] -= np.outer(seen[:, 0], luma_mix) / MIX_UNIT
        seen[0] *= np.sqrt(3)  # so that a grey step is the same in a grey image and a colour one
        shares[:3] = (seen.T**2 @ _STEPS**-2.0) ** -0.5
    elif planes < 3:
        shares /= np.sqrt(3)
    whole = np.clip(np.rint(SHARE_UNIT * shares), 1, LARGEST_SHARE).astype(np.int64)
    return SideData(luma_mix=luma_mix, shares=whole, masking=_MASKING)


def error_weights(level: OpenLevel, tile: Tile, plane: int, source: Pyramid) -> Floats:
    """The steps see only the coarser levels. Texture in this one hides errors too."""
    energy = np.zeros((tile.rows, tile.columns), np.float32)
    for band in source.details[level.depth][0]:
        part = band[tile.window]
        energy[: len(part), : part.shape[1]] += part * part
    seen = local_variance(level.lows[0][tile.window]) + 4 ** (level.depth + 1) * _MASKING.floor
    return (1 + blurred(blurred(energy)) / seen) ** np.float32(-_TEXTURE_MASKING)
