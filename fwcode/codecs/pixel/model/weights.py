"""The fitted starting state of the model."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fwcode.codecs.pixel.model.density import DensityWeights
from fwcode.codecs.pixel.model.mixer import MixerWeights
from fwcode.entropy.adaptive import Cells

FOLDER = Path(__file__).parents[1] / "weights"
_EMBEDDING_UNIT = 64  # embeddings are stored as bytes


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
    density: dict[str, Any] = weights.density._asdict()
    np.savez_compressed(folder / "density.npz", **density)
    np.savez_compressed(
        folder / matcher_file(weights.copies),
        embeddings=np.rint(weights.mixer.embeddings * _EMBEDDING_UNIT)
        .clip(-127, 127)
        .astype(np.int8),
        heads=weights.mixer.heads,
        shortcuts=weights.shortcuts,
    )
