"""One range coder with its cells. Tiles that are coded side by side each have their own."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from fwcode.codecs.fw.coding.small_parts import code_bits
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.range_coder import POSITION, Coder

TRIM_UNIT = 256
"""A tile's step is its level's times `1 + trim / TRIM_UNIT`."""
_TRIM_BITS, _NO_TRIM = 8, 127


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
        saved_state, saved_bytes = state.copy(), buffer[: state[POSITION]].copy()

        def restore() -> None:
            vars(self).update(vars(saved))
            state[:], buffer[: len(saved_bytes)] = saved_state, saved_bytes  # carries change bytes

        return restore
