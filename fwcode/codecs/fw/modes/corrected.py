"""The corrected mode: fast wavelets at a step near a bound, and moves for the samples that miss it.

This is the way of SPERR (Li, Lindstrom and Clyne 2023). It beats prediction where the bound is
loose for the data, since a predictor then sees mostly the rounding of its neighbours.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.blocks import (
    EVERYTHING,
    Block,
    BlockSizes,
    blocks_of,
    decode_blocks,
    frames_shape,
    upright,
)
from fwcode.codecs.fw.fast.corrections import Moves, code_moves
from fwcode.codecs.fw.fast.lossy.coder import LossyEncoder, decode_lossy
from fwcode.codecs.fw.fast.lossy.forecast import COARSEST_STEP, FINEST_STEP
from fwcode.codecs.fw.modes.mode import Mode
from fwcode.codecs.planes import PlaneCodec
from fwcode.core.binary import Reader, sized
from fwcode.core.container import Contents, Header
from fwcode.core.errors import DamagedFileError, TargetError
from fwcode.core.threads import parallel_map
from fwcode.entropy.range_coder import encode_with, new_decoder
from fwcode.images.colour import SPAN
from fwcode.images.holes import Mask, fill_smooth

_SIZES = BlockSizes(image_side=1536, volume_side=256, rows=1 << 16, samples=1 << 22, slices=128)
_BOUNDS = "<dd"
# The wavelets' steps that are tried, over the step of a move: a ladder, climbed while it pays.
_USUAL_RATIO = 1.05
_COARSER, _FINER = (1.4, 2.0, 5.0), (0.8, 0.6)
_SPIKE_CONTRAST = 6  # times both a step and the spread of its four neighbours
_LARGE_BLOCK, _FEWEST_ROWS = 1 << 19, 96


def encode_corrected(samples: NDArray[Any], header: Header, max_error: float) -> Contents:
    """`TargetError` if the bound is too fine. It does not hold for what the header has `apart`."""
    frames, holes = samples.reshape(frames_shape(header.shape)), header.apart
    step, axes = _step_of_moves(frames, max_error), upright(frames.shape)
    if holes is not None:
        frames, holes = fill_smooth(frames, holes), holes.transpose(axes)
    frames = frames.transpose(axes)

    def encode(block: Block) -> bytes:
        return sized(_encode_block(frames[block], None if holes is None else holes[block], step))

    blocks = b"".join(parallel_map(encode, blocks_of(frames.shape, _SIZES)))
    prefix = bytes([Mode.CORRECTED]) + struct.pack(_BOUNDS, max_error, step)
    return Contents(header, prefix + blocks)


def _step_of_moves(frames: NDArray[Any], max_error: float) -> float:
    """The largest step at which the nearest move is within the bound, even after rounding."""
    low, high = float(frames.min()), float(frames.max())
    reach = min(max_error, high - low)
    if frames.dtype.kind == "f":
        limits = np.finfo(frames.dtype)
        rounding = float(limits.eps) / 2 + 8 * float(np.finfo(np.float64).eps)
        step = 2 * (reach - rounding * (max(-low, high) + reach) - float(limits.tiny))
    else:
        step = 2 * math.floor(reach) + 1 if reach >= 1 and frames.dtype != bool else 0
    if not max(reach, FINEST_STEP * (high - low) / SPAN) < step < math.inf:
        raise TargetError("the bound is too fine for wavelets")
    return float(step)


def _encode_block(block: NDArray[Any], holes: Mask | None, step: float) -> bytes:
    """A large block gets the ratio that suits its middle third."""
    is_large = block.size >= _LARGE_BLOCK and block.shape[1] >= _FEWEST_ROWS
    rows = slice(block.shape[1] // 3, 2 * block.shape[1] // 3) if is_large else slice(None)
    levelled = _without_spikes(block, step)
    tried = block[:, rows], levelled[:, rows], None if holes is None else holes[:, rows]
    ratio, stream = _best_ratio(partial(_encode_at_ratio, *tried, step))
    return _encode_at_ratio(block, levelled, holes, step, ratio) if is_large else stream


def _without_spikes(block: NDArray[Any], step: float) -> NDArray[Any]:
    """A lone sample far from level surroundings costs one move, or else many coefficients."""
    beside = block[:, 1:-1, :-2], block[:, 1:-1, 2:], block[:, :-2, 1:-1], block[:, 2:, 1:-1]
    low, high = reduce(np.minimum, beside), reduce(np.maximum, beside)
    inner = block[:, 1:-1, 1:-1]
    nearest = inner.clip(low, high)
    excess = np.abs(np.subtract(inner, nearest, dtype=np.float64)) / _SPIKE_CONTRAST
    is_spike = (excess > step) & (excess > np.subtract(high, low, dtype=np.float64))
    if not is_spike.any():
        return block
    levelled = block.copy()
    levelled[:, 1:-1, 1:-1][is_spike] = (low / 2 + high / 2)[is_spike]
    return levelled


def _best_ratio(encode_at: Callable[[float], bytes]) -> tuple[float, bytes]:
    best_ratio, best = _USUAL_RATIO, encode_at(_USUAL_RATIO)
    for ladder in (_COARSER, _FINER):
        for ratio in ladder:
            if len(stream := encode_at(ratio)) >= len(best):
                break
            best_ratio, best = ratio, stream
        if best_ratio != _USUAL_RATIO:
            break
    return best_ratio, best


def _encode_at_ratio(
    block: NDArray[Any], levelled: NDArray[Any], holes: Mask | None, step: float, ratio: float
) -> bytes:
    encoder = LossyEncoder(levelled)
    in_planes = ratio * step / (encoder.mapping.high - encoder.mapping.low or step) * SPAN
    wavelets = encoder.at_step(min(max(in_planes, FINEST_STEP), COARSEST_STEP / 2))
    decoded = decode_lossy(wavelets, block.shape, block.dtype)
    moves = np.rint(np.subtract(block, decoded, dtype=np.float64) / step).astype(np.int32)
    if holes is not None:
        moves[holes] = 0
    return sized(wavelets) + encode_with(lambda coder: code_moves(coder, decoded, step, moves))


def _moved(decoded: NDArray[Any], moves: Moves, step: float) -> NDArray[Any]:
    limits: Any = np.finfo(decoded.dtype) if decoded.dtype.kind == "f" else np.iinfo(decoded.dtype)
    return (decoded + moves * step).clip(float(limits.min), float(limits.max))


@dataclass(frozen=True)
class Corrected:
    header: Header
    max_error: float
    step: float
    blocks: bytes

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader = Reader(data)
        max_error, step = reader.unpack(_BOUNDS)
        if not (max_error > 0 and 0 < step < math.inf) or header.dtype == bool:
            raise DamagedFileError("its bound is not valid")
        return cls(header, max_error, step, reader.rest())

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        return self.part(EVERYTHING)

    def part(self, wanted: Block) -> NDArray[Any]:
        def decode(stream: bytes, _: Block, samples: NDArray[Any]) -> None:
            reader, moves = Reader(stream), np.zeros(samples.shape, np.int32)
            decoded = decode_lossy(reader.sized(), samples.shape, samples.dtype)
            code_moves(new_decoder(reader.rest()), decoded, self.step, moves)
            samples[...] = _moved(decoded, moves, self.step)

        shape = frames_shape(self.header.shape)
        return decode_blocks(self.blocks, shape, self.header.dtype, _SIZES, wanted, decode)

    def describe(self) -> dict[str, Any]:
        facts = {"coder": "corrected wavelets", "lossless": False, "max_error": self.max_error}
        return facts | {"bytes": {"blocks": len(self.blocks)}}
