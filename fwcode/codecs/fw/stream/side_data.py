"""The small parts of a stream: flags, and the low band from which everything grows."""

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import lean_kernel
from fwcode.entropy.adaptive import INTEGER_CELLS, Cells, code_signed, new_cells
from fwcode.entropy.range_coder import Coder, code_raw
from fwcode.fractal.self_prediction import Flat


@lean_kernel
def code_bits(coder: Coder, count: int, value: int) -> int:
    return code_raw(coder, count, value)


def code_low_band(coder: Coder, low: Flat, step: float) -> Flat:
    """Code `low`, which a decoder gives as zeros, and return it as decoded."""
    levels = np.rint(low / np.float32(step)).astype(np.int64)
    _code_differences(coder, new_cells(INTEGER_CELLS), levels)
    return levels.astype(np.float32) * np.float32(step)


@lean_kernel
def _code_differences(coder: Coder, cells: Cells, levels: NDArray[np.int64]) -> None:
    for y in range(len(levels)):
        for x in range(levels.shape[1]):
            left = levels[y, x - 1] if x else levels[y - 1, x] if y else 0
            guess = left + (levels[y - 1, x] if y else left) >> 1
            levels[y, x] = guess + code_signed(coder, cells, 0, levels[y, x] - guess)
