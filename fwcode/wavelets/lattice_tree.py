"""The periodic wavelet transform for a dilation matrix (Vrscay 2001, section 4.4)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.wavelets.dilation import QUINCUNX, Dilation, Points
from fwcode.wavelets.lattice_filters import Filter, FilterBank, filter_bank
from fwcode.wavelets.tree import Floats, WaveletTree, check_depth, real_samples

Places = NDArray[np.intp]  # flat pixel indices


@dataclass(frozen=True, eq=False)
class LatticeTree(WaveletTree):
    """An orthonormal transform of a periodic image, on the lattices A Z², A² Z², and so on.

    >>> tree = LatticeTree.from_image(np.ones((8, 8)), QUINCUNX, "db2")
    >>> tree.levels, tree.low.round(6).tolist()
    (6, [8.0])
    """

    shape: tuple[int, ...]
    _grid: "_Grid"

    @classmethod
    def from_image(
        cls,
        image: ArrayLike,
        dilation: ArrayLike = QUINCUNX,
        wavelet: str | Filter | Sequence[Filter] = "haar",
        levels: int | None = None,
    ) -> Self:
        """Transform a grey image.

        Parameters
        ----------
        dilation : 2x2 whole numbers
            Acts on (x, y), which are column and row.
        wavelet
            "haar", or a list of |det| orthonormal filters, each a dict {(x, y): tap}. With
            |det| = 2, also a low-pass filter alone, an orthogonal wavelet of PyWavelets, or the
            two-dimensional quincunx filter "kv8".
        levels : int, optional
            By default as many as the sides allow: each level's lattice must fit the period.
        """
        pixels, system = real_samples(image, 2), Dilation(dilation)
        most = _most_levels(pixels.shape, system)
        if not most and levels is None:
            raise FwcodeError(
                f"this dilation does not tile an image of shape {pixels.shape}; crop or pad its "
                f"sides to multiples of a power of {len(system.digits)}"
            )
        grid = _Grid(pixels.shape, system, filter_bank(wavelet, system), check_depth(levels, most))
        samples, details = pixels.ravel(), []
        nodes = grid.nodes()
        for level in reversed(range(grid.levels)):
            bands = np.zeros((len(system.digits), len(nodes[level])))
            for taps, places in grid.taps(level, nodes[level]):
                bands += np.outer(taps, samples[places])
            samples[grid.places(nodes[level])] = bands[0]
            details.append(bands[1:])
        return cls(samples[grid.places(nodes[0])], tuple(details[::-1]), pixels.shape, grid)

    def synthesise(self) -> Floats:
        grid = self._grid
        nodes, samples = grid.nodes(), np.zeros(self.shape).ravel()
        samples[grid.places(nodes[0])] = self.low
        for level, detail in enumerate(self.details):
            own = grid.places(nodes[level])
            bands = np.vstack([samples[own], detail])
            samples[own] = 0
            for taps, places in grid.taps(level, nodes[level]):
                samples[places] += taps @ bands
        return samples.reshape(self.shape)


@dataclass(frozen=True, eq=False)
class _Grid:
    """Where on the image each node sits, and which samples its filters reach."""

    shape: tuple[int, ...]
    dilation: Dilation
    bank: FilterBank
    levels: int

    def nodes(self) -> list[Points]:
        """The points of each level in tree order: a node's children are it plus each digit."""
        points = quotients = np.indices(self.shape)[::-1].reshape(2, -1).T
        for _ in range(self.levels):
            quotients, digits = self.dilation.divide(quotients)
            points, quotients = points[digits == 0], quotients[digits == 0]
        found = [points]
        for level in range(self.levels - 1):
            children = found[-1][:, None] + self._spread(self.dilation.digits, level)
            found.append(children.reshape(-1, 2))
        return found

    def places(self, points: Points) -> Places:
        height, width = self.shape
        return points[:, 1] % height * width + points[:, 0] % width

    def taps(self, level: int, nodes: Points) -> Iterator[tuple[Floats, Places]]:
        """For each offset, the filters' taps and the sample that each node reads there."""
        offsets = self._spread(self.bank.offsets, level)
        for taps, offset in zip(self.bank.taps.T, offsets, strict=True):
            yield taps, self.places(nodes + offset)

    def _spread(self, offsets: Points, level: int) -> Points:
        """Offsets between the samples that a level splits, in pixels."""
        return offsets @ np.linalg.matrix_power(self.dilation.matrix, self.levels - 1 - level).T


def _most_levels(shape: tuple[int, ...], dilation: Dilation) -> int:
    periods, levels = np.diag(shape[::-1]), 0
    while dilation.holds(periods):
        periods, levels = dilation.quotients(periods), levels + 1
    return levels
