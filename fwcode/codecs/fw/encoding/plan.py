"""How one image is to be coded, but for its exact step."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from fwcode.codecs.fw.coding.choices import BIT_PRICE, Choices
from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.coding.steps import Steps
from fwcode.codecs.fw.encoding import perceptual
from fwcode.codecs.fw.encoding.restoration_fit import fitted_rows
from fwcode.codecs.fw.encoding.steering import RANKED_BIT_PRICE, STEERED_BIT_PRICE, Reach, Steering
from fwcode.codecs.fw.encoding.targets import Targets
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.side_data import SideData
from fwcode.images.colour import Planes


class Settings(NamedTuple):
    """What the codec's options ask of the encoder."""

    model: Model
    reach: Reach | None = None
    perceptual: bool = False
    thorough: bool = False  # whether to try several plans
    trial_model: Model | None = None  # a quicker one to try them with
    uses_up: bool = False  # whether the caller can spare the planes, whose memory then serves again

    @property
    def bit_price(self) -> float:
        """What a bit is worth, in squared steps."""
        if not (self.model.description.steered and self.model.description.learned):
            return BIT_PRICE
        if not self.model.description.ranked:
            return STEERED_BIT_PRICE
        return perceptual.BIT_PRICE if self.perceptual else RANKED_BIT_PRICE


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

    def steps(self, base: float) -> Steps:
        """Those of all levels."""
        return self.side.steps(base, self.settings.model)

    @property
    def rows_to_restore(self) -> Planes:
        """The rows of the coded planes that the restoration filter is fitted to."""
        return self._aims[1]

    @cached_property
    def _aims(self) -> tuple[Targets, Planes]:
        """The targets, and `rows_to_restore`. After this, planes that are used up are gone."""
        settings, description = self.settings, self.settings.model.description
        if not (description.steered and description.learned):
            pyramid = self.pyramid or Pyramid.of(self.side.to_coded(self.planes))
            return Targets(pyramid, lows=[]), self.planes[:, :0]
        uses_up = settings.uses_up and not settings.thorough  # other plans will need them
        coded = self.side.to_coded(self.planes, uses_up)
        rows = coded[:, fitted_rows(*coded.shape[1:])]
        planes = coded if self.restored is None else coded - self.restored
        return Targets.of(planes, self.steps(self.step), uses_up), rows

    @cached_property
    def choices(self) -> Choices:
        """For every attempt, so that they share what is known of the image."""
        settings, (aim, _) = self.settings, self._aims
        if not settings.model.description.steered:
            return Choices(aim.pyramid)
        weigh = perceptual.error_weights if settings.perceptual else None
        return Steering(
            aim.pyramid,
            bit_price=settings.bit_price,
            aim=aim,
            reach=settings.reach,
            searches_chroma=settings.model.description.searches_chroma,
            weigh=weigh,
        )

    def for_model(self, model: Model) -> Self:
        """The same plan for another model, which takes the targets as they are."""
        settings = self.settings._replace(model=model, reach=None)
        return replace(self, settings=settings, pyramid=self.choices.source)
