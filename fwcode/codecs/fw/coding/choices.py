"""What the coding loop asks of an encoder. A decoder needs none of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fwcode.codecs.fw.coding.networks import NetworkRoom
from fwcode.codecs.fw.coding.pyramid import Bands, OpenLevel, Pyramid
from fwcode.codecs.fw.coding.regions import Regions, uniform_regions
from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.codecs.fw.coding.workspace import Workspace
from fwcode.codecs.fw.models.description import PLAIN, Role
from fwcode.core.arrays import Floats

BIT_PRICE = 0.075
"""What a bit is worth, in squared steps."""
EMPTY_BAND = 0.9
"""A subband with nothing larger than so many steps is left out."""


class Finished(NamedTuple):
    """What fitting is shown when a role has run over a tile."""

    role: Role
    workspace: Workspace
    regions: Regions
    truths: Bands  # in steps
    log: NetworkRoom


@dataclass
class Choices:
    """The plainest answers: code the coefficients as they are, and search nowhere."""

    source: Pyramid
    bit_price: float = BIT_PRICE
    lookahead: int = 0
    """How many coefficients the trellis searches past those that it must decide."""
    watcher: Callable[[Finished], None] | None = None

    def targets(self, level: OpenLevel, tile: Tile, plane: int) -> Bands:
        """The values to quantise."""
        return tuple(band[tile.window] for band in self.source.details[level.depth][plane])

    def truths(self, level: OpenLevel, tile: Tile, plane: int) -> Bands:
        """What refinement should give: the subbands, then any known change of the low band."""
        return self.targets(level, tile, plane)

    def is_worth_coding(self, band: Floats) -> bool:
        """Whether a tile's subband, in steps, is to be coded at all."""
        return bool(max(band.max(), -band.min()) > EMPTY_BAND)

    def strips(self, level: OpenLevel, tile: Tile, plane: int) -> int:
        """Into how many strips to cut the tile: from 1 to 4."""
        return 1

    def regions(self, level: OpenLevel, tile: Tile, targets: Bands) -> Regions:
        """Where the decoder is to search, given the `targets` of luma in steps."""
        return uniform_regions(tile, PLAIN)

    def weights(self, level: OpenLevel, tile: Tile, plane: int) -> Floats | None:
        """How much each position's squared error counts, in local steps; None for all alike."""
        return None
