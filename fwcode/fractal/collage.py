"""The inverse problem: the subtree map that moves a tree least (Vrscay 2001, section 4.3.2)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.fractal.subtree_map import SubtreeMap, check_levels, subtree_vectors
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

DEFAULT_TILE = 32
"""Parents a side: a full search for 8 by 8 children in a 512 by 512 image."""
_PAIRS_AT_ONCE = 1 << 18  # of a child and a parent; their scores stay in the cache
_FEWEST_CHILDREN_AT_ONCE = 16
_CHILD_HEIGHT = 3  # levels in a subtree of 8 by 8 pixels
_SMALLEST_ENERGY = 1e-30  # safe to divide by
_NEGLIGIBLE = 1e-12  # a parent's energy, as a share of the largest: rounding error, not detail


def best_parents(
    children: NDArray[Any],
    parents: NDArray[Any],
    weights: NDArray[Any] | None = None,
    max_scaling: float = math.inf,
) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """For each row of `children`, the row of `parents` and the scaling that come closest to it.

    A full least-squares search. Both arrays are (subtree, coefficient). `weights`, shaped like
    `children`, weighs each squared error.
    """
    precision = np.result_type(children, parents, np.float32)
    parents = parents.astype(precision, copy=False)
    squares = parents * parents
    energies = squares.sum(axis=1)[None]
    floor = max(_NEGLIGIBLE * float(energies.max()), _SMALLEST_ENERGY)
    indices, scalings = np.empty(len(children), np.int32), np.empty(len(children), np.float32)
    batch = max(_PAIRS_AT_ONCE // len(parents), _FEWEST_CHILDREN_AT_ONCE)
    for start in range(0, len(children), batch):
        part = slice(start, start + batch)
        targets = children[part].astype(precision)
        if weights is not None:
            targets *= weights[part]
            energies = weights[part].astype(precision) @ squares.T
        products = targets @ parents.T
        fitted = products * ((energies > floor) / np.maximum(energies, floor))
        if max_scaling < math.inf:
            np.clip(fitted, -max_scaling, max_scaling, out=fitted)
            products += products - fitted * energies
        # In place, the fall in squared error: scaling * (2 * product - scaling * energy).
        products *= fitted
        indices[part] = best = products.argmax(axis=1)
        scalings[part] = fitted[np.arange(len(best)), best]
    return indices, scalings


def fit_collage(
    tree: Quadtree,
    parent_level: int,
    child_level: int,
    *,
    common: bool = False,
    weights: Quadtree | ArrayLike | None = None,
    max_scaling: float = math.inf,
    tile: int | None = None,
) -> SubtreeMap:
    """The map with the least collage distance to `tree`.

    Parameters
    ----------
    tree : Quadtree
        The coefficients to approximate.
    parent_level, child_level : int
        The levels of the roots of the subtrees that are copied, and of those that they replace.
    common : bool
        One parent and scaling for all three subbands (eq. 72), instead of one each (eq. 70).
    weights : array or Quadtree, optional
        A mask or weight for each coefficient's squared error, in the layout of `tree`.
    max_scaling : float
        A bound on the magnitude of the scalings.
    tile : int, optional
        Search only the square of this many parents a side that lies over the child, so that
        time is linear in the pixels. By default every parent is tried.

    Examples
    --------
    >>> image = fwcode.sample_image("camera")
    >>> tree = fwcode.Quadtree.from_image(image)
    >>> decoded = fit_collage(tree, 5, 6).attractor(tree).to_image()
    >>> fwcode.psnr(image, decoded) > 26
    True
    """
    check_levels(tree, parent_level, child_level)
    if not max_scaling >= 0:
        raise FwcodeError(f"max_scaling must not be negative, but is {max_scaling}")

    def vectors(source: Quadtree, level: int) -> NDArray[Any]:
        return subtree_vectors(source, level, child_level, common)

    children, parents = vectors(tree, child_level), vectors(tree, parent_level)
    importance = None if weights is None else vectors(_weight_tree(tree, weights), child_level)
    indices = np.empty(children.shape[:2], np.int32)
    scalings = np.empty(children.shape[:2], np.float32)
    searched = 0
    for members, candidates in tiles(tree, parent_level, child_level, tile):
        for group in range(len(children)):
            counted = None if importance is None else importance[group, members]
            best, scalings[group, members] = best_parents(
                children[group, members], parents[group, candidates], counted, max_scaling
            )
            indices[group, members] = candidates[best]
        searched += len(members)
        progress.report("searching parents", searched / children.shape[1])
    shape, repeats = (len(SUBBANDS), *tree.low_shape(child_level)), len(SUBBANDS) if common else 1
    return SubtreeMap(
        parent_level,
        child_level,
        indices.repeat(repeats, 0).reshape(shape),
        scalings.repeat(repeats, 0).reshape(shape),
    )


def choose_levels(
    tree: Quadtree, parent_level: int | None = None, child_level: int | None = None
) -> tuple[int, int]:
    """Fill in missing levels: one apart, and with children of 8 by 8 pixels if both are missing."""
    if child_level is None:
        child_level = (
            max(tree.levels - _CHILD_HEIGHT, 1) if parent_level is None else parent_level + 1
        )
    if parent_level is None:
        parent_level = child_level - 1
    check_levels(tree, parent_level, child_level)
    return parent_level, child_level


def tiles(
    tree: Quadtree, parent_level: int, child_level: int, tile: int | None
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """The indices of each tile's children, and of the parents that lie over them."""
    if tile is not None and not (isinstance(tile, int | np.integer) and tile >= 1):
        raise FwcodeError(f"tile must be a whole number from 1 up, not {tile!r}")
    parents, children = (
        np.arange(math.prod(grid)).reshape(grid)
        for grid in (tree.low_shape(parent_level), tree.low_shape(child_level))
    )
    side, gap = tile or max(parents.shape), child_level - parent_level
    for top in range(0, parents.shape[0], side):
        for left in range(0, parents.shape[1], side):
            rows, columns = (slice(start << gap, (start + side) << gap) for start in (top, left))
            below = children[rows, columns]
            yield below.ravel(), parents[top : top + side, left : left + side].ravel()


def _weight_tree(tree: Quadtree, weights: Quadtree | ArrayLike) -> Quadtree:
    values = np.asarray(weights.coefficients if isinstance(weights, Quadtree) else weights)
    if values.shape != tree.shape or not (np.isfinite(values) & (values >= 0)).all():
        raise FwcodeError(f"weights must be finite, not negative, and of shape {tree.shape}")
    return tree.with_coefficients(values.astype(np.float32))
