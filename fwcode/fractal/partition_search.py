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
from fwcode.fractal.prices import Costs, NodePrices, activity_classes
from fwcode.fractal.subtree_map import subtree_vectors
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

_MOST_SCALING_STEPS = 1 << 20
_PRICE_OF_A_BIT = 0.12  # in squared steps
_DRIFT_PENALTY = 3.0  # bits charged to a map, since other maps may change the parent that it copies
_SPAN_OF_SCALINGS = 4  # one costs about as much as a step from -2 to 2, all being equally likely
_TINY_ENERGY = 1e-12  # keeps a parent of zeros from dividing by zero
_MOST_STEPS = 1 << 30

Indices = NDArray[np.intp]


class PartitionSearch:
    """Fits partitions to one full-depth tree; what does not depend on the step is kept."""

    def __init__(self, tree: Quadtree, common: bool, max_scaling: float) -> None:
        self.tree, self.common, self.max_scaling = tree, common, max_scaling
        self.roots = [self._roots(level) for level in range(tree.levels)]
        """For each level, its coefficients by (subband, row, column), padded to the grid."""
        self.energies: list[Costs] = []
        """For each level, the energy of each subtree, by (group, row, column)."""
        for roots in reversed(self.roots):
            own = self._grouped(roots * roots)
            self.energies.insert(
                0, own + _sum_of_children(self.energies[0]) if self.energies else own
            )

    def fixed(self, scheme: Scheme) -> Partition:
        """The paper's code: each node takes its closest fit, whatever the bits."""
        prices = [NodePrices.learn(each, None) for each in self._classes(scheme)]
        return self._fit(scheme, 0.0, prices, self.tree)[0]

    def adaptive(self, scheme: Scheme) -> Partition:
        """Minimise squared error plus bits, at the price that suits the step.

        Rounds without maps learn what symbols cost, and which coefficients will be there to copy.
        After the search, each map is reviewed against the attractor that all of them make.
        """
        bit_price, classes = _PRICE_OF_A_BIT * scheme.step**2, self._classes(scheme)
        draft, _ = self._fit(scheme, bit_price, [NodePrices.learn(each, None) for each in classes])
        prices = list(map(NodePrices.learn, classes, draft.levels))
        plain, plain_cost = self._fit(scheme, bit_price, prices)
        if not scheme.map_levels:
            return plain
        source = self.tree
        if scheme.split_levels == source.levels:  # or else only maps can fill the finer levels
            kept = plain.attractor(source).coefficients != 0
            source = source.with_coefficients(source.coefficients * kept)
        searched, _ = self._fit(scheme, bit_price, prices, source)
        source = searched.attractor(self.tree)
        mapped, cost = self._fit(scheme, bit_price, prices, source, searched)
        # Errors compound where maps copy from maps, and can undo all that the collage saved.
        cost += self._error(mapped.attractor(self.tree)) - self._error(mapped.apply(source))
        return mapped if cost < plain_cost else plain

    def _error(self, tree: Quadtree) -> float:
        return float(np.square(tree.coefficients - self.tree.coefficients).sum(dtype=np.float64))

    def _fit(
        self,
        scheme: Scheme,
        bit_price: float,
        prices: list[NodePrices],
        source: Quadtree | None = None,
        reviewed: Partition | None = None,
    ) -> tuple[Partition, float]:
        """The cheapest partition and its cost, if maps copy from `source`.

        Parents are searched for, or else taken from `reviewed`.
        """
        levels: list[Level] = []
        child_costs = None
        for level in reversed(range(self.tree.levels)):
            nodes = Level.blank(scheme.groups, self.tree.low_shape(level))
            nodes.kinds[:] = PRUNED
            costs = self.energies[level] + bit_price * prices[level].of_kind(PRUNED, scheme.groups)
            if level < scheme.split_levels:
                own = _quantise(
                    self.roots[level], scheme.step, bit_price, prices[level], nodes.values
                )
                split = self._grouped(own)
                if (
                    child_costs is None
                ):  # the finest level has no kinds: its values are always stored
                    nodes.kinds[:], costs = SPLIT, split
                else:
                    split += _sum_of_children(child_costs) + bit_price * prices[level].of_kind(
                        SPLIT, scheme.groups
                    )
                    nodes.kinds[split < costs] = SPLIT
                    costs = np.minimum(costs, split)
            if source is not None and level in scheme.map_levels:
                trial = _MapTrial(self, scheme, level, source, bit_price)
                self._try_maps(trial, nodes, costs, reviewed.levels[level] if reviewed else None)
            child_costs = costs
            levels.insert(0, nodes)
        clear_unreached(levels)
        low = np.clip(self.tree.low[0, 0] / scheme.step, -_MOST_STEPS, _MOST_STEPS)
        cost = 0.0 if child_costs is None else float(child_costs.sum())
        return Partition(scheme, round(float(low)), levels), cost

    def _try_maps(
        self, maps: "_MapTrial", nodes: Level, costs: Costs, earlier: Level | None
    ) -> None:
        """Map each node where that lowers its entry in `costs`, which is (group, row, column).

        The parents are those of the `earlier` nodes, if there are any, or else are searched for.
        """
        for group in range(len(costs)):
            unmapped_costs = costs[group].reshape(-1)
            if earlier is None:
                tried = np.flatnonzero(unmapped_costs > maps.rate_cost)
                parents = maps.search(group, tried)
            else:
                tried = np.flatnonzero(earlier.kinds[group] == MAPPED)
                parents = earlier.parents[group].ravel()[tried]
            scalings, mapped_costs = maps.fit(group, tried, parents)
            wins = (mapped_costs < unmapped_costs[tried]) & (scalings != 0)
            winners = (group, *np.unravel_index(tried[wins], costs.shape[1:]))
            nodes.kinds[winners], costs[winners] = MAPPED, mapped_costs[wins]
            nodes.parents[winners], nodes.scalings[winners] = parents[wins], scalings[wins]

    def _classes(self, scheme: Scheme) -> list[NDArray[np.intp]]:
        return [activity_classes(roots, scheme.step) for roots in self.roots]

    def _roots(self, level: int) -> Costs:
        roots = np.zeros((len(SUBBANDS), *self.tree.low_shape(level)), np.float32)
        for padded, band in zip(roots, self.tree.bands(level), strict=True):
            padded[: band.shape[0], : band.shape[1]] = band
        return roots

    def _grouped(self, costs: Costs) -> Costs:
        """From (subband, row, column) to (group, row, column)."""
        return costs.sum(axis=0, keepdims=True) if self.common else costs


class _MapTrial:
    """The subtrees of one level, and those of `source` that maps could copy onto them."""

    def __init__(
        self,
        search: PartitionSearch,
        scheme: Scheme,
        level: int,
        source: Quadtree,
        bit_price: float,
    ) -> None:
        parent_level, tree = level - scheme.gap, search.tree
        self.tiles = list(tiles(tree, parent_level, level, scheme.tile))
        # Both are (group, root, coefficient).
        self.children = subtree_vectors(tree, level, level, search.common)
        self.parents = subtree_vectors(source, parent_level, level, search.common)
        self.scaling_step = np.float32(scheme.scaling_step)
        allowed_steps = search.max_scaling / scheme.scaling_step
        self.most_steps = math.floor(min(allowed_steps, _MOST_SCALING_STEPS))
        candidates = math.prod(min(scheme.tile, side) for side in tree.low_shape(parent_level))
        choices = candidates * _SPAN_OF_SCALINGS / self.scaling_step
        self.rate_cost = bit_price * (math.log2(choices) + _DRIFT_PENALTY)

    def search(self, group: int, tried: Indices) -> NDArray[np.int32]:
        """The best parent in its tile for each of the children numbered in `tried`."""
        children, parents = self.children[group], self.parents[group]
        is_tried, is_nonzero = np.zeros(len(children), bool), parents.any(axis=1)
        is_tried[tried] = True
        chosen = np.zeros(len(children), np.int32)
        max_scaling = self.most_steps * float(self.scaling_step)
        for members, candidates in self.tiles:
            chosen[members] = candidates[0]
            targets, candidates = members[is_tried[members]], candidates[is_nonzero[candidates]]
            if len(targets) and len(candidates):
                best, _ = best_parents(children[targets], parents[candidates], None, max_scaling)
                chosen[targets] = candidates[best]
            progress.report("searching parents", (members[-1] + 1) / len(children))
        return chosen[tried]

    def fit(self, group: int, tried: Indices, parents: NDArray[np.int32]) -> tuple[Costs, Costs]:
        """For these children and parents, each scaling in steps, and the cost of that map."""
        targets, copied = self.children[group, tried], self.parents[group, parents]
        products, energies = _row_products(copied, targets), _row_products(copied, copied)
        steps = np.rint(products / (self.scaling_step * energies + _TINY_ENERGY))
        steps = np.clip(steps, -self.most_steps, self.most_steps)
        errors = targets - copied * (steps * self.scaling_step)[:, None]
        return steps, _row_products(errors, errors) + self.rate_cost


def _row_products(first: Costs, second: Costs) -> Costs:
    return np.einsum("ck,ck->c", first, second)


def _quantise(
    coefficients: Costs, step: float, bit_price: float, prices: NodePrices, values: NDArray[Any]
) -> Costs:
    """Fill `values` with the cheaper of the two nearest steps, and give each one's cost."""
    magnitudes = np.abs(coefficients)
    lower = np.minimum(np.floor(magnitudes / step), _MOST_STEPS)
    down, up = (
        (magnitudes - sizes * step) ** 2 + bit_price * prices.of_sizes(sizes)
        for sizes in (lower, lower + 1)
    )
    values[:] = np.copysign(lower + (up < down), coefficients)
    return np.minimum(down, up)


def _sum_of_children(costs: Costs) -> Costs:
    """From costs by (group, row, column) to their sums on the grid one level up."""
    even = np.pad(costs, ((0, 0), (0, costs.shape[1] % 2), (0, costs.shape[2] % 2)))
    rows = even[:, ::2] + even[:, 1::2]
    return rows[:, :, ::2] + rows[:, :, 1::2]
