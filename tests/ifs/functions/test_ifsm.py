import math

import numpy as np
import pytest
import pywt

from fwcode import FwcodeError
from fwcode.ifs.functions import (
    IFSM,
    AffineGreyMap,
    GreyMap,
    dyadic_maps,
    lp_distance,
    sample_function,
    scaling_function_ifsm,
)
from fwcode.ifs.maps import AffineMap

HALVES = dyadic_maps(2)
THIRDS = [AffineMap(1 / 3, i / 3) for i in range(3)]
RAMP = IFSM(HALVES, [(0.5, 0), (0.5, 0.5)])
FIGURE_1 = IFSM(
    [AffineMap(0.4, 0), AffineMap(0.5, 0.25), AffineMap(0.5, 0.5)],
    [(0.5, 0), GreyMap(np.sin, 1), (0.5, 0.5)],
)


def test_overlapping_copies_add_up():
    def parabola(x):
        return 4 * x * (1 - x)

    def by_hand(x):
        first = np.where(x < 0.4, 0.5 * parabola(x / 0.4), 0)
        second = np.where(abs(x - 0.5) < 0.25, np.sin(parabola(2 * x - 0.5)), 0)
        return first + second + np.where(x > 0.5, 0.5 * parabola(2 * x - 1) + 0.5, 0)

    found = FIGURE_1.apply(sample_function(parabola, 4000))
    np.testing.assert_allclose(found, sample_function(by_hand, 4000), atol=2e-4)


def test_example_1_contracts_in_l1_only():
    assert FIGURE_1.contractivity(1) == pytest.approx(0.95)
    assert FIGURE_1.contractivity(2) > 1
    assert FIGURE_1.attractor(4096).mean() == pytest.approx(1.1851, abs=2e-3)


def test_example_3_contracts_up_to_the_corrected_exponent():
    system = IFSM(THIRDS, [(0.25, 0), (0.25, 0), (2, 0)])
    factors = [system.contractivity(p) for p in (1, 1.44998, 2, math.inf)]
    assert factors == pytest.approx([0.83333, 1, 1.17260, 2], abs=1e-5)


def test_moments_of_the_staircase_and_the_ramp():
    staircase = IFSM(THIRDS, [(0.5, 0), (0, 0.5), (0.5, 0.5)])
    assert staircase.moments(2) == pytest.approx([1 / 2, 5 / 16, 11 / 48], abs=1e-15)
    assert RAMP.moments(30) == pytest.approx(1 / (np.arange(31) + 2), abs=1e-15)


@pytest.mark.parametrize("condensation", [0.0, 0.3, [[0, 1, 2], [3, 1, 0]], lambda x, y: x * y * y])
def test_moments_in_the_plane_match_the_attractor(condensation):
    maps = [
        AffineMap([[0, 0.5], [-0.4, 0]], [0.1, 0.9]),
        AffineMap([[0.4, 0.2], [-0.2, 0.4]], [0.3, 0.3]),
        AffineMap([-0.5, 0.3], [1, 0]),
    ]
    system = IFSM(maps, [(0.8, 0.2), (-0.5, 1), (1.2, 0.5)], condensation)
    u = system.attractor((96, 120))
    expected = [
        [
            np.mean(u * sample_function(lambda x, y, h=h, k=k: x**h * y**k, u.shape))
            for k in range(3)
        ]
        for h in range(3)
    ]
    np.testing.assert_allclose(system.moments(2), expected, rtol=1e-3)


def test_condensation_and_place_dependence_give_closed_forms():
    x = sample_function(lambda x: x, 1024)
    takagi = IFSM(HALVES, [(0.25, 0)] * 2, lambda x: np.minimum(x, 1 - x))
    np.testing.assert_allclose(takagi.attractor(1024), 2 * x * (1 - x), atol=1e-6)
    square = IFSM(
        HALVES,
        [(0.25, 0), GreyMap(lambda t, x: (t + 2 * x + 1) / 4, 0.25, place_dependent=True)],
    )
    np.testing.assert_allclose(square.attractor(1024), x**2, atol=1e-6)
    assert IFSM(HALVES, [AffineGreyMap(lambda x: x / 2)] * 2).contractivity(2) == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_the_bounds_hold_for_random_systems(seed, p):
    rng = np.random.default_rng(seed)
    maps = [AffineMap(s, rng.uniform(max(-s, 0), min(1 - s, 1))) for s in rng.uniform(-0.7, 0.7, 3)]
    system = IFSM(maps, rng.uniform(-0.33, 0.33, (3, 2)))
    u, v = rng.normal(size=(2, 200))
    moved = lp_distance(system.apply(u), system.apply(v), p)
    assert moved <= system.contractivity(p) * lp_distance(u, v, p)
    lower, upper = system.collage_bounds(u, p)
    assert lower <= lp_distance(u, system.attractor(200), p) <= upper


@pytest.mark.parametrize(
    "action, words",
    [
        (lambda: IFSM([], []), "non-empty"),
        (lambda: IFSM(HALVES, [(1, 0)]), "one grey map for each"),
        (lambda: IFSM(HALVES, [np.sin, np.sin]), "GreyMap"),
        (lambda: IFSM([AffineMap(0.5, 0.7)], [(1, 0)]), "within"),
        (lambda: IFSM(HALVES, [(3, 1)] * 2).attractor(8), "no fixed point"),
        (lambda: RAMP.apply(np.ones((4, 4))), "axes"),
        (lambda: RAMP.attractor(0), "positive"),
        (lambda: RAMP.contractivity(0.5), "from 1 up"),
        (lambda: FIGURE_1.moments(2), "affine"),
    ],
)
def test_refusals(action, words):
    with pytest.raises(FwcodeError, match=words):
        action()


@pytest.mark.parametrize("name", ["haar", "db2", "db4", "sym5"])
def test_a_scaling_function_is_an_attractor(name):
    wavelet = pywt.Wavelet(name)
    length = wavelet.dec_len - 1
    phi, _, x = wavelet.wavefun(level=12)
    means = np.interp((np.arange(4096 * length) + 0.5) / 4096, x, phi).reshape(-1, 256).mean(1)
    ours = scaling_function_ifsm(name).attractor(16 * length) / length
    np.testing.assert_allclose(ours, means, atol=0.01)


def test_the_start_chooses_among_fixed_points():
    system = scaling_function_ifsm("db2")
    assert system.attractor(100).mean() == pytest.approx(1)
    np.testing.assert_allclose(system.attractor(48, start=3), 3 * system.attractor(48), atol=1e-9)
    assert not system.attractor(48, start=0).any()
    np.testing.assert_allclose(RAMP.attractor(8, start=np.cos), RAMP.attractor(8), atol=1e-9)
    for wrong in ("db99", [1, 0.5]):
        with pytest.raises(FwcodeError, match=r"PyWavelets|sum to 2"):
            scaling_function_ifsm(wrong)
