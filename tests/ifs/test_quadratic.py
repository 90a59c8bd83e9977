import numpy as np
import pytest
from scipy.optimize import minimize

from fwcode import FwcodeError
from fwcode.ifs.quadratic import constrained_least_squares, square_root_form


@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    design, target, row = rng.normal(size=(20, 6)), rng.normal(size=20), rng.random(6)
    ceiling = np.median(row)
    found = constrained_least_squares(design, target, at_most=(row, ceiling), equal=(np.ones(6), 1))
    expected = minimize(
        lambda x: np.sum((design @ x - target) ** 2),
        np.full(6, 1 / 6),
        bounds=[(0, None)] * 6,
        constraints=[
            {"type": "ineq", "fun": lambda x: ceiling - row @ x},
            {"type": "eq", "fun": lambda x: x.sum() - 1},
        ],
        tol=1e-13,
    )
    np.testing.assert_allclose(found, expected.x, atol=1e-5)
    assert found.sum() == pytest.approx(1, abs=1e-12)


def test_superfluous_weights_are_exact_zeros():
    found = constrained_least_squares(np.eye(3), [2.0, 1.5, 0.1], at_most=(np.ones(3), 1))
    np.testing.assert_allclose(found, [0.75, 0.25, 0], atol=1e-12)
    assert found[2] == 0


def test_a_singular_gram_matrix_gives_the_same_fit():
    rng = np.random.default_rng(0)
    design, target = rng.random((30, 3)) @ rng.random((3, 5)), rng.random(30)
    found = constrained_least_squares(*square_root_form(design.T @ design, target @ design))
    np.testing.assert_allclose(design @ found, design @ constrained_least_squares(design, target))


def test_impossible_constraints_are_refused():
    with pytest.raises(FwcodeError, match="constraints"):
        constrained_least_squares(np.eye(2), [1, 1], equal=(np.ones(2), -1))
