"""Examples to fit on, taken from the real encoder as it runs with the weights so far."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.predictor import FACTS, NORM_FLOOR, write_inputs
from fwcode.codecs.fw.coding.pyramid import Pass, Pyramid
from fwcode.codecs.fw.coding.refinement import FAINT
from fwcode.codecs.fw.coding.tile_coder import Bands
from fwcode.codecs.fw.coding.workspace import BAND, CENTRE, LIVE, RESIDUAL, SCALE, STATUS, Sheet
from fwcode.codecs.fw.models.model import Model, input_taps, predictor_for
from fwcode.codecs.fw.models.taps import SUBBANDS, Role, Tap, table, taps_for
from fwcode.entropy.adaptive import LONGEST_MEMORY, Cells, probabilities
from fwcode.entropy.network import WIDEST
from fwcode.entropy.range_coder import new_encoder
from fwcode.fractal.self_prediction import Flat

Columns = tuple[NDArray[Any], ...]
"""Arrays with a row for each example."""
Take = Callable[[Model, Role, Sheet, Flat, Bands, np.random.Generator], Columns]
_LINEAR_SHARE = 0.03
_REFINING_SHARE = 0.5
_FIRMEST_VOTE = 300


@dataclass
class Harvest:
    """Examples by role, and each crop's evidence for the probabilities of the cells."""

    parts: dict[Role, list[Columns]] = field(default_factory=lambda: defaultdict(list))
    ones: Any = 0.0
    votes: Any = 0.0

    def take(self, role: Role) -> Columns:
        return tuple(np.concatenate(column) for column in zip(*self.parts.pop(role), strict=True))

    def priors(self, old: NDArray[np.uint16]) -> NDArray[np.uint16]:
        return np.clip((self.ones * 65536 + 2.0 * old) / (self.votes + 2), 8, 65527).astype(
            np.uint16
        )

    def count(self, before: Cells, after: Cells) -> None:
        """A cell is a running mean, so the mean of the bits that it saw can be had back."""
        first, last = (before & LONGEST_MEMORY) + 1, (after & LONGEST_MEMORY) + 1
        ones = probabilities(after) * last - probabilities(before) * first
        votes = np.minimum(last - first, _FIRMEST_VOTE)
        self.ones += votes * ones / np.maximum(last - first, 1)
        self.votes += votes


def harvest(
    model: Model,
    crops: Iterable[tuple[Pyramid, float]],
    take: Take | None,
    random: np.random.Generator,
) -> Harvest:
    crop = Harvest()
    for source, step in crops:
        seed = int(random.integers(1 << 62))

        def watch(role: Role, sheet: Sheet, facts: Flat, truth: Bands, seed: int = seed) -> None:
            if take is not None:
                own = np.random.default_rng([seed, len(crop.parts[role]), *role])
                crop.parts[role].append(take(model, role, sheet, facts, truth, own))

        # One coder for all tiles keeps the examples in a fixed order.
        walk = Pass.over(model, source.shape, step, [new_encoder(0)], source, watch)
        before = walk.lanes[0].cells.copy()
        walk.run(rebuild=take is not None)
        crop.count(before, walk.lanes[0].cells)
    return crop


def linear_examples(
    model: Model, role: Role, sheet: Sheet, facts: Flat, truth: Bands, random: np.random.Generator
) -> Columns:
    """Scale taps, centre taps, phase, whether it was LIVE, |RESIDUAL|, and what to predict."""
    band, taps = truth[role.subband], taps_for(role, model.kind.fractal)
    rows, columns = np.nonzero(random.random(band.shape, np.float32) < _LINEAR_SHARE)
    places = sheet.grid.origin + rows * sheet.grid.stride + columns

    def read(some: list[Tap]) -> NDArray[Any]:
        values = sheet.flat[places[:, None] + sheet.grid.offsets(table(some))]
        return _hide_unknown(values, some, role, places)

    status, residual, decoded = (
        sheet.inside[layer, rows, columns]
        for layer in (STATUS + role.slot, RESIDUAL + role.subband, BAND + role.subband)
    )
    wanted = band[rows, columns] - decoded * role.refining
    return (
        abs(read(taps.scale)),
        read(taps.centre),
        columns % 2,
        status == LIVE,
        abs(residual),
        wanted,
    )


def network_examples(
    model: Model, role: Role, sheet: Sheet, facts: Flat, truth: Bands, random: np.random.Generator
) -> Columns:
    """The network's inputs, the norm, and what is left to predict, turned as the inputs are."""
    grid, subbands = sheet.grid, SUBBANDS if role.refining else [role.subband]
    height, width = truth[subbands[-1]].shape
    inside = sheet.inside[:, :height, :width]
    rows, columns = np.nonzero(
        inside[SCALE] >= FAINT if role.refining else inside[STATUS + role.slot]
    )
    if role.refining:
        kept = random.random(len(rows)) < _REFINING_SHARE
        rows, columns = rows[kept], columns[kept]
    places = grid.origin + rows * grid.stride + columns
    own, *_, inputs, _ = predictor_for(model, role, grid)
    work = np.empty((len(places), WIDEST), np.int16)
    write_inputs(sheet.flat, own, inputs, facts, places, 0, len(places), work.ravel())
    taps = input_taps(role, model.kind.fractal)[0]
    seen = _hide_unknown(work[:, : len(taps) + FACTS].copy(), taps, role, places)
    centres = inside[CENTRE + role.slot, rows, columns]
    left = [
        truth[band][rows, columns]
        - (inside[BAND + band, rows, columns] if role.refining else centres)
        for band in subbands
    ]
    flips = np.where(centres < 0, np.float32(-1), np.float32(1))
    return (
        seen,
        inside[SCALE + role.slot, rows, columns] + NORM_FLOOR,
        np.stack(left, 1) * flips[:, None],
    )


def _hide_unknown(values: NDArray[Any], taps: list[Tap], role: Role, places: NDArray[Any]) -> Any:
    """Even columns were coded while the rest of their row was still zero."""
    if not role.refining:
        own = (BAND + role.subband, RESIDUAL + role.subband)
        for index, (layer, down, _) in enumerate(taps):
            if layer in own and down == 0:
                values[places % 2 == 0, index] = 0
    return values
