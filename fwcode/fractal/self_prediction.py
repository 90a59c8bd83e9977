"""Self-prediction: a collage search that a decoder can repeat, so that it costs no bits.

A child's known surroundings are matched to those of every parent in a window. Each parent gets
its least-squares scaling, and the scaled parents are averaged with weights that fall steeply
with the fit error. All planes lie in one flat float32 array, and places are offsets into it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import LANES, Vector, blend, load, splat, store, total

Flat = NDArray[np.float32]
Offsets = NDArray[np.int64]
SOURCE, MEAN, SURE, SPREAD = range(4)
RIDGE, DAMPING, FLOOR, SLACK, GATE, SHARPNESS = range(6)
MOST_TAPS = 64
MOST_RUNS = 128
SCRATCH = MOST_TAPS + 2 * MOST_RUNS * LANES


class Pool(NamedTuple):
    """Where a child finds its parents. Offsets count from the child's place."""

    child: Offsets  # the taps of its surroundings
    parent: Offsets  # the same taps of the parent at its own place
    weights: NDArray[np.float32]  # by phase (the column's parity) and tap
    window: Offsets  # each starts a run of eight parents; a multiple of four of them
    values: Offsets  # for each value predicted: its SOURCE, and where MEAN, SURE and SPREAD go
    energies: Offsets  # by phase: where each parent's weighted sum of squares is kept
    misfit: int  # where the typical fit error goes
    tuning: NDArray[np.float32]


@lean_kernel
def measure_parents(flat: Flat, pool: Pool, start: int, last: int) -> None:
    """Fill in the energies of the parents from `start` to the end of child `last`'s window."""
    for phase in range(len(pool.weights)):
        for at in range(start, last + pool.window[-1] + LANES, LANES):
            energy = splat(pool.tuning[RIDGE])
            for tap in range(len(pool.parent)):
                value = load(flat, at + pool.parent[tap])
                energy += splat(pool.weights[phase, tap]) * value * value
            store(flat, at + pool.energies[phase], energy)


@inline
def _weigh(
    flat: Flat,
    at: int,
    products: Vector,
    terms: tuple[Vector, Vector, int],
    scratch: Flat,
    run: int,
) -> tuple[Vector, Vector]:
    """Keep eight parents' scalings and weights; give the weights and the weighted errors."""
    worst, damping, sharpness = terms
    scaling = products / (load(flat, at) + damping)
    error = worst - scaling * products
    weight = worst / error
    for _ in range(sharpness):
        weight *= weight
    store(scratch, MOST_TAPS + 2 * run * LANES, scaling)
    store(scratch, MOST_TAPS + (2 * run + 1) * LANES, weight)
    return weight, weight * error


@lean_kernel
def predict(flat: Flat, pool: Pool, places: Offsets, phase: int, scratch: Flat) -> None:
    """Write the estimates for the children at `places`, but for those with faint surroundings."""
    child, parent, weights, window, values, energies, misfit, tuning = pool
    for at in places:
        energy = np.float32(0)
        for tap in range(len(child)):
            value = flat[np.uint64(at + child[tap])]
            scratch[tap] = weights[phase, tap] * value
            energy += scratch[tap] * value
        if not tuning[GATE] < energy < 1e20:
            flat[at + misfit] = _bounded(np.sqrt(energy + tuning[FLOOR]))
            continue
        base = at + energies[phase]
        # A child must not match itself, in a window that holds it.
        own_energy, flat[base] = flat[base], 1e30 if child[0] == parent[0] else flat[base]
        worst = splat(energy + tuning[FLOOR] + tuning[SLACK] * energy)
        terms = worst, splat(tuning[DAMPING] * energy), int(tuning[SHARPNESS])
        weight_sum = error_sum = splat(0)
        for run in range(0, len(window), 4):
            first, second, third = window[run], window[run + 1], window[run + 2]
            fourth = window[run + 3]
            one = two = three = four = splat(0)
            for tap in range(len(child)):
                known, there = splat(scratch[tap]), at + parent[tap]
                one += known * load(flat, there + first)
                two += known * load(flat, there + second)
                three += known * load(flat, there + third)
                four += known * load(flat, there + fourth)
            w1, e1 = _weigh(flat, base + first, one, terms, scratch, run)
            w2, e2 = _weigh(flat, base + second, two, terms, scratch, run + 1)
            w3, e3 = _weigh(flat, base + third, three, terms, scratch, run + 2)
            w4, e4 = _weigh(flat, base + fourth, four, terms, scratch, run + 3)
            weight_sum += (w1 + w2) + (w3 + w4)
            error_sum += (e1 + e2) + (e3 + e4)
        flat[base] = own_energy
        share = np.float32(1) / total(weight_sum)
        flat[at + misfit] = _bounded(np.sqrt(abs(total(error_sum) * share)))
        for value_index in range(len(values)):
            source = at + values[value_index, SOURCE]
            sums = squares = splat(0)
            for run in range(len(window)):
                kept = MOST_TAPS + 2 * run * LANES
                scaled = load(scratch, kept) * load(flat, source + window[run])
                weighted = load(scratch, kept + LANES) * scaled
                sums += weighted
                squares += weighted * scaled
            mean, power = total(sums) * share, total(squares) * share
            flat[at + values[value_index, MEAN]] = _bounded(mean)
            sure = mean * (mean * mean / (power + np.float32(1e-3)))
            flat[at + values[value_index, SURE]] = _bounded(sure)
            flat[at + values[value_index, SPREAD]] = _bounded(np.sqrt(abs(power - mean * mean)))


@inline
def _bounded(value: np.float32) -> np.float32:
    """Zero for what is not a usable number, so that no overflow or denormal spreads."""
    return value if 1e-6 < abs(value) < 1e9 else np.float32(0)


@inline
def regress(flat: Flat, pool: Pool, at: int, phase: int) -> None:
    """MEAN for the children of one phase among eight, each from the parent at its own place."""
    products, energy = splat(0), splat(pool.tuning[RIDGE])
    for tap in range(len(pool.child)):
        guide = load(flat, at + pool.parent[tap])
        weighted = splat(pool.weights[phase, tap]) * guide
        products += weighted * load(flat, at + pool.child[tap])
        energy += weighted * guide
    scaling = products / energy
    for index in range(len(pool.values)):
        out, mean = at + pool.values[index, MEAN], scaling * load(flat, at + pool.values[index, 0])
        store(flat, out, blend(phase, mean, load(flat, out)) if len(pool.weights) > 1 else mean)
