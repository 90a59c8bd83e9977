"""Codes a mask: each bit with an adaptive cell chosen by its neighbours, as JBIG does."""

import numpy as np
from numpy.typing import NDArray

from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import Cells, code_flag, new_cells
from fwcode.entropy.range_coder import Coder, encode_with, new_decoder
from fwcode.images.holes import Mask

Row = NDArray[np.uint8]
_MARGIN = 2
_CONTEXTS = 1 << 12
_SHARED, _QUICK = 1, 2
_SPAN = 32
_AS_BEFORE, _AS_ABOVE, _CODED = range(3)  # how a span is given
_SPAN_CONTEXTS = 6


def pack_mask(mask: Mask, *, quick: bool = False) -> bytes:
    """The bytes of a mask of shape (frames, H, W, C). A `quick` one skips what repeats."""
    is_shared = mask.shape[-1] == 1 or bool((mask == mask[..., :1]).all())
    planes = np.moveaxis(mask[..., :1] if is_shared else mask, -1, 1)
    padded = _blank(planes.shape[0] * planes.shape[1], *mask.shape[1:3])
    _inside(padded)[:] = planes.reshape(-1, *mask.shape[1:3])
    stream = encode_with(lambda coder: _code_planes(coder, _new_cells(), padded, quick))
    return bytes([_SHARED * is_shared | _QUICK * quick]) + stream


def read_mask(data: bytes, shape: tuple[int, ...]) -> Mask:
    reader = Reader(data)
    frames, height, width, channels = shape
    if (flags := reader.byte()) > _SHARED | _QUICK:
        raise DamagedFileError("a mask in it is not valid")
    padded = _blank(frames * (1 if flags & _SHARED else channels), height, width)
    _code_planes(new_decoder(reader.rest()), _new_cells(), padded, bool(flags & _QUICK))
    planes = _inside(padded).reshape(frames, -1, height, width).view(bool)
    return np.broadcast_to(np.moveaxis(planes, 1, -1), shape).copy()


def _new_cells() -> Cells:
    return new_cells(_CONTEXTS + _SPAN_CONTEXTS)


def _blank(planes: int, height: int, width: int) -> NDArray[np.uint8]:
    """Room for planes, with margins of zeros above and beside, and one plane of them before."""
    return np.zeros((1 + planes, _MARGIN + height, width + 2 * _MARGIN), np.uint8)


def _inside(padded: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return padded[1:, _MARGIN:, _MARGIN:-_MARGIN]


@lean_kernel
def _code_planes(coder: Coder, cells: Cells, padded: NDArray[np.uint8], quick: bool) -> None:
    """Code the bits inside `padded`; a decoder fills them in."""
    planes, rows, columns = padded.shape
    span = _SPAN if quick else columns
    for plane in range(1, planes):
        for y in range(_MARGIN, rows):
            row, before, above = padded[plane, y], padded[plane - 1, y], padded[plane, y - 1]
            kind = _AS_BEFORE
            for start in range(_MARGIN, columns - _MARGIN, span):
                stop, context = min(start + span, columns - _MARGIN), _CONTEXTS + 2 * kind
                if quick and _code_copy(coder, cells, context, row[start:stop], before[start:stop]):
                    kind = _AS_BEFORE
                elif quick and _code_copy(
                    coder, cells, context + 1, row[start:stop], above[start:stop]
                ):
                    kind = _AS_ABOVE
                else:
                    kind = _CODED
                    _code_bits(coder, cells, row, before, above, padded[plane, y - 2], start, stop)


@inline
def _code_copy(coder: Coder, cells: Cells, context: int, bits: Row, known: Row) -> bool:
    """Code whether the bits equal the known ones, and if so copy those."""
    differences = 0
    for x in range(len(bits)):
        differences |= bits[x] ^ known[x]
    if not code_flag(coder, cells, context, int(differences == 0)):
        return False
    for x in range(len(bits) if differences else 0):
        bits[x] = known[x]
    return True


@inline
def _code_bits(
    coder: Coder,
    cells: Cells,
    row: Row,
    before: Row,
    above: Row,
    higher: Row,
    start: int,
    stop: int,
) -> None:
    """The context is 3 bits two rows up, 5 one row up, 2 to the left, and 2 in the plane before."""
    far = 2 * int(higher[start - 1]) + int(higher[start])
    near = 0
    for x in range(start - 2, start + 2):
        near = 2 * near + int(above[x])
    left, earlier = 2 * int(row[start - 2]) + int(row[start - 1]), int(before[start - 1])
    for x in range(start, stop):
        far = (2 * far + int(higher[x + 1])) % 8
        near = (2 * near + int(above[x + 2])) % 32
        earlier = (2 * earlier + int(before[x])) % 4
        bit = code_flag(coder, cells, ((earlier * 8 + far) * 32 + near) * 4 + left, int(row[x]))
        row[x] = bit
        left = (2 * left + bit) % 4
