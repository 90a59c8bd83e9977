"""Meets the error of a whole stack in one pass: each part makes up for those before it."""

import math
from dataclasses import dataclass

from fwcode.codecs.layers.target import Error

_CAUTION = 0.99  # of the squared error, so that the last part seldom has to be coded again
_LARGEST_CHANGE = 1.3  # of a part's error; unequal errors cost bits
_LARGEST_BIAS = 1.5


@dataclass
class Pacer:
    """Squared errors are in units of `rms`, and summed over the slices."""

    rms: float
    count: int
    """Of the slices."""
    done: int = 0
    squares: float = 0.0
    bias: float = 1.0
    """The error that the latest part got, over its aim."""

    @property
    def used(self) -> float:
        """The error of the finished stack, over that allowed."""
        return math.sqrt(self.squares / self.count)

    def allowance(self, caution: float = 1.0) -> float:
        """The error that each of the remaining slices may have."""
        left = max(caution * self.count - self.squares, 0) / (self.count - self.done)
        return self.rms * min(max(math.sqrt(left), 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)

    def next_demand(self) -> Error:
        return Error(self.allowance(_CAUTION) / self.bias, is_rough=True)

    def is_overdrawn_by(self, count: int, error: float) -> bool:
        """Whether so many slices with this error would end the stack, and break its demand."""
        return self.done + count == self.count and error > self.allowance()

    def record(self, count: int, error: float, aim: float | None) -> None:
        """Of a finished part. A mere copy of a slice has no aim."""
        self.done += count
        self.squares += count * (error / self.rms) ** 2
        if aim is not None:
            self.bias = min(max(error / aim, 1 / _LARGEST_BIAS), _LARGEST_BIAS)
