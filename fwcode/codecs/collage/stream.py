"""The payload of `fw-collage`, as specified in docs/formats/fw-collage.md."""

import math
import struct
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from fwcode.codecs.collage.nodes import NodeCoder
from fwcode.core.binary import Reader, varint
from fwcode.core.errors import DamagedFileError
from fwcode.entropy.range_coder import Coder, encode_with, new_decoder
from fwcode.fractal.partition import Partition, Scheme
from fwcode.images.colour import Shape
from fwcode.wavelets.quadtree import Quadtree, full_depth
from fwcode.wavelets.stored import pack_wavelet, read_wavelet

FINEST_STEP, COARSEST_STEP = 2.0**-8, 2.0**24
LARGEST_TILE = 1 << 12
MOST_SCALING_BITS = 12
MOST_MAP_LEVELS = 8  # the decoder's work grows with their number


@dataclass(frozen=True, eq=False)
class CollageStream:
    """The partitions of an image's planes, which share a layout and a scheme."""

    layout: Quadtree
    partitions: list[Partition]

    def to_bytes(self) -> bytes:
        scheme, wavelet = self.partitions[0].scheme, self.layout.wavelet
        maps, scaling_bits = scheme.map_levels, round(-math.log2(scheme.scaling_step))
        header = pack_wavelet(wavelet)
        header += struct.pack("<f", scheme.step) + bytes([scaling_bits << 1 | scheme.common])
        header += bytes([scheme.split_levels, maps.start, len(maps), scheme.gap])

        def write(coder: Coder) -> None:
            nodes = NodeCoder(coder)
            for partition in self.partitions:
                nodes.code(scheme, self.layout, partition)

        return header + varint(scheme.tile) + encode_with(write, self.layout.coefficients.size + 64)

    @classmethod
    def read(cls, payload: bytes, shape: Shape) -> tuple[Self, dict[str, int]]:
        """The stream, and how many bytes went to each of its parts."""
        layout, scheme, body = split_payload(payload, shape)
        nodes = NodeCoder(new_decoder(body))
        partitions = [nodes.code(scheme, layout) for _ in range(shape[0])]
        return cls(layout, partitions), _fitted(nodes.spent, len(body))


def split_payload(payload: bytes, shape: Shape) -> tuple[Quadtree, Scheme, bytes]:
    """The layout of each plane's tree, the scheme, and the range-coded nodes."""
    reader, zeros = Reader(payload), np.broadcast_to(np.float32(0), shape[1:])
    layout = Quadtree(zeros, full_depth(shape[1:]), read_wavelet(reader))
    return layout, _read_scheme(reader, layout.levels), reader.rest()


def _read_scheme(reader: Reader, levels: int) -> Scheme:
    step, flags, split_levels, first_map, map_count, gap = reader.unpack("<f5B")
    scaling_bits, tile = flags >> 1, reader.varint()
    if not FINEST_STEP <= step <= COARSEST_STEP or scaling_bits > MOST_SCALING_BITS:
        raise DamagedFileError("a quantiser step in it is out of range")
    maps_fit = 1 <= gap <= first_map <= levels - map_count and map_count <= MOST_MAP_LEVELS
    if split_levels > levels or (map_count and not maps_fit) or not 1 <= tile <= LARGEST_TILE:
        raise DamagedFileError("its levels or its tile do not fit its image")
    maps = range(first_map, first_map + map_count)
    return Scheme(step, 2.0**-scaling_bits, maps, split_levels, gap, tile, bool(flags & 1))


def _fitted(spent: Counter[str], size: int) -> dict[str, int]:
    """Make the parts add up: the decoder reads ahead, and past the zeros cut from the end."""
    parts = {}
    for part in ("partition", "parents", "scalings"):
        parts[part] = min(spent[part], size)
        size -= parts[part]
    return {"coefficients": size} | parts
