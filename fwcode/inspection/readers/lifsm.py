"""`lifsm`: the partition of the pixels with its maps, and the way to the attractor."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from fwcode.codecs.lifsm.decoder import MOST_ITERATIONS, LifsmPayload, settle
from fwcode.codecs.lifsm.stream import code_tree, operator_of
from fwcode.codecs.planes import Framing
from fwcode.entropy.meter import metered, take_bits
from fwcode.entropy.range_coder import new_decoder
from fwcode.ifs.local.operator import LocalIFSM
from fwcode.ifs.maps import Floats
from fwcode.inspection.findings import Blocks, Findings, Stage, Tally, most_stages

_GRANULARITY = (
    "Measured for each block of the quadtree. A block that splits pays for the means of its "
    "quarters."
)
_LEGEND = ("flat: only its mean", "mapped: its mean, plus a scaled copy of its parent")


def read(framing: Framing, payload: bytes) -> Findings:
    parts = LifsmPayload.read(payload, framing.shape)
    layout, bits = parts.layout, Tally(framing.shape[1:], _GRANULARITY)
    coder = metered(new_decoder(parts.tree), math.prod(layout.grids[0]))

    def close_part(part: str, level: int) -> None:
        side = layout.smallest << level
        bits.place(f"blocks of {side} px", part, take_bits(coder, *layout.grids[level]), side)

    leaves = code_tree(coder, layout, parts.step, close_part=close_part)
    operator = operator_of(layout, parts.step, leaves)
    blocks = _blocks(operator)
    maps = int(blocks.has_parent.sum())
    notes = [f"The file sends {maps:,} maps, among {len(blocks):,} blocks that all planes share."]
    stages = list(_iterations(framing, operator))
    if any(parts.strengths):
        stages.append(Stage("deblocked", _image(framing, parts.decode())))
    return Findings(notes, bits, structure=[blocks], stages=stages)


def _blocks(operator: LocalIFSM) -> Blocks:
    is_mapped = np.asarray(operator.scalings.any(axis=(1, 2)))
    _, copies, places = operator.scalings.shape
    scalings = {}
    for copy, place in product(range(copies), range(places)):
        name = f"isometry {copy}" if copies > 1 else "grey map"
        scalings[name + ("", " by x", " by y")[place]] = operator.scalings[:, copy, place]
    return Blocks(
        "partition",
        _LEGEND,
        kinds=is_mapped.astype(np.uint8),
        children=np.column_stack([operator.children, operator.sizes]),
        parents=np.column_stack([operator.parents, operator.ratio * operator.sizes])
        * is_mapped[:, None],
        scalings=scalings,
        isometries=operator.isometries if copies == 1 else None,
    )


def _iterations(framing: Framing, operator: LocalIFSM) -> Iterator[Stage]:
    """The decoder's own: the first few, and the last."""
    bands, most = None, most_stages(*framing.shape[1:])
    for iteration in range(1, MOST_ITERATIONS + 1):
        found = settle(operator, 1, bands)
        bands, is_last = found.value, found.converged or iteration == MOST_ITERATIONS
        if iteration < most or is_last:
            label = f"iteration {iteration}" + ": the means alone" * (iteration == 1)
            yield Stage(label, _image(framing, bands))
        if is_last:
            return


def _image(framing: Framing, bands: Floats) -> np.ndarray:
    _, height, width = framing.shape
    return framing.to_image(bands[:, :height, :width].astype(np.float32))
