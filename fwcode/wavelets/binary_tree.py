"""A signal as a binary tree of wavelet coefficients (Vrscay 2001, eq. 55)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fwcode.wavelets import transform
from fwcode.wavelets.quadtree import full_depth
from fwcode.wavelets.tree import Floats, WaveletTree, check_depth, real_samples


@dataclass(frozen=True, eq=False)
class BinaryTree(WaveletTree):
    """As many coefficients as samples, at any length.

    For 2**n samples on [0, 1], `low[0]` and `details[i][0, j]` are the paper's b_00 and c_ij,
    times 2**(n/2).

    >>> tree = BinaryTree.from_signal([1, 1, 0, 0], "haar")
    >>> [detail.round(6).tolist() for detail in tree.details]
    [[[1.0]], [[0.0, 0.0]]]
    """

    wavelet: str = "cdf97"

    def __post_init__(self) -> None:
        object.__setattr__(self, "wavelet", transform.wavelet_name(self.wavelet))

    @classmethod
    def from_signal(
        cls, signal: ArrayLike, wavelet: transform.Wavelet = "cdf97", levels: int | None = None
    ) -> Self:
        """Transform a 1-D array, by default until a single low coefficient is left."""
        wavelet = transform.wavelet_name(wavelet)
        low = real_samples(signal, 1)[None]
        details = []
        for _ in range(check_depth(levels, full_depth(low.shape))):
            low, _, detail, _ = transform.analyse(low, wavelet)
            details.append(detail)
        return cls(low[0], tuple(reversed(details)), wavelet)

    @classmethod
    def zeros(cls, length: int, wavelet: str, levels: int) -> Self:
        """The tree of a silent signal."""
        sizes = [-(-length >> shift) for shift in range(levels, -1, -1)]
        return cls(np.zeros(sizes[0]), tuple(np.zeros((1, n)) for n in np.diff(sizes)), wavelet)

    def synthesise(self) -> Floats:
        low = self.low[None].copy()
        for detail in self.details:
            low = transform.synthesise((low, low[:0], detail, detail[:0]), self.wavelet)
        return low[0]
