import numpy as np
import pytest
from scipy.integrate import odeint

from fwcode import FwcodeError
from fwcode.core.fixed_point import iterate
from fwcode.ifs.picard import PolynomialODE, fit_ode

TIMES = np.linspace(0, 10, 1001)
PREDATION = odeint(
    lambda p, _: [1.5 * p[0] - p[0] * p[1], 0.8 * p[0] * p[1] - 2 * p[1]], [4, 1], TIMES, rtol=1e-11
)


def test_the_full_quadratic_finds_lotka_volterra():
    fitted = fit_ode(TIMES, PREDATION)
    assert fitted.powers.tolist() == [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    expected = [[0, 1.5, 0, 0, -1, 0], [0, 0, -2, 0, 0.8, 0]]
    np.testing.assert_allclose(fitted.coefficients, expected, atol=1e-4)
    np.testing.assert_allclose(fitted.attractor(TIMES), PREDATION, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_uneven_times(seed):
    random = np.random.default_rng(seed)
    kept = random.random(len(TIMES)) < 0.7
    noisy = (PREDATION + random.normal(0, 0.05, PREDATION.shape))[kept]
    fitted = fit_ode(TIMES[kept], noisy, terms=[[(1, 0), (1, 1)], [(0, 1), (1, 1)]])
    np.testing.assert_allclose(fitted.coefficients, [[1.5, -1, 0], [0, 0.8, -2]], rtol=0.03)


def test_picard_iteration_reaches_the_solution():
    growth, t = PolynomialODE([1], [2], 3), np.linspace(0, 1, 201)
    found = iterate(lambda u: growth.apply(t, u), np.zeros(201)).value
    np.testing.assert_allclose([found, growth.attractor(t)], [3 * np.exp(2 * t)] * 2, rtol=1e-7)
    assert growth.collage_distance(t, found) < 1e-9


def test_the_scale_of_the_curve_does_not_matter():
    t = np.linspace(0, 2, 201)
    fitted = fit_ode(t, 1e9 / (1 + 9 * np.exp(-3 * t)))
    np.testing.assert_allclose(fitted.coefficients[0] * [1e-9, 1, 1e9], [0, 3, -3], atol=1e-5)


def test_it_prints_as_equations():
    system = PolynomialODE([(0, 0), (1, 2)], [[1, -2], [0, 0]], [0, 0])
    assert str(system) == "x' = 1 - 2 x y^2\ny' = 0"


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: fit_ode(TIMES[::-1], PREDATION), "increasing"),
        (lambda: fit_ode(TIMES, PREDATION.T), "shape"),
        (lambda: fit_ode(TIMES[:5], PREDATION[:5]), "too few"),
        (lambda: fit_ode(TIMES, PREDATION, 10**6), "lower the degree"),
        (lambda: fit_ode(TIMES, PREDATION, terms=[[(1, -1)], [(1, 1)]]), "exponents"),
        (lambda: PolynomialODE([2], [1], 1).attractor([0, 2]), "blows up"),
    ],
)
def test_bad_fits_are_refused(attempt, complaint):
    with pytest.raises(FwcodeError, match=complaint):
        attempt()
