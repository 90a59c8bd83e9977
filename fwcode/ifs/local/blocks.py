"""Square blocks of a stack of bands (B, H, W), and the terms that grey maps make of them."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from fwcode.ifs.local import kernels
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.local.terms import fill_all_terms
from fwcode.ifs.maps import Floats


@dataclass(frozen=True)
class Form:
    """Which grey maps the blocks have. A signal is one row, and its blocks are not `tall`."""

    all_isometries: bool = False
    place_dependent: bool = False
    ratio: int = 2
    tall: bool = True

    @property
    def turns(self) -> int:
        """How many isometries there are."""
        return 8 if self.tall else 2

    @property
    def copies(self) -> int:
        return self.turns if self.all_isometries else 1

    @property
    def places(self) -> int:
        return 2 + self.tall if self.place_dependent else 1

    @property
    def scalings(self) -> int:
        return self.copies * self.places

    @property
    def terms(self) -> int:
        """The scalings, and then the slopes of the offset."""
        return self.scalings + self.places - 1

    def rows(self, size: int) -> int:
        return size if self.tall else 1

    def terms_of(
        self, boxed: Floats, width: int, size: int, choices: Integers
    ) -> tuple[Floats, Floats]:
        """The terms (K, T, samples) and the means of parents given as rows (y, x, isometry)."""
        blocks = np.full((len(choices), 6), size)
        blocks[:, kernels.PARENT_Y :] = choices
        terms = np.empty((len(blocks), self.terms, len(boxed) * self.rows(size) * size))
        means, layout = np.empty(len(blocks)), (self.copies, self.places, self.ratio, self.tall)
        fill_all_terms(boxed, width, blocks, *layout, terms, means)
        return terms, means

    def split(self, weights: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """The scalings and offsets of a `LocalIFSM`, from weights (K, T) and levels (B, K)."""
        offsets = np.zeros((*levels.shape, self.places))
        offsets[..., 0], offsets[0, :, 1:] = levels, weights[:, self.scalings :]
        return weights[:, : self.scalings].reshape(-1, self.copies, self.places), offsets


def boxed_bands(bands: Floats, ratio: int, tall: bool) -> Floats:
    """Flat boxed images, (B, H * W), from which the kernels read parents."""
    boxed = np.zeros(bands.shape)
    for band, out in zip(np.require(bands, np.float64, ["C", "W"]), boxed, strict=True):
        kernels.box(band, ratio, tall, out)
    return boxed.reshape(len(bands), -1)


def lattice(shape: tuple[int, ...], extent: tuple[int, int], step: int) -> Integers:
    """The corners (y, x), `step` apart and row by row, of blocks of `extent` that fit `shape`."""
    axes = (np.arange(0, size - side + 1, step) for size, side in zip(shape, extent, strict=True))
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)


def cut(bands: Floats, corners: Integers, rows: int, size: int) -> tuple[Floats, Floats]:
    """Blocks without their means, (K, B, samples); and those means, (B, K)."""
    windows = sliding_window_view(bands, (rows, size), (1, 2)).transpose(1, 2, 0, 3, 4)
    blocks = windows[corners[:, 0], corners[:, 1]].reshape(len(corners), len(bands), rows * size)
    means = blocks.mean(2, keepdims=True)
    return blocks - means, means[..., 0].T


def containing_parents(
    children: Integers, shape: tuple[int, ...], extent: tuple[int, int]
) -> Integers:
    """The parent in a tiling that holds each child, moved in where it would overhang."""
    return np.minimum(children // extent * extent, np.subtract(shape, extent))


@cache
def permutations(rows: int, size: int, turns: int) -> Integers:
    """For each isometry, the sample of the parent that each sample of the child copies."""
    orders = []
    for isometry in range(turns):
        order = np.arange(rows * size).reshape(rows, size)
        order = order.T if isometry & 4 else order
        orders.append(order[:: -1 if isometry & 2 else 1, :: -1 if isometry & 1 else 1].ravel())
    return np.array(orders)


def coverage(
    shape: tuple[int, ...], corners: Integers, sides: Integers, weights: ArrayLike
) -> Floats:
    """The total weight of the blocks over each cell of the coarsest grid that they all lie on."""
    unit = np.gcd.reduce(np.concatenate([corners.ravel(), sides]))
    totals = np.zeros([size // unit + 1 for size in shape])
    for far in itertools.product((0, 1), repeat=len(shape)):
        at = (corners + np.outer(sides, far)) // unit
        np.add.at(totals, tuple(at.T), np.multiply(weights, (-1) ** sum(far)))
    for axis in range(len(shape)):
        totals = totals.cumsum(axis)
    return totals
