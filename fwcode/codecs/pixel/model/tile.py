"""All the state of one tile's model, and how it starts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model import density, mixer
from fwcode.codecs.pixel.model.candidates import Matcher, new_matcher
from fwcode.codecs.pixel.model.canvas import BLOCK, Canvas, new_canvas
from fwcode.codecs.pixel.model.chroma import HueHistogram, new_histogram
from fwcode.codecs.pixel.model.collage import PixelCollage, new_collage
from fwcode.codecs.pixel.model.completions import Completions, new_completions
from fwcode.codecs.pixel.model.counters import new_counters
from fwcode.codecs.pixel.model.density import Density, new_density
from fwcode.codecs.pixel.model.examples import Examples, new_examples
from fwcode.codecs.pixel.model.lattice import PRECISIONS, Lattices
from fwcode.codecs.pixel.model.matches import new_matches
from fwcode.codecs.pixel.model.shortcuts import Shortcuts, new_shortcuts
from fwcode.codecs.pixel.model.weights import Weights
from fwcode.entropy.adaptive import Cells, new_cells

_FEWEST_TABLE_BITS, _MOST_TABLE_BITS = 16, 22
KIND_CELLS = 2 * 3**3  # two decisions, after the kinds of three blocks


@dataclass(frozen=True)
class Quantiser:
    """How finely the samples that no match gives are coded."""

    highest: tuple[int, ...]
    """The largest sample of each channel."""
    step: int = 1
    """The width of the bins; odd."""
    refinable: bool = False
    """Whether a drawn pixel may choose a finer lattice."""
    lossy_channels: int = 0
    """Channels from this one on are exact."""

    def steps(self) -> NDArray[np.int64]:
        return np.where(np.arange(len(self.highest)) < self.lossy_channels, self.step, 1)

    def lattices(self) -> Lattices:
        highest = np.array(self.highest, np.int64)
        coarsest = -(-highest // self.steps())
        if not self.refinable:
            return coarsest[None]
        nested = [np.minimum(coarsest << halvings, highest) for halvings in range(PRECISIONS - 1)]
        return np.array([*nested, highest])


class Tile(NamedTuple):
    canvas: Canvas
    kinds: NDArray[np.uint8]
    """Of each block. An encoder sets them, and the scan does for a decoder."""
    kind_cells: Cells
    steps: NDArray[np.int64]
    """The width of each channel's bins in photographic blocks."""
    lattices: Lattices
    precision_cells: Cells
    last_precision: NDArray[np.int64]
    collage: PixelCollage
    density: Density
    hues: HueHistogram
    shortcuts: Shortcuts
    matcher: Matcher
    completions: Completions


def blocks_in(height: int, width: int) -> tuple[int, int]:
    return -(-height // BLOCK), -(-width // BLOCK)


def new_tile(
    shape: tuple[int, int],
    quantiser: Quantiser,
    weights: Weights,
    examples: tuple[Examples, Examples] | None = None,
) -> Tile:
    """For fitting, the density's and the mixer's `examples` are kept."""
    canvas = new_canvas(*shape, quantiser.highest)
    examples = examples or (new_examples(density.EXAMPLE_WIDTH), new_examples(mixer.EXAMPLE_WIDTH))
    bits = min(max((shape[0] * shape[1]).bit_length(), _FEWEST_TABLE_BITS), _MOST_TABLE_BITS)
    matcher = new_matcher(
        canvas,
        new_matches(canvas, bits, weights.copies),
        new_counters(min(bits + 1, _MOST_TABLE_BITS)),
        mixer.new_mixer(weights.mixer, examples[1]),
    )
    return Tile(
        canvas,
        np.zeros(blocks_in(*shape), np.uint8),
        new_cells(KIND_CELLS),
        quantiser.steps(),
        quantiser.lattices(),
        new_cells(PRECISIONS * PRECISIONS),
        np.zeros(1, np.int64),
        new_collage(canvas),
        new_density(canvas, weights.density, examples[0]),
        new_histogram(),
        new_shortcuts(canvas, weights.shortcuts),
        matcher,
        new_completions(),
    )
