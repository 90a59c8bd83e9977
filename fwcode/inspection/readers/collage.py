"""`fw-collage`: the partition with its maps, and the way to the attractor."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from fwcode.codecs.collage.codec import to_plane
from fwcode.codecs.collage.nodes import NodeCoder
from fwcode.codecs.collage.stream import split_payload
from fwcode.codecs.planes import Framing
from fwcode.entropy.meter import metered, take_bits
from fwcode.entropy.range_coder import new_decoder
from fwcode.fractal.partition import MAPPED, PRUNED, Partition
from fwcode.fractal.subtree_map import SubtreeMap
from fwcode.inspection.findings import Blocks, Findings, Stage, Tally, joined, level_name
from fwcode.inspection.readers.subtrees import subtree_blocks
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

_GRANULARITY = "Measured for each node of the quadtree. The low coefficient counts with the roots."


class _MeteredNodes(NodeCoder):
    def __init__(self, body: bytes, layout: Quadtree) -> None:
        super().__init__(metered(new_decoder(body), math.prod(layout.low_shape(layout.levels - 1))))
        self.layout, self.bits = layout, Tally(layout.low_shape(layout.levels), _GRANULARITY)

    def close_part(self, part: str, level: int) -> None:
        levels, bits = self.layout.levels, take_bits(self.coder, *self.layout.low_shape(level))
        self.bits.place(level_name(levels, levels - 1 - level), part, bits, 1 << levels - level)


def read(framing: Framing, payload: bytes) -> Findings:
    layout, scheme, body = split_payload(payload, framing.shape)
    nodes = _MeteredNodes(body, layout)
    partitions = [nodes.code(scheme, layout) for _ in range(framing.shape[0])]
    structure = joined(
        blocks for plane, each in enumerate(partitions) for blocks in _leaves(each, layout, plane)
    )
    maps = sum(int(blocks.has_parent.sum()) for blocks in structure)
    notes = [
        f"The file sends {maps:,} maps." if maps else "The file sends no maps.",
        "Each block is a subtree, and coarser coefficients are stored. Where there is no block, "
        "the tree is stored to its finest level.",
    ]
    trees = [partition.attractor(layout) for partition in partitions]
    stages = list(_iterations(framing, layout, partitions)) if maps else []
    return Findings(notes, nodes.bits, trees, structure, stages)


def _leaves(partition: Partition, layout: Quadtree, plane: int) -> Iterator[Blocks]:
    scheme = partition.scheme
    groups = [tuple(SUBBANDS)] if scheme.common else [(subband,) for subband in SUBBANDS]
    for group, subbands in enumerate(groups):
        for level, nodes in enumerate(partition.levels):
            parents = np.broadcast_to(nodes.parents, nodes.values.shape)
            scalings = np.broadcast_to(nodes.scalings * scheme.scaling_step, nodes.values.shape)
            subtrees = SubtreeMap(
                max(level - scheme.gap, 0), level, parents, scalings.astype(np.float32)
            )
            is_leaf = np.isin(nodes.kinds[group], (PRUNED, MAPPED))
            yield subtree_blocks("partition", layout, subtrees, is_leaf, subbands, plane)


def _iterations(framing: Framing, layout: Quadtree, partitions: list[Partition]) -> Iterator[Stage]:
    """From a tree of zeros. Each iteration settles one more level, so they soon end."""
    trees = [layout] * len(partitions)
    for iteration in count(1):
        before, trees = trees, [each.apply(t) for each, t in zip(partitions, trees, strict=True)]
        pairs = zip(before, trees, strict=True)
        if all(np.array_equal(old.coefficients, new.coefficients) for old, new in pairs):
            return
        label = f"iteration {iteration}" + ": the stored coefficients alone" * (iteration == 1)
        yield Stage(label, framing.to_image(np.stack(list(map(to_plane, trees)))), trees[0])
