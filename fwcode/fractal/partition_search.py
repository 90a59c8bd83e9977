"""Chooses a partition by rate and distortion: prune, map or split, from the leaves up."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core import progress
from fwcode.fractal.collage import best_parents, tiles
from fwcode.fractal.partition import (
    MAPPED,
    PRUNED,
    SPLIT,
    Level,
    Partition,
    Scheme,
    clear_unreached,
)
from fwcode.fractal.prices import Costs, Prices, activity_classes
from fwcode.fractal.subtree_map import subtree_vectors
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

_MOST_SCALING_STEPS = 1 << 20
_PRICE_OF_A_BIT = 0.12  # in squared steps
_DOUBT = 3.0  # bits charged to a map, because other maps may change the parent that it copies
_MOST_STEPS = 1 << 30


class PartitionSearch:
    """Fits partitions to one full-depth tree; what does not depend on the step is kept."""

    def __init__(self, tree: Quadtree, common: bool, max_scaling: float) -> None:
        self.tree, self.common, self.max_scaling = tree, common, max_scaling
        self.roots = [self._roots(level) for level in range(tree.levels)]
        self.energies: list[Costs] = []
        for roots in reversed(self.roots):
            own = self._grouped(roots * roots)
            self.energies.insert(0, own + _gathered(self.energies[0]) if self.energies else own)

    def fixed(self, scheme: Scheme) -> Partition:
        """The paper's code: each node takes its closest fit, whatever the bits."""
        prices = [Prices.learn(each, None) for each in self._classes(scheme)]
        return self._fit(scheme, 0.0, prices, self.tree)[0]

    def adaptive(self, scheme: Scheme) -> Partition:
        """Minimise squared error plus bits, at the price that suits the step.

        Rounds without maps learn what symbols cost, and which coefficients will be there to copy.
        After the search, each map is reviewed against the attractor that all of them make.
        """
        price, classes = _PRICE_OF_A_BIT * scheme.step**2, self._classes(scheme)
        draft, _ = self._fit(scheme, price, [Prices.learn(each, None) for each in classes])
        prices = list(map(Prices.learn, classes, draft.levels))
        plain, plain_cost = self._fit(scheme, price, prices)
        if not scheme.map_levels:
            return plain
        source = self.tree
        if scheme.split_levels == source.levels:  # or else only maps can fill the finer levels
            kept = plain.attractor(source).coefficients != 0
            source = source.with_coefficients(source.coefficients * kept)
        searched, _ = self._fit(scheme, price, prices, source)
        source = searched.attractor(self.tree)
        mapped, cost = self._fit(scheme, price, prices, source, searched)
        # Errors compound where maps copy from maps, and can undo all that the collage saved.
        cost += self._error(mapped.attractor(self.tree)) - self._error(mapped.apply(source))
        return mapped if cost < plain_cost else plain

    def _error(self, tree: Quadtree) -> float:
        return float(np.square(tree.coefficients - self.tree.coefficients).sum(dtype=np.float64))

    def _fit(
        self,
        scheme: Scheme,
        price: float,
        prices: list[Prices],
        source: Quadtree | None = None,
        reviewed: Partition | None = None,
    ) -> tuple[Partition, float]:
        """The cheapest partition and its cost, if maps copy from `source`.

        Parents are searched for, or else taken from `reviewed`.
        """
        levels: list[Level] = []
        below = None
        for level in reversed(range(self.tree.levels)):
            nodes = Level.blank(scheme.groups, self.tree.low_shape(level))
            nodes.kinds[:] = PRUNED
            costs = self.energies[level] + price * prices[level].of_kind(PRUNED, scheme.groups)
            if level < scheme.split_levels:
                own = _quantise(self.roots[level], scheme.step, price, prices[level], nodes.values)
                split = self._grouped(own)
                if below is None:  # the finest level has no kinds: its values are always stored
                    nodes.kinds[:], costs = SPLIT, split
                else:
                    split += _gathered(below) + price * prices[level].of_kind(SPLIT, scheme.groups)
                    nodes.kinds[split < costs] = SPLIT
                    costs = np.minimum(costs, split)
            if source is not None and level in scheme.map_levels:
                offers = reviewed.levels[level] if reviewed else None
                self._try_maps(scheme, level, source, price, nodes, costs, offers)
            below = costs
            levels.insert(0, nodes)
        clear_unreached(levels)
        low = np.clip(self.tree.low[0, 0] / scheme.step, -_MOST_STEPS, _MOST_STEPS)
        cost = 0.0 if below is None else float(below.sum())
        return Partition(scheme, round(float(low)), levels), cost

    def _try_maps(
        self,
        scheme: Scheme,
        level: int,
        source: Quadtree,
        price: float,
        nodes: Level,
        costs: Costs,
        offers: Level | None,
    ) -> None:
        """Map each node where that lowers its cost."""
        parent_level, step = level - scheme.gap, np.float32(scheme.scaling_step)
        most_steps = math.floor(min(self.max_scaling / scheme.scaling_step, _MOST_SCALING_STEPS))
        children = subtree_vectors(self.tree, level, level, self.common)
        parents = subtree_vectors(source, parent_level, level, self.common)
        pool_size = math.prod(min(scheme.tile, side) for side in self.tree.low_shape(parent_level))
        # A scaling costs about as much as one of the steps from -2 to 2, all equally likely.
        fee = price * (math.log2(pool_size * 4 / step) + _DOUBT)
        for group in range(scheme.groups):
            least = costs[group].reshape(-1)
            if offers is None:
                hopeful = least > fee
                chosen = self._search(
                    scheme,
                    level,
                    children[group],
                    parents[group],
                    hopeful,
                    most_steps * float(step),
                )
            else:
                hopeful, chosen = (
                    offers.kinds[group].ravel() == MAPPED,
                    offers.parents[group].ravel(),
                )
            tried = np.flatnonzero(hopeful)
            targets, copied = children[group, tried], parents[group, chosen[tried]]
            product, energy = (np.einsum("ck,ck->c", copied, other) for other in (targets, copied))
            steps = np.clip(np.rint(product / (step * energy + 1e-12)), -most_steps, most_steps)
            misses = targets - copied * (steps * step)[:, None]
            mapped = np.einsum("ck,ck->c", misses, misses) + fee
            wins = (mapped < least[tried]) & (steps != 0)
            won = (group, *np.unravel_index(tried[wins], costs.shape[1:]))
            nodes.kinds[won], costs[won] = MAPPED, mapped[wins]
            nodes.parents[won], nodes.scalings[won] = chosen[tried[wins]], steps[wins]

    def _search(
        self,
        scheme: Scheme,
        level: int,
        children: Costs,
        parents: Costs,
        hopeful: NDArray[np.bool_],
        max_scaling: float,
    ) -> NDArray[np.int32]:
        """The best parent in its tile for each hopeful child."""
        chosen, alive = np.zeros(len(children), np.int32), np.count_nonzero(parents, axis=1) > 0
        for members, pool in tiles(self.tree, level - scheme.gap, level, scheme.tile):
            chosen[members] = pool[0]
            seekers, pool = members[hopeful[members]], pool[alive[pool]]
            if len(seekers) and len(pool):
                best, _ = best_parents(children[seekers], parents[pool], None, max_scaling)
                chosen[seekers] = pool[best]
            progress.report("searching parents", (members[-1] + 1) / len(children))
        return chosen

    def _classes(self, scheme: Scheme) -> list[NDArray[np.intp]]:
        return [activity_classes(roots, scheme.step) for roots in self.roots]

    def _roots(self, level: int) -> Costs:
        roots = np.zeros((len(SUBBANDS), *self.tree.low_shape(level)), np.float32)
        for padded, band in zip(roots, self.tree.bands(level), strict=True):
            padded[: band.shape[0], : band.shape[1]] = band
        return roots

    def _grouped(self, costs: Costs) -> Costs:
        return costs.sum(axis=0, keepdims=True) if self.common else costs


def _quantise(
    coefficients: Costs, step: float, price: float, prices: Prices, values: NDArray[Any]
) -> Costs:
    """Fill `values` with the cheaper of the two nearest steps, and give each one's cost."""
    magnitudes = np.abs(coefficients)
    lower = np.minimum(np.floor(magnitudes / step), _MOST_STEPS)
    down, up = (
        (magnitudes - sizes * step) ** 2 + price * prices.of_sizes(sizes)
        for sizes in (lower, lower + 1)
    )
    values[:] = np.copysign(lower + (up < down), coefficients)
    return np.minimum(down, up)


def _gathered(costs: Costs) -> Costs:
    """The sum over each node's children."""
    even = np.pad(costs, ((0, 0), (0, costs.shape[1] % 2), (0, costs.shape[2] % 2)))
    rows = even[:, ::2] + even[:, 1::2]
    return rows[:, :, ::2] + rows[:, :, 1::2]
