"""A subtree map in which few children have a parent: how it is fitted, and how it is sent.

Each child has one entry: 0 for no parent, or else 1 + (scaling << 8 | parent within the tile).
"""

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.embedded.layout import MAP_PLACE
from fwcode.core.jit import lean_kernel
from fwcode.entropy.adaptive import LONGEST_MEMORY, Cells, new_cells
from fwcode.entropy.meter import charge
from fwcode.entropy.prefix import STOP, code_adaptive
from fwcode.entropy.range_coder import Coder
from fwcode.fractal.collage import best_parents, tiles
from fwcode.fractal.subtree_map import SubtreeMap, subtree_vectors
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

Entries = NDArray[np.int32]
_TILE, _PARENT_BITS = 16, 8
_SCALINGS = np.outer([1, -1], np.outer(0.5 ** np.arange(8), [1, 0.75])).ravel().astype(np.float32)
_MODELLED_BITS = 5  # the highest of a symbol; each of the rest has one cell


def fit_entries(
    known: Quadtree,
    missing: NDArray[np.float32],
    weights: NDArray[np.float32],
    level: int,
    price: float,
) -> Entries:
    """Fit parents of `known` to children of `missing`, where the error falls by over `price`."""
    parents = subtree_vectors(known, level - 1, level)
    children, importance = (
        subtree_vectors(known.with_coefficients(values), level, level)
        for values in (missing, weights)
    )
    entries = np.zeros(children.shape[:2], np.int32)
    for tile, pool in tiles(known, level - 1, level, _TILE):
        for subband in SUBBANDS:
            target, weight = children[subband, tile], importance[subband, tile]
            hopeful = (weight * target * target).sum(axis=1) > price
            if not hopeful.any():
                continue
            target, weight, candidates = target[hopeful], weight[hopeful], parents[subband, pool]
            best, scalings = best_parents(target, candidates, weight, max_scaling=1.0)
            codes = np.abs(scalings[:, None] - _SCALINGS).argmin(axis=1)
            copies = candidates[best] * _SCALINGS[codes, None]
            fall = (weight * copies * (2 * target - copies)).sum(axis=1)
            entries[subband, tile[hopeful]] = (1 + (codes << _PARENT_BITS | best)) * (fall > price)
    return entries.reshape(len(SUBBANDS), *known.low_shape(level))


def map_of(entries: Entries, tree: Quadtree, level: int) -> SubtreeMap:
    codes, choices = np.divmod(np.maximum(entries - 1, 0), 1 << _PARENT_BITS)
    parents = choices.reshape(len(SUBBANDS), -1)
    for tile, pool in tiles(tree, level - 1, level, _TILE):
        parents[:, tile] = pool[parents[:, tile] % len(pool)]
    scalings = _SCALINGS[codes] * (entries > 0)
    return SubtreeMap(level - 1, level, parents.reshape(entries.shape), scalings)


def new_map_cells(bits: int) -> Cells:
    return new_cells((1 << _MODELLED_BITS) + bits)


@lean_kernel
def code_symbols(coder: Coder, cells: Cells, bits: int, symbols: Entries) -> bool:
    """Code symbols from 0 to 2**bits that are mostly 0; False if the stream stopped first."""
    for i in range(len(symbols)):
        present = code_adaptive(coder, cells, 0, LONGEST_MEMORY, symbols[i] != 0)
        if present == STOP:
            return False
        node = 1
        for done in range(bits if present else 0):
            context = node if done < _MODELLED_BITS else (1 << _MODELLED_BITS) + done
            bit = (symbols[i] - 1) >> (bits - 1 - done) & 1
            bit = code_adaptive(coder, cells, context, LONGEST_MEMORY, bit)
            if bit == STOP:
                return False
            node = node << 1 | bit
        symbols[i] = (node - (1 << bits) + 1) * present
        charge(coder, MAP_PLACE)
    return True
