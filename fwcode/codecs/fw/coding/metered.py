"""`code_subbands` for a decoder that measures each coefficient's bits (`fwcode.inspect`).

It is a kernel of its own so that an ordinary decoder's inner loop has no part in it.
"""

from fwcode.codecs.fw.coding.level_queue import ENDS, HEAD, TAIL, code_levels
from fwcode.codecs.fw.coding.rules import AWAITS, PHASE, SUBBAND, Room, Rules
from fwcode.codecs.fw.coding.subbands import LAG, _open_rows, _predict_phase, _settle
from fwcode.codecs.fw.coding.workspace import WorkspaceGrid
from fwcode.core.arrays import Floats
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.meter import charge
from fwcode.entropy.range_coder import Coder

FLAG_PLACE = 0
"""The account of all flags. It is in a layer's margin; a coefficient's is its own place."""


@lean_kernel
def decode_subbands_metered(
    coder: Coder, cells: Cells, layers: Floats, grid: WorkspaceGrid, rules: Rules, room: Room
) -> None:
    cursors = room.queue.cursors
    charge(coder, FLAG_PLACE)
    for turn in range(rules.switches.strip_rows + 2 * LAG):
        for phase in rules.schedule:
            _decode_singly(coder, cells, layers, grid, rules, room, cursors[ENDS + phase[AWAITS]])
            subband = phase[SUBBAND]
            predictor = rules.predictors[subband]
            if phase[PHASE] == 0:
                _open_rows(coder, cells, layers, grid, rules, predictor, turn - LAG * subband, room)
                charge(coder, FLAG_PLACE)
            if room.segment_counts[subband]:
                first = cursors[TAIL]
                _predict_phase(layers, rules.switches, predictor, phase, room)
                _settle(layers, predictor.to, rules, room.queue, first, False)
            cursors[ENDS + subband] = cursors[TAIL]
    _decode_singly(coder, cells, layers, grid, rules, room, cursors[TAIL])


@inline
def _decode_singly(
    coder: Coder,
    cells: Cells,
    layers: Floats,
    grid: WorkspaceGrid,
    rules: Rules,
    room: Room,
    stop: int,
) -> None:
    """The queue may move its entries to the front, so they are counted and not indexed."""
    queue = room.queue
    for _ in range(stop - queue.cursors[HEAD]):
        head = queue.cursors[HEAD]
        place = queue.places[head] % grid.layer
        code_levels(coder, cells, layers, grid.layer, queue, rules.quantiser, head + 1)
        charge(coder, place)
