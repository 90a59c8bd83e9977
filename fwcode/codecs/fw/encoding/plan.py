"""How one image is to be coded, but for its exact step; and one attempt at coding it so."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fwcode.codecs.fw.coding.choices import BIT_PRICE, Choices
from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.coding.walk import TileJob, Walk, new_encoders
from fwcode.codecs.fw.encoding import perceptual
from fwcode.codecs.fw.encoding.restoration_fit import fit_restoration, fitted_rows
from fwcode.codecs.fw.encoding.steering import STEERED_BIT_PRICE, Reach, Steering
from fwcode.codecs.fw.encoding.targets import Targets
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.payload import Stream, storable_step
from fwcode.codecs.fw.stream.side_data import SideData
from fwcode.core.arrays import Floats
from fwcode.entropy.range_coder import POSITION
from fwcode.images.colour import Planes


class Settings(NamedTuple):
    """What the codec's options ask of the encoder."""

    model: Model
    reach: Reach | None = None
    perceptual: bool = False
    thorough: bool = False  # whether to try several plans

    @property
    def bit_price(self) -> float:
        """What a bit is worth, in squared steps."""
        if not (self.model.description.steered and self.model.description.learned):
            return BIT_PRICE
        return perceptual.BIT_PRICE if self.perceptual else STEERED_BIT_PRICE


@dataclass(frozen=True)
class Plan:
    """An image's planes, with its side data, made ready for steps near `step`."""

    planes: Planes
    settings: Settings
    side: SideData
    step: float
    pyramid: Pyramid | None = None
    """That of the coded planes, if it is at hand and is to be coded as it is."""
    restored: Planes | None = None
    """What the restoration filter is expected to add to the coded planes, and need not be coded."""

    @property
    def coded(self) -> Planes:
        """The planes that the wavelets code. They may be a copy, too large to keep."""
        return self.side.to_coded(self.planes)

    @cached_property
    def rows_to_restore(self) -> Planes:
        """The rows of the coded planes that the restoration filter is fitted to."""
        coded = self.coded
        return coded[:, fitted_rows(*coded.shape[1:])]

    @cached_property
    def choices(self) -> Choices:
        """For every attempt, so that they share what is known of the image."""
        settings, description = self.settings, self.settings.model.description
        if description.steered and description.learned:
            planes = self.coded if self.restored is None else self.coded - self.restored
            aim = Targets.of(planes, self.side.steps(self.step))
        else:
            aim = Targets(self.pyramid or Pyramid.of(self.coded), lows=[])
        if not description.steered:
            return Choices(aim.pyramid)
        weigh = perceptual.error_weights if settings.perceptual else None
        return Steering(
            aim.pyramid, bit_price=settings.bit_price, aim=aim, reach=settings.reach, weigh=weigh
        )

    def for_model(self, model: Model) -> Self:
        """The same plan for another model, which takes the targets as they are."""
        settings = self.settings._replace(model=model, reach=None)
        return replace(self, settings=settings, pyramid=self.choices.source)


class Attempt:
    """One walk by a plan, which keeps account of each job."""

    def __init__(self, plan: Plan, step: float, rebuild: bool) -> None:
        """Without `rebuild` it may save the work that only the decoded planes need."""
        self.plan, self.side, self.rebuild = plan, plan.side, rebuild
        model, shape = plan.settings.model, plan.choices.source.shape
        description = model.description
        self.restores = description.steered and description.learned and not plan.settings.perceptual
        if plan.settings.perceptual:
            self.side = replace(self.side, restoration=perceptual.texture_filter(shape[0], step))
        steps, polish = plan.side.steps(storable_step(step)), rebuild or self.restores
        self.walk = Walk(model, shape, steps, new_encoders(shape), plan.choices, polish)
        self.sizes = np.zeros(len(self.walk.jobs))
        """The bytes of each job."""

    def code_wave(self, trim: int = 0) -> range:
        """Code the next wave, and give the indices of its jobs."""
        walk, wave = self.walk, self.walk.next_wave()
        before = [walk.substream_of(job).coder.state[POSITION] for job in wave]
        walk.code_wave(trim)
        after = [walk.substream_of(job).coder.state[POSITION] for job in wave]
        self.sizes[walk.done - len(wave) : walk.done] = np.subtract(after, before)
        return range(walk.done - len(wave), walk.done)

    def run(self) -> Self:
        """Code all that is left, with no trim."""
        while self.walk.done < len(self.walk.jobs):
            self.code_wave()
        return self

    def error(self, job: TileJob) -> float:
        """A finished job's squared error, weighted as its steps are."""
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
        return 8 * self.sizes.sum(), sum(map(self.error, self.walk.jobs))

    def finish(self) -> tuple[bytes, Planes | None]:
        """The payload, and if they were asked for the planes that it decodes to."""
        shape, decoded = self.plan.planes.shape, None
        if self.rebuild or self.restores:
            wanted = self.plan.rows_to_restore if self.restores else None
            decoded = self.walk.planes()
            if wanted is not None:  # once: a change in the last jobs hardly changes the best filter
                step, price = self.walk.steps.base, self.plan.settings.bit_price
                restoration = fit_restoration(wanted, decoded, step, price * step**2)
                self.side, self.restores = replace(self.side, restoration=restoration), False
            decoded = self.side.from_coded(decoded, shape) if self.rebuild else None
        return Stream.of(self.walk, shape, self.side).to_bytes(), decoded
