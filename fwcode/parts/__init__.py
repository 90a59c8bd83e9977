"""Parts to build a codec with: a range coder for arrays, a quantiser and the partition search.

Unlike the kernels beneath them, these check their arguments, and any bytes are safe to decode.

>>> levels = quantise([0.2, 7.9, -12.0], step=4)
>>> encoder = RangeEncoder()
>>> _ = encoder.code(levels)
>>> RangeDecoder(encoder.finish()).code(np.zeros(3, int)).tolist()
[0, 2, -3]
"""

from fwcode.fractal.partition import ABSENT, MAPPED, PRUNED, SPLIT, Level, Partition
from fwcode.parts.partitions import blank_partition, search_partition
from fwcode.parts.quantiser import dequantise, quantise
from fwcode.parts.range_coder import RangeDecoder, RangeEncoder
from fwcode.wavelets.quadtree import DIAGONAL, HORIZONTAL, SUBBANDS, VERTICAL, Node

__all__ = [
    "ABSENT",
    "DIAGONAL",
    "HORIZONTAL",
    "MAPPED",
    "PRUNED",
    "SPLIT",
    "SUBBANDS",
    "VERTICAL",
    "Level",
    "Node",
    "Partition",
    "RangeDecoder",
    "RangeEncoder",
    "blank_partition",
    "dequantise",
    "quantise",
    "search_partition",
]
