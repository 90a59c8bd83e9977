"""The small parts of a stream: flags, lists of integers, and the low band that all grows from."""

import numpy as np

from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import lean_kernel
from fwcode.entropy.adaptive import INTEGER_CELLS, Cells, code_signed, new_cells
from fwcode.entropy.range_coder import Coder, code_raw


@lean_kernel
def code_bits(coder: Coder, count: int, value: int) -> int:
    """`code_raw`, for Python to call."""
    return code_raw(coder, count, value)


def code_low_band(coder: Coder, low: Floats, step: float) -> Floats:
    """Code `low`, which a decoder gives as zeros, and return it as decoded."""
    levels = np.rint(low / np.float32(step)).astype(np.int64)
    _code_differences(coder, new_cells(INTEGER_CELLS), levels)
    return levels.astype(np.float32) * np.float32(step)


@lean_kernel
def _code_differences(coder: Coder, cells: Cells, levels: Integers) -> None:
    """Code a plane of `levels` in place, each less the mean of its left and upper neighbours."""
    for y in range(len(levels)):
        for x in range(levels.shape[1]):
            left = levels[y, x - 1] if x else levels[y - 1, x] if y else 0
            above = levels[y - 1, x] if y else left
            guess = (left + above) >> 1
            levels[y, x] = guess + code_signed(coder, cells, 0, levels[y, x] - guess)


@lean_kernel
def code_integers(coder: Coder, cells: Cells, values: Integers) -> None:
    """Code a list of signed `values` in place, with one context of `INTEGER_CELLS` cells."""
    for index in range(len(values)):
        values[index] = code_signed(coder, cells, 0, values[index])
