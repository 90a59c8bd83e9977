"""The lossy mode of `effort=fast`, for images and volumes."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.encoding.quality import step_for
from fwcode.codecs.fw.fast.blocks import EVERYTHING, Block, frames_shape
from fwcode.codecs.fw.fast.exact.coder import decode_exact, encode_exact
from fwcode.codecs.fw.fast.lossy.coder import LossyEncoder, decode_lossy
from fwcode.codecs.fw.modes.mode import Mode
from fwcode.codecs.layers.target import Bytes, Demand, Error, error_at
from fwcode.codecs.planes import ALPHA_SHARE, PlaneCodec
from fwcode.core.binary import Reader, sized
from fwcode.core.container import Contents, Header
from fwcode.core.errors import TargetError
from fwcode.core.goal import too_small
from fwcode.images.channels import has_alpha
from fwcode.images.holes import fill_smooth, hidden_colour


def encode_fast_lossy(
    samples: NDArray[Any], header: Header, demand: Demand, psnr: float | None, quality: float
) -> Contents:
    """With an open demand, at the `psnr` over the range in use, or with none at the `quality`."""
    frames = samples.reshape(frames_shape(header.shape))
    room = header.payload_room(demand.size) if isinstance(demand, Bytes) else None
    prefix, hidden, counted = bytes([Mode.FAST_LOSSY]), None, frames.size
    if _has_alpha(header):
        if (hidden := hidden_colour(frames)) is not None:
            frames, counted = fill_smooth(frames, hidden), counted - int(hidden.sum())
        alpha = encode_exact(frames[..., -1:])
        if room is not None and len(alpha) > ALPHA_SHARE * room:
            alpha = b""  # so it is coded as the colours are
        else:
            frames, hidden = frames[..., :-1], None if hidden is None else hidden[..., :-1]
        prefix += sized(alpha)

    encoder = LossyEncoder(frames, hidden)
    if room is not None:
        try:
            blocks = encoder.within_size(room - len(prefix))
        except TargetError as error:
            size = header.file_size(len(prefix) + (error.smallest_size or 0))
            raise too_small(size, math.prod(frames.shape[:3])) from None
    elif isinstance(demand, Error):
        blocks = encoder.within_error(demand.rms, counted)
    elif psnr is not None:
        spread = encoder.mapping.high - encoder.mapping.low or 1.0
        blocks = encoder.within_error(error_at(psnr, spread), counted)
    else:
        blocks = encoder.at_step(step_for(quality, perceptual=False))
    return Contents(header, prefix + blocks)


@dataclass(frozen=True)
class FastLossy:
    header: Header
    alpha: bytes
    """Exact; empty if there is none, or if it is among the channels of the blocks."""
    blocks: bytes

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader = Reader(data)
        return cls(header, reader.sized() if _has_alpha(header) else b"", reader.rest())

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        (*sides, channels), dtype = frames_shape(self.header.shape), self.header.dtype
        if not self.alpha:
            return self.part(EVERYTHING)
        colour = decode_lossy(self.blocks, (*sides, channels - 1), dtype)
        return np.concatenate([colour, decode_exact(self.alpha, (*sides, 1), dtype)], axis=-1)

    def part(self, wanted: Block) -> NDArray[Any]:
        return decode_lossy(self.blocks, frames_shape(self.header.shape), self.header.dtype, wanted)

    def describe(self) -> dict[str, Any]:
        sizes = {"blocks": len(self.blocks)} | ({"alpha": len(self.alpha)} if self.alpha else {})
        return {"coder": "fast wavelets", "lossless": False, "bytes": sizes}


def _has_alpha(header: Header) -> bool:
    """A volume has none."""
    return len(header.shape) == 3 and has_alpha(header.shape[2])
