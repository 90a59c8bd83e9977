"""Walks the levels from coarse to fine, rebuilding each low band as a decoder will."""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.choices import Choices
from fwcode.codecs.fw.coding.pyramid import Bands, OpenLevel, low_shapes
from fwcode.codecs.fw.coding.steps import Steps
from fwcode.codecs.fw.coding.substream import Substream, code_low_band
from fwcode.codecs.fw.coding.tile_coder import TileCoder
from fwcode.codecs.fw.coding.tiles import Tile, substream_count, tiles_of
from fwcode.codecs.fw.models.layers import SUBBANDS
from fwcode.codecs.fw.models.model import Model
from fwcode.core import progress
from fwcode.core.memory import release_freed_memory
from fwcode.core.threads import parallel_map
from fwcode.entropy.adaptive import new_cells
from fwcode.entropy.range_coder import CERTAIN, Coder, new_encoder
from fwcode.images.colour import Planes, Shape
from fwcode.wavelets.lifting import CDF53, CDF97, band_shapes, synthesise

_ROOM, _ROOM_PER_SAMPLE = 4096, 24  # bytes
_MOST_PIXELS_KEPT = 1 << 22  # an encoder of more keeps only the level in hand, as a decoder does
_SYNTHESIS_REACH = 4  # rows of the bands


class TileJob(NamedTuple):
    """One tile of one level."""

    depth: int
    number: int  # among the level's tiles, in reading order
    tile: Tile


def jobs_of(shape: Shape, model: Model) -> list[TileJob]:
    """In the order in which they are coded."""
    lows = list(enumerate(low_shapes(*shape[1:])[1:]))
    return [
        TileJob(depth, number, tile)
        for depth, low in reversed(lows)
        for number, tile in enumerate(tiles_of(*low, model.description.tiling))
    ]


def new_encoders(shape: Shape, model: Model) -> list[Coder]:
    """One for each substream. Their room is ample, and takes no memory until it is written to."""
    count = substream_count(*shape[1:], model.description.tiling)
    room = _ROOM + _ROOM_PER_SAMPLE * math.prod(shape) // count
    return [new_encoder(0)._replace(buffer=np.empty(room, np.uint8)) for _ in range(count)]


class Walk:
    """One walk over an image: an encoder's if it has `choices`, and else a decoder's.

    Without `polish` the finest level is left unrefined, if that changes no coded bit.
    """

    def __init__(
        self,
        model: Model,
        shape: Shape,
        steps: Steps,
        coders: list[Coder],
        choices: Choices | None = None,
        polish: bool = True,
    ) -> None:
        self.model, self.steps, self.choices, self.polish = model, steps, choices, polish
        priors = model.arrays["priors"]
        cells = new_cells(priors.size, priors.ravel() / CERTAIN, model.description.prior_strength)
        self.substreams = [Substream(coder, cells.reshape(priors.shape).copy()) for coder in coders]
        self.shapes = low_shapes(*shape[1:])
        self.is_large = math.prod(self.shapes[0]) > _MOST_PIXELS_KEPT
        self.depths = len(self.shapes) - 1
        self.jobs = jobs_of(shape, model)
        self.done = 0
        """How many of the jobs are done."""
        self.levels: dict[int, OpenLevel] = {}
        self._undo: list[Callable[[], None]] = []  # for the substream of each job done
        self.coarsest = self._code_coarsest(shape[0])

    def _code_coarsest(self, planes: int) -> Planes:
        blank = np.zeros((planes, *self.shapes[-1]), np.float32)
        lows = self.choices.source.coarsest if self.choices else blank
        coder, exact = self.substreams[0].coder, self.model.description.exact
        decoded = np.empty_like(blank)
        for plane, low in enumerate(lows):
            step = 1 if exact else self.steps.of_coarsest(self.depths, plane)
            decoded[plane] = code_low_band(coder, low, step)
        return decoded

    def run(self, depth: int = 0) -> None:
        """Code all that is left of the levels from `depth` up."""
        while self.done < len(self.jobs) and self.jobs[self.done].depth >= depth:
            self.code_wave()

    def next_wave(self) -> list[TileJob]:
        """The next jobs, as many as have a level in common and substreams of their own."""
        first, count = self.jobs[self.done], len(self.substreams)
        following = self.jobs[self.done : self.done + count - first.number % count]
        return [job for job in following if job.depth == first.depth]

    def code_wave(self, trim: int = 0) -> None:
        """Code the next wave, side by side."""
        wave = self.next_wave()
        if wave[0].number == 0:
            self._open_level(wave[0].depth)
        level = self.levels[wave[0].depth]
        share = wave[0].number / sum(job.depth == level.depth for job in self.jobs)
        stage = "encoding" if self.choices else "decoding"
        progress.report(stage, (1 + 3 * share) / 4 ** (level.depth + 1))

        def code(job: TileJob) -> None:
            self.coder_of(job).run(trim)

        if self.choices and self.model.description.steered:
            self._undo += [self.substream_of(job).checkpoint() for job in wave]
        parallel_map(code, wave)
        self.done += len(wave)
        if self.is_large:
            release_freed_memory()

    def can_rewind(self, done: int) -> bool:
        """Whether the level that this job needs has been kept. The first opens its own anew."""
        job = self.jobs[done]
        return job.depth + (job.number == 0) in self.levels

    def rewind(self, done: int) -> None:
        """Undo an encoder's last jobs, until so many are left."""
        while self.done > done:
            self.done -= 1
            job = self.jobs[self.done]
            self._undo.pop()()
            for bands in self.levels[job.depth].bands:
                for band in bands:
                    band[job.tile.window] = 0

    def coder_of(self, job: TileJob) -> TileCoder:
        level = self.levels[job.depth]
        return TileCoder(self.model, self.substream_of(job), level, job.tile, self.choices)

    def substream_of(self, job: TileJob) -> Substream:
        """The one that codes this job."""
        return self.substreams[job.number % len(self.substreams)]

    def _open_level(self, depth: int) -> None:
        description, lows = self.model.description, list(self.planes(depth + 1))
        if self.choices is None or self.is_large:
            self.levels.clear()
        is_refined = not description.exact and (
            depth > 0 or self.polish or description.refined_guides
        )
        refines_low = any(
            role.refining and described.outputs > len(SUBBANDS)
            for role, described in description.roles.items()
        )
        self.levels[depth] = OpenLevel(
            depth,
            [1.0 if description.exact else self.steps.at(depth, p) for p in range(len(lows))],
            self.steps.masks(lows, depth),
            lows,
            [_blank_bands(*self.shapes[depth]) for _ in lows],
            [np.empty_like(low) for low in lows] if is_refined and refines_low else lows,
            is_refined,
        )
        tiles = sum(job.depth == depth for job in self.jobs)
        for substream in self.substreams[1:tiles]:
            if not substream.spent:  # it starts from what the first has learned
                substream.cells[:] = self.substreams[0].cells

    def planes(self, depth: int = 0) -> Planes:
        """The image, or its low band after `depth` levels, once the level that gives it is done."""
        if depth == self.depths:
            return self.coarsest
        return self.rows(0, self.shapes[depth][0], depth)

    def rows(self, top: int, bottom: int, depth: int = 0) -> Planes:
        """Some rows of `planes`, with the same bits."""
        if depth == self.depths:
            return self.coarsest[:, top:bottom]
        level, scheme = self.levels[depth], CDF53 if self.model.description.exact else CDF97
        first, last = max(top // 2 - _SYNTHESIS_REACH, 0), bottom // 2 + 1 + _SYNTHESIS_REACH
        height, width = self.shapes[depth]
        planes = np.empty((len(level.lows), min(2 * last, height) - 2 * first, width), np.float32)
        for plane, low, bands in zip(planes, level.refined_lows, level.bands, strict=True):
            synthesise(tuple(band[first:last] for band in (low, *bands)), scheme, plane)
        return planes[:, top - 2 * first : bottom - 2 * first]

    def spent(self) -> Counter[str]:
        """The bytes so far, by what they describe."""
        return sum((substream.spent for substream in self.substreams), Counter())


def _blank_bands(height: int, width: int) -> Bands:
    return tuple(np.zeros(shape, np.float32) for shape in band_shapes(height, width)[1:])
