"""One range coder with its cells, and the order in which it codes the parts of a tile."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.refinement import estimate, refine_by_network, refine_linearly
from fwcode.codecs.fw.coding.sent_maps import code_maps
from fwcode.codecs.fw.coding.subbands import Batch, Rules, code_bands, new_batch
from fwcode.codecs.fw.coding.workspace import BAND, REFINED, Sheet
from fwcode.codecs.fw.models.model import Model, predictor_for
from fwcode.codecs.fw.models.taps import ALL_BANDS, SUBBANDS, Role
from fwcode.codecs.fw.stream.side_data import code_bits
from fwcode.codecs.fw.stream.tiles import Tile
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.network import ONE
from fwcode.entropy.range_coder import POSITION, Coder
from fwcode.fractal.self_prediction import Flat, Offsets

Bands = tuple[Flat, ...]
Watcher = Callable[[Role, Sheet, Flat, Bands], None]
"""Is shown each role's finished sheet, its facts and the true coefficients, for fitting."""

_QUIET_SCALE, _LEARNED_QUIET_SCALE = 0.06, 0.03
# The encoder's own choices, which a decoder does not need.
BIT_PRICE = 0.075  # in squared steps
_WAKE_BITS = 5.0
_EMPTY_BAND = 0.9  # steps; a subband with nothing larger is left out
_PLANE_NAMES = ("luma", "chroma", "chroma", "alpha")


class Level(NamedTuple):
    """One level of all planes."""

    depth: int  # 0 for the finest
    step: float
    lows: list[Flat]
    decoded: list[Bands]  # to be filled in
    targets: list[Bands] | None  # in an encoder
    refined: bool


class _Work(NamedTuple):
    """One plane of one tile."""

    sheet: Sheet
    batch: Batch
    chroma: bool
    facts: Flat
    targets: Bands  # in steps; empty in a decoder


@dataclass
class Lane:
    model: Model
    coder: Coder
    cells: Cells  # a row for luma, and one for chroma
    watcher: Watcher | None = None
    spent: Counter[str] = field(default_factory=Counter)  # bytes, by what they describe

    def code_tile(self, level: Level, tile: Tile) -> None:
        planes = len(level.lows)
        sheet = Sheet(tile.rows, tile.columns, planes > 1, self.model.kind.fractal)
        batch, step = new_batch(tile.columns, self.model.kind.joint), np.float32(level.step)
        self._charge("low band")
        for plane in range(planes):
            given = level.targets[plane] if level.targets else ()
            targets = tuple(band[tile.window] / step for band in given)
            work = _Work(sheet, batch, plane > 0, _facts(level, plane), targets)
            if self._code_plane(level, tile, plane, work) and plane + 1 < planes:
                sheet.keep_as_guide(min(plane, 1))
            self._charge(_PLANE_NAMES[3 * plane if planes == 2 else plane])

    def _charge(self, part: str) -> None:
        """Count the bytes coded since the last charge."""
        self.spent[part] += int(self.coder.state[POSITION]) - self.spent.total()

    def _code_plane(self, level: Level, tile: Tile, plane: int, work: _Work) -> bool:
        """Gives whether the sheet was used."""
        kind, sheet = self.model.kind, work.sheet
        loud = [band.size and max(band.max(), -band.min()) > _EMPTY_BAND for band in work.targets]
        coded = code_bits(self.coder, 3, sum(int(flag) << band for band, flag in enumerate(loud)))
        if not coded and (kind.exact or not kind.learned):
            return False
        searching = kind.fractal and not work.chroma
        sheet.load_low(level.lows[plane], tile.top, tile.left, level.step, searching)
        outputs = [band[tile.window] for band in level.decoded[plane]]
        if coded:
            shapes = [out.shape if coded >> i & 1 else (0, 0) for i, out in enumerate(outputs)]
            self._code_bands(work, np.array(shapes), searching)
        if level.refined:
            sheet.clear_estimates(searching)
            self._refine(work)
        for layer, out in enumerate(outputs, REFINED if level.refined else BAND):
            values = sheet.inside[layer, : len(out), : out.shape[1]]
            np.multiply(values, np.float32(level.step), out=out)
        return True

    def _code_bands(self, work: _Work, shapes: Offsets, searching: bool) -> None:
        (sheet, batch, chroma, facts, targets), kind = work, self.model.kind
        sheet.clear_estimates(searching)
        sheet.load_targets(targets)
        mapped = False
        if searching and not kind.learned:
            mapped = code_maps(self.coder, sheet, choose=bool(targets))
            self._charge("sent maps")
        quiet = _LEARNED_QUIET_SCALE if kind.learned else _QUIET_SCALE
        rules = Rules(mapped, kind.exact, *map(np.float32, (quiet, BIT_PRICE, _WAKE_BITS)))
        roles = [Role(False, chroma, subband) for subband in SUBBANDS]
        predictors = tuple(predictor_for(self.model, role, sheet.grid) for role in roles)
        cells = self.cells[int(chroma)]
        code_bands(
            self.coder, cells, sheet.flat, sheet.grid, shapes, rules, predictors, facts, batch
        )
        for role in roles:
            if self.watcher and shapes[role.subband].all():
                self.watcher(role, sheet, facts, targets)

    def _refine(self, work: _Work) -> None:
        (sheet, batch, chroma, facts, targets), learned = work, self.model.kind.learned
        flat, grid = sheet.flat, sheet.grid
        roles = [Role(True, chroma, band) for band in ([ALL_BANDS] if learned else SUBBANDS)]
        for pool in predictor_for(self.model, roles[0], grid).pools:
            if len(pool.child):
                estimate(flat, grid, pool, batch.places, batch.scratch)
        for role in roles:
            own, scale, centre, _, _, inputs, network = predictor_for(self.model, role, grid)
            if learned:
                refine_by_network(
                    flat, grid, own, scale, centre, inputs, network, facts, batch.places, batch.work
                )
            else:
                refine_linearly(flat, grid, role.subband, scale, centre)
            if self.watcher:
                self.watcher(role, sheet, facts, targets)


def _facts(level: Level, plane: int) -> Flat:
    """What a network is told about the level; the kernels fill in the first four."""
    fraction, exponent = math.frexp(level.step)
    log_step = min(max(exponent + 2 * fraction - 6, -4), 4)
    facts = (0, 0, 0, 0, level.depth == 0, min(level.depth, 4) / 2, log_step / 2, plane > 1)
    return np.array([ONE * fact for fact in facts], np.float32)
