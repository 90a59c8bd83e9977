"""Chooses, among the copies found, a few whose union is the set: a weighted set cover."""

import copy

import numpy as np

from fwcode.ifs.maps import Floats
from fwcode.ifs.recovery.registration import distinct, nearest_within, shrinks
from fwcode.ifs.recovery.silhouette import Mask, Silhouette, moved

MOST_MAPS = 32
_TOLERANCE = 1.4  # grains
_PRICE = 0.0015  # the share of the targets that a map must add
_SPILL_PRICE = 4.0
_MOST_SPILL = 0.2
_MOST_COPIES = 160
_SAME_MAP = 0.25  # pixels


def beyond(distances: Floats, tolerance: float) -> Floats:
    """0 within the tolerance, rising to 1 at twice that."""
    return np.clip(distances / tolerance - 1, 0, 1)


def without(chosen: list[int], index: int) -> list[int]:
    """The other copies."""
    return [other for other in chosen if other != index]


class Cover:
    """A stock of copies of a set, and the best choice of them so far."""

    def __init__(self, shape: Silhouette) -> None:
        self.shape = shape
        self.maps = np.zeros((0, 2, 3))
        self.fills = np.zeros((0, len(shape.targets)), np.float32)
        """How well each copy covers each target, from 0 to 1."""
        self.prices = np.zeros(0)
        self.chosen: list[int] = []

    def add(self, maps: Floats) -> None:
        """Take into the stock those of these maps that are new and whose copies lie in the set."""
        shape, maps = self.shape, maps[shrinks(maps)]
        tolerance = _TOLERANCE * shape.grain
        is_new = distinct(shape, np.concatenate([self.maps, maps]), _SAME_MAP)[len(self.maps) :]
        found = []
        for w in maps[is_new]:
            spill = beyond(shape.distances(moved(shape.targets, w)), shape.grain).mean()
            if spill < _MOST_SPILL:
                gaps = nearest_within(shape, moved(shape.body, w), shape.targets, 2 * tolerance)[1]
                fill = 1 - beyond(gaps, tolerance).astype(np.float32)
                found.append((w, fill, _PRICE + _SPILL_PRICE * spill * fill.mean()))
        if found:
            new_maps, fills, prices = zip(*found, strict=True)
            self.maps = np.concatenate([self.maps, new_maps])
            self.fills = np.concatenate([self.fills, fills])
            self.prices = np.concatenate([self.prices, prices])

    def choose(self) -> None:
        """Improve the choice with the copies now in stock."""
        self.chosen = self._improved(self.chosen)
        self._thin_out()

    def thrifty(self, surcharge: float) -> list[int]:
        """The choice if each copy cost this much more: fewer copies, which cover less."""
        dearer = copy.copy(self)
        dearer.prices = self.prices + surcharge
        return dearer._improved(self.chosen)

    def cost(self, chosen: list[int]) -> float:
        """The share of the targets left bare, plus the price of the copies."""
        return float(1 - self._union(chosen).mean() + self.prices[chosen].sum())

    def bare(self, chosen: list[int]) -> Mask:
        """Which targets these copies leave uncovered."""
        return self._union(chosen) < 0.5

    def _improved(self, chosen: list[int]) -> list[int]:
        """The best of starting afresh, and of leaving out each copy in turn."""
        best = min(self._completed(chosen), self._completed([]), key=self.cost)
        for barred in list(best):
            best = min(best, self._completed(without(best, barred), barred), key=self.cost)
        return best

    def _union(self, chosen: list[int]) -> Floats:
        return self.fills[chosen].max(axis=0, initial=0)

    def _completed(self, chosen: list[int], barred: int | None = None) -> list[int]:
        """Add the copy that pays best while any pays, then drop those that no longer do."""
        chosen = list(chosen)
        while len(chosen) < MOST_MAPS and len(self.maps):
            union = self._union(chosen)
            lacking = np.flatnonzero(union < 1)
            added = np.maximum(self.fills[:, lacking] - union[lacking], 0).sum(axis=1)
            gains = added / len(union) - self.prices
            if barred is not None:
                gains[barred] = 0
            if gains.max() <= 0:
                break
            chosen.append(int(np.argmax(gains)))
        for index in sorted(chosen, key=lambda index: -self.prices[index]):
            chosen = min(without(chosen, index), chosen, key=self.cost)
        return chosen

    def _thin_out(self) -> None:
        """Keep the chosen copies, and those that would best stand in for one or add to them."""
        if len(self.maps) <= _MOST_COPIES:
            return
        weights = 1 / (0.5 + (self.fills > 0.5).sum(axis=0, dtype=np.float32))
        worth = self.fills @ (weights / weights.mean()) / len(weights) / self.prices
        worth[self.chosen] = np.inf
        kept = np.argsort(-worth, kind="stable")[:_MOST_COPIES]
        self.maps, self.fills, self.prices = self.maps[kept], self.fills[kept], self.prices[kept]
        self.chosen = list(range(len(self.chosen)))
