"""All the state of one tile's model, and the fitted weights that it starts from."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model import density, mixer
from fwcode.codecs.pixel.model.candidates import Matcher, new_matcher
from fwcode.codecs.pixel.model.canvas import BLOCK, Canvas, new_canvas
from fwcode.codecs.pixel.model.collage import LocalCollage, new_collage
from fwcode.codecs.pixel.model.completions import Completions, new_completions
from fwcode.codecs.pixel.model.counters import new_counters
from fwcode.codecs.pixel.model.density import Density, DensityWeights, new_density
from fwcode.codecs.pixel.model.examples import Examples, new_examples
from fwcode.codecs.pixel.model.lattice import PRECISIONS, Lattices
from fwcode.codecs.pixel.model.matches import new_matches
from fwcode.codecs.pixel.model.mixer import MixerWeights
from fwcode.codecs.pixel.model.photographic import HueHistogram, new_histogram
from fwcode.codecs.pixel.model.shortcuts import Shortcuts, new_shortcuts
from fwcode.core.jit import by_reference
from fwcode.entropy.adaptive import Cells, new_cells

FOLDER = Path(__file__).parents[1] / "weights"
_EMBEDDING_UNIT = 64  # embeddings are stored as bytes

_FEWEST_TABLE_BITS, _MOST_TABLE_BITS = 16, 22
KIND_CELLS = 2 * 3**3  # two decisions, after the kinds of three blocks


class Weights(NamedTuple):
    copies: bool
    """Whether matches reach beyond the four nearest pixels."""
    density: DensityWeights
    mixer: MixerWeights
    shortcuts: Cells


def matcher_file(copies: bool) -> str:
    return "copies.npz" if copies else "local.npz"


@cache
def shipped_weights(copies: bool, folder: Path = FOLDER) -> Weights:
    with np.load(folder / "density.npz") as density, np.load(folder / matcher_file(copies)) as rest:
        embeddings = rest["embeddings"].astype(np.float32) / np.float32(_EMBEDDING_UNIT)
        mixer = MixerWeights(embeddings, rest["heads"])
        return Weights(copies, DensityWeights(**density), mixer, rest["shortcuts"])


def save_weights(weights: Weights, folder: Path) -> None:
    density: dict[str, Any] = dict(zip(DensityWeights._fields, weights.density, strict=True))
    np.savez_compressed(folder / "density.npz", **density)
    np.savez_compressed(
        folder / matcher_file(weights.copies),
        embeddings=np.rint(weights.mixer.embeddings * _EMBEDDING_UNIT)
        .clip(-127, 127)
        .astype(np.int8),
        heads=weights.mixer.heads,
        shortcuts=weights.shortcuts,
    )


@dataclass(frozen=True)
class PixelQuantiser:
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


@by_reference
class TileModel(NamedTuple):
    canvas: Canvas
    kinds: NDArray[np.uint8]
    """Of each block. An encoder sets them, and the scan does for a decoder."""
    kind_cells: Cells
    steps: NDArray[np.int64]
    """The width of each channel's bins in photographic blocks."""
    lattices: Lattices
    precision_cells: Cells
    last_precision: NDArray[np.int64]
    collage: LocalCollage
    density: Density
    hues: HueHistogram
    shortcuts: Shortcuts
    matcher: Matcher
    completions: Completions


def blocks_in(height: int, width: int) -> tuple[int, int]:
    return -(-height // BLOCK), -(-width // BLOCK)


def new_tile(
    shape: tuple[int, int],
    quantiser: PixelQuantiser,
    weights: Weights,
    examples: tuple[Examples, Examples] | None = None,
) -> TileModel:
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
    return TileModel(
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
