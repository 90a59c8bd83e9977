"""The order in which the parts of a tile are coded."""

import math

import numpy as np

from fwcode.codecs.fw.coding.choices import Choices, Finished
from fwcode.codecs.fw.coding.level_queue import LevelRules
from fwcode.codecs.fw.coding.parent_maps import code_parent_maps
from fwcode.codecs.fw.coding.predictor import Predictor, predictor_for
from fwcode.codecs.fw.coding.pyramid import Bands, OpenLevel
from fwcode.codecs.fw.coding.refinement import (
    refine_by_network,
    refine_linearly,
    regress_tile,
    search_tile,
)
from fwcode.codecs.fw.coding.regions import KIND, Regions, code_regions, uniform_regions
from fwcode.codecs.fw.coding.rules import Rules, Switches, new_room
from fwcode.codecs.fw.coding.subbands import code_subbands
from fwcode.codecs.fw.coding.substream import TRIM_UNIT, Substream, code_bits
from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.codecs.fw.coding.workspace import Workspace
from fwcode.codecs.fw.models.description import MAPPED, PLAIN, SEARCHED, Role, coding_roles
from fwcode.codecs.fw.models.layers import BAND, REFINED, SUBBANDS, TARGET, TREND, WEIGHT
from fwcode.codecs.fw.models.model import Model
from fwcode.core.arrays import Floats
from fwcode.entropy.network import ONE
from fwcode.images.channels import colour_count

_BANDS = len(SUBBANDS)
_FEWEST_ROWS_TO_CUT, _STRIP_BITS = 16, 2
_MIDDLE_OCTAVE, _OCTAVES_TOLD, _DEEPEST_TOLD = 4, 4, 4  # of the step and depth, to a network


class TileCoder:
    """Codes all planes of one tile into its level. With no `choices`, it decodes."""

    subband_kernel = staticmethod(code_subbands)

    def __init__(
        self,
        model: Model,
        substream: Substream,
        level: OpenLevel,
        tile: Tile,
        choices: Choices | None,
    ) -> None:
        self.model, self.description, self.substream = model, model.description, substream
        self.level, self.tile, self.choices = level, tile, choices
        is_watched = bool(choices and choices.watcher)
        self.workspace = Workspace(tile, self.description, searching=is_watched)
        self.last_plane: int | None = None  # that used the workspace
        self.luma_regions = uniform_regions(tile, PLAIN)
        self.room = new_room(tile, self.description, logging=is_watched)

    def run(self, trim: int) -> None:
        """An encoder of a steered model may `trim` the step."""
        self.substream.charge("low band")
        if self.description.steered:
            self.substream.code_trim(trim)
        planes = len(self.level.lows)
        for plane in range(planes):
            self._code_plane(plane)
            is_alpha = plane == colour_count(planes)
            self.substream.charge("alpha" if is_alpha else "chroma" if plane else "luma")

    def _code_plane(self, plane: int) -> None:
        level, tile, description = self.level, self.tile, self.description
        given = self.choices.targets(level, tile, plane) if self.choices else ()
        step = self._step(plane)
        targets = self._in_steps(given, plane)
        coded = self._code_presence(targets)
        if not any(coded) and (description.exact or not description.learned):
            return
        if self.last_plane is not None:
            self.workspace.keep_as_guide(min(self.last_plane, 1), description.refined_guides)
        self.last_plane = plane
        regions = self._code_regions(plane, targets if any(coded) else ())
        searching = bool(regions[KIND].any())
        if searching:
            self.workspace.open_for_searches()
        self.workspace.load_low(level.lows[plane], step, searching)
        if level.masks:
            self.workspace.load_mask(level.masks[plane], searching)
        self.room.network.conditions[:] = _conditions(level.depth, step, plane)
        if any(coded):
            self._code_subbands(plane, coded, regions, targets)
        if level.is_refined:
            self._refine(plane, regions)
        self._deliver(plane)

    def _step(self, plane: int) -> float:
        return self.level.steps[plane] * (1 + self.substream.trim / TRIM_UNIT)

    def _local_steps(self, plane: int) -> Floats:
        """One for each position of the tile, or one for all."""
        masks, step = self.level.masks, np.float32(self._step(plane))
        return step * masks[plane][self.tile.window] if masks else np.asarray(step)

    def _in_steps(self, bands: Bands, plane: int) -> Bands:
        local_steps = self._local_steps(plane)
        return tuple(band / _cut_to(band, local_steps) for band in bands)

    def _code_presence(self, targets: Bands) -> list[bool]:
        """Which subbands are coded at all."""
        wanted = 0
        for subband, band in enumerate(targets):
            if self.choices and band.size and self.choices.is_worth_coding(band):
                wanted |= 1 << subband
        flags = code_bits(self.substream.coder, _BANDS, wanted)
        return [bool((flags >> subband) & 1) for subband in SUBBANDS]

    def _code_regions(self, plane: int, targets: Bands) -> Regions:
        if plane > 0 and self.description.searches_chroma:
            return self.luma_regions
        if plane > 0 or not self.description.fractal:
            return uniform_regions(self.tile, PLAIN)
        if not self.description.steered:
            return uniform_regions(self.tile, SEARCHED)
        if self.choices and targets:
            self.luma_regions = self.choices.regions(self.level, self.tile, targets)
        regions = self.luma_regions
        self.substream.charge("luma")
        code_regions(self.substream.coder, self.tile, regions)
        self.substream.charge("regions")
        self.substream.has_searched |= bool(regions[KIND].any())
        return regions

    def _code_parent_maps(self) -> bool:
        return code_parent_maps(self.substream.coder, self.workspace, choose=bool(self.choices))

    def _code_strips(self, plane: int) -> int:
        """How many rows each strip has."""
        strips, rows = 1, self.tile.rows
        if self.description.steered and rows >= _FEWEST_ROWS_TO_CUT:
            wanted = self.choices.strips(self.level, self.tile, plane) if self.choices else 1
            strips = 1 + code_bits(self.substream.coder, _STRIP_BITS, wanted - 1)
        return -(-rows // strips)

    def _code_subbands(
        self, plane: int, coded: list[bool], regions: Regions, targets: Bands
    ) -> None:
        workspace, choices, description = self.workspace, self.choices, self.description
        coder, roles = self.substream.coder, coding_roles(plane > 0)
        if plane > 0:
            workspace.clear_estimates(searched=False)
            if (regions[KIND] == MAPPED).any():
                workspace.clear_maps()
        workspace.load(TARGET, targets)
        weights = choices.weights(self.level, self.tile, plane) if choices else None
        if weights is not None:
            workspace.load(WEIGHT, [weights - 1])
        has_parent_maps = False
        if description.parent_maps and plane == 0:
            has_parent_maps = self._code_parent_maps()
            self.substream.charge("sent maps")
        strip_rows = self._code_strips(plane)
        bit_price = choices.bit_price if choices else 0
        shapes = [band[self.tile.window].shape for band in self.level.bands[plane]]
        rules = Rules(
            schedule=description.schedule_table,
            shapes=np.array(shapes, np.int64) * np.array(coded)[:, None],
            regions=regions,
            predictors=self._predictors(roles, regions),
            switches=Switches(
                strip_rows=strip_rows,
                flag_price=np.float32(0 if description.exact else bit_price),
                skip_threshold=np.float32(description.skip_threshold),
                faint_scale=np.float32(description.faint_scale),
                searched_faint_scale=np.float32(description.searched_faint_scale),
                searching=bool(regions[KIND].any()),
                mapped=has_parent_maps or bool((regions[KIND] == MAPPED).any()),
                maps_are_centres=has_parent_maps,
                trends=TREND in description.layers_read,
                weighted=weights is not None,
            ),
            quantiser=LevelRules(
                exact=description.exact,
                ranked=description.ranked,
                bit_price=np.float32(bit_price),
                lookahead=choices.lookahead if choices else 0,
            ),
        )
        room = self.room.emptied(self.tile, description, rules.switches.searching)
        cells = self.substream.cells[min(plane, 1)]
        self.subband_kernel(coder, cells, workspace.layers, workspace.grid, rules, room)
        self._show([role for role in roles if coded[role.subband]], plane, regions)

    def _predictors(self, roles: list[Role], regions: Regions) -> tuple[Predictor, ...]:
        grid, searching = self.workspace.grid, bool(regions[KIND].any())
        return tuple(predictor_for(self.model, role, grid, searching) for role in roles)

    def _refine(self, plane: int, regions: Regions) -> None:
        layers, grid, room = self.workspace.layers, self.workspace.grid, self.room
        roles = self.description.refining_roles(plane > 0)
        predictors = self._predictors(roles, regions)
        # The first role's searches and regressions serve all three subbands.
        described, first = self.description.roles[roles[0]], predictors[0]
        if described.searches and regions[KIND].any():
            self.workspace.clear_estimates(searched=True)
            for pool in first.searches.pools[: len(described.searches)]:
                search_tile(layers, grid, pool, regions, room.places, room.scratch)
        for regression in first.regressions[: len(described.regressions)]:
            regress_tile(layers, grid, regression)
        if described.hidden:
            outputs = described.outputs
            refine_by_network(layers, grid, first, regions, outputs, room.places, room.network)
        else:
            for role, predictor in zip(roles, predictors, strict=True):
                refine_linearly(layers, grid, role.subband, predictor.scale, predictor.centre)
        self._show(roles, plane, regions)

    def _show(self, roles: list[Role], plane: int, regions: Regions) -> None:
        if self.choices and self.choices.watcher:
            given = self.choices.truths(self.level, self.tile, plane)
            truths = self._in_steps(given, plane)
            for role in roles:
                self.choices.watcher(
                    Finished(role, self.workspace, regions, truths, self.room.network)
                )
            self.room.network.logged_count[0] = 0

    def _deliver(self, plane: int) -> None:
        """Copy the plane from the workspace to the level."""
        level, window, inside = self.level, self.tile.window, self.workspace.inside
        local_steps = self._local_steps(plane)
        for layer, band in enumerate(level.bands[plane], REFINED if level.is_refined else BAND):
            out = band[window]
            np.multiply(_cut_to(out, inside[layer]), _cut_to(out, local_steps), out=out)
        if level.refined_lows is not level.lows:
            change = inside[REFINED + _BANDS] * local_steps
            np.add(level.lows[plane][window], change, out=level.refined_lows[plane][window])


def _cut_to(band: Floats, values: Floats) -> Floats:
    """A subband may be a row or a column short of its low band. One number serves any shape."""
    return values[: len(band), : band.shape[1]] if values.ndim else values


def _conditions(depth: int, step: float, plane: int) -> list[float]:
    """What a network is told about the level; the kernels fill in the first four."""
    fraction, exponent = math.frexp(step)
    log_step = exponent + 2 * fraction - 2  # exact at powers of two, and straight between them
    log_step = min(max(log_step - _MIDDLE_OCTAVE, -_OCTAVES_TOLD), _OCTAVES_TOLD)
    about_level = depth == 0, min(depth, _DEEPEST_TOLD) / 2, log_step / 2, plane > 1
    return [ONE * condition for condition in (0, 0, 0, 0, *about_level)]
