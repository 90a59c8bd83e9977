"""The fractal-wavelet transform on signals and non-separable bases (Vrscay 2001, 3.2 and 4.4)."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.fractal.collage import best_parents
from fwcode.ifs.maps import finite_array
from fwcode.wavelets.binary_tree import BinaryTree
from fwcode.wavelets.tree import Floats, WaveletTree

Tree = TypeVar("Tree", bound=WaveletTree)


@dataclass(frozen=True, eq=False, init=False)
class TreeMap:
    """Copies scaled parent subtrees onto child subtrees of a `WaveletTree` (eqs. 60, 61).

    >>> TreeMap(1, 2, parents=[0, 1, 0, 1], scalings=[0.3, 0.1, 0.4, 0.2]).contractivity
    0.5
    """

    parent_level: int
    child_level: int
    parents: NDArray[np.intp]  # (subband, child) -> index in the parent level
    scalings: Floats  # same shape: each subband scales on its own

    def __init__(
        self, parent_level: int, child_level: int, parents: ArrayLike, scalings: ArrayLike
    ) -> None:
        indices, factors = np.atleast_2d(parents, finite_array(scalings, "the scalings"))
        whole = indices.dtype.kind in "iu" and indices.size and indices.min() >= 0
        if not whole or indices.ndim != 2 or indices.shape != factors.shape:
            raise FwcodeError(
                "give each child a parent index from 0 up and a scaling, in two arrays of shape "
                f"(subbands, children), not {indices.shape} and {factors.shape}"
            )
        self.__dict__.update(
            parent_level=parent_level,
            child_level=child_level,
            parents=indices.astype(np.intp),
            scalings=factors,
        )

    @property
    def contractivity(self) -> float:
        """The exact l2 factor on an infinite tree: the most that one parent's energy grows."""
        growth = map(np.bincount, self.parents, self.scalings**2)
        return math.sqrt(max(map(np.max, growth)))

    def apply(self, tree: Tree) -> Tree:
        """The collage: `tree` with every child replaced by its scaled parent."""
        self._check(tree)
        copies = [self.copies(tree, level) for level in range(self.child_level, tree.levels)]
        return tree.with_details([*tree.details[: self.child_level], *copies])

    def attractor(self, coarse: Tree) -> Tree:
        """Grow the levels from the children down; on a finite tree this ends exactly.

        `coarse` gives the shape and the levels above the children. Its other levels are ignored.
        """
        self._check(coarse)
        tree = coarse
        for level in range(self.child_level, tree.levels):
            grown = self.copies(tree, level)
            tree = tree.with_details([*tree.details[:level], grown, *tree.details[level + 1 :]])
        return tree

    def copies(self, tree: WaveletTree, level: int) -> Floats:
        """What the map writes into one level, from the level of `tree` that it copies."""
        sources = tree.descendants(self.parent_level, level - self.child_level)
        subbands = np.arange(len(sources))[:, None]
        children = sources[subbands, self.parents] * self.scalings[..., None]
        return children.reshape(len(sources), -1)[:, : tree.details[level].shape[1]]

    def _check(self, tree: WaveletTree) -> None:
        _check_levels(tree, self.parent_level, self.child_level)
        shape = len(tree.details[0]), tree.roots(self.child_level)
        if self.parents.shape != shape or self.parents.max() >= tree.roots(self.parent_level):
            raise FwcodeError(
                f"this tree needs parents of shape {shape}, each below "
                f"{tree.roots(self.parent_level)}; the map's have shape {self.parents.shape} "
                f"and reach {self.parents.max()}"
            )


def fit_tree_map(
    tree: WaveletTree,
    parent_level: int,
    child_level: int,
    *,
    max_scaling: float = math.inf,
    pool: int | None = None,
) -> TreeMap:
    """The map with the least collage distance to `tree`.

    Parameters
    ----------
    max_scaling : float
        A bound on the magnitude of the scalings.
    pool : int, optional
        Search only the run of this many parents that lies over the child, so that time is
        linear in the samples. By default every parent is tried.
    """
    _check_levels(tree, parent_level, child_level)
    if not max_scaling >= 0:
        raise FwcodeError(f"max_scaling must not be negative, but is {max_scaling}")
    if pool is not None and not (isinstance(pool, numbers.Integral) and pool >= 1):
        raise FwcodeError(f"pool must be a whole number from 1 up, not {pool!r}")
    depth = tree.levels - child_level
    parents, children = tree.subtrees(parent_level, depth), tree.subtrees(child_level, depth)
    indices, scalings = np.empty(children.shape[:2], np.intp), np.empty(children.shape[:2])
    spread, count = (len(parents) + 1) ** (child_level - parent_level), parents.shape[1]
    pool = pool or count
    for first in range(0, count, pool):
        progress.report("searching parents", first / count)
        below = slice(first * spread, (first + pool) * spread)
        for subband, candidates in enumerate(parents[:, first : first + pool]):
            best, scalings[subband, below] = best_parents(
                children[subband, below], candidates, max_scaling=max_scaling
            )
            indices[subband, below] = first + best
    return TreeMap(parent_level, child_level, indices, scalings)


def apply_haar_ifsm(tree: BinaryTree, alphas: ArrayLike, betas: ArrayLike) -> BinaryTree:
    """The IFSM with maps x/2 and x/2 + 1/2, acting on Haar coefficients (eqs. 56 to 59)."""
    alpha, beta = finite_array(alphas, "the alphas"), finite_array(betas, "the betas")
    if not alpha.shape == beta.shape == (2,):
        raise FwcodeError("the IFSM has two maps, so give two alphas and two betas")
    length = tree.roots(tree.levels)
    if not (isinstance(tree, BinaryTree) and tree.wavelet in ("haar", "db1")):
        raise FwcodeError('this holds in the Haar basis only; use from_signal(signal, "haar")')
    if length != 1 << tree.levels or length < 4:
        raise FwcodeError("the signal must have 4, 8, 16, ... samples, transformed to full depth")
    left, right = alpha * tree.low + beta * math.sqrt(length)
    _, *finer = TreeMap(0, 1, [0, 0], alpha / math.sqrt(2)).apply(tree).details
    top: NDArray[Any] = np.array([[left - right]]) / 2
    return replace(tree, low=np.array([left + right]) / 2, details=(top, *finer))


def _check_levels(tree: WaveletTree, parent_level: int, child_level: int) -> None:
    if not isinstance(tree, WaveletTree):
        raise FwcodeError(
            f"expected a BinaryTree, TileTree or LatticeTree, not {type(tree).__name__}"
        )
    whole = all(isinstance(level, numbers.Integral) for level in (parent_level, child_level))
    if not (whole and 0 <= parent_level < child_level < tree.levels):
        raise FwcodeError(
            f"levels must be whole numbers with 0 <= parent_level < child_level < {tree.levels} "
            f"for this tree, not {parent_level} and {child_level}"
        )
