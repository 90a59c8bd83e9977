"""Wavelet coefficients on a tree of any branching: of signals, and of non-separable bases."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class WaveletTree(ABC):
    """Low coefficients, and the details of each level from the coarsest, which is level 0.

    With branching q, `details[level]` has shape (q - 1, nodes), a row for each subband, and the
    children of node j are the nodes q j to q j + q - 1 of the next level.
    """

    low: Floats
    details: tuple[Floats, ...]

    @abstractmethod
    def synthesise(self) -> Floats:
        """The signal or image with these coefficients."""

    @property
    def levels(self) -> int:
        """The number of levels of details."""
        return len(self.details)

    def with_details(self, details: Iterable[Floats]) -> Self:
        """The same basis and low coefficients, with other details."""
        return replace(self, details=tuple(details))

    def partial_sum(self, levels: int) -> Floats:
        """The expansion summed over the low coefficients and the coarsest `levels` levels."""
        check_depth(levels, self.levels)
        finer = map(np.zeros_like, self.details[levels:])
        return self.with_details([*self.details[:levels], *finer]).synthesise()

    def roots(self, level: int) -> int:
        """How many subtrees start at a level, counting one that the border may leave empty."""
        return len(self.low) + sum(detail.size for detail in self.details[:level])

    def descendants(self, level: int, depth: int) -> Floats:
        """What lies `depth` levels under each root of `level`: (subband, root, coefficient).

        Coefficients beyond the border are zeros.
        """
        detail, roots = self.details[level + depth], self.roots(level)
        missing = roots * (len(detail) + 1) ** depth - detail.shape[1]
        return np.pad(detail, ((0, 0), (0, missing))).reshape(len(detail), roots, -1)

    def subtrees(self, level: int, levels: int) -> Floats:
        """The top `levels` levels of each subtree rooted at `level`, as one vector each."""
        return np.concatenate([self.descendants(level, depth) for depth in range(levels)], axis=2)


def check_depth(levels: int | None, most: int) -> int:
    """A number of levels that the data allows; by default the most."""
    if levels is None:
        return most
    if not (isinstance(levels, numbers.Integral) and 0 <= levels <= most):
        raise FwcodeError(f"levels must be a whole number from 0 to {most} here, not {levels!r}")
    return int(levels)


def real_samples(values: ArrayLike, dimensions: int) -> Floats:
    """A float copy of one channel of a signal or image."""
    array: NDArray[Any] = np.asarray(values)
    if array.ndim != dimensions or not array.size or array.dtype.kind not in "biuf":
        raise FwcodeError(
            f"expected a non-empty {dimensions}-D array of real numbers, not {array.dtype} of "
            f"shape {array.shape}; transform one channel at a time"
        )
    if not np.isfinite(array).all():
        raise FwcodeError("the samples hold NaN or infinite values; replace them first")
    return array.astype(np.float64)
