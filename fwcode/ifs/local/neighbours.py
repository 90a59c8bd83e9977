"""Parents as nearest neighbours of their children, once both are centred and normalised.

A block is reduced to a few cells and turned to a canonical pose, so that one k-d tree serves all
the isometries, and a query stands in for a scan of the pool.
"""

import math

import numpy as np
from scipy.fft import dct
from scipy.spatial import KDTree

from fwcode.ifs.local.blocks import Form, permutations
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.maps import Floats

_CELLS = 4
_CONTRAST_WEIGHT, _USUAL_SCALING = 0.3, 0.6
_SLACK = 6.0  # the tree's allowance: neighbours come out nearly the nearest, and much sooner


def mixture(bands: Floats) -> Floats:
    """One image that stands for all the bands in a search, and in which the first counts most."""
    return np.einsum("b,byx->yx", 0.5 ** np.arange(len(bands)), bands)


def summed_areas(bands: Floats) -> Floats:
    guide = mixture(bands)
    return np.pad((guide - guide.mean()).cumsum(0).cumsum(1), ((1, 0), (1, 0)))


class ParentIndex:
    """The parents at `pool`, for children of side `size`, in the image of the table `areas`."""

    def __init__(self, areas: Floats, pool: Integers, size: int, form: Form, turns: int) -> None:
        self.areas, self.pool, self.size, self.form = areas, pool, size, form
        self.cells = math.gcd(size, _CELLS) if size % 2 == 0 else min(size, 3)
        self.orders = permutations(form.rows(self.cells), self.cells, form.turns)[:turns]
        shapes, contrasts = self._features(pool, form.ratio * size)
        features, self.poses = self._posed(shapes, contrasts)
        self.tree = KDTree(features, leafsize=16, balanced_tree=False, compact_nodes=False)
        # The isometry that takes a parent in one pose to a child in another.
        composed = self.orders[:, self.orders]
        self.between = (composed[:, :, None] == self.orders).all(3).argmax(0)

    def nearest(self, children: Integers, count: int, *, negative: bool) -> Integers:
        """`count` rows (y, x, isometry) for each child, and as many for negative scalings."""
        (shapes, contrasts), found = self._features(children, self.size), []
        ranks = np.minimum(np.arange(1, count + 1), len(self.pool))
        for sign in (1, -1)[: 1 + negative]:
            queries, poses = self._posed(sign * shapes, contrasts / _USUAL_SCALING)
            _, parents = self.tree.query(queries, ranks, eps=_SLACK)
            isometries = self.between[poses[:, None], self.poses[parents]]
            found.append(np.dstack([self.pool[parents], isometries]))
        return np.concatenate(found, axis=1)

    def _features(self, corners: Integers, side: int) -> tuple[Floats, Floats]:
        """Each block's cells, centred and of unit length; and the length that they had."""
        across = np.arange(self.cells + 1) * side // self.cells
        down = across if self.form.tall else np.arange(2)
        width = self.areas.shape[1]
        at = (corners @ (width, 1))[:, None, None] + (down[:, None] * width + across)
        sums = np.diff(np.diff(self.areas.take(at), axis=1), axis=2)
        features = (sums / np.outer(np.diff(down), np.diff(across))).reshape(len(corners), -1)
        features -= features.mean(1, keepdims=True)
        norms = np.sqrt(np.einsum("ki,ki->k", features, features))[:, None].clip(min=1e-12)
        return features / norms, norms

    def _posed(self, features: Floats, contrasts: Floats) -> tuple[Floats, Integers]:
        """Each block under the isometry that makes it rise most to the right, and then down."""
        y, x = np.divmod(np.arange(features.shape[1]), self.cells)
        poses = (features @ (2.0 * x + y)[np.argsort(self.orders)].T).argmax(1)
        starts = np.arange(0, features.size, features.shape[1])[:, None]
        posed = features.take(starts + self.orders[poses])
        # Cosines put most of the spread on a few axes, which is what a k-d tree needs.
        rows = self.form.rows(self.cells)
        spectra = posed @ np.kron(_cosines(rows), _cosines(self.cells))
        # The mean's axis is free. Contrast takes it, since a faint parent cannot be scaled up.
        spectra[:, :1] = _CONTRAST_WEIGHT * np.log(contrasts)
        return spectra, poses


def _cosines(size: int) -> Floats:
    return dct(np.eye(size), norm="ortho")
