"""Chooses the quadtree and its maps, to lower squared error plus a price on each bit.

The constants were fitted on the training images of the corpus.
"""

import math
from dataclasses import replace

import numpy as np

from fwcode.codecs.lifsm.candidates import NEAR_SLOTS, ParentBlocks, Shortlist, blocks_in
from fwcode.codecs.lifsm.choice import Prices, Terms, choose_maps
from fwcode.codecs.lifsm.layout import FAR, NEAR, REGION, SCALING_STEP, SPLIT, BlockLayout
from fwcode.codecs.lifsm.means import Mask, MeanPyramid, quarters
from fwcode.codecs.lifsm.stream import BlockLevel
from fwcode.core import progress
from fwcode.ifs.local.blocks import boxed_bands
from fwcode.ifs.maps import Floats

_BIT_PRICE = 0.15  # in squared steps
_FLAT_BITS, _SPLIT_BITS = 0.3, 0.7
_MAP_BITS = Prices(bit=1.0, near=9.5, turned=15.0, offset=0.5, far=6.5, negative=1.5)
_WORTH_A_SEARCH = 1.5  # times the price of a map
_UNBOUNDED = 1 << 24


class Planner:
    """Plans `bands` with scalings within `limits`, and if there is a `floor`, offsets above it."""

    def __init__(
        self,
        layout: BlockLayout,
        bands: Floats,
        search: str,
        limits: tuple[float, float],
        floor: float | None,
    ) -> None:
        self.layout, self.bands, self.limits, self.floor = layout, bands, limits, floor
        self.pyramid = MeanPyramid(bands)
        self.energies = self.pyramid.energies(layout.largest)
        pool = ParentBlocks(layout, bands, search, limits)
        sizes = (layout.smallest << index for index in range(len(layout.grids)))
        self.shortlists = {
            size: Shortlist(pool, size) for size in sizes if layout.has_maps(size) and limits[1]
        }

    def plan(self, step: float, boxed: Floats) -> list[BlockLevel]:
        """The levels, finest first, with the parents read from a boxed image."""
        layout, price = self.layout, _BIT_PRICE * step**2
        levels = [BlockLevel.flat(layout, index) for index in range(len(layout.grids))]
        count, costs = (
            min((layout.largest // layout.smallest).bit_length(), len(levels)),
            np.zeros(0),
        )
        for index, level in enumerate(levels[:count]):
            progress.report("choosing maps", index / count)
            size = layout.smallest << index
            octave, has_maps = size.bit_length() - 1, size in self.shortlists
            finer, costs = costs, self.energies[octave] + price * _FLAT_BITS * has_maps
            if index:
                apart = self.pyramid.split_costs(octave, step, price) + price * _SPLIT_BITS
                if size > 2:  # single pixels have no error of their own
                    apart += sum(quarters(finer))
                rows, columns = layout.whole_blocks(size)
                costs[rows:] = costs[:, columns:] = np.inf
                level.kinds[apart < costs] = SPLIT
                costs = np.minimum(costs, apart)
            if has_maps:
                self._give_maps(size, step, boxed, costs, level)
        return levels

    def refit(
        self, levels: list[BlockLevel], step: float, aim: Floats, source: Floats
    ) -> list[BlockLevel]:
        """The same tree and parents, with the weights that take `source` nearest to `aim`."""
        boxed, refitted = boxed_bands(source, 2, True), []
        for index, level in enumerate(levels):
            if (size := self.layout.smallest << index) in self.shortlists:
                level = replace(level, indices=level.indices.copy())
                blocks = blocks_in((level.kinds == NEAR) | (level.kinds == FAR))
                only = level.choices[:, :, None].astype(np.int32)
                rules = self._terms(size, step), self._prices(size, step)
                costs, kinds = np.full(level.kinds.shape, np.inf), level.kinds.copy()
                results = costs, kinds, level.choices, level.indices
                choose_maps(aim, boxed, size, blocks, only, 0, 1, *rules, *results)
            refitted.append(level)
        return refitted

    def _give_maps(
        self, size: int, step: float, boxed: Floats, costs: Floats, level: BlockLevel
    ) -> None:
        """Give a map to each block where that lowers its cost."""
        shortlist, prices = self.shortlists[size], self._prices(size, step)
        rows, columns = self.layout.whole_blocks(size)
        rules, results = (
            (self._terms(size, step), prices),
            (level.kinds, level.choices, level.indices),
        )

        def try_slots(wanted: Mask, first: int, last: int) -> None:
            where = self.bands, boxed, size, blocks_in(wanted), shortlist.choices
            choose_maps(*where, first, last, *rules, costs, *results)

        wanted = costs[:rows, :columns] > _WORTH_A_SEARCH * prices.near
        shortlist.find_near(wanted, self.pyramid.means[max(size.bit_length() - 3, 0)])
        try_slots(wanted, 0, NEAR_SLOTS)
        wanted = costs[:rows, :columns] > _WORTH_A_SEARCH * prices.far
        shortlist.find_far(wanted)
        try_slots(wanted, NEAR_SLOTS, shortlist.choices.shape[2])

    def _prices(self, size: int, step: float) -> Prices:
        layout, choices = self.layout, self.layout.turns
        if stride := layout.stride(size):
            choices *= math.prod((min(n, REGION) - 2 * size) // stride + 1 for n in layout.canvas)
        bits = _MAP_BITS._replace(
            far=_MAP_BITS.far + math.log2(choices), offset=_MAP_BITS.offset / max(size // 4, 1)
        )
        return Prices(*(_BIT_PRICE * step**2 * count for count in bits))

    def _terms(self, size: int, step: float) -> Terms:
        form, steps = self.layout.form, self.layout.weight_steps(size, step)
        low, high = self.limits
        if size <= 4:  # a small block inside its own parent is the slowest thing to converge
            high = min(high, 1 - SCALING_STEP)
        highest = np.full(form.terms, _UNBOUNDED)
        highest[: form.scalings] = np.rint(high / steps[: form.scalings])
        lowest = -highest
        lowest[: form.scalings : form.places] = round(low / SCALING_STEP)
        floor = math.nan if self.floor is None else self.floor
        return Terms(steps, lowest, highest, form.copies, form.places, floor)
