"""What a model is: everything, but for its fitted weights, that a decoder must repeat exactly.

The kernels in `coding` hold no table of any model. To add one, write a function that gives its
`Description`, append it to `library.SHIPPED`, and fit its weights (docs/fitting.md).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.models.layers import LOW, LOW_GAIN, PARENT_DETAIL, SENT, SUBBANDS
from fwcode.codecs.fw.models.taps import Tap
from fwcode.core.arrays import Integers
from fwcode.core.simd import LANES
from fwcode.entropy.ranks import DECISIONS
from fwcode.fractal.self_prediction import Matching

ALL_BANDS = 3
"""In place of a subband: a refinement network does all three at once."""
PLAIN, SEARCHED, MAPPED = REGION_KINDS = range(3)
"""The kinds of region: no self-prediction; the decoder searches; it also follows a sent map."""
CONDITIONS = LANES
"""A network's inputs besides its taps: four about the coefficient, and four about its level."""
EVEN_SHARES = ((1.0, 1.0, 0.95, 0.88),)
"""For the least squared error. A coarse level also helps to predict the finer ones."""
EVEN_ODDS, ODD_ODDS, LOG_SIZE, SIGN_ODDS, SHIFT, LOG_SPREAD = range(6)
"""A coding network's outputs: the log odds of a level other than zero under each quantiser, the
log2 of its size, the log odds of its sign, and the centre's shift. Only fitting reads the last."""
RANK_LOG_SIZE, RANK_SHIFT, RANK_ODDS = range(3)
"""The same in a ranked model. From the last on come the log odds of each quantiser's decisions."""
RANKED_OUTPUTS = RANK_ODDS + 2 * DECISIONS


class Role(NamedTuple):
    """One job of a model, with weights of its own."""

    refining: bool
    chroma: bool  # any plane after the first
    subband: int

    @property
    def slot(self) -> int:
        """Which of each three layers it writes to."""
        return 0 if self.refining else self.subband

    def __str__(self) -> str:
        stage, plane = ("code", "refine")[self.refining], ("luma", "chroma")[self.chroma]
        return f"{stage}.{plane}.{'hvda'[self.subband]}"


class Input(NamedTuple):
    """A tap as a network reads it. A tap of LOW is taken less LOW at the coefficient."""

    tap: Tap
    signed_gain: float
    magnitude_gain: float


IDLE_INPUT = Input(Tap(LOW), 0.0, 0.0)


class Template(NamedTuple):
    """The surroundings by which a child is matched to a parent."""

    child: Sequence[Tap]
    parent: Sequence[Tap]  # the same taps of the parent at the child's place
    weights: Sequence[Sequence[int]]  # relative; by the column's parity, or one row for both
    sources: Mapping[int, Tap]  # for each subband that is predicted, the parent's value


class ParentSearch(NamedTuple):
    """Self-prediction from a window of parents, at PARENT_SCALE or at OWN_SCALE."""

    scale: int
    template: Template
    rows: range
    columns: range  # a multiple of eight of them
    matching: Matching


class GuideRegression(NamedTuple):
    """Chroma as a local multiple of one of the planes before it."""

    guide: int
    template: Template
    ridge: float


class JointCollage(NamedTuple):
    """Self-prediction from all nearby parents at once, at PARENT_SCALE or at OWN_SCALE."""

    scale: int
    child: Sequence[Tap]  # those in the child's own row come last
    parent: Sequence[Tap]  # the same taps, and then the parent's value
    newest_row: int  # of the parents, from the child's
    fade: float


@dataclass(frozen=True)
class RoleDescription:
    """What one role looks at. The `search_` fields are left out in PLAIN regions."""

    scale: Sequence[Tap]  # a weighted sum of their magnitudes is the expected |RESIDUAL|
    centre: Sequence[Tap]  # a weighted sum of their values is the linear prediction
    inputs: Sequence[Input] = ()
    search_scale: Sequence[Tap] = ()
    search_centre: Sequence[Tap] = ()
    search_inputs: Sequence[Input] = ()
    searches: Sequence[ParentSearch] = ()
    regressions: Sequence[GuideRegression] = ()
    collages: Sequence[JointCollage] = ()
    hidden: Sequence[int] = ()  # the widths of its network; none in an adaptive model
    faint_hidden: Sequence[int] = ()  # those of a smaller one, for scales under `faint_scale`
    faint_inputs: int | None = None  # it reads so many of the first `inputs`, or all
    outputs: int = 0

    @cached_property
    def plain_inputs(self) -> list[Input]:
        """The inputs in PLAIN regions, padded to whole vectors."""
        return _padded(self.inputs)

    @cached_property
    def all_inputs(self) -> list[Input]:
        """The inputs in other regions, padded to whole vectors."""
        return self.plain_inputs + _padded(self.search_inputs)

    def inputs_of(self, faint: bool) -> list[Input]:
        """Those of its network, or of its smaller one."""
        return self.plain_inputs[: self.faint_inputs] if faint else self.all_inputs

    def taps(self) -> Iterator[Tap]:
        """All that its sums and its network read."""
        yield from (*self.scale, *self.centre, *self.search_scale, *self.search_centre)
        yield from (entry.tap for entry in self.all_inputs)


class Phase(NamedTuple):
    """The columns of a row that are predicted together, and so cannot see one another."""

    subband: int
    number: int  # among those of its subband: which row of the weights it takes
    first_column: int
    spacing: int
    awaits: int  # the subband up to whose latest phase the levels must be coded by then


class Tiling(NamedTuple):
    """How a level is cut, in coefficients."""

    widest: int  # a tile's workspace is most of what a thread holds
    worth_halving: int  # a smaller level has one row of tiles, and so runs on one core


USUAL_TILING = Tiling(widest=1024, worth_halving=1 << 14)


class Fading(NamedTuple):
    """How ACTIVITY and TREND are carried down from the row above."""

    fresh_activity: float  # the weight of each of the five nearest |RESIDUAL|
    older_activity: float  # of ACTIVITY on either side
    fresh_trend: float  # of BAND; the rest goes to TREND itself
    floor: float  # added to both, so that they never fade to a denormal number


class Squeezing(NamedTuple):
    """A network sees a value over its norm, `x`, as `x / sqrt(1 + strength * |x|)`."""

    norm_floor: float  # the norm is SCALE plus this
    strength: float
    largest: float  # the result is clipped to this


@dataclass(frozen=True, eq=False)
class Description:
    """One model. Once released it never changes, because files depend on it.

    A *steered* model lets the encoder steer the decoder with choices that it sends: side data for
    the image, and for each tile a trim of the step, its strips, and the regions to search in.
    """

    weights: str  # the name of its file in the folder `weights`
    roles: Mapping[Role, RoleDescription]
    schedule: Sequence[Phase]  # for one row of each subband
    skip_threshold: float  # a segment whose scales are all below this is skipped, or flagged
    prior_strength: int  # of the cells' first probabilities, in bits seen
    fading: Fading
    squeezing: Squeezing
    fallback: str  # the adaptive model that is tried beside it
    exact: bool = False  # whole numbers, coded without loss
    parent_maps: bool = False  # whether an encoder may send maps from the parent scale
    steered: bool = False
    faint_scale: float = 0.0
    searched_faint_scale: float = 0.0  # the same outside PLAIN regions
    ranked: bool = False  # whether it quantises by `entropy.ranks`, and not `entropy.levels`
    trellis_states: int = 64
    step_shares: Sequence[Sequence[float]] = EVEN_SHARES  # as `Steps` takes them, if none are sent
    tiling: Tiling = USUAL_TILING
    refined_guides: bool = False  # whether later planes see the earlier ones after refinement
    column_codes: Sequence[int] = (0, 1, 0, 1)  # what a network is told of the column, modulo 4

    @cached_property
    def learned(self) -> bool:
        """Whether it has networks."""
        return any(role.hidden for role in self.roles.values())

    @cached_property
    def fractal(self) -> bool:
        """Whether it can predict subtrees from other subtrees."""
        return any(role.searches for role in self.roles.values())

    @cached_property
    def searches_chroma(self) -> bool:
        """Whether chroma has self-prediction too, in the regions of luma."""
        return any(role.chroma and described.collages for role, described in self.roles.items())

    @cached_property
    def schedule_table(self) -> Integers:
        """The schedule with a row for each phase, as the kernels take it."""
        return np.array(self.schedule, np.int64)

    @cached_property
    def layers_read(self) -> set[int]:
        """The layers that any of its taps lie in."""
        return {tap.layer for role in self.roles.values() for tap in role.taps()}

    @cached_property
    def layer_count(self) -> int:
        """How many layers its workspace needs."""
        least = PARENT_DETAIL if self.fractal else SENT if self.steered else LOW_GAIN
        return max(least, *self.layers_read) + 1

    def refining_roles(self, chroma: bool) -> list[Role]:
        """In the order in which they run."""
        return [role for role in self.roles if role.refining and role.chroma == chroma]

    def form_shape(self, role: Role) -> tuple[int, int]:
        """How many kinds of region, and how many phases, have weighted sums of their own."""
        kinds = len(REGION_KINDS) if self.roles[role].search_centre else 1
        phases = sum(phase.subband == role.subband for phase in self.schedule)
        return kinds, 1 if role.refining else phases


def coding_roles(chroma: bool) -> list[Role]:
    """The roles that code the three subbands of a plane."""
    return [Role(False, chroma, subband) for subband in SUBBANDS]


def _padded(inputs: Sequence[Input]) -> list[Input]:
    return [*inputs, *[IDLE_INPUT] * (-len(inputs) % LANES)]
