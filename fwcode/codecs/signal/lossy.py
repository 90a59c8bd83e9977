"""Lossy coding: a binary wavelet tree per channel, predicted by subtree maps, coarse to fine."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.signal.maps import (
    NO_MAP,
    SentTreeMap,
    best_map,
    candidates,
    code_field,
    code_map,
)
from fwcode.codecs.signal.sequence import LARGEST, Floats, Trace, code_sequence, new_model
from fwcode.core import progress
from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError
from fwcode.entropy.range_coder import Coder, encode_with, new_decoder
from fwcode.wavelets.binary_tree import BinaryTree
from fwcode.wavelets.quadtree import full_depth
from fwcode.wavelets.stored import pack_wavelet, read_wavelet

WAVELETS = ("sym16", "cdf97", "haar")  # positions are stored in files
_OTHER_WAVELET = 3
FINEST_STEP, COARSEST_STEP = 2.0**-38, 2.0**10  # for samples within [-1, 1]
_MOST_LEVELS = 12
_SILENT = 0.7  # of a step: a band that stays below this is not coded
_WORTH_TRYING = 0.005  # the share of a stream that maps must promise to save
_ERROR_PER_BIT = 0.13  # squared steps: the slope of the rate-distortion curve


@dataclass(frozen=True)
class SignalStream:
    """The fields of a lossy stream."""

    wavelet: str
    step: float
    body: bytes

    def to_bytes(self) -> bytes:
        if self.wavelet in WAVELETS:
            return struct.pack("<Bf", WAVELETS.index(self.wavelet), self.step) + self.body
        return (
            struct.pack("<Bf", _OTHER_WAVELET, self.step) + pack_wavelet(self.wavelet) + self.body
        )

    @classmethod
    def read(cls, reader: Reader) -> Self:
        number, step = reader.unpack("<Bf")
        if number > _OTHER_WAVELET or not FINEST_STEP <= step <= COARSEST_STEP:
            raise DamagedFileError("its wavelet or its step is not valid")
        wavelet = read_wavelet(reader) if number == _OTHER_WAVELET else WAVELETS[number]
        return cls(wavelet, step, reader.rest())

    def decode(self, frames: int, channels: int) -> Floats:
        """Samples of shape (frames, channels)."""
        trees = self._empty_trees(frames, channels)
        coder = new_decoder(self.body)
        _code_trees(coder, trees, _code_maps(coder, trees, [NO_MAP] * channels))
        return np.column_stack([tree.synthesise() for tree in trees]) * self.step

    def count_maps(self, frames: int, channels: int) -> int:
        trees = self._empty_trees(frames, 1) * channels
        maps = _code_maps(new_decoder(self.body), trees, [NO_MAP] * channels)
        return sum(int(np.count_nonzero(sent.numerators)) for sent in maps)

    def _empty_trees(self, frames: int, channels: int) -> list[BinaryTree]:
        return [BinaryTree.zeros(frames, self.wavelet, _levels(frames)) for _ in range(channels)]


class SignalEncoder:
    """Transforms a signal and searches its collages once, then codes it at any step."""

    def __init__(self, samples: Floats, wavelet: str, fractal: bool) -> None:
        levels = _levels(len(samples))
        self.wavelet = wavelet
        self.trees = [BinaryTree.from_signal(channel, wavelet, levels) for channel in samples.T]
        self.candidates = [candidates(tree) if fractal else [] for tree in self.trees]
        self.capacity = 8 * samples.size + 64

    def encode(self, step: float) -> SignalStream:
        """Maps compete with prediction along a band, so they stay only if they really gain."""
        step = float(np.float32(step))
        savings, maps = zip(*(best_map(choices, step) for choices in self.candidates), strict=True)
        trials = [self._trial(step, [NO_MAP] * len(maps))]
        if sum(savings) > _WORTH_TRYING * 8 * len(trials[0][1]):
            trials.append(self._trial(step, maps))
        return SignalStream(self.wavelet, step, min(trials)[1])

    def _trial(self, step: float, maps: Sequence[SentTreeMap]) -> tuple[float, bytes]:
        """A body, after its cost: bits plus the squared error's worth in bits."""
        error = 0.0

        def write(coder: Coder) -> None:
            nonlocal error
            trees = [
                BinaryTree(tree.low / step, tuple(detail / step for detail in tree.details))
                for tree in self.trees
            ]
            error = _code_trees(coder, trees, _code_maps(coder, trees, maps))

        body = encode_with(write, self.capacity)
        return 8 * len(body) + error / _ERROR_PER_BIT, body


def _levels(frames: int) -> int:
    return min(full_depth((frames,)), _MOST_LEVELS)


def _code_maps(
    coder: Coder, trees: list[BinaryTree], maps: Sequence[SentTreeMap]
) -> list[SentTreeMap]:
    return [code_map(coder, tree, sent) for tree, sent in zip(trees, maps, strict=True)]


def _code_trees(coder: Coder, trees: list[BinaryTree], maps: list[SentTreeMap]) -> float:
    """Replace coefficients, in steps, by decoded ones. Gives the squared change."""
    cells, levels = new_model(), trees[0].levels
    coarser, change = Trace(), 0.0
    for level in range(-1, levels):
        progress.report("coding bands", 2.0 ** (level - levels))
        for channel, (tree, sent) in enumerate(zip(trees, maps, strict=True)):
            band = tree.low if level < 0 else tree.details[level][0]
            collage: Any = 0.0
            if sent.depth and level >= levels - sent.depth:
                collage = sent.tree_map(levels).copies(tree, level)[0]
            residual: NDArray[Any] = np.clip(band - collage, -LARGEST / 4, LARGEST / 4)
            if channel == 0:
                trace = coarser.stretched(len(band))
            if code_field(coder, 1, int(np.abs(residual).max() > _SILENT)):
                trace = code_sequence(coder, cells, residual, trace, exact=False)
            else:
                residual[:], trace = 0, Trace()
            if channel == 0 and level >= 0:
                coarser = trace
            residual += collage
            band -= residual
            change += float(np.einsum("i,i", band, band))
            band[:] = residual
    return change
