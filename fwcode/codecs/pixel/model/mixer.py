"""Mixes evidence about one binary decision, in a network that learns as it codes.

Each piece of evidence is a category, such as the state of a counter or which neighbours equal a
candidate, and selects one *embedding*. Their sum is rectified, and a *head* turns it into log
odds. A head also scales the log odds that the density gives, where there are any.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.examples import Examples, next_row
from fwcode.core.jit import by_reference, inline
from fwcode.core.simd import LANES, clamp, load, splat, store, total
from fwcode.core.simd.alignment import aligned_copy, aligned_zeros
from fwcode.entropy.range_coder import CERTAIN

WIDTH = 4 * LANES
CATEGORIES = 256
"""The most that one piece of evidence may have."""
CANDIDATE, COMPLETION, SAMPLE_BIT = range(3)
"""The heads: is the pixel this colour? is the rest of it? is a sample in the upper half?"""
EVIDENCE = (24, 10, 17)
"""How many pieces each head has."""
FIRST_EVIDENCE = (0, EVIDENCE[0], EVIDENCE[0] + EVIDENCE[1])
EXAMPLE_WIDTH = max(EVIDENCE) + 3  # and then the head, the density's log odds and the bit
_EMBEDDING_RATE, _HEAD_RATE = 0.014, 0.002
_SCALING_SHARE = 0.1  # of the head's rate
_LARGEST_UNIT = 64.0
_STEPS_PER_BIT = 32
_REACH = 15 * _STEPS_PER_BIT
_SETTLED = CERTAIN // 1024  # a smaller error is not worth the time to learn from


def _chance_table() -> NDArray[np.int32]:
    """Square roots and products are the same on every CPU, unlike powers."""
    ratio = math.sqrt(math.sqrt(math.sqrt(math.sqrt(math.sqrt(2.0)))))
    odds, upper = math.sqrt(ratio), []
    for _ in range(_REACH):
        upper.append(round(CERTAIN * odds / (odds + 1)))
        odds *= ratio
    return np.array([CERTAIN - chance for chance in upper[::-1]] + upper, np.int32)


_CHANCES = _chance_table()


@by_reference
class MixerWeights(NamedTuple):
    embeddings: NDArray[np.float32]
    """(piece of evidence, category, unit), flat."""
    heads: NDArray[np.float32]
    """(head, 2, unit), flat: weights for the log odds, then for the density's scaling less 1."""


@by_reference
class Mixer(NamedTuple):
    weights: MixerWeights
    evidence: NDArray[np.int64]
    """The category of each piece, which the caller sets."""
    hidden: NDArray[np.float32]
    examples: Examples


def new_mixer(weights: MixerWeights, examples: Examples) -> Mixer:
    return Mixer(
        MixerWeights(aligned_copy(weights.embeddings), aligned_copy(weights.heads)),
        np.zeros(max(EVIDENCE), np.int64),
        aligned_zeros(WIDTH, np.float32),
        examples,
    )


@inline
def _embedding(mixer: Mixer, head: int, piece: int) -> int:
    return ((FIRST_EVIDENCE[head] + piece) * CATEGORIES + mixer.evidence[piece]) * WIDTH


@inline
def mix(mixer: Mixer, head: int, prior: float) -> int:
    """The chance of a 1, from `evidence` and the density's log odds to base 2."""
    embeddings, heads = mixer.weights.embeddings, mixer.weights.heads
    first, second, third, fourth = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for piece in range(EVIDENCE[head]):
        at = _embedding(mixer, head, piece)
        first += load(embeddings, at)
        second += load(embeddings, at + LANES)
        third += load(embeddings, at + 2 * LANES)
        fourth += load(embeddings, at + 3 * LANES)
    store(mixer.hidden, 0, clamp(first, 0.0, _LARGEST_UNIT))
    store(mixer.hidden, LANES, clamp(second, 0.0, _LARGEST_UNIT))
    store(mixer.hidden, 2 * LANES, clamp(third, 0.0, _LARGEST_UNIT))
    store(mixer.hidden, 3 * LANES, clamp(fourth, 0.0, _LARGEST_UNIT))
    sums = splat(prior / LANES)
    for unit in range(0, WIDTH, LANES):
        at = 2 * head * WIDTH + unit
        sums += load(mixer.hidden, unit) * (
            load(heads, at) + load(heads, at + WIDTH) * splat(prior)
        )
    steps = total(clamp(sums, -1e3, 1e3)) * _STEPS_PER_BIT + _REACH
    return _CHANCES[min(max(int(steps), 0), 2 * _REACH - 1)]


@inline
def learn_mix(mixer: Mixer, head: int, prior: float, chance: int, bit: int) -> None:
    """One step of gradient descent on the decision that `mix` has just judged."""
    kept = next_row(mixer.examples)
    if kept >= 0:
        example = mixer.examples.table[kept]
        for piece in range(len(mixer.evidence)):
            example[piece] = mixer.evidence[piece]
        example[-3], example[-2], example[-1] = head, prior, bit
    error = bit * CERTAIN - chance
    if abs(error) < _SETTLED:
        return
    embeddings, heads = mixer.weights.embeddings, mixer.weights.heads
    embedding_step = splat(error * (_EMBEDDING_RATE / CERTAIN))
    head_step = splat(error * (_HEAD_RATE / CERTAIN))
    for unit in range(0, WIDTH, LANES):
        at, hidden = 2 * head * WIDTH + unit, load(mixer.hidden, unit)
        plain, scaling = load(heads, at), load(heads, at + WIDTH)
        active = clamp(hidden * splat(1e9), 0.0, 1.0)
        store(mixer.hidden, unit, (plain + scaling * splat(prior)) * active * embedding_step)
        store(heads, at, plain + hidden * head_step)
        store(heads, at + WIDTH, scaling + hidden * head_step * splat(_SCALING_SHARE * prior))
    first, second = load(mixer.hidden, 0), load(mixer.hidden, LANES)
    third, fourth = load(mixer.hidden, 2 * LANES), load(mixer.hidden, 3 * LANES)
    for piece in range(EVIDENCE[head]):
        at = _embedding(mixer, head, piece)
        store(embeddings, at, load(embeddings, at) + first)
        store(embeddings, at + LANES, load(embeddings, at + LANES) + second)
        store(embeddings, at + 2 * LANES, load(embeddings, at + 2 * LANES) + third)
        store(embeddings, at + 3 * LANES, load(embeddings, at + 3 * LANES) + fourth)
