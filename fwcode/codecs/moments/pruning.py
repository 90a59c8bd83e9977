"""Matches the moments of every possible tile, and prunes the quadtree by rate and distortion."""

from typing import NamedTuple

import numpy as np

from fwcode.codecs.moments.tiles import (
    FINEST_MEAN,
    FLAT,
    PEDESTAL,
    SHAPED,
    SHAPED_LEVELS,
    SPLIT,
    Singles,
    TilePlan,
    top_level,
)

BIT_PRICE = 0.15
"""The squared error that one bit is worth, in squared steps."""
_FLAG_BITS = 0.8


class NodeLevel(NamedTuple):
    """What is known about the nodes of one size before any step is chosen."""

    pixels: Singles
    means: Singles
    surprise: Singles
    """How far each mean is from that of the pixels above and to the left."""
    flat_error: Singles


class CandidateTiles:
    """All the tiles that could code one plane."""

    def __init__(self, plane: Singles) -> None:
        pixels, means, error = np.ones_like(plane), plane, np.zeros_like(plane)
        self.levels: list[NodeLevel] = []
        for level in range(top_level(plane.shape) + 1):
            if level:
                merged = _quarters_summed(pixels)
                centres = _quarters_summed(pixels * means) / merged
                spread = centres.repeat(2, 0).repeat(2, 1)[: len(means), : means.shape[1]] - means
                pixels, means, error = merged, centres, _quarters_summed(error + pixels * spread**2)
            surprise = np.abs(means - _borders(plane, 1 << level))
            self.levels.append(NodeLevel(pixels, means, surprise, error))
        shaped = range(1, min(SHAPED_LEVELS + 1, len(self.levels)))
        self.matches = {level: _match(plane, self.levels[level], level) for level in shaped}
        shapes = [amplitudes.reshape(3, -1).T for amplitudes, _ in self.matches.values()]
        self._shapes = np.ascontiguousarray(np.vstack([np.zeros((0, 3), np.float32), *shapes]))
        self._means = np.concatenate([level.means.ravel() for level in self.levels])
        self._starts = np.cumsum([0] + [level.means.size for level in self.levels])

    def prune(self, step: float, price: float = BIT_PRICE) -> tuple[TilePlan, float]:
        """The cheapest tree, and its estimated cost in squared error plus priced bits."""
        kinds, below = [], np.zeros((1, 1), np.float32)
        for index, level in enumerate(self.levels):
            bit = _uneven(price * step**2, level.means.shape)
            stride = step / (1 << min(index, FINEST_MEAN))
            base = _coding_cost(level.surprise, stride, level.pixels, bit)
            cost, kind = base + level.flat_error, np.full(base.shape, FLAT, np.uint8)
            rivals = [(SPLIT, _quarters_summed(below))] if index else []
            if index in self.matches:
                amplitudes, error = self.matches[index]
                fine = step / (2**index * (1.5 if index > 1 else 1))
                shape = _coding_cost(np.abs(amplitudes), fine, index * 4**index, bit).sum(axis=0)
                rivals.append((SHAPED, base + error + shape))
            for rival, rival_cost in rivals:
                kind[rival_cost < cost] = rival
                cost = np.minimum(cost, rival_cost)
            below = cost + bit * _FLAG_BITS * (index > 0)
            kinds.append(kind.ravel())
        return TilePlan(
            self._starts, np.concatenate(kinds), self._means, self._shapes
        ), below.item()


def _uneven(price: float, shape: tuple[int, ...]) -> Singles:
    """A price that drifts over the plane, so that equal tiles do not all split at one step."""
    down, across = ((np.arange(n, dtype=np.float32) + 0.5) / n - 0.5 for n in shape)
    return np.asarray(price * (1 + 0.1 * down[:, None] + 0.07 * across), np.float32)


def _coding_cost(sizes: Singles, step: float, pixels: Singles | int, bit: Singles) -> Singles:
    """About what quantising values of these sizes costs."""
    steps = sizes / step
    error = pixels * step**2 * np.minimum(steps**2, 1 / 12)
    return np.asarray(error + bit * (0.8 + 2 * np.log2(1 + steps)), np.float32)


def _quarters_summed(values: Singles) -> Singles:
    rows = values[::2].copy()
    rows[: len(values) // 2] += values[1::2]
    out = rows[:, ::2].copy()
    out[:, : values.shape[1] // 2] += rows[:, 1::2]
    return out


def _borders(plane: Singles, side: int) -> Singles:
    """For each tile, the mean of the pixels just above it and just left of it."""
    shape = [-(-n // side) for n in plane.shape]
    total, count = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for source, sums, counts in ((plane, total, count), (plane.T, total.T, count.T)):
        starts, lines = np.arange(0, source.shape[1], side), source[side - 1 : -1 : side]
        sums[1:] += np.add.reduceat(lines, starts, axis=1) if side > 1 else lines
        counts[1:] += np.minimum(source.shape[1] - starts, side)
    return np.divide(total, count, out=total, where=count > 0)


def _match(plane: Singles, nodes: NodeLevel, level: int) -> tuple[Singles, Singles]:
    """The amplitudes that give each whole tile its own moments, and the squared error left.

    A point's place across a tile is the sum of s_k / 2**k over its digits s_k = -1 or 1, which are
    independent. So its mean and its covariance with the place down are geometric series.
    """
    side = 1 << level
    rows, columns = (n // side for n in plane.shape)
    tiles = plane[: rows * side, : columns * side].reshape(rows, side, columns, side)
    tiles = np.ascontiguousarray(tiles.transpose(1, 3, 0, 2)) - nodes.means[:rows, :columns]
    mass = nodes.means[:rows, :columns] + np.float32(PEDESTAL)
    mass = np.maximum(mass, 1)
    place = np.linspace(-1 + 1 / side, 1 - 1 / side, side, dtype=np.float32)
    flat = np.ones_like(place)
    mu10, mu01, mu11 = (
        np.tensordot(np.outer(down, across), tiles, 2) / (side**2 * mass)
        for down, across in ((flat, place), (place, flat), (place, place))
    )
    a, b = mu10 / (1 - 1 / side), mu01 / (1 - 1 / side)
    c = a * b + (mu11 - mu10 * mu01) * 3 / (1 - 1 / side**2)
    weights = np.array([[1 - a - b + c, 1 + a - b - c], [1 - a + b - c, 1 + a + b + c]])
    drawn = mass[None, None]
    for done in range(1, level + 1):
        drawn = (drawn[:, None, :, None] * weights[:, None]).reshape(2**done, 2**done, *mass.shape)

    amplitudes = np.zeros((3, *nodes.means.shape), np.float32)
    error = np.full(nodes.means.shape, np.inf, np.float32)
    amplitudes[:, :rows, :columns] = mass * np.array([a, b, c])
    squares = np.sum((drawn - mass - tiles) ** 2, axis=(0, 1))
    error[:rows, :columns] = np.where(weights.min(axis=(0, 1)) >= 0, squares, np.inf)
    return amplitudes, error
