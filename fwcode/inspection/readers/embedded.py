"""`spiht`, `bitplane` and `fw-bitplane`: the bit planes, and any maps sent between them."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from fwcode.codecs.embedded import layout as table
from fwcode.codecs.embedded.codec import EmbeddedCodec, open_stream
from fwcode.codecs.embedded.preprocessing import FractalScan
from fwcode.codecs.embedded.scan import PLANES, Scan
from fwcode.codecs.embedded.set_partitioning import PartitionScan
from fwcode.codecs.embedded.sparse_map import map_of
from fwcode.codecs.planes import Framing
from fwcode.entropy.meter import metered, take_bits
from fwcode.entropy.range_coder import POSITION
from fwcode.fractal.decoded_tree import synthesise_linearly
from fwcode.inspection.findings import (
    LOW_BAND,
    Blocks,
    Findings,
    Stage,
    Tally,
    joined,
    level_name,
    most_stages,
    plane_name,
)
from fwcode.inspection.readers.subtrees import subtree_blocks
from fwcode.wavelets.quadtree import SUBBAND_NAMES, SUBBANDS

_GRANULARITY = "Measured for each coefficient, over all bit planes."
_OF_SETS = " The test of a set counts with the coefficient at its root."
_OF_BANDS = " Flags for whole subbands, and any fractal maps, are in the table but not on the map."


def read(codec: EmbeddedCodec, framing: Framing, payload: bytes, file_size: int) -> Findings:
    preamble, coder = open_stream(payload, framing.shape)
    coder = metered(coder, preamble.layout.size, 1 if preamble.plain_bits else 8)
    scan = codec.new_scan(preamble, coder)
    stages = deque(_bit_planes(scan, framing, file_size), most_stages(*framing.shape[1:]))
    notes, structure = [f"{codec.name} has no partition and no maps, only bit planes."], []
    if isinstance(scan, FractalScan):
        structure, children = joined(_maps(scan)), sum(sent.children for sent in scan.maps)
        notes = [f"The file sends {children:,} maps." if children else "The file sends no maps."]
        if children:
            notes.append("They lie between bit planes, and predict what is still insignificant.")
    trees = [scan.estimate(channel) for channel in range(framing.shape[0])]
    return Findings(notes, _bits(scan), trees, structure, list(stages))


def _bit_planes(scan: Scan, framing: Framing, file_size: int) -> Iterator[Stage]:
    """Runs the scan to its end."""
    goes_on, length = True, len(scan.coder.buffer)
    while goes_on:
        label = f"bit plane {scan.planes_done + 1}, threshold {scan.threshold / 2:g}"
        goes_on = scan.advance()
        if not goes_on and scan.planes_done < PLANES:
            label += ", cut short"
        position = int(scan.coder.state[POSITION])
        consumed = -(-position // 8) if scan.preamble.plain_bits else position
        size = file_size - max(length - consumed, 0) if goes_on else file_size
        trees = [scan.estimate(channel) for channel in range(framing.shape[0])]
        planes = np.stack(list(map(synthesise_linearly, trees)))
        yield Stage(label, framing.to_image(planes), trees[0], size)


def _bits(scan: Scan) -> Tally:
    layout, remark = scan.layout, _OF_SETS if isinstance(scan, PartitionScan) else _OF_BANDS
    bits, spent = Tally(layout.shape[1:], _GRANULARITY + remark), take_bits(scan.coder, layout.size)
    columns = [table.START, table.STRIDE, table.ROWS, table.COLUMNS]
    columns += [table.CHANNEL, table.SUBBAND, table.HEIGHT]
    for start, stride, rows, width, channel, subband, depth in layout.bands[1:, columns].tolist():
        band = spent[start : start + rows * stride].reshape(rows, stride)[:, :width]
        plane = plane_name(channel, layout.shape[0])
        if subband == table.LOW_BAND:
            bits.place(LOW_BAND, plane if channel else LOW_BAND, band, 1 << layout.levels)
        else:
            part = plane if channel else SUBBAND_NAMES[subband]
            bits.place(level_name(layout.levels, depth), part, band, 2 << depth)
    bits.count("all levels", "flags", spent[table.WAKE_PLACE])
    bits.count("all levels", "maps", spent[table.MAP_PLACE])
    return bits


def _maps(scan: FractalScan) -> Iterator[Blocks]:
    outline = scan.layout.outline
    for sent in reversed(scan.maps):
        name = "maps at " + level_name(outline.levels, outline.levels - 1 - sent.child_level)
        for plane, entries in enumerate(sent.entries):
            subtrees = map_of(entries, outline, sent.child_level)
            for subband in SUBBANDS:
                yield subtree_blocks(name, outline, subtrees, entries[subband], (subband,), plane)
