"""Each block's best parent and quantised weights, by squared error plus a price on bits."""

import math
from typing import NamedTuple

import numpy as np

from fwcode.codecs.lifsm.candidates import NEAR_SLOTS
from fwcode.codecs.lifsm.layout import FAR, NEAR, near_parent
from fwcode.core.jit import inline, kernel
from fwcode.ifs.local.kernels import ISOMETRY, PARENT_X, PARENT_Y, SIZE, Integers
from fwcode.ifs.local.terms import fill_terms
from fwcode.ifs.maps import Floats

_HOPELESS = 1.15  # times the least error among its rivals, at which a candidate is struck off


class Terms(NamedTuple):
    """How each term of a grey map is quantised, and what that costs."""

    steps: Floats
    lowest: Integers
    highest: Integers
    copies: int
    places: int
    floor: float
    """With the mass constraint, the grey level that counts as zero; otherwise NaN."""


class Prices(NamedTuple):
    """In squared error."""

    bit: float
    near: float
    turned: float
    offset: float
    far: float
    negative: float


@kernel
def choose_maps(
    bands: Floats,
    boxed: Floats,
    size: int,
    blocks: Integers,
    candidates: Integers,
    first_slot: int,
    last_slot: int,
    terms: Terms,
    prices: Prices,
    costs: Floats,
    kinds: Integers,
    choices: Integers,
    indices: Integers,
) -> None:
    """Try these slots of `candidates` on `blocks`, and keep whichever lower their `costs`."""
    count, area = len(terms.steps), size * size
    child, basis = np.empty(len(bands) * area), np.empty((count, len(bands) * area))
    gram, correlation = np.empty((count, count)), np.empty(count)
    block, trial = np.empty(6, np.int64), np.empty(count, np.int64)
    block[SIZE], errors = size, np.empty(last_slot)
    for k in range(len(blocks)):
        row, column = blocks[k, 0], blocks[k, 1]
        mean = _centred_child(bands, row * size, column * size, size, child)
        energy, least = _dot(child, child), np.inf
        for slot in range(first_slot, last_slot):
            choice, errors[slot] = candidates[row, column, slot], 0.0
            cost = prices.far
            if slot < NEAR_SLOTS:
                down = abs(choice[0] - near_parent(row * size, 0, size))
                across = abs(choice[1] - near_parent(column * size, 0, size))
                cost = prices.turned if choice[2] else prices.near + prices.offset * (down + across)
            if choice[0] < 0 or cost >= costs[row, column]:
                continue
            block[PARENT_Y], block[PARENT_X], block[ISOMETRY] = choice[0], choice[1], choice[2]
            width = bands.shape[2]
            parent = fill_terms(
                boxed, width, block, terms.copies, terms.places, 2, len(bands) > 0, basis
            )
            for i in range(count):
                correlation[i] = _dot(basis[i], child) * terms.steps[i]
                for j in range(i + 1):
                    gram[i, j] = _dot(basis[i], basis[j]) * terms.steps[i] * terms.steps[j]
                    gram[j, i] = gram[i, j]
            room = np.inf
            if parent > terms.floor:
                room = (mean - terms.floor) / (parent - terms.floor) / terms.steps[0]
            errors[slot] = energy + _descend(gram, correlation, terms, prices, room, trial)
            cost, least = cost + errors[slot], min(least, errors[slot])
            if cost < costs[row, column] and (count > 1 or trial[0] != 0):
                costs[row, column], kinds[row, column] = cost, NEAR if slot < NEAR_SLOTS else FAR
                for i in range(3):
                    choices[row, column, i] = choice[i]
                for i in range(count):
                    indices[row, column, i] = trial[i]
        for slot in range(max(first_slot, 1), last_slot):
            if errors[slot] > _HOPELESS * least:
                candidates[row, column, slot, 0] = -1


@inline
def _centred_child(bands: Floats, y: int, x: int, size: int, child: Floats) -> float:
    """Returns the mean of the first band."""
    mean = 0.0
    for band in range(len(bands) - 1, -1, -1):
        out, total = child[band * size * size :], 0.0
        for row in range(size):
            line = bands[band, y + row, x:]
            for column in range(size):
                out[np.uint64(row * size + column)] = line[column]
                total += line[column]
        mean = total / (size * size)
        for i in range(size * size):
            out[i] -= mean
    return mean


@inline
def _dot(first: Floats, second: Floats) -> float:
    """In four strands, which overlap in the processor. Blocks have a multiple of four samples."""
    a = b = c = d = 0.0
    for quad in range(len(first) // 4):
        i = 4 * quad
        a, b = a + first[i] * second[i], b + first[i + 1] * second[i + 1]
        c, d = c + first[i + 2] * second[i + 2], d + first[i + 3] * second[i + 3]
    return a + b + c + d


@inline
def _weight_price(index: int, is_alone: bool, prices: Prices) -> float:
    if is_alone or not index:
        return prices.negative * (index < 0)
    return prices.bit * (3.0 + 1.2 * math.log2(abs(index)))


@inline
def _descend(
    gram: Floats, correlation: Floats, terms: Terms, prices: Prices, room: float, indices: Integers
) -> float:
    """From zero, move whichever index lowers the cost most. Returns the change in cost.

    The indices of the plain scalings may add up to `room`.
    """
    count, total = len(indices), 0.0
    for i in range(count):
        indices[i] = 0
    for _ in range(3 * count - 2):
        best, best_term, best_move = 0.0, -1, 0
        for i in range(count):
            if gram[i, i] <= 1e-12:
                continue
            low, high = float(terms.lowest[i]), float(terms.highest[i])
            if _is_plain(i, terms):
                high = max(min(high, np.floor(room) + indices[i]), 0.0)
            nearest = round(min(max(indices[i] + correlation[i] / gram[i, i], low), high))
            for index in (nearest, 0):
                move = index - indices[i]
                change = move * (move * gram[i, i] - 2 * correlation[i])
                change += _weight_price(index, count == 1, prices)
                change -= _weight_price(indices[i], count == 1, prices)
                if change < best:
                    best, best_term, best_move = change, i, move
        if best_term < 0:
            break
        total += best
        indices[best_term] += best_move
        room -= best_move * _is_plain(best_term, terms)
        for i in range(count):
            correlation[i] -= best_move * gram[i, best_term]
    return total


@inline
def _is_plain(term: int, terms: Terms) -> bool:
    return term < terms.copies * terms.places and term % terms.places == 0
