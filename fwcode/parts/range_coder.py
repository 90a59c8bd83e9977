"""An adaptive range coder for arrays of integers, over the kernels of `fwcode.entropy`."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import Cells, code_flag, new_cells
from fwcode.entropy.range_coder import POSITION, Coder, finish, new_decoder, new_encoder

Integers = NDArray[np.int32]
MOST_CONTEXTS = 1024
_SMALLEST, _LARGEST = -(1 << 31), (1 << 31) - 1
_ACTIVITY_CLASSES = 14
_SIGN_CELLS = 9  # by the signs to the left and above
_EXPONENTS = 32
_TREE_BITS = 7  # leading bits of a mantissa that learn from the bits before them
_CELLS_PER_ACTIVITY = 2 * _EXPONENTS  # the exponent in unary, and the mantissa's first bit
_CELLS_PER_MANTISSA = (1 << _TREE_BITS) + _EXPONENTS
_FIRST_MANTISSA = _SIGN_CELLS + _ACTIVITY_CLASSES * _CELLS_PER_ACTIVITY
_CELLS_PER_CONTEXT = _FIRST_MANTISSA + _EXPONENTS * _CELLS_PER_MANTISSA
# A value takes at most 64 decisions, and a decision at most 14 bits.
_MOST_BYTES_PER_VALUE = 128
_VALUES_AT_ONCE = 1 << 14


class _ArrayCoder:
    def __init__(self, coder: Coder) -> None:
        self._coder = coder
        self._models: dict[Hashable, Cells] = {}

    def code(
        self,
        values: ArrayLike,
        contexts: ArrayLike = 0,
        *,
        where: ArrayLike = True,
        model: Hashable = None,
    ) -> Integers:
        """Write an array or read one, and return it. So one function can serve both directions.

        A decoder must make the same calls as its encoder, in the same order.

        Parameters
        ----------
        values : array of integers
            Each fits 32 bits with its sign. A decoder uses only the shape.
        contexts : array of integers, optional
            For each value a class, from 0 to 1023, that the decoder knows already. Each class
            learns its own probabilities, by the size of the value's coded neighbours along the
            last two axes as well; so a few classes do better than many.
        where : array of bool, optional
            The values to code. The others cost nothing, and come back as 0.
        model : str, optional
            Calls that name the same model share what it has learned.
        """
        given = _integers(values, "values", _SMALLEST, _LARGEST)
        shape = (math.prod(given.shape[:-2]), *(1, 1, *given.shape)[-2:])
        classes = _spread(_integers(contexts, "contexts", 0, MOST_CONTEXTS - 1), given, "contexts")
        chosen = _spread(np.asarray(where, bool), given, "where")
        coded = np.where(chosen, given, 0).astype(np.int32, order="C")
        cells = self._cells(model, int(classes.max(initial=0)) + 1)
        arrays = [np.array(each, order="C").reshape(shape) for each in (coded, classes, chosen)]
        for start in range(0, given.size, _VALUES_AT_ONCE):
            count = min(given.size - start, _VALUES_AT_ONCE)
            self._make_room(count)
            _code_values(self._coder, cells, *arrays, start, start + count)
        return arrays[0].reshape(given.shape)

    def _cells(self, model: Hashable, contexts: int) -> Cells:
        cells = self._models.get(model, new_cells(0))
        if (missing := contexts * _CELLS_PER_CONTEXT - len(cells)) > 0:
            cells = self._models[model] = np.concatenate([cells, new_cells(missing)])
        return cells

    def _make_room(self, values: int) -> None:
        return None


class RangeEncoder(_ArrayCoder):
    """Codes arrays of integers into bytes, learning their probabilities as it goes.

    Examples
    --------
    >>> values = np.random.default_rng(0).integers(0, 2, (100, 100))
    >>> encoder = RangeEncoder()
    >>> _ = encoder.code(values, model="noise")
    >>> _ = encoder.code(5 * values, contexts=values, model="echo")  # all but free
    >>> decoder = RangeDecoder(data := encoder.finish())
    >>> noise = decoder.code(np.zeros((100, 100), int), model="noise")
    >>> echo = decoder.code(noise, contexts=noise, model="echo")
    >>> np.array_equal(echo, 5 * values), round(8 * len(data) / values.size)
    (True, 1)
    """

    def __init__(self) -> None:
        super().__init__(new_encoder(0))

    def finish(self) -> bytes:
        """The bytes of all that was coded so far."""
        return finish(self._coder)

    def _make_room(self, values: int) -> None:
        buffer = self._coder.buffer
        needed = int(self._coder.state[POSITION]) + _MOST_BYTES_PER_VALUE * values
        if needed > len(buffer):
            self._coder = self._coder._replace(buffer=np.pad(buffer, (0, needed)))


class RangeDecoder(_ArrayCoder):
    """Reads what a `RangeEncoder` wrote. Any other bytes give some integers, and no error."""

    def __init__(self, data: bytes) -> None:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise FwcodeError(f"a RangeDecoder takes bytes, not {type(data).__name__}")
        super().__init__(new_decoder(bytes(data)))


def _integers(values: ArrayLike, name: str, least: int, most: int) -> Integers:
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "biu":
        raise FwcodeError(f"{name} must be integers, not {array.dtype}")
    if array.size and not least <= int(array.min()) <= int(array.max()) <= most:
        raise FwcodeError(f"{name} must be from {least} to {most}")
    return array.astype(np.int32)


def _spread(array: NDArray[Any], values: Integers, name: str) -> NDArray[Any]:
    try:
        return np.broadcast_to(array, values.shape)
    except ValueError:
        raise FwcodeError(f"{name} has shape {array.shape}, but values {values.shape}") from None


@inline
def _neighbour(values: Integers, layer: int, row: int, column: int) -> int:
    inside = row >= 0 and 0 <= column < values.shape[2]
    return np.int64(values[layer, row, column]) if inside else 0  # type: ignore[return-value]


@inline
def _activity_class(values: Integers, layer: int, row: int, column: int) -> int:
    """The weighted size of the six nearest values that come earlier, on a log scale."""
    nearest = abs(_neighbour(values, layer, row, column - 1))
    nearest += abs(_neighbour(values, layer, row - 1, column))
    total = 3 * nearest
    for down, across in ((-1, -1), (-1, 1), (0, -2), (-2, 0)):
        total += abs(_neighbour(values, layer, row + down, column + across))
    activity = 0
    while total > 0 and activity < _ACTIVITY_CLASSES - 1:
        total, activity = total * 3 // 5, activity + 1
    return activity


@inline
def _code_magnitude(coder: Coder, cells: Cells, first: int, activity: int, magnitude: int) -> int:
    """An Elias gamma code in which every bit adapts, so that any value can become cheap."""
    number, by_activity = magnitude + 1, first + _SIGN_CELLS + activity * _CELLS_PER_ACTIVITY
    exponent = 0
    while exponent < _EXPONENTS - 1:
        if not code_flag(coder, cells, by_activity + exponent, (number >> (exponent + 1)) != 0):
            break
        exponent += 1
    mantissa, prefix = first + _FIRST_MANTISSA + exponent * _CELLS_PER_MANTISSA, 1
    for place in range(exponent):
        if place == 0:
            cell = by_activity + _EXPONENTS + exponent
        else:
            cell = mantissa + (prefix if place < _TREE_BITS else (1 << _TREE_BITS) + place)
        bit = code_flag(coder, cells, cell, (number >> (exponent - 1 - place)) & 1)
        prefix = (prefix << 1) | bit
    return prefix - 1


@lean_kernel
def _code_values(
    coder: Coder,
    cells: Cells,
    values: Integers,
    contexts: Integers,
    chosen: NDArray[np.bool_],
    start: int,
    stop: int,
) -> None:
    """Code the values from `start` to `stop` in reading order; a decoder overwrites them.

    `values`, `contexts` and `chosen` are all (layer, row, column). For each context, `cells` holds
    the cells of the sign, those of each class of activity, and those of each exponent's mantissa.
    """
    _, rows, columns = values.shape
    for index in range(start, stop):
        layer, row, column = index // (rows * columns), index // columns % rows, index % columns
        if not chosen[layer, row, column]:
            continue
        value = np.int64(values[layer, row, column])
        first = np.int64(contexts[layer, row, column]) * _CELLS_PER_CONTEXT
        activity = _activity_class(values, layer, row, column)
        size = _code_magnitude(coder, cells, first, activity, abs(value))
        if size:
            left = np.sign(_neighbour(values, layer, row, column - 1)) + 1
            above = np.sign(_neighbour(values, layer, row - 1, column)) + 1
            if code_flag(coder, cells, first + 3 * left + above, value < 0):
                size = -size
        values[layer, row, column] = min(max(size, _SMALLEST), _LARGEST)
