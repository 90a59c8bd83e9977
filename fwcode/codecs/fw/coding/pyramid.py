"""An image's wavelet coefficients, whole and one level at a time."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from fwcode.core.arrays import Floats
from fwcode.images.colour import Planes, Shape
from fwcode.wavelets.lifting import CDF53, CDF97, analyse, band_shapes

Bands = tuple[Floats, ...]
"""The horizontal, vertical and diagonal subbands of one plane."""
_LARGEST_LOW = 4
_MOST_LEVELS = 9  # deeper low bands would outgrow the precision of float32


def low_shapes(height: int, width: int) -> list[tuple[int, int]]:
    """The shape of the image, and of its low band after each level."""
    shapes = [(height, width)]
    while max(shapes[-1]) > _LARGEST_LOW and len(shapes) <= _MOST_LEVELS:
        shapes.append(band_shapes(*shapes[-1])[0])
    return shapes


@dataclass(frozen=True)
class Pyramid:
    """The wavelet coefficients of all planes. A depth counts levels from the finest."""

    shape: Shape
    coarsest: list[Floats]  # the last low band, by plane
    details: list[list[Bands]]  # by depth, then by plane

    @classmethod
    def of(cls, planes: Planes, exact: bool = False) -> Self:
        """By CDF 9/7, or if `exact` by the reversible 5/3."""
        lows, details = list(planes), []
        for _ in low_shapes(*planes.shape[1:])[1:]:
            split = [analyse(low, CDF53 if exact else CDF97) for low in lows]
            lows = [bands[0] for bands in split]
            details.append([bands[1:] for bands in split])
        return cls(planes.shape, lows, details)  # type: ignore[arg-type]


class OpenLevel(NamedTuple):
    """One level as it is being decoded. Each list has an entry for every plane."""

    depth: int
    steps: list[float]
    masks: list[Floats]  # the local step over the level's; empty if the step is even
    lows: list[Floats]  # as the coarser levels gave them
    bands: list[Bands]  # to be filled in
    refined_lows: list[Floats]  # to be filled in by a model that refines them; else `lows`
    is_refined: bool
