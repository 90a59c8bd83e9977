"""Self-prediction: a collage search that a decoder can repeat, so that it costs no bits.

A child's template (its known surroundings) is matched to that of every parent in a window. Each
parent gets its least-squares scaling, and the scaled parents are averaged with weights that fall
steeply with the fit error. All planes are `layers` of one flat array, and a place is an index
into it. A row is coded in two halves, so a template has weights for each parity of the column.
"""

from typing import NamedTuple

import numpy as np

from fwcode.core.arrays import Floats, Offsets
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import LANES, Vector, blend, load, splat, store, total

SOURCE, MEAN, SHRUNK_MEAN, SPREAD = range(4)
"""The columns of `ParentPool.values`. The shrunk mean tends to zero as the parents disagree."""
MOST_TAPS = 64
MOST_RUNS = 128
SCRATCH = MOST_TAPS + 2 * MOST_RUNS * LANES
"""Room for the child's weighted template, then for each run's scalings and weights."""
_RUNS_AT_ONCE = 4
_LARGEST_ENERGY = np.float64(1e20)
_UNMATCHABLE_ENERGY = np.float32(1e30)
_SMALLEST_OUTPUT, _LARGEST_OUTPUT = np.float64(1e-6), np.float64(1e9)
_POWER_FLOOR = np.float32(1e-3)


class Matching(NamedTuple):
    """How parents are scaled and weighted. An energy is a template's weighted sum of squares."""

    ridge: float  # added to each parent's energy
    damping: float  # added to it as well, for each unit of the child's energy
    floor: float  # added to each fit error
    slack: float  # added to it as well, for each unit of the child's energy
    gate: float  # a child with no more energy is not searched for
    sharpness: int  # a parent's weight is its inverse error, squared this many times

    def in_single_precision(self) -> "Matching":
        """As the kernels take it."""
        return Matching(*map(np.float32, self[:-1]), self.sharpness)  # type: ignore[arg-type,call-arg]


@by_reference
class ParentPool(NamedTuple):
    """Where a child finds its parents. Offsets count from the child's place."""

    child: Offsets  # the taps of its template
    parent: Offsets  # the same taps of the parent at its own place
    weights: Floats  # by parity and tap
    window: Offsets  # each starts a run of eight parents; a multiple of four of them
    values: Offsets  # for each value predicted: its SOURCE, and where the estimates go
    energies: Offsets  # by parity: where each parent's energy is kept
    misfit: int  # where the typical fit error goes
    matching: Matching


@by_reference
class Regression(NamedTuple):
    """A pool of one parent, at the child's own place in another plane."""

    child: Offsets
    parent: Offsets
    weights: Floats  # by parity and tap; a single row serves all columns at once
    values: Offsets  # for each value predicted: its SOURCE, and where its MEAN goes
    ridge: np.float32


@lean_kernel
def measure_parents(layers: Floats, pool: ParentPool, start: int, last: int) -> None:
    """Fill in the energies of the parents from place `start` to the end of `last`'s window."""
    for parity in range(len(pool.weights)):
        for at in range(start, last + pool.window[-1] + LANES, LANES):
            energy = splat(pool.matching.ridge)
            for tap in range(len(pool.parent)):
                value = load(layers, at + pool.parent[tap])
                energy += splat(pool.weights[parity, tap]) * value * value
            store(layers, at + pool.energies[parity], energy)


@lean_kernel
def predict(
    layers: Floats, pool: ParentPool, places: Offsets, parity: int, scratch: Floats
) -> None:
    """Write the estimates for the children at `places`, but for those with faint templates."""
    matching = pool.matching
    for at in places:
        energy = np.float32(0)
        for tap in range(len(pool.child)):
            value = layers[np.uint64(at + pool.child[tap])]
            scratch[tap] = pool.weights[parity, tap] * value
            energy += scratch[tap] * value
        if not matching.gate < energy < _LARGEST_ENERGY:
            layers[at + pool.misfit] = _bounded(np.sqrt(energy + matching.floor))
            continue
        total_weight, total_error = _weigh_parents(layers, pool, at, parity, energy, scratch)
        share = np.float32(1) / total_weight
        layers[at + pool.misfit] = _bounded(np.sqrt(abs(total_error * share)))
        _average_parents(layers, pool, at, share, scratch)


@inline
def _weigh_parents(
    layers: Floats, pool: ParentPool, at: int, parity: int, energy: np.float32, scratch: Floats
) -> tuple[np.float32, np.float32]:
    """Keep each parent's scaling and weight; give the sums of weights and of weighted errors."""
    window, matching = pool.window, pool.matching
    energies = at + pool.energies[parity]
    own_energy = layers[energies]
    if pool.child[0] == pool.parent[0]:  # the window may hold the child, which must not match
        layers[energies] = _UNMATCHABLE_ENERGY
    worst_error = splat(energy + matching.floor + matching.slack * energy)
    terms = worst_error, splat(matching.damping * energy), matching.sharpness
    weights = errors = splat(0)
    for run in range(0, len(window), _RUNS_AT_ONCE):
        first, second, third, fourth = (
            window[run],
            window[run + 1],
            window[run + 2],
            window[run + 3],
        )
        one = two = three = four = splat(0)
        for tap in range(len(pool.child)):
            known, there = splat(scratch[tap]), at + pool.parent[tap]
            one += known * load(layers, there + first)
            two += known * load(layers, there + second)
            three += known * load(layers, there + third)
            four += known * load(layers, there + fourth)
        weight1, error1 = _weigh_run(one, load(layers, energies + first), terms, scratch, run)
        weight2, error2 = _weigh_run(two, load(layers, energies + second), terms, scratch, run + 1)
        weight3, error3 = _weigh_run(three, load(layers, energies + third), terms, scratch, run + 2)
        weight4, error4 = _weigh_run(four, load(layers, energies + fourth), terms, scratch, run + 3)
        weights += (weight1 + weight2) + (weight3 + weight4)
        errors += (error1 + error2) + (error3 + error4)
    layers[energies] = own_energy
    return total(weights), total(errors)


@inline
def _weigh_run(
    products: Vector, energies: Vector, terms: tuple[Vector, Vector, int], scratch: Floats, run: int
) -> tuple[Vector, Vector]:
    """Keep eight parents' scalings and weights; give the weights and the weighted errors."""
    worst_error, damping, sharpness = terms
    scaling = products / (energies + damping)
    error = worst_error - scaling * products
    weight = worst_error / error
    for _ in range(sharpness):
        weight *= weight
    kept = MOST_TAPS + 2 * run * LANES
    store(scratch, kept, scaling)
    store(scratch, kept + LANES, weight)
    return weight, weight * error


@inline
def _average_parents(
    layers: Floats, pool: ParentPool, at: int, share: np.float32, scratch: Floats
) -> None:
    """Write the estimates; `share` is one over the sum of the weights kept in `scratch`."""
    window, values = pool.window, pool.values
    for index in range(len(values)):
        source = at + values[index, SOURCE]
        sums = squares = splat(0)
        for run in range(len(window)):
            kept = MOST_TAPS + 2 * run * LANES
            scaled = load(scratch, kept) * load(layers, source + window[run])
            weighted = load(scratch, kept + LANES) * scaled
            sums += weighted
            squares += weighted * scaled
        mean, power = total(sums) * share, total(squares) * share
        agreement = mean * mean / (power + _POWER_FLOOR)
        layers[at + values[index, MEAN]] = _bounded(mean)
        layers[at + values[index, SHRUNK_MEAN]] = _bounded(mean * agreement)
        layers[at + values[index, SPREAD]] = _bounded(np.sqrt(abs(power - mean * mean)))


@inline
def _bounded(value: np.float32) -> np.float32:
    """Zero for what is not a usable number, so that no overflow or denormal spreads."""
    return value if _SMALLEST_OUTPUT < abs(value) < _LARGEST_OUTPUT else np.float32(0)


@inline
def regress(layers: Floats, regression: Regression, at: int, parity: int) -> None:
    """Write MEAN for the children of one parity among the eight from `at` on."""
    child, parent = regression.child, regression.parent
    weights, values = regression.weights, regression.values
    products, energy = splat(0), splat(regression.ridge)
    for tap in range(len(child)):
        guide = load(layers, at + parent[tap])
        weighted = splat(weights[parity, tap]) * guide
        products += weighted * load(layers, at + child[tap])
        energy += weighted * guide
    scaling = products / energy
    for index in range(len(values)):
        out, mean = at + values[index, MEAN], scaling * load(layers, at + values[index, SOURCE])
        store(layers, out, blend(parity, mean, load(layers, out)) if len(weights) > 1 else mean)
