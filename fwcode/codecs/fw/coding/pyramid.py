"""Walks the quadtrees from coarse to fine, rebuilding each low band as a decoder will."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from fwcode.codecs.fw.coding.tile_coder import Bands, Lane, Level, Watcher
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.side_data import code_low_band
from fwcode.codecs.fw.stream.tiles import Tile, tiles_of
from fwcode.codecs.planes import Shape
from fwcode.core import progress
from fwcode.core.threads import parallel_map
from fwcode.entropy.adaptive import new_cells
from fwcode.entropy.range_coder import Coder
from fwcode.fractal.self_prediction import Flat
from fwcode.images.colour import Planes
from fwcode.wavelets.lifting import CDF53, CDF97, analyse, band_shapes, synthesise

_LARGEST_LOW = 4
_MOST_LEVELS = 9  # deeper low bands would outgrow the precision of float32
_STEP_SHARES = (1.0, 1.0, 0.95, 0.88)  # by depth; a coarse level also helps to predict finer ones
_FIRMNESS = (60, 120)  # of the priors, in bits seen: adaptive and learned


def low_shapes(height: int, width: int) -> list[tuple[int, int]]:
    """The shape of the image, and of its low band after each level."""
    shapes = [(height, width)]
    while max(shapes[-1]) > _LARGEST_LOW and len(shapes) <= _MOST_LEVELS:
        shapes.append(band_shapes(*shapes[-1])[0])
    return shapes


@dataclass(frozen=True)
class Pyramid:
    """The wavelet coefficients of all planes."""

    shape: Shape
    lows: list[Flat]
    details: list[list[Bands]]  # by depth from the finest level, then by plane

    @classmethod
    def of(cls, planes: Planes, exact: bool = False) -> Self:
        lows, details = list(planes), []
        for _ in low_shapes(*planes.shape[1:])[1:]:
            split = [analyse(low, CDF53 if exact else CDF97) for low in lows]
            lows = [bands[0] for bands in split]
            details.append([bands[1:] for bands in split])
        return cls(planes.shape, lows, details)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Pass:
    """One walk over an image, in either direction."""

    model: Model
    shape: Shape
    step: float
    lanes: list[Lane]
    source: Pyramid | None = None

    @classmethod
    def over(
        cls,
        model: Model,
        shape: Shape,
        step: float,
        coders: list[Coder],
        source: Pyramid | None = None,
        watcher: Watcher | None = None,
    ) -> Self:
        priors = model.arrays["priors"]
        cells = new_cells(priors.size, priors.ravel() / 65536, _FIRMNESS[model.kind.learned])
        lanes = [Lane(model, c, cells.reshape(priors.shape).copy(), watcher) for c in coders]
        return cls(model, shape, step, lanes, source)

    def run(self, rebuild: bool = True, polish: bool = True) -> Planes:
        """Code everything. Without `rebuild`, the planes that come back are not the image.

        Without `polish` the finest level is left unrefined, which changes no coded bit.
        """
        count, height, width = self.shape
        exact, shapes = self.model.kind.exact, low_shapes(height, width)
        given = self.source.lows if self.source else np.zeros((count, *shapes[-1]), np.float32)
        low_step = 1.0 if exact else self.step / 2
        lows = np.stack([code_low_band(self.lanes[0].coder, low, low_step) for low in given])
        for depth in reversed(range(len(shapes) - 1)):
            level = Level(
                depth,
                1.0 if exact else self.step * _STEP_SHARES[min(depth, 3)],
                list(lows),
                [_blank_bands(*shapes[depth]) for _ in lows],
                self.source.details[depth] if self.source else None,
                refined=not exact and (depth > 0 or (rebuild and polish)),
            )
            self._code_level(level)
            if rebuild or depth > 0:
                lows = np.empty((count, *shapes[depth]), np.float32)
                for plane, low in enumerate(level.lows):
                    synthesise((low, *level.decoded.pop(0)), CDF53 if exact else CDF97, lows[plane])
        return lows

    def _code_level(self, level: Level) -> None:
        tiles = tiles_of(*level.lows[0].shape)
        for lane in self.lanes[1 : len(tiles)]:
            if not lane.spent:  # a lane starts from what the first has learned
                lane.cells[:] = self.lanes[0].cells

        def code(job: tuple[Lane, Tile]) -> None:
            job[0].code_tile(level, job[1])

        for first in range(0, len(tiles), len(self.lanes)):
            progress.report(
                "encoding" if self.source else "decoding",
                (1 + 3 * first / len(tiles)) / 4 ** (level.depth + 1),
            )
            parallel_map(code, zip(self.lanes, tiles[first:], strict=False))

    def spent(self) -> Counter[str]:
        return sum((lane.spent for lane in self.lanes), Counter())


def _blank_bands(height: int, width: int) -> Bands:
    return tuple(np.zeros(shape, np.float32) for shape in band_shapes(height, width)[1:])
