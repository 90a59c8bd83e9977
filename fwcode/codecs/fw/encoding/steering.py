"""An encoder's choices for a steered model: targets, strips, and where to search."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.choices import Choices
from fwcode.codecs.fw.coding.pyramid import Bands, OpenLevel, Pyramid
from fwcode.codecs.fw.coding.regions import ACROSS, DOWN, KIND, Regions, uniform_regions
from fwcode.codecs.fw.coding.rules import MOST_STRIPS
from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.codecs.fw.encoding.survey import find_maps, search_savings
from fwcode.codecs.fw.encoding.targets import Targets
from fwcode.codecs.fw.models.description import MAPPED, PLAIN, SEARCHED
from fwcode.core.arrays import Floats
from fwcode.wavelets.lifting import CDF97, synthesise

STEERED_BIT_PRICE, RANKED_BIT_PRICE = 0.066, 0.056
WHOLE_QUEUE = 1 << 30
"""As a lookahead: all coefficients that wait."""
_SHORTEST_STRIP = 16
_FAINTEST = 0.72  # steps; a smaller coefficient is no reason to code its subband
_LEAST_GAIN = 2e-5  # in squared steps, for each coefficient of a subband
_FEWEST_ROWS_TO_MAP = 24
LEAST_MAP_SAVING = 50.0
_UNCUT_SAVING = 1500.0  # bits; where maps save more, they are worth the loss of the strips
_MOSTLY, _PATTERN_SAVING = 0.5, 50.0  # the share of blocks with so many bits to save in a pattern


class Reach(NamedTuple):
    """How much self-prediction an encoder asks for."""

    least_saving: float  # a block is searched where the survey promises more bits than this
    map_trials: int  # random shifts that are tried for each block


@dataclass(kw_only=True)
class Steering(Choices):
    """With no `reach` nothing is searched. A tile is surveyed once, however often it is coded."""

    aim: Targets
    reach: Reach | None
    searches_chroma: bool = False
    weigh: Callable[[OpenLevel, Tile, int, Pyramid], Floats] | None = None
    bit_price: float = STEERED_BIT_PRICE
    lookahead: int = WHOLE_QUEUE
    _regions: dict[tuple[int, Tile], Regions] = field(default_factory=dict)
    _most_strips: dict[tuple[int, Tile], int] = field(default_factory=dict)

    def targets(self, level: OpenLevel, tile: Tile, plane: int) -> Bands:
        return self.aim.of_tile(level.depth, plane, tile, level.lows[plane])

    def truths(self, level: OpenLevel, tile: Tile, plane: int) -> Bands:
        low_error = self.aim.lows[level.depth][plane] - level.lows[plane]
        return (*self.targets(level, tile, plane), low_error[tile.window])

    def is_worth_coding(self, band: Floats) -> bool:
        """A few stray coefficients do not pay for the flags, and the time, of a whole subband."""
        sizes = np.abs(band)
        gain = np.sum(np.square(sizes[sizes > _FAINTEST]) - _FAINTEST**2)
        return bool(gain > _LEAST_GAIN * band.size)

    def regions(self, level: OpenLevel, tile: Tile, targets: Bands) -> Regions:
        if (level.depth, tile) not in self._regions:
            self._regions[level.depth, tile] = self._survey(level, tile, targets)
        return self._regions[level.depth, tile].copy()

    def weights(self, level: OpenLevel, tile: Tile, plane: int) -> Floats | None:
        return self.weigh(level, tile, plane, self.source) if self.weigh else None

    def strips(self, level: OpenLevel, tile: Tile, plane: int) -> int:
        """More strips lengthen the trellis's runs, but each starts with no parents above it."""
        most = MOST_STRIPS
        if plane == 0 or self.searches_chroma:
            most = self._most_strips.get((level.depth, tile), most)
        return min(most, max(tile.rows // _SHORTEST_STRIP, 1))

    def _survey(self, level: OpenLevel, tile: Tile, targets: Bands) -> Regions:
        regions = uniform_regions(tile, PLAIN)
        if self.reach is None:
            return regions
        promised = search_savings(targets)
        regions[KIND, promised > self.reach.least_saving] = SEARCHED
        if np.mean(promised > _PATTERN_SAVING) > _MOSTLY:
            self._most_strips[level.depth, tile] = 2
        if tile.rows >= _FEWEST_ROWS_TO_MAP and not level.masks:
            low = self.aim.lows[level.depth][0][tile.window].astype(np.float32)
            low /= np.float32(level.steps[0])
            shifts, savings = find_maps(synthesise((low, *targets), CDF97), self.reach.map_trials)
            mapped = savings > LEAST_MAP_SAVING
            if savings[mapped].sum() > _UNCUT_SAVING * tile.rows / 128:
                regions[KIND, mapped] = MAPPED
                regions[DOWN, mapped], regions[ACROSS, mapped] = shifts[mapped].T
                self._most_strips[level.depth, tile] = 1
        return regions
