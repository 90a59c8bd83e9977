"""The nodes of a wavelet quadtree as blocks of the image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.fractal.subtree_map import SubtreeMap
from fwcode.inspection.findings import Blocks, squares
from fwcode.wavelets.quadtree import SUBBAND_NAMES, Quadtree

_LEGEND = ("pruned: its subtree is zero", "mapped: a scaled copy of its parent's subtree")


def subtree_blocks(
    name: str,
    layout: Quadtree,
    subtrees: SubtreeMap,
    chosen: NDArray[Any],
    subbands: tuple[int, ...],
    plane: int,
) -> Blocks:
    """The `chosen` children of a map, in subbands that share it. A scaling of 0 means pruned."""
    places, depth = np.nonzero(chosen), layout.levels - 1 - subtrees.child_level
    scalings = subtrees.scalings[subbands[0]][places]
    columns = layout.low_shape(subtrees.parent_level)[1]
    parents = np.divmod(subtrees.parents[subbands[0]][places], columns)
    subband_names = SUBBAND_NAMES[subbands[0]] if len(subbands) == 1 else "all subbands"
    return Blocks(
        f"{name}, {subband_names}",
        _LEGEND,
        kinds=(scalings != 0).astype(np.uint8),
        children=squares(places, 2 << depth),
        parents=squares(parents, 2 << depth + subtrees.gap) * (scalings != 0)[:, None],
        scalings={subband_names: scalings},
        subbands=subbands,
        depths=np.tile([0, depth], (len(scalings), 1)),
        plane=plane,
    )
