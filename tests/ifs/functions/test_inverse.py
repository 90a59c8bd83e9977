import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.functions import (
    DyadicIFSM,
    dyadic_maps,
    fit_dyadic_ifsm,
    fit_ifsm,
    lp_distance,
    sample_function,
)

SINE = sample_function(lambda x: np.sin(np.pi * x), 1 << 14)
ROOT = sample_function(np.sqrt, 1 << 14)
SINE_MAPS = {
    2: {0: (0.201957, 0.508050), 1: (0.201957, 0.508050)},
    6: dict.fromkeys((0, 1), (0.19914, 0.24615)) | dict.fromkeys((3, 4), (0.02794, 0.50960)),
    14: dict.fromkeys((0, 1), (0.19990, 0.11929))
    | dict.fromkeys((3, 4), (0.02707, 0.50964))
    | dict.fromkeys((7, 12), (0, 0.25274))
    | dict.fromkeys((9, 10), (0.00713, 0.24924)),
}


def _parameters(system):
    return np.array([(grey.scaling, grey.offset) for grey in system.grey_maps])


@pytest.mark.parametrize(
    "count, collage, error", [(2, 0.30142, 0.30776), (6, 0.14588, 0.14913), (14, 0.07241, 0.07405)]
)
def test_sine_keeps_only_the_papers_maps(count, collage, error):
    system, kept = fit_ifsm(SINE, count), sorted(SINE_MAPS[count])
    assert list(system.maps) == [dyadic_maps(count)[k] for k in kept]
    np.testing.assert_allclose(_parameters(system), [SINE_MAPS[count][k] for k in kept], atol=2e-5)
    assert system.collage_distance(SINE) == pytest.approx(collage, abs=2e-5)
    assert lp_distance(SINE, system.attractor(len(SINE))) == pytest.approx(error, abs=1e-4)


@pytest.mark.parametrize("count, error", [(2, 0.01191), (6, 0.00541), (14, 0.00242)])
def test_square_root(count, error):
    system = fit_ifsm(ROOT, count)
    assert lp_distance(ROOT, system.attractor(len(ROOT))) == pytest.approx(error, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_constrained_fit_keeps_the_mass_and_contracts(seed):
    target = np.random.default_rng(seed).random((16, 24)).cumsum(1) ** 4
    system = fit_ifsm(target, 20)
    assert _parameters(system).min() >= 0
    assert system.apply(target).mean() == pytest.approx(target.mean(), rel=1e-6)
    assert system.contractivity(1) < 1


def test_least_squares_finds_negative_parameters():
    falling = sample_function(lambda x: -x, 64)
    system = fit_ifsm(falling, 2, fit="least-squares")
    np.testing.assert_allclose(_parameters(system), [(0.5, 0), (0.5, -0.5)], atol=1e-9)


def test_place_dependent_maps_fit_a_parabola():
    target = sample_function(lambda x: 4 * x * (1 - x), 512)
    assert fit_ifsm(target, 2, fit="least-squares").collage_distance(target) > 0.1
    assert fit_ifsm(target, 2, fit="least-squares", degree=1).collage_distance(target) < 1e-5


def test_a_zero_target_has_a_zero_attractor():
    assert not fit_ifsm(np.zeros(8), 6).attractor(8).any()


@pytest.mark.parametrize("case", ["sine", "root", "image"])
def test_the_iterative_solver_agrees_with_the_exact_one(case, camera):
    image = camera[::8, ::8] / 255
    target, depth, count = {"sine": (SINE, 3, 14), "root": (ROOT, 2, 6), "image": (image, 3, 84)}[
        case
    ]
    exact, quick = fit_ifsm(target, count), fit_dyadic_ifsm(target, depth)
    if case == "sine":
        np.testing.assert_allclose(quick.scalings[1], [0, 0.02707, 0.02707, 0], atol=1e-4)
    assert lp_distance(quick.apply(target), target) < 1.005 * exact.collage_distance(target)


def test_dyadic_iteration_ends_whatever_the_scalings():
    rng = np.random.default_rng(0)
    system = DyadicIFSM([5 * rng.random((2, 2)), 5 * rng.random((2, 4))], rng.random((2, 4)))
    u = system.attractor((16, 64))
    np.testing.assert_allclose(system.apply(u), u, atol=1e-6)
    np.testing.assert_allclose(u.reshape(2, 8, 4, 16).mean((1, 3)), system.means, atol=1e-9)


@pytest.mark.parametrize(
    "action, words",
    [
        (lambda: fit_ifsm(-SINE, 2), "negative"),
        (lambda: fit_ifsm(np.sin, 2), "sample_function"),
        (lambda: fit_ifsm(SINE, 5000), "fit_dyadic_ifsm"),
        (lambda: fit_ifsm(SINE, dyadic_maps(4, 2)), "dimensions"),
        (lambda: fit_dyadic_ifsm(np.ones(12), 3), "multiples"),
    ],
)
def test_refusals(action, words):
    with pytest.raises(FwcodeError, match=words):
        action()
