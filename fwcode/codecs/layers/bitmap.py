"""Codes a mask: each bit with an adaptive cell chosen by its neighbours, as JBIG does."""

import numpy as np
from numpy.typing import NDArray

from fwcode.core.binary import Reader
from fwcode.core.jit import lean_kernel
from fwcode.entropy.adaptive import Cells, code_flag, new_cells
from fwcode.entropy.range_coder import Coder, encode_with, new_decoder
from fwcode.images.holes import Mask

_MARGIN = 2
_CONTEXTS = 1 << 12


def pack_mask(mask: Mask) -> bytes:
    """The bytes of a mask of shape (frames, H, W, C)."""
    is_shared = bool((mask == mask[..., :1]).all())
    planes = np.moveaxis(mask[..., :1] if is_shared else mask, -1, 1)
    padded = _blank(planes.shape[0] * planes.shape[1], *mask.shape[1:3])
    _inside(padded)[:] = planes.reshape(-1, *mask.shape[1:3])
    stream = encode_with(lambda coder: _code_planes(coder, new_cells(_CONTEXTS), padded))
    return bytes([is_shared]) + stream


def read_mask(data: bytes, shape: tuple[int, ...]) -> Mask:
    reader = Reader(data)
    frames, height, width, channels = shape
    padded = _blank(frames * (1 if reader.byte() else channels), height, width)
    _code_planes(new_decoder(reader.rest()), new_cells(_CONTEXTS), padded)
    planes = _inside(padded).reshape(frames, -1, height, width).view(bool)
    return np.broadcast_to(np.moveaxis(planes, 1, -1), shape).copy()


def _blank(planes: int, height: int, width: int) -> NDArray[np.uint8]:
    """Room for planes, with margins of zeros above and beside, and one plane of them before."""
    return np.zeros((1 + planes, _MARGIN + height, width + 2 * _MARGIN), np.uint8)


def _inside(padded: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return padded[1:, _MARGIN:, _MARGIN:-_MARGIN]


@lean_kernel
def _code_planes(coder: Coder, cells: Cells, padded: NDArray[np.uint8]) -> None:
    """Code the bits inside `padded`; a decoder fills them in.

    The context is 3 bits two rows up, 5 bits one row up, 2 bits to the left, and the bits here
    and to the left in the plane before.
    """
    planes, rows, columns = padded.shape
    for plane in range(1, planes):
        for y in range(_MARGIN, rows):
            row, before = padded[plane, y], padded[plane - 1, y]
            above, higher = padded[plane, y - 1], padded[plane, y - 2]
            far, near = int(higher[_MARGIN]), 2 * int(above[_MARGIN]) + int(above[_MARGIN + 1])
            left = earlier = 0
            for x in range(_MARGIN, columns - _MARGIN):
                far = (2 * far + int(higher[x + 1])) % 8
                near = (2 * near + int(above[x + 2])) % 32
                earlier = (2 * earlier + int(before[x])) % 4
                context = ((earlier * 8 + far) * 32 + near) * 4 + left
                bit = code_flag(coder, cells, context, int(row[x]))
                row[x] = bit
                left = (2 * left + bit) % 4
