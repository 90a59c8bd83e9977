import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.functions.dyadic import dyadic_maps
from fwcode.ifs.measures import EXAMPLES, IFS, AffineMap, Atoms, invariant_measure
from fwcode.ifs.moments import (
    MomentTable,
    complex_moment,
    dragon_system,
    exact_moments,
    fit_dragon,
    moment_collage,
    moment_distance,
    moment_operator,
    picture_moments,
)
from fwcode.ifs.moments.table import displacement_moments


def test_closed_forms():
    raw = exact_moments(EXAMPLES["snowflake"]).raw[(1, 2, 1, 3, 2), (0, 0, 1, 0, 2)]
    np.testing.assert_allclose(raw, [1 / 2, 23 / 80, 1 / 4, 29 / 160, 2609 / 32000], atol=1e-14)
    raw = exact_moments(EXAMPLES["stroke"]).raw[(1, 0, 1), (0, 1, 1)]
    np.testing.assert_allclose(raw, [0.3713043, 0.5466780, 0.2120971], atol=1e-7)
    cantor = exact_moments(IFS.homogeneous(1 / 3, [0, 2 / 3]), 3)
    np.testing.assert_allclose(cantor.raw, [1, 1 / 2, 3 / 8, 5 / 16])
    lebesgue = 1 / np.arange(1, 8)
    np.testing.assert_allclose(picture_moments(np.ones((3, 2)), 6).raw, np.outer(*[lebesgue] * 2))


def test_turning_maps_against_a_deep_iterate():
    random = np.random.default_rng(0)
    system = IFS([AffineMap(random.uniform(-0.25, 0.25, (2, 2)), [i, 1]) for i in (0, 1)], [1, 2])
    atoms = Atoms([[0, 0]])
    for _ in range(14):
        atoms = atoms.mapped(system)
    x, y = (np.vander(column, 4, increasing=True) for column in atoms.points.T)
    np.testing.assert_allclose(exact_moments(system, 3).raw, x.T * atoms.masses @ y, atol=1e-5)


def test_a_picture_has_the_moments_of_its_system():
    drawn = picture_moments(invariant_measure(EXAMPLES["stroke"], 128), 5)
    np.testing.assert_allclose(drawn.raw, exact_moments(EXAMPLES["stroke"], 5).raw, atol=1e-4)


def test_equation_14_gives_the_displacements_moments():
    stroke = EXAMPLES["stroke"]
    x, y = (np.vander(column, 8, increasing=True) for column in stroke.displacements.T)
    nu = displacement_moments(exact_moments(stroke, 7).raw, stroke.scaling)
    np.testing.assert_allclose(nu, x.T * stroke.probabilities @ y, atol=1e-13)


def test_twin_dragon():
    moments = exact_moments(EXAMPLES["twin-dragon"], 4)
    assert complex_moment(moments, 2) == pytest.approx(0.2 - 0.4j, abs=1e-12)
    assert complex_moment(moments, 4) == pytest.approx(0.04 - 0.48j, abs=1e-12)
    assert fit_dragon(moments) == pytest.approx((0.5 + 0.5j, 1))
    other = exact_moments(dragon_system(0.3 - 0.6j, 2 + 1j), 4)
    assert fit_dragon(other) == pytest.approx((0.3 - 0.6j, 2 + 1j))
    picture = invariant_measure(EXAMPLES["twin-dragon"], 128) > 2e-5  # the bare region
    assert fit_dragon(picture_moments(picture, 4))[0] == pytest.approx(0.5 + 0.5j, abs=0.01)


def test_the_operator_fixes_the_invariant_moments():
    system = IFS([AffineMap(0.4, 0), AffineMap(-0.3, 1)], [1, 3])
    g = exact_moments(system, 8).raw
    np.testing.assert_allclose(moment_operator(system, 8) @ g, g)


def test_collage_finds_known_probabilities_and_drops_idle_maps():
    snowflake = EXAMPLES["snowflake"]
    maps = [*snowflake.maps, AffineMap(1 / 3, [0, 0])]
    found, distance = moment_collage(exact_moments(snowflake, 6), maps)
    np.testing.assert_allclose(found.probabilities, [*snowflake.probabilities, 0], atol=1e-9)
    assert distance < 1e-12


def test_collage_improves_with_more_maps_and_obeys_its_bound():
    target, distances = MomentTable([6 / ((n + 2) * (n + 3)) for n in range(21)]), []
    for count in (2, 6, 14):
        system, distance = moment_collage(target, dyadic_maps(count))
        bound = distance / (1 - system.contractivity**0.5)
        assert moment_distance(exact_moments(system, 20), target) <= bound
        distances.append(distance)
    assert distances[0] > 3 * distances[1] > 9 * distances[2]


def test_moment_distance_is_a_metric_where_the_printed_one_is_not():
    a, b, c = (MomentTable(x ** np.arange(20)) for x in (0.0, 0.1, 0.2))
    assert moment_distance(a, c) == pytest.approx(0.0404**0.5, abs=1e-3)
    assert moment_distance(a, c) <= moment_distance(a, b) + moment_distance(b, c)


@pytest.mark.parametrize(
    "work",
    [
        lambda: picture_moments(np.zeros((4, 4))),
        lambda: picture_moments(np.ones((4, 4, 3))),
        lambda: picture_moments(np.ones((4, 4)), 100),
        lambda: exact_moments(IFS.homogeneous(1.0, [0, 1])),
        lambda: fit_dragon(picture_moments(np.ones((4, 4)), 4)),
        lambda: moment_collage(picture_moments(np.ones(4)), EXAMPLES["fern"].maps),
    ],
)
def test_refusals(work):
    with pytest.raises(FwcodeError):
        work()
