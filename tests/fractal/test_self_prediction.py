import numpy as np
import pytest

from fwcode.fractal.self_prediction import SCRATCH, Matching, ParentPool, measure_parents, predict

WIDTH, LAYER = 64, 64 * 32
VALUES, ENERGY, MEAN, SHRUNK, SPREAD, MISFIT = (LAYER * index for index in range(6))
TAPS = np.array([-1, -WIDTH - 1, -WIDTH, -WIDTH + 1, -2 * WIDTH])
WINDOW = np.array([-WIDTH * up + across for up in (6, 5, 4, 3) for across in (-8, 0)])
RIDGE, DAMPING, FLOOR, SLACK = 0.001, 0.001, 0.002, 0.001
AT = 20 * WIDTH + 30


def estimates(plane):
    flat = np.zeros(6 * LAYER, np.float32)
    flat[:LAYER] = plane.ravel()
    weights = np.float32([[3, 1, 3, 1, 2]])
    matching = Matching(RIDGE, DAMPING, FLOOR, SLACK, gate=0, sharpness=3).in_single_precision()
    values, energies = np.array([[VALUES, MEAN, SHRUNK, SPREAD]]), np.array([ENERGY])
    pool = ParentPool(TAPS, TAPS, weights, WINDOW, values, energies, MISFIT, matching)
    measure_parents(flat, pool, AT + WINDOW[0], AT)
    predict(flat, pool, np.array([AT]), 0, np.zeros(SCRATCH, np.float32))
    return flat[AT + MEAN], flat[AT + SPREAD]


def test_the_estimate_is_the_weighted_mean_of_least_squares_parents():
    plane = np.random.default_rng(0).normal(size=LAYER)
    child, weights = plane[AT + TAPS], np.array([3, 1, 3, 1, 2])
    energy, guesses, trust = weights @ child**2, [], []
    for at in (AT + start + lane for start in WINDOW for lane in range(8)):
        parent = plane[at + TAPS]
        scaling = weights @ (child * parent) / (weights @ parent**2 + RIDGE + DAMPING * energy)
        guesses.append(scaling * plane[at])
        trust.append((FLOOR + (1 + SLACK) * energy - scaling * weights @ (child * parent)) ** -8)
    mean = np.average(guesses, weights=trust)
    spread = np.average((guesses - mean) ** 2, weights=trust) ** 0.5
    assert estimates(plane) == pytest.approx((mean, spread), abs=2e-3)


def test_a_scaled_copy_is_found():
    plane = np.random.default_rng(1).normal(size=(32, WIDTH))
    plane[18:21, 29:32] = -0.6 * plane[13:16, 24:27]
    mean, spread = estimates(plane)
    assert mean == pytest.approx(plane[20, 30], abs=0.01)
    assert spread < 0.02
