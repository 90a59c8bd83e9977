import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.functions import IFSM, sample_function
from fwcode.ifs.general import (
    KOCH_CURVE,
    Basis,
    Distribution,
    FourierOperator,
    LebesgueOperator,
    VectorIFS,
    coefficient_map,
    invariant_distribution,
)
from fwcode.ifs.maps import AffineMap

MIXED = IFSM([AffineMap(0.625, 0), AffineMap(-0.5, 1)], [(0.5, 0.2), (-0.4, 0.7)])
RAMP = IFSM([AffineMap(0.5, 0), AffineMap(0.5, 0.5)], [(0.5, 0), (0.5, 0.5)])
CANTOR = IFSM([AffineMap(1 / 3, 0), AffineMap(1 / 3, 2 / 3)], [(1.5, 0)] * 2)
X = sample_function(lambda x: x, 1 << 13)


@pytest.mark.parametrize(
    "basis",
    [
        Basis.cosine(32),
        Basis.legendre(16),
        Basis.haar(32),
        Basis(lambda k, x: np.sqrt(2) * np.sin(np.pi * (k + 1) * x), 8),
    ],
)
def test_coefficients_follow_the_function(basis):
    c = np.random.default_rng(0).normal(size=basis.count)
    operator = coefficient_map(MIXED, basis)
    expected = MIXED.apply(basis.synthesise(c, X)) @ basis.at(X) / len(X)
    np.testing.assert_allclose(operator.apply(c), expected, atol=2e-3)
    assert operator.contractivity <= MIXED.contractivity(2)
    halves = RAMP.apply(basis.synthesise(c, X)) @ basis.at(X) / len(X)
    np.testing.assert_allclose(coefficient_map(RAMP, basis).apply(c), halves, atol=2e-4)


def test_the_fixed_coefficients_are_those_of_the_attractor():
    basis = Basis.haar(16)
    found = coefficient_map(RAMP, basis).attractor()
    np.testing.assert_allclose(found, basis.analyse(lambda x: x), atol=1e-12)


def test_distributions_hold_functions_measures_and_derivatives():
    expected = np.mean(MIXED.attractor(len(X)) * np.exp(X))
    assert invariant_distribution(MIXED)(np.exp) == pytest.approx(expected, abs=1e-6)
    assert invariant_distribution(CANTOR)(np.square) == pytest.approx(3 / 8, abs=1e-10)
    assert Distribution.from_density(np.exp)(lambda x: x) == pytest.approx(1)
    assert Distribution.dirac(0.3, 3)(np.sin) == pytest.approx(np.cos(0.3), abs=1e-6)
    moved = Distribution.dirac(0.3, 1).mapped(CANTOR)
    assert moved(np.sin) == pytest.approx(-(np.cos(0.1) + np.cos(0.1 + 2 / 3)) / 6)


def test_the_fourier_operator_follows_the_function():
    omega, operator = np.array([0, 1, -7.5, 60]), FourierOperator(MIXED)

    def transform(u, frequencies):
        return np.exp(-1j * np.outer(frequencies, X)) @ u / len(X)

    found = operator.apply(lambda w: transform(np.exp(X), w), omega)
    np.testing.assert_allclose(found, transform(MIXED.apply(np.exp(X)), omega), atol=1e-6)
    expected = transform(MIXED.attractor(len(X)), omega)
    np.testing.assert_allclose(operator.attractor(omega), expected, atol=1e-5)


def test_the_cantor_spectrum_is_a_product_of_cosines():
    omega = np.array([0.5, 40, 2 * np.pi * 3**8])
    expected = np.exp(-0.5j * omega) * np.cos(omega[:, None] / 3.0 ** np.arange(1, 40)).prod(1)
    np.testing.assert_allclose(FourierOperator(CANTOR).attractor(omega), expected, atol=1e-9)


def test_the_lebesgue_operator_follows_the_function():
    def integral(u):
        return np.append(0, np.cumsum(u)) / len(u)

    found = LebesgueOperator(MIXED).apply(integral(np.exp(X)))
    np.testing.assert_allclose(found, integral(MIXED.apply(np.exp(X))), atol=1e-12)
    staircase = 4 * LebesgueOperator(CANTOR).attractor(9)
    np.testing.assert_allclose(staircase, [0, 1, 1, 2, 2, 2, 2, 3, 3, 4], atol=1e-9)


@pytest.mark.parametrize("depth", [0, 1, 6])
def test_line_integrals_along_the_koch_curve(depth):
    tangent = KOCH_CURVE.attractor(depth)
    assert tangent.total == pytest.approx([1, 0])
    assert tangent.variation == pytest.approx((4 / 3) ** depth)
    area = np.sqrt(3) / 20 * (1 - (4 / 9) ** depth)
    assert tangent.integrate(lambda x, y: (y, 0)) == pytest.approx(area)
    assert tangent.integrate(lambda x, y: (2 * x + y, x)) == pytest.approx(1)  # a gradient


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: Basis(lambda k, x: np.cos(np.pi * k * x), 4), "not orthonormal"),
        (lambda: FourierOperator(IFSM(RAMP.maps, RAMP.grey_maps, 1)), "no condensation"),
        (lambda: invariant_distribution(IFSM(RAMP.maps, [(3, 0)] * 2)), "no fixed point"),
        (lambda: VectorIFS(KOCH_CURVE.maps, np.eye(2)), "square matrix for each"),
        (lambda: KOCH_CURVE.attractor(1).integrate(lambda x, y: x), "2 components"),
    ],
)
def test_bad_representations_are_refused(attempt, complaint):
    with pytest.raises(FwcodeError, match=complaint):
        attempt()


def test_the_distance_of_densities_is_their_l1_distance():
    ramp, flat = Distribution.from_density(lambda x: 2 * x), Distribution.from_density(np.ones_like)
    assert ramp.distance(flat) == pytest.approx(0.5, rel=0.01)
    assert ramp.distance(ramp) == 0


@pytest.mark.parametrize("derivative", [0, 1])
def test_the_transform_contracts_that_distance(derivative):
    f, g = Distribution.dirac(0.3, derivative), Distribution.from_density(np.exp)
    assert f.mapped(MIXED).distance(g.mapped(MIXED)) <= 1.01 * (
        0.625 * 0.5 + 0.5 * 0.4
    ) * f.distance(g)
