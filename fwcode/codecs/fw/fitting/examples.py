"""Examples to fit on, taken from the real encoder as it runs with the weights so far."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.choices import Finished
from fwcode.codecs.fw.coding.networks import (
    FOR_FAINT,
    FOR_PLAIN,
    NOTED_CENTRE,
    NOTED_NORM,
    NOTED_PLACE,
    NOTED_SLOT,
    NOTED_TIER,
)
from fwcode.codecs.fw.coding.regions import KIND
from fwcode.codecs.fw.coding.walk import Walk
from fwcode.codecs.fw.fitting.crops import Crop
from fwcode.codecs.fw.models.description import CONDITIONS, Description, Role
from fwcode.codecs.fw.models.layers import ACTIVE, BAND, RESIDUAL, STATUS, SUBBANDS
from fwcode.codecs.fw.models.model import Model, network_name
from fwcode.codecs.fw.models.taps import Tap
from fwcode.entropy.adaptive import LONGEST_MEMORY, Cells, probabilities
from fwcode.entropy.range_coder import CERTAIN, new_encoder
from fwcode.fractal.joint_collage import BLOCK

Columns = tuple[NDArray[Any], ...]
"""Arrays with a row for each example."""
Take = Callable[[Description, Finished, np.random.Generator], Iterator[tuple[str, Columns]]]
"""Draws examples from a role that has run, each lot with the name of the weights that it is for."""
_LINEAR_SHARE, _REFINING_SHARE, _FAINT_SHARE = 0.05, 0.7, 0.6
_FIRMEST_VOTE = 300  # of one crop on one cell, in bits
_OLD_PRIOR_VOTES = 30.0
_LEAST_CHANCE = 8


class LinearExamples(NamedTuple):
    """For the weighted sums of one role."""

    magnitudes: NDArray[Any]  # of the scale's taps
    values: NDArray[Any]  # of the centre's taps
    kinds: NDArray[Any]  # of region
    phases: NDArray[Any]
    active: NDArray[Any]  # whether the segment was ACTIVE
    sizes: NDArray[Any]  # |RESIDUAL|
    wanted: NDArray[Any]  # what the centre should predict


@dataclass
class Harvest:
    """Examples by name, and each crop's evidence for the probabilities of the cells."""

    parts: dict[str, list[Columns]] = field(default_factory=lambda: defaultdict(list))
    ones: Any = 0.0
    votes: Any = 0.0

    def take(self, name: str) -> Columns:
        """Remove all the examples of one name."""
        return tuple(np.concatenate(column) for column in zip(*self.parts.pop(name), strict=True))

    def priors(self, old: NDArray[np.uint16]) -> NDArray[np.uint16]:
        """The cells' first probabilities; a cell that was hardly used keeps the `old`."""
        chances = (self.ones * CERTAIN + _OLD_PRIOR_VOTES * old) / (self.votes + _OLD_PRIOR_VOTES)
        return np.clip(chances, _LEAST_CHANCE, CERTAIN - 1 - _LEAST_CHANCE).astype(np.uint16)

    def count(self, before: Cells, after: Cells) -> None:
        """A cell is a running mean, so the mean of the bits that it saw can be had back."""
        first, last = (before & LONGEST_MEMORY) + 1, (after & LONGEST_MEMORY) + 1
        ones = probabilities(after) * last - probabilities(before) * first
        votes = np.minimum(last - first, _FIRMEST_VOTE)
        self.ones += votes * ones / np.maximum(last - first, 1)
        self.votes += votes


def harvest(
    model: Model, crops: Iterable[Crop], take: Take | None, random: np.random.Generator
) -> Harvest:
    """Code the crops, and keep what `take` draws from each role."""
    seen = Harvest()

    def watch(finished: Finished) -> None:
        assert take is not None
        for name, columns in take(model.description, finished, random):
            seen.parts[name].append(columns)

    for steps, choices in crops:
        choices.watcher = watch if take else None
        # One coder for all tiles keeps the examples in a fixed order.
        walk = Walk(model, choices.source.shape, steps, [new_encoder(0)], choices, bool(take))
        before = walk.substreams[0].cells.copy()
        walk.run()
        seen.count(before, walk.substreams[0].cells)
    return seen


def linear_examples(
    description: Description, finished: Finished, random: np.random.Generator
) -> Iterator[tuple[str, Columns]]:
    """`LinearExamples`, from a few of the coefficients. A refinement network's sums are fixed."""
    role, workspace, regions, truths, _ = finished
    described, grid = description.roles[role], workspace.grid
    if role.refining and described.hidden:
        return
    band = truths[role.subband]
    rows, columns = np.nonzero(random.random(band.shape, np.float32) < _LINEAR_SHARE)
    places, phases = grid.origin + rows * grid.stride + columns, _phases(description, role, columns)

    def read(taps: Sequence[Tap]) -> NDArray[Any]:
        values = workspace.layers[places[:, None] + grid.offsets(taps)]
        for index, (layer, down, across) in enumerate(taps):
            if not role.refining and down == 0 and layer - role.subband in (BAND, RESIDUAL):
                values[:, index] *= _phases(description, role, columns + across) < phases
        return values

    status, residual, decoded = (
        workspace.inside[layer, rows, columns]
        for layer in (STATUS + role.slot, RESIDUAL + role.subband, BAND + role.subband)
    )
    examples = LinearExamples(
        magnitudes=abs(read([*described.scale, *described.search_scale])),
        values=read([*described.centre, *described.search_centre]),
        kinds=regions[KIND, rows // BLOCK, columns // BLOCK] * bool(described.search_centre),
        phases=phases,
        active=status == ACTIVE,
        sizes=abs(residual),
        wanted=band[rows, columns] - decoded * role.refining,
    )
    yield str(role), examples


def _phases(description: Description, role: Role, columns: NDArray[Any]) -> NDArray[Any]:
    """The phase in which each of these columns is coded."""
    phases = np.zeros_like(columns)
    for phase in description.schedule:
        if phase.subband == role.subband and not role.refining:
            phases[columns % phase.spacing == phase.first_column] = phase.number
    return phases


def network_examples(
    description: Description, finished: Finished, random: np.random.Generator
) -> Iterator[tuple[str, Columns]]:
    """A network's inputs, the norm, and what is left to predict, turned as the inputs are."""
    role, workspace, _, truths, log = finished
    described, notes = description.roles[role], log.logged_notes[: log.logged_count[0]]
    places = notes[:, NOTED_PLACE].astype(np.int64) - workspace.grid.origin
    rows, columns = np.divmod(places, workspace.grid.stride)
    height, width = truths[SUBBANDS[-1] if role.refining else role.subband].shape
    usable = (notes[:, NOTED_SLOT] == role.slot) & (rows < height) & (columns < width)
    plain_width = CONDITIONS + len(described.plain_inputs)
    for faint in (False, True) if described.faint_hidden else (False,):
        share = _REFINING_SHARE if role.refining else _FAINT_SHARE if faint else 1.0
        in_tier = (notes[:, NOTED_TIER] == FOR_FAINT) == faint
        kept = np.flatnonzero(usable & in_tier & (random.random(len(notes)) < share))
        whole_width = CONDITIONS + len(described.inputs_of(faint))
        inputs = log.logged_inputs[kept, :whole_width]
        inputs[notes[kept, NOTED_TIER] == FOR_PLAIN, plain_width:] = 0
        norms, centres = (
            notes[kept, note].astype(np.float32) for note in (NOTED_NORM, NOTED_CENTRE)
        )
        at = rows[kept], columns[kept]
        if role.refining:
            left = [truths[band][at] - workspace.inside[BAND + band][at] for band in SUBBANDS]
            left += [change[at] for change in truths[len(SUBBANDS) : described.outputs]]
        else:
            left = [truths[role.subband][at] - centres]
        flips = np.where(centres < 0, np.float32(-1), np.float32(1))
        yield network_name(role, faint), (inputs, norms, np.stack(left, 1) * flips[:, None])
