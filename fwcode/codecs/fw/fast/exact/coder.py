"""Encodes and decodes (frames, H, W, C) samples exactly, block by block and slice by slice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.blocks import (
    EVERYTHING,
    Block,
    BlockSizes,
    Shape,
    blocks_of,
    decode_blocks,
    upright,
)
from fwcode.codecs.fw.fast.exact.fitter import PredictorFitter
from fwcode.codecs.fw.fast.exact.numbering import numbering_for, read_numbering
from fwcode.codecs.fw.fast.exact.predictor import SlicePredictor
from fwcode.codecs.fw.fast.exact.sheet import Sheet
from fwcode.codecs.fw.fast.exact.wavefront import MOST_ROWS, code_remainders, error_priors
from fwcode.core.binary import Reader, sized
from fwcode.core.errors import DamagedFileError
from fwcode.core.threads import parallel_map
from fwcode.entropy.tokens import (
    MOST_STEPS,
    PRECISION,
    check_end,
    finish_stream,
    token_decoder,
    token_encoder,
)
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.holes import Mask, union

_SIZES = BlockSizes(image_side=512, volume_side=256, rows=MOST_ROWS, samples=1 << 22, slices=1024)
_LEAN, _THOROUGH, _LEVEL, _STORED = range(4)
"""A block's first byte. A level block has one pixel for all, and a stored one every sample."""


def encode_exact(
    frames: NDArray[Any], holes: Mask | None = None, is_thorough: bool = True
) -> bytes:
    """The samples in `holes` cost nothing, and decode to any value.

    Thorough coding takes nearly twice as long, and saves a few percent.
    """
    axes = upright(frames.shape)
    frames, holes = frames.transpose(axes), None if holes is None else holes.transpose(axes)

    def encode(block: Block) -> bytes:
        return sized(
            _encode_block(frames[block], None if holes is None else holes[block], is_thorough)
        )

    return b"".join(parallel_map(encode, blocks_of(frames.shape, _SIZES)))


def decode_exact(
    payload: bytes,
    shape: Shape,
    dtype: np.dtype,
    holes: Mask | None = None,
    wanted: Block = EVERYTHING,
) -> NDArray[Any]:
    """The `wanted` part of the samples. `holes` are those that the encoder was given."""
    holes = None if holes is None else holes.transpose(upright(shape))

    def decode(stream: bytes, block: Block, samples: NDArray[Any]) -> None:
        _decode_block(stream, samples, None if holes is None else holes[block])

    return decode_blocks(payload, shape, dtype, _SIZES, wanted, decode)


def _encode_block(block: NDArray[Any], holes: Mask | None, is_thorough: bool) -> bytes:
    little_endian = block.dtype.newbyteorder("<")
    if _is_level(block):
        return bytes([_LEVEL]) + block[:1, :1, :1].astype(little_endian).tobytes()
    numbering, sheet = numbering_for(block), _sheet_for(block, is_thorough)
    most_steps = block.size * (MOST_STEPS + 8 * block.itemsize // PRECISION)
    coder = token_encoder(error_priors(), most_steps)
    fitters, predictors = [PredictorFitter(is_thorough) for _ in range(sheet.period)], []
    for samples, missing in _slices(block, holes):
        numbers, remainders = numbering.split(samples)
        sheet.advance(missing)
        sheet.numbers[:] = numbers
        fitter = fitters[sheet.index % sheet.period]
        is_new, predictor = fitter.update(sheet), fitter.predictor
        assert predictor is not None
        predictors.append(predictor.to_bytes() if is_new else bytes(1))
        sheet.code(coder, predictor.weights)
        if remainders is not None:
            code_remainders(coder, _outside(missing, numbering.widths(numbers)), remainders.ravel())
    coded = bytes([_THOROUGH if is_thorough else _LEAN]) + numbering.to_bytes()
    coded += sized(b"".join(predictors)) + finish_stream(coder)
    if len(coded) <= block.nbytes:
        return coded
    return bytes([_STORED]) + block.astype(little_endian).tobytes()


def _decode_block(stream: bytes, block: NDArray[Any], holes: Mask | None) -> None:
    reader = Reader(stream)
    if (method := reader.byte()) > _STORED:
        raise DamagedFileError("a block in it is of no known kind")
    if method in (_LEVEL, _STORED):
        stored = block if method == _STORED else block[:1, :1, :1]
        if len(stream) != 1 + stored.nbytes:
            raise DamagedFileError("a stored block in it has the wrong length")
        kind = np.dtype(np.uint8) if block.dtype == bool else block.dtype.newbyteorder("<")
        block[...] = np.frombuffer(stream, kind, offset=1).reshape(stored.shape)
        return
    sheet = _sheet_for(block, method == _THOROUGH)
    numbering, predictors = read_numbering(reader, block.dtype), Reader(reader.sized())
    coder = token_decoder(error_priors(), reader.rest())
    latest: dict[int, SlicePredictor] = {}
    for samples, missing in _slices(block, holes):
        sheet.advance(missing)
        channel = sheet.index % sheet.period
        predictor = SlicePredictor.read(predictors, sheet.tap_counts, latest.get(channel))
        latest[channel] = predictor
        sheet.code(coder, predictor.weights)
        remainders = None
        if (widths := numbering.widths(sheet.numbers)) is not None:
            remainders = np.zeros(widths.shape, np.int64)
            code_remainders(coder, _outside(missing, widths), remainders.ravel())
        samples[...] = numbering.join(sheet.numbers, remainders)
    check_end(coder)


def _is_level(block: NDArray[Any]) -> bool:
    """Whether all pixels have the same bits. Most blocks fail in their first row."""
    bits = block.view(f"u{block.itemsize}")
    return all((part == bits[0, 0, 0]).all() for part in (bits[0, 0], bits))


def _sheet_for(block: NDArray[Any], is_thorough: bool) -> Sheet:
    frames, height, width, channels = block.shape
    return Sheet(
        frames * channels, channels if channels <= MOST_CHANNELS else 1, height, width, is_thorough
    )


def _slices(block: NDArray[Any], holes: Mask | None) -> Iterator[tuple[NDArray[Any], Mask | None]]:
    """Views in the order of coding, with their holes. Green goes first: it is like both others."""
    channels = list(range(block.shape[-1]))
    if len(channels) in (3, 4):
        channels[:2] = 1, 0
    for frame in range(len(block)):
        for channel in channels:
            at: Any = (frame, ..., channel)
            yield block[at], None if holes is None else union(holes[at])


def _outside(holes: Mask | None, widths: Any) -> NDArray[np.int64]:
    """The widths in a row, with none in the holes."""
    return (widths if holes is None else widths * ~holes).ravel()
