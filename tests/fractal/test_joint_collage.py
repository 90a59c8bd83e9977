import numpy as np
import pytest

from fwcode.core.jit import kernel
from fwcode.fractal import joint_collage
from fwcode.fractal.joint_collage import (
    BESIDE,
    BLOCK,
    FLOOR,
    GATE,
    MISFIT_UNIT,
    RIDGE,
    CollageOffsets,
    enter_row,
    fit_block,
    predict_children,
)

ROWS, COLUMNS, STRIDE, FADE = 12, 59, 80, 0.9
LAYER, ORIGIN = (ROWS + 6) * STRIDE, 5 * STRIDE + 8
LAST_ROW = ORIGIN + ROWS * STRIDE


@kernel
def run_rows(flat, collage, memory, wanted, scratch):
    for row in range(ORIGIN, LAST_ROW + 1, STRIDE):
        enter_row(flat, collage, memory, (row, COLUMNS, 0), wanted, scratch)
    for column in range(0, COLUMNS, BLOCK):
        fit_block(memory, column, len(collage.parent))
    for parity in range(2):
        for column in range(0, COLUMNS, 8):
            predict_children(flat, collage, memory, LAST_ROW + column, column, parity)


def template(taps):
    above = [-STRIDE * up + across for up in (1, 2, 3) for across in (0, -1, 1, -2, 2, -3, 3)]
    return np.array([*above[: taps - 3], -1, 1])


def outputs(plane, child):
    """The prediction, misfit and leverage along the last row."""
    flat = np.concatenate([plane, np.zeros(3 * LAYER)], dtype=np.float32)
    parent, layers = np.append(child, 0) - STRIDE, LAYER * np.arange(1, 4)
    collage = CollageOffsets(child, len(child) - 2, parent, 0, np.float32(FADE), layers)
    memory = np.zeros(joint_collage.memory_shape(COLUMNS), np.float32)
    scratch = np.zeros(joint_collage.SCRATCH, np.float32)
    run_rows(flat, collage, memory, np.ones(COLUMNS, np.int64), scratch)
    return flat.reshape(4, LAYER)[1:, LAST_ROW : LAST_ROW + COLUMNS]


@pytest.mark.parametrize("taps", [8, 16, 24])
@pytest.mark.parametrize("column", [0, 17, 40, 58])
def test_it_is_the_sum_of_parents_that_best_fits_the_surroundings(taps, column):
    random, child = np.random.default_rng(taps), template(taps)
    plane = random.normal(size=LAYER) * random.choice([0.05, 2], LAYER, p=[0.85, 0.15])
    ups, columns = np.indices((ROWS + 1, COLUMNS)).reshape(2, -1)
    parents = plane[(LAST_ROW - (ups + 1) * STRIDE + columns)[:, None] + np.append(child, 0)]
    energies, apart = np.mean(parents**2, 1), abs(columns // BLOCK - column // BLOCK)
    trust = FADE**ups * np.select([apart == 0, apart == 1], [1, BESIDE]) * (energies > GATE)
    parents *= np.sqrt(trust / (energies + FLOOR))[:, None]
    known = len(child) if column % 2 else len(child) - 2
    around, own = parents[:, :known], plane[LAST_ROW + column + child[:known]]

    # One scaling for each parent: the collage itself, and not the filter that stands for it.
    scalings = np.linalg.solve(around @ around.T + RIDGE * np.eye(len(around)), around @ own)
    leverage = own @ np.linalg.solve(around.T @ around + RIDGE * np.eye(known), own)
    misfit = 1 / np.linalg.inv(parents.T @ parents + RIDGE * np.eye(taps))[-1, -1]
    expected = scalings @ parents[:, -1], MISFIT_UNIT * misfit**0.5, leverage**0.5
    assert outputs(plane, child)[:, column] == pytest.approx(expected, abs=1e-4)


def test_stripes_at_any_slope_are_continued():
    rows, columns = np.divmod(np.arange(LAYER), STRIDE)
    plane = 5 * np.sin(0.83 * rows + 1.91 * columns)
    predicted = outputs(plane, template(16))[0]
    assert predicted == pytest.approx(plane[LAST_ROW : LAST_ROW + COLUMNS], abs=0.05)


@pytest.mark.parametrize("size", [0, 1e-30, 1e9, 1e30])
def test_any_samples_give_numbers(size):
    plane = size * np.random.default_rng(0).normal(size=LAYER)
    assert np.isfinite(outputs(plane, template(24))).all()
