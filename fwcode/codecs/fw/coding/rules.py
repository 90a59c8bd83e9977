"""What the kernels are told about one plane of one tile, and the room that they work in."""

from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.level_queue import LevelQueue, LevelRules, new_queue
from fwcode.codecs.fw.coding.networks import NOTES, NetworkRoom
from fwcode.codecs.fw.coding.predictor import Predictor
from fwcode.codecs.fw.coding.regions import Regions
from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.codecs.fw.models.description import CONDITIONS, Description
from fwcode.codecs.fw.models.layers import SUBBANDS
from fwcode.core.arrays import Floats, Integers, Offsets
from fwcode.core.jit import by_reference
from fwcode.core.simd import LANES
from fwcode.entropy.network import WIDEST, new_work
from fwcode.fractal import joint_collage, self_prediction

SUBBAND, PHASE, FIRST_COLUMN, SPACING, AWAITS = range(5)
"""The columns of a schedule, which are the fields of `Phase`."""
Segments = Integers
"""A row for each segment that is coded, with the columns below."""
START, END, COLUMN, STRIP, REGION = _SEGMENT_COLUMNS = range(5)
"""Its first place, the one after its last, its first column, its strip and its kind of region."""
MOST_STRIPS = 4


@by_reference
class Switches(NamedTuple):
    """The numbers and flags among the rules."""

    strip_rows: int  # of each strip but the last
    skip_threshold: np.float32
    flag_price: np.float32  # of a bit, to an encoder; at zero it flags all that holds anything
    faint_scale: np.float32
    searched_faint_scale: np.float32
    searching: bool  # whether any region is not PLAIN
    mapped: bool  # whether SENT holds predictions
    maps_are_centres: bool  # whether those replace the model's centres
    trends: bool  # whether the model reads TREND
    weighted: bool  # whether an encoder has filled WEIGHT


@by_reference
class Rules(NamedTuple):
    """How one plane of a tile is to be coded."""

    schedule: Integers  # a row for each phase
    shapes: Integers  # each subband's rows and columns, or zeros to leave it out
    regions: Regions
    predictors: tuple[Predictor, ...]  # by subband
    switches: Switches
    quantiser: LevelRules


@by_reference
class Room(NamedTuple):
    """The kernels' memory besides the workspace."""

    segments: Segments  # by subband: those of the rows in hand
    segment_counts: Integers  # the lengths of those lists
    places: Offsets  # of the coefficients in hand
    scratch: Floats
    collage_memories: Floats  # by subband, strip and joint collage
    queue: LevelQueue
    network: NetworkRoom

    def emptied(self, tile: Tile, description: Description, searching: bool) -> "Room":
        """Ready for the next plane, with memories for its collages only if it is `searching`."""
        self.queue.cursors[:] = 0
        if not searching:
            return self
        collages = max(len(role.collages) for role in description.roles.values())
        shape = len(SUBBANDS), MOST_STRIPS, collages, *joint_collage.memory_shape(tile.columns)
        return self._replace(collage_memories=np.zeros(shape, np.float32))


def new_room(tile: Tile, description: Description, logging: bool) -> Room:
    """Room for a tile. With `logging`, networks keep all the inputs that they see in a plane."""
    strips = MOST_STRIPS if description.steered else 1
    most_segments = strips * (tile.columns // LANES + 1)
    examples = len(SUBBANDS) * tile.rows * tile.columns if logging else 0
    return Room(
        segments=np.zeros((len(SUBBANDS), most_segments, len(_SEGMENT_COLUMNS)), np.int64),
        segment_counts=np.zeros(len(SUBBANDS), np.int64),
        places=np.zeros(LANES * most_segments, np.int64),
        scratch=np.zeros(max(self_prediction.SCRATCH, joint_collage.SCRATCH), np.float32),
        collage_memories=np.zeros((len(SUBBANDS), MOST_STRIPS, 0, 0, 0, 0), np.float32),
        queue=new_queue(LANES * most_segments, description.trellis_states),
        network=NetworkRoom(
            work=new_work(),
            conditions=np.zeros(CONDITIONS, np.float32),
            logged_inputs=np.empty((examples, WIDEST), np.int16),
            logged_notes=np.empty((examples, len(NOTES))),
            logged_count=np.zeros(1, np.int64),
        ),
    )
