"""One range coder with its cells, and the small parts of a stream that it codes as they are.

Tiles that are coded side by side each have their own.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import lean_kernel
from fwcode.entropy.adaptive import INTEGER_CELLS, Cells, code_signed, new_cells
from fwcode.entropy.range_coder import POSITION, Coder, code_raw

TRIM_UNIT = 256
"""A tile's step is its level's times `1 + trim / TRIM_UNIT`."""
_TRIM_BITS, _NO_TRIM = 8, 127
_FULL_BYTE = 0xFF


@dataclass
class Substream:
    """A range coder, and all that it carries from one tile to the next."""

    coder: Coder
    cells: Cells  # a row for luma, and one for chroma
    trim: int = 0
    has_searched: bool = False
    spent: Counter[str] = field(default_factory=Counter)  # bytes, by what they describe

    def charge(self, part: str) -> None:
        """Count the bytes coded since the last charge."""
        self.spent[part] += int(self.coder.state[POSITION]) - self.spent.total()

    def code_trim(self, trim: int) -> None:
        """Code the trim of the next tile, if it differs from that of the last."""
        if code_bits(self.coder, 1, int(trim != self.trim)):
            self.trim = code_bits(self.coder, _TRIM_BITS, trim + _NO_TRIM) - _NO_TRIM

    def checkpoint(self) -> Callable[[], None]:
        """A function that takes an encoder back to where it is now."""
        state, buffer = self.coder
        saved = replace(self, cells=self.cells.copy(), spent=self.spent.copy())
        first = max(min(state[POSITION], len(buffer)) - 1, 0)  # a coder with no room only counts
        while first and buffer[first] == _FULL_BYTE:  # a later carry stops at any other byte
            first -= 1
        reached = np.s_[first : state[POSITION]]
        saved_state, saved_bytes = state.copy(), buffer[reached].copy()

        def restore() -> None:
            vars(self).update(vars(saved))
            state[:], buffer[reached] = saved_state, saved_bytes

        return restore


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
