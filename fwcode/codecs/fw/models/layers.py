"""The layers of a tile's workspace: all that a model can look at.

Each layer has a sample for every position of the level's low band, in units of the quantiser
step. Where a name stands for several layers, the horizontal, vertical and diagonal subbands have
one each, in that order. `PER_SCALE` layers have three for the parent scale and three for the
child's own; in chroma, three for each guide.
"""

from itertools import count

SUBBANDS = range(3)
PER_SCALE = 2 * len(SUBBANDS)
GUIDE_LAYERS = 1 + len(SUBBANDS)
_numbers = count()


def _take(layers: int = 1) -> int:
    return min(next(_numbers) for _ in range(layers))


LOW = _take()  # the decoded low band
DETAIL = _take()  # LOW less its local mean
PARENT = _take(3)  # LOW analysed one level further, at every shift
BAND = _take(3)  # the decoded coefficients
RESIDUAL = _take(3)  # BAND less the centre that was predicted
ACTIVITY = _take(3)  # a wide mean of |RESIDUAL| over the rows above
TREND = _take(3)  # a fading mean of BAND up the column
SCALE = _take()  # the expected |RESIDUAL|, in the row being coded
CENTRE = _take()  # the linear prediction, in the row being coded
STATUS = _take(3)  # SKIPPED, ACTIVE or FLAGGED
TARGET = REFINED = _take(4)  # an encoder's true coefficients; later BAND and LOW's change, refined
GUIDES = _take(GUIDE_LAYERS), _take(GUIDE_LAYERS)  # DETAIL and BAND: of luma, of the last chroma
MEAN = _take(PER_SCALE)  # the estimate of a search, or of a regression on a guide
LOW_GAIN = _take()  # what takes differences of LOW to local steps, less one
WEIGHT = _take()  # of an encoder's squared error, less one
SENT = _take(3)  # what the sent maps predict
SHRUNK_MEAN = _take(PER_SCALE)  # the further results of a search
SPREAD = _take(PER_SCALE)
MISFIT = _take(PER_SCALE)
ENERGY = _take(2 * PER_SCALE)  # of each parent's template, for even and for odd columns
PARENT_DETAIL = _take()  # DETAIL one level further
JOINT_MEAN = _take(PER_SCALE)  # the results of a joint collage
JOINT_MISFIT = _take(PER_SCALE)
JOINT_LEVERAGE = _take(PER_SCALE)

SKIPPED, ACTIVE, FLAGGED = range(3)
"""A segment is active if the model expects levels in it; else a flag says whether it has any."""
PARENT_SCALE, OWN_SCALE = range(2)


def layer_of(first: int, scale: int, subband: int) -> int:
    """One of the `PER_SCALE` layers from `first` on."""
    return first + len(SUBBANDS) * scale + subband
