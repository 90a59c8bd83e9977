"""One range coder with its cells, and the order in which it codes the parts of a tile."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw import sheet as layers
from fwcode.codecs.fw.band import Batch, Rules, code_bands, new_batch
from fwcode.codecs.fw.models import Model, predictor_for
from fwcode.codecs.fw.predictor import FACTS
from fwcode.codecs.fw.refine import estimate, refine_by_network, refine_linearly
from fwcode.codecs.fw.sent_maps import code_maps
from fwcode.codecs.fw.sheet import BAND, MEANS, REFINED, TARGET, Sheet, grid_for
from fwcode.codecs.fw.side_data import code_bits
from fwcode.codecs.fw.taps import ALL_BANDS, SUBBANDS, Role
from fwcode.codecs.fw.tiles import Tile
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.network import ONE
from fwcode.entropy.range_coder import POSITION, Coder
from fwcode.fractal.self_prediction import Flat, Offsets

Bands = tuple[Flat, ...]
Watcher = Callable[[Role, Sheet, Flat, Bands], None]
"""Is shown each role's finished sheet, its facts and the true coefficients, for fitting."""

BIT_PRICE = 0.075
T = {"quiet": (0.06, 0.03), "price": (0.08, 0.08), "wake": 5.0, "empty": 0.9, "margin": 2.0}


class Level(NamedTuple):
    """One level of all planes."""

    depth: int  # 0 for the finest
    step: float
    lows: list[Flat]
    decoded: list[Bands]  # to be filled in
    targets: list[Bands] | None  # in an encoder
    refined: bool


@dataclass
class Lane:
    model: Model
    coder: Coder
    cells: Cells  # a row for luma, and one for chroma
    watcher: Watcher | None = None
    spent: Counter[str] = field(default_factory=Counter)  # bytes, by what they describe

    def code_tile(self, level: Level, tile: Tile) -> None:
        kind, planes = self.model.kind, len(level.lows)
        count = layers.ALL_LAYERS if kind.fractal else layers.SURES if planes > 1 else layers.GUIDE
        sheet = Sheet(grid_for(tile.rows, tile.columns, kind.fractal), count)
        batch = new_batch(tile.columns)
        for plane in range(planes):
            start = self.coder.state[POSITION]
            worked = self._code_plane(level, tile, plane, sheet, batch)
            self.spent[f"plane {plane + 1}"] += int(self.coder.state[POSITION] - start)
            if worked and plane + 1 < planes:
                sheet.keep_as_guide(min(plane, 1))

    def _code_plane(self, level: Level, tile: Tile, plane: int, sheet: Sheet, batch: Batch) -> bool:
        kind, chroma = self.model.kind, plane > 0
        outputs = [band[tile.window] for band in level.decoded[plane]]
        targets: Bands = ()
        if level.targets is not None:
            targets = tuple(
                band[tile.window] / np.float32(level.step) for band in level.targets[plane]
            )
        loud = [band.size and max(band.max(), -band.min()) > T["empty"] for band in targets]
        coded = code_bits(self.coder, 3, sum(int(flag) << band for band, flag in enumerate(loud)))
        if not coded and (kind.exact or not kind.learned):
            return False
        searching = kind.fractal and not chroma
        sheet.load_low(level.lows[plane], tile.top, tile.left, level.step, searching)
        facts = _facts(level, plane)
        if coded:
            shapes = [
                out.shape if coded >> band & 1 else (0, 0) for band, out in enumerate(outputs)
            ]
            self._code_bands(sheet, chroma, np.array(shapes), facts, batch, targets)
        if level.refined:
            self._refine(sheet, chroma, facts, batch, targets)
        for subband, output in enumerate(outputs):
            values = sheet.inside[(REFINED if level.refined else BAND) + subband]
            np.multiply(
                values[: len(output), : output.shape[1]], np.float32(level.step), out=output
            )
        return True

    def _code_bands(
        self, sheet: Sheet, chroma: bool, shapes: Offsets, facts: Flat, batch: Batch, targets: Bands
    ) -> None:
        kind, roles = self.model.kind, [Role(False, chroma, subband) for subband in SUBBANDS]
        self._clear_estimates(sheet, chroma)
        for subband, target in enumerate(targets):
            sheet.layers[TARGET + subband] = 0
            sheet.inside[TARGET + subband, : len(target), : target.shape[1]] = target
        mapped = False
        if kind.fractal and not (kind.learned or chroma):
            start = self.coder.state[POSITION]
            mapped = code_maps(self.coder, sheet, T["margin"])
            self.spent["sent maps"] += int(self.coder.state[POSITION] - start)
            self.spent["plane 1"] -= int(self.coder.state[POSITION] - start)
        quiet, price, wake = np.float32(
            [T["quiet"][kind.learned], T["price"][kind.learned], T["wake"]]
        )
        rules = Rules(mapped, kind.exact, quiet, price, wake)
        predictors = tuple(predictor_for(self.model, role, sheet.grid) for role in roles)
        cells = self.cells[int(chroma)]
        code_bands(
            self.coder, cells, sheet.flat, sheet.grid, shapes, rules, predictors, facts, batch
        )
        for role in roles:
            if self.watcher and shapes[role.subband].all():
                self.watcher(role, sheet, facts, targets)

    def _refine(
        self, sheet: Sheet, chroma: bool, facts: Flat, batch: Batch, targets: Bands
    ) -> None:
        flat, grid, learned = sheet.flat, sheet.grid, self.model.kind.learned
        roles = [Role(True, chroma, band) for band in ([ALL_BANDS] if learned else SUBBANDS)]
        self._clear_estimates(sheet, chroma)
        for pool in predictor_for(self.model, roles[0], grid).pools:
            if len(pool.child):
                estimate(flat, grid, pool, batch.places, batch.scratch)
        for role in roles:
            own, scale, centre, _, inputs, network = predictor_for(self.model, role, grid)
            if learned:
                refine_by_network(
                    flat, grid, own, scale, centre, inputs, network, facts, batch.places, batch.work
                )
            else:
                refine_linearly(flat, grid, role.subband, scale, centre)
            if self.watcher:
                self.watcher(role, sheet, facts, targets)

    def _clear_estimates(self, sheet: Sheet, chroma: bool) -> None:
        if chroma:
            sheet.layers[MEANS : layers.SURES] = 0
        elif self.model.kind.fractal:
            sheet.layers[MEANS : layers.ENERGIES] = 0


def _facts(level: Level, plane: int) -> Flat:
    """What a network is told about the band; the kernels fill in the first four."""
    fraction, exponent = np.frexp(level.step)
    log_step = min(max(exponent + 2 * fraction - 6, -4), 4)
    facts = np.zeros(FACTS, np.float32)
    facts[4:] = level.depth == 0, min(level.depth, 4) / 2, log_step / 2, plane > 1
    return facts * np.float32(ONE)
