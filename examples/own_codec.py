"""A fractal-wavelet codec from `fwcode.parts`, set against `fw-collage`.

python examples/own_codec.py [IMAGES...]
fwcode compare -c examples/own_codec.py -c fw-collage
"""

import dataclasses
import sys

import numpy as np

import fwcode
from fwcode import Quadtree, parts


def code_partition(coder, partition):
    """Write a partition, or fill a blank one: the encoder and the decoder make the same calls."""
    low = int(coder.code(partition.low, model="low"))
    for level, nodes in enumerate(partition.levels):
        above, depth = partition.above(level), min(len(partition.levels) - level, 3)
        sizes = np.minimum(np.abs(above.values), 2)  # large parents have large children
        reached = above.kinds == parts.SPLIT
        kinds = coder.code(nodes.kinds - parts.PRUNED, sizes, where=reached, model=f"kinds {depth}")
        nodes.kinds[:] = (kinds + parts.PRUNED) * reached
        mapped, split = nodes.kinds == parts.MAPPED, nodes.kinds == parts.SPLIT
        nodes.parents[:] = coder.code(nodes.parents, where=mapped, model="parents")
        nodes.scalings[:] = coder.code(nodes.scalings, where=mapped, model="scalings")
        nodes.values[:] = coder.code(nodes.values, where=split, model=f"values {depth == 1}")
    return dataclasses.replace(partition, low=low)


@dataclasses.dataclass(frozen=True)
class OwnCodec(fwcode.PlaneCodec):
    """Subtrees that are pruned, copied from a coarser level, or split."""

    name = "own"
    maps: bool = True

    def encode_planes(self, planes, goal):
        trees = [Quadtree.from_image(plane) for plane in planes]

        def encode_at(step):
            step, coder = np.float32(step), parts.RangeEncoder()
            for tree in trees:
                code_partition(coder, parts.search_partition(tree, step, maps=self.maps))
            return step.astype("<f4").tobytes() + coder.finish()

        return goal.search(encode_at, start=16, finest=0.1, coarsest=1e6)

    def decode_planes(self, payload, shape, zoom, enhance):
        (step,) = np.frombuffer(payload[:4].ljust(4, b"\0"), "<f4")
        coder, layout = parts.RangeDecoder(payload[4:]), Quadtree.from_image(np.zeros(shape[1:]))
        blanks = [parts.blank_partition(layout, step) for _ in range(shape[0])]
        trees = [code_partition(coder, blank).attractor(layout) for blank in blanks]
        return np.stack([tree.to_image() for tree in trees])


if __name__ == "__main__":
    rows = fwcode.compare(sys.argv[1:] or None, ["fw-collage", OwnCodec()], [0.25, 0.5, 1, 2])
    for delta in fwcode.compare.bd_table(rows):
        if delta["metric"] == "psnr":
            print(f"{delta['image']}: {delta['bd_db']:+.2f} dB against fw-collage")
