"""Sent subtree maps: where they pay, and their place in the stream."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.signal.sequence import Floats, Integers
from fwcode.core.jit import lean_kernel
from fwcode.entropy.adaptive import INTEGER_CELLS, Cells, code_flag, code_signed, new_cells
from fwcode.entropy.range_coder import Coder, code_raw, code_uniform
from fwcode.fractal.tree_map import TreeMap, fit_tree_map
from fwcode.wavelets.binary_tree import BinaryTree

_POOL = 256  # parents that a child chooses from
_DEPTHS = (5, 7, 9, 11)  # of the subtrees that the encoder tries
_MAX_SCALING = 2
_DEPTH_BITS, _PRECISION_BITS, _FINEST_PRECISION = 4, 5, 24


@dataclass(frozen=True)
class SentTreeMap:
    """A `TreeMap` between adjacent levels, whose scalings are `numerators / 2**precision`."""

    depth: int
    """The levels of a child subtree; 0 if the channel has no map."""
    precision: int
    parents: Integers
    numerators: Integers

    def tree_map(self, levels: int) -> TreeMap:
        scalings = np.clip(self.numerators / 2.0**self.precision, -_MAX_SCALING, _MAX_SCALING)
        return TreeMap(levels - self.depth - 1, levels - self.depth, self.parents, scalings)


NO_MAP = SentTreeMap(0, 0, np.zeros(0, np.int64), np.zeros(0, np.int64))


@dataclass(frozen=True)
class Candidate:
    """The collage at one depth, with the energies from which its worth at any step follows."""

    fitted: TreeMap
    before: Floats  # (depth, child): mean squares of the child's levels
    after: Floats  # the same with the scaled parent taken away
    parent_norm: float

    @classmethod
    def fit(cls, tree: BinaryTree, depth: int) -> Self:
        child_level = tree.levels - depth
        fitted = fit_tree_map(
            tree, child_level - 1, child_level, max_scaling=_MAX_SCALING, pool=_POOL
        )
        errors = tree.with_details(map(np.subtract, tree.details, fitted.apply(tree).details))
        before, after = (
            np.vstack([np.mean(t.descendants(child_level, d) ** 2, axis=2) for d in range(depth)])
            for t in (tree, errors)
        )
        energy = sum(float(np.vdot(d, d)) for d in tree.details[child_level - 1 : -1])
        return cls(fitted, before, after, (energy / tree.roots(child_level - 1)) ** 0.5)

    def at_step(self, step: float) -> tuple[float, SentTreeMap]:
        """The bits saved, by a Gaussian estimate, if only the children that gain are mapped."""
        depth, children = self.before.shape
        precision = int(np.clip(np.log2(1 + self.parent_norm / step), 2, _FINEST_PRECISION))
        numerators = np.rint(self.fitted.scalings[0] * 2.0**precision).astype(np.int64)
        noise = step * step / 12
        inherited = noise * self.fitted.scalings**2  # the parent is itself quantised
        after = self.after + np.minimum(inherited, self.before)
        gains = 2.0 ** np.arange(-1, depth - 1) @ np.log2((noise + self.before) / (noise + after))
        gains -= np.log2(min(_POOL, children)) + np.log2(1 + np.abs(numerators)) + 8
        numerators[gains <= 0] = 0
        saved = float(gains[numerators != 0].sum())
        return saved, SentTreeMap(
            depth, precision, self.fitted.parents[0].astype(np.int64), numerators
        )


def candidates(tree: BinaryTree) -> list[Candidate]:
    return [Candidate.fit(tree, depth) for depth in _DEPTHS if depth < tree.levels]


def best_map(choices: list[Candidate], step: float) -> tuple[float, SentTreeMap]:
    """The bits that the best of a channel's candidates should save, and its map."""
    offers = [(0.0, NO_MAP), *(choice.at_step(step) for choice in choices)]
    return max(offers, key=lambda offer: offer[0])


@lean_kernel
def code_field(coder: Coder, bits: int, value: int) -> int:
    return code_raw(coder, bits, value)


def code_map(coder: Coder, tree: BinaryTree, sent: SentTreeMap) -> SentTreeMap:
    """Write `sent`, or read a map in its place."""
    depth = min(code_field(coder, _DEPTH_BITS, sent.depth), max(tree.levels - 1, 0))
    if not depth:
        return NO_MAP
    precision = code_field(coder, _PRECISION_BITS, sent.precision)
    fields = np.zeros((2, tree.roots(tree.levels - depth)), np.int64)
    if sent.depth:
        fields[:] = sent.parents, sent.numerators
    _code_children(coder, new_cells(INTEGER_CELLS + 2), *fields)
    return SentTreeMap(depth, precision, *fields)


@lean_kernel
def _code_children(coder: Coder, cells: Cells, parents: Integers, numerators: NDArray) -> None:
    mapped, count = 0, (len(parents) + 1) // 2
    for child in range(len(parents)):
        mapped = code_flag(coder, cells, INTEGER_CELLS + mapped, numerators[child] != 0)
        if mapped:
            first = child // (2 * _POOL) * _POOL
            pool = min(_POOL, count - first)
            parents[child] = first + code_uniform(coder, pool, parents[child] - first)
            numerators[child] = code_signed(coder, cells, 0, numerators[child])
