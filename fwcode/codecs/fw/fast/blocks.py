"""Cuts (frames, H, W, C) samples into blocks that are coded alone, in little memory."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError
from fwcode.core.threads import parallel_map
from fwcode.images.arrays import MOST_CHANNELS

Shape = tuple[int, ...]
Block = tuple[Any, ...]
"""Slices along the axes. One that a caller wants may also be short, or start with `...`."""
EVERYTHING: Block = ()
_SMALL_SLICE = 1024  # samples


class BlockSizes(NamedTuple):
    """The largest blocks. These are part of the format."""

    image_side: int
    """With up to four slices."""
    volume_side: int
    rows: int
    samples: int
    slices: int


def frames_shape(shape: Shape) -> Shape:
    """(frames, H, W, C), of the shape of an image or a volume."""
    return shape if len(shape) == 4 else (1, *shape, 1)[:4]


def upright(shape: Shape) -> tuple[int, ...]:
    """An order of the axes. Many small frames, as in series over time, lie on their side."""
    frames, height, width, _ = shape
    if height * width >= _SMALL_SLICE or frames <= 2 * min(height, width):
        return 0, 1, 2, 3
    return (1, 0, 2, 3) if height <= width else (2, 1, 0, 3)


def blocks_of(shape: Shape, sizes: BlockSizes) -> list[Block]:
    """Of nearly equal size, in the order of the file."""
    frames, height, width, channels = shape
    side = sizes.image_side if frames * channels <= MOST_CHANNELS else sizes.volume_side
    rows = _spans(height, min(max(side, side * side // width), sizes.rows))
    columns = _spans(width, max(side, side * side // height))
    depth = min(sizes.samples // (rows[0].stop * columns[0].stop), sizes.slices)
    bands = _spans(channels, max(depth, MOST_CHANNELS))
    rounds = _spans(frames, max(depth // channels, 1) if channels <= MOST_CHANNELS else 1)
    return list(itertools.product(rounds, rows, columns, bands))


def _spans(length: int, most: int) -> list[slice]:
    count = math.ceil(length / most)
    ends = [-(-length * index // count) for index in range(count + 1)]
    return list(itertools.starmap(slice, itertools.pairwise(ends)))


def decode_blocks(
    data: bytes,
    shape: Shape,
    dtype: np.dtype,
    sizes: BlockSizes,
    wanted: Block,
    decode_block: Callable[[bytes, Block, NDArray[Any]], None],
) -> NDArray[Any]:
    """The `wanted` part of an array, from the sized streams of its upright blocks.

    `decode_block` gets a stream, its block, and the array to fill.
    """
    axes, rest = upright(shape), (slice(None),) * (len(shape) - len(wanted))
    wanted = (*rest, slice(None), *wanted[1:]) if ... in wanted else (*wanted, *rest)
    spans = [range(*wanted[axis].indices(shape[axis])) for axis in axes]
    blocks, reader = blocks_of(tuple(shape[axis] for axis in axes), sizes), Reader(data)
    spans_in_data = []  # a stream is copied out only when its turn comes
    for _ in blocks:
        length = reader.varint()
        spans_in_data.append(slice(reader.position, reader.position + length))
        reader.take(length)
    if not reader.at_end:
        raise DamagedFileError("it has bytes after its last block")
    samples = np.empty([len(spans[axis]) for axis in axes], dtype)  # each order is its own inverse

    def fill(index: int) -> None:
        block = blocks[index]
        pairs = zip(block, spans, strict=True)
        shared = [range(max(b.start, w.start), min(b.stop, w.stop)) for b, w in pairs]
        if not all(shared):
            return
        part = samples.transpose(axes)[_shifted(shared, [span.start for span in spans])]
        size = tuple(span.stop - span.start for span in block)
        whole = part if part.shape == size else np.empty(size, dtype)
        with np.errstate(all="ignore"):  # a damaged stream is found out at its end
            decode_block(data[spans_in_data[index]], block, whole)
        if whole is not part:
            part[...] = whole[_shifted(shared, [span.start for span in block])]

    parallel_map(fill, range(len(blocks)))
    return samples


def _shifted(spans: list[range], origin: list[int]) -> Block:
    return tuple(slice(s.start - at, s.stop - at) for s, at in zip(spans, origin, strict=True))
