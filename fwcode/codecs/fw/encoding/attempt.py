"""One attempt at coding an image by a plan, and what it decodes to."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.walk import TileJob, Walk, new_encoders
from fwcode.codecs.fw.encoding.plan import Plan
from fwcode.codecs.fw.encoding.restoration_fit import fit_restoration, seen_rows
from fwcode.codecs.fw.stream.margins import MOST_LINES
from fwcode.codecs.fw.stream.payload import Stream, storable_step
from fwcode.codecs.fw.stream.restoration import REACH
from fwcode.core.arrays import Floats
from fwcode.core.goal import Goal
from fwcode.entropy.range_coder import POSITION
from fwcode.images.colour import PlaneMapping, Planes

_STRIP_PIXELS = 1 << 20  # decoded at a time, to bound the memory


class Attempt:
    """One walk by a plan, which keeps account of each job."""

    def __init__(self, plan: Plan, step: float, rebuild: bool) -> None:
        """Without `rebuild` it may save the work that only the decoded planes need."""
        self.plan, self.side = plan, plan.side
        model, shape = plan.settings.model, plan.choices.source.shape
        description = model.description
        self.restores = description.steered and description.learned
        self.restores &= shape[0] > 1 or not plan.settings.perceptual
        steps, polish = plan.steps(storable_step(step)), rebuild or self.restores
        self.walk = Walk(model, shape, steps, new_encoders(shape, model), plan.choices, polish)
        self.sizes, self.errors = np.zeros((2, len(self.walk.jobs)))
        """Of each job: its bytes, and its squared error, weighted as its steps are."""

    def code_wave(self, trim: int = 0) -> range:
        """Code the next wave, and give the indices of its jobs."""
        walk, wave = self.walk, self.walk.next_wave()
        before = [walk.substream_of(job).coder.state[POSITION] for job in wave]
        walk.code_wave(trim)
        after = [walk.substream_of(job).coder.state[POSITION] for job in wave]
        self.sizes[walk.done - len(wave) : walk.done] = np.subtract(after, before)
        self.errors[walk.done - len(wave) : walk.done] = [self._error(job) for job in wave]
        return range(walk.done - len(wave), walk.done)

    def run(self) -> Self:
        """Code all that is left, with no trim."""
        while self.walk.done < len(self.walk.jobs):
            self.code_wave()
        return self

    def _error(self, job: TileJob) -> float:
        level, total = self.walk.levels[job.depth], 0.0
        for plane, wanted in enumerate(self.plan.choices.source.details[job.depth]):
            share = level.steps[plane] / self.walk.steps.base
            for band, decoded in zip(wanted, level.bands[plane], strict=True):
                errors: Floats = band[job.tile.window] - decoded[job.tile.window]
                if level.masks:
                    errors /= level.masks[plane][job.tile.window][: len(errors), : errors.shape[1]]
                total += float(np.vdot(errors, errors)) / share**2
        return total

    def outcome(self) -> tuple[float, float]:
        """The bits and the weighted squared error of all jobs."""
        return 8 * self.sizes.sum(), self.errors.sum()

    def finish(self) -> bytes:
        """The payload."""
        shape = self.plan.planes.shape
        if self.restores:  # once: a change in the last jobs hardly changes the best filter
            step, price = self.walk.steps.base, self.plan.settings.bit_price
            (height, _), rows = self.walk.shapes[0], seen_rows(*self.walk.shapes[0])
            seen = [
                self.walk.rows(top, bottom)[:, rows[(top <= rows) & (rows < bottom)] - top]
                for top, bottom in self._strips()
            ]
            wanted, decoded = self.plan.rows_to_restore, np.concatenate(seen, axis=1)
            spares_luma = self.plan.settings.perceptual  # least squares would smooth its texture
            restoration = fit_restoration(
                wanted, decoded, height, step, price * step**2, spares_luma
            )
            self.side, self.restores = replace(self.side, restoration=restoration), False
        return Stream.of(self.walk, shape, self.side).to_bytes()

    def _strips(self) -> list[tuple[int, int]]:
        """The top and bottom of each, in the coded planes."""
        height, width = self.walk.shapes[0]
        count = max(min(height * width // _STRIP_PIXELS, height // (MOST_LINES + 1)), 1)
        return list(pairwise(height * index // count for index in range(count + 1)))

    def planes(self) -> Planes:
        """What the payload decodes to, for an attempt that can `rebuild`."""
        return self.side.from_coded(self.walk.planes(), self.plan.planes.shape)

    def image(self, mapping: PlaneMapping) -> NDArray[Any]:
        """The same as samples, without ever holding all the planes."""
        channels, height, width = self.plan.planes.shape
        image, top = np.empty((height, width, channels), mapping.dtype), 0
        for strip in [self.planes()] if self.side.transposed else self._decoded_strips():
            image[top : top + strip.shape[1]] = mapping.to_image(strip)
            top += strip.shape[1]
        return image

    def _decoded_strips(self) -> Iterator[Planes]:
        (height, _), side = self.walk.shapes[0], self.side
        for top, bottom in self._strips():
            first = max(top - REACH, 0)
            strip = np.ascontiguousarray(self.walk.rows(first, min(bottom + REACH, height)))
            margins = side.margins and side.margins.of_strip(top == 0, bottom == height)
            strip = replace(side, margins=margins).from_coded(strip, strip.shape)
            yield strip[:, top - first : bottom - first]

    def psnr(self, goal: Goal) -> float:
        """That of the payload, as the goal measures it."""
        if self.plan.settings.uses_up and goal.measure_colour is not None:
            return goal.measure_colour(self.image(goal.mapping))
        assert goal.measure_planes is not None
        return goal.measure_planes(self.planes())
