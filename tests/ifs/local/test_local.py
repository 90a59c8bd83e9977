import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from fwcode import FwcodeError
from fwcode.ifs.functions import lp_distance, sample_function
from fwcode.ifs.local import LocalIFSM, fit_local_ifsm

PLACE = np.array([np.ones((4, 4)), *np.meshgrid(*[(np.arange(4) + 0.5) / 4 - 0.5] * 2)])


@pytest.fixture(scope="module")
def patch(camera):
    return camera[100:228:2, 180:308:2] / 255


def _copy(image, y, x, isometry, size=4):
    parent = image[y : y + 2 * size, x : x + 2 * size].reshape(size, 2, size, 2).mean((1, 3))
    parent = parent.T if isometry & 4 else parent
    return parent[:: -1 if isometry & 2 else 1, :: -1 if isometry & 1 else 1]


def _random_operator(seed, copies, places, centred, strength=1.0):
    rng = np.random.default_rng(seed)
    children = list(itertools.product(range(0, 12, 4), range(0, 16, 4)))
    scalings = strength * rng.uniform(-1, 1, (12, copies, places)) / copies
    scalings[0] = 0
    maps = rng.integers(0, (5, 9), (12, 2)), rng.integers(0, 8, 12)
    return LocalIFSM((12, 16), children, 4, *maps, scalings, rng.random((12, places)), 2, centred)


FORMS = pytest.mark.parametrize("form", list(itertools.product((1, 8), (1, 3), (False, True))))


@FORMS
def test_apply_matches_a_slow_version(form):
    system, u = _random_operator(0, *form), np.random.default_rng(1).random((12, 16))
    place, expected = PLACE[: form[1]], np.zeros(u.shape)
    for k, (y, x) in enumerate(system.children):
        block = 0
        for i, scaling in enumerate(system.scalings[k]):
            copy = _copy(u, *system.parents[k], system.isometries[k] ^ i)
            block += np.tensordot(scaling, place, 1) * (copy - system.centred * copy.mean())
        offset = np.tensordot(system.offsets[k], place, 1)
        expected[y : y + 4, x : x + 4] = block - system.centred * block.mean() + offset
    np.testing.assert_allclose(system.apply(u), expected, atol=1e-12)


@FORMS
def test_influence_applies_the_transpose(form):
    system, (u, r) = _random_operator(2, *form), np.random.default_rng(3).normal(size=(2, 12, 16))
    linear = system.apply(u) - system.apply(0 * u)
    assert np.sum(linear * r) == pytest.approx(np.sum(u * (system.influence(r, depth=1) - r)))


@FORMS
@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_contractivity_bounds_the_matrix_norm(form, p):
    system = _random_operator(4, *form, strength=0.1)
    zero = system.apply(np.zeros((12, 16)))
    matrix = np.array([(system.apply(e.reshape(12, 16)) - zero).ravel() for e in np.eye(192)]).T
    assert np.linalg.norm(matrix, p) <= system.contractivity(p) + 1e-12
    lower, upper = system.collage_bounds(zero, p)
    assert lower <= lp_distance(zero, system.attractor(), p) <= upper


def test_contractivity_counts_the_children_of_each_parent():
    def system(parents):
        return LocalIFSM((16,), np.arange(0, 16, 2), 2, parents, 0, np.full(8, 0.9), np.zeros(8))

    assert system(np.arange(8) // 2 * 4).contractivity(2) == pytest.approx(0.9)
    assert [system(0).contractivity(p) for p in (1, 2)] == pytest.approx([3.6, 1.8])


@pytest.mark.parametrize(
    "fit, errors",
    [("nonnegative", [0.03273, 0.00324, 0.01580]), ("least-squares", [0.02667, 0.00250, 0.01443])],
)
def test_local_sine(fit, errors):
    sine = sample_function(lambda x: np.sin(np.pi * x), 4096)
    systems = [
        fit_local_ifsm(sine, 4096 // n, ratio=r, fit=fit) for n, r in ((4, 2), (8, 2), (8, 4))
    ]
    assert [lp_distance(sine, s.attractor()) for s in systems] == pytest.approx(errors, abs=2e-5)


@pytest.mark.parametrize("fit", ["least-squares", "constrained"])
def test_full_search_finds_the_least_collage_distance(fit, patch):
    image, total = patch[16:48, :32], 0.0
    parents = itertools.product(range(0, 32, 8), range(0, 32, 8), range(8))
    copies = np.array([_copy(image, *parent).ravel() for parent in parents])
    centred = copies - copies.mean(1, keepdims=True)
    for child in image.reshape(8, 4, 8, 4).transpose(0, 2, 1, 3).reshape(-1, 16):
        limits = (
            (-1, 1) if fit == "least-squares" else (0, (child.mean() / copies.mean(1)).clip(0, 1))
        )
        scalings = (centred @ child / np.sum(centred**2, 1)).clip(*limits)
        total += np.sum((scalings[:, None] * centred + child.mean() - child) ** 2, 1).min()
    found = fit_local_ifsm(image, 4, fit=fit).collage_distance(image)
    assert found == pytest.approx(math.sqrt(total / image.size), rel=1e-5)


def test_all_isometries_solve_the_programme_of_equation_104(patch):
    image = patch[24:32, 16:24]
    collage = fit_local_ifsm(image, 4, isometries="all", fit="constrained").apply(image)
    design = np.array([_copy(image, 0, 0, i).ravel() for i in range(8)] + [np.ones(16)]).T
    child = image[:4, 4:].ravel()
    best = minimize(
        lambda x: np.sum((design @ x - child) ** 2),
        np.zeros(9),
        bounds=[(0, 1)] * 9,
        constraints={"type": "ineq", "fun": lambda x: np.sum(child - design @ x)},
        tol=1e-14,
    )
    np.testing.assert_allclose(collage[:4, 4:].ravel(), design @ best.x, atol=1e-5)


def test_place_dependent_maps_solve_equation_115(patch):
    image = patch[24:32, 16:24]
    options = {"place_dependent": True, "isometries": "none", "max_scaling": math.inf}
    design = np.concatenate([PLACE * _copy(image, 0, 0, 0), PLACE]).reshape(6, 16).T
    expected = design @ np.linalg.lstsq(design, image[4:, :4].ravel())[0]
    found = fit_local_ifsm(image, 4, **options).apply(image)
    np.testing.assert_allclose(found[4:, :4].ravel(), expected, atol=1e-8)


def test_richer_searches_and_maps_fit_better(patch):
    def distance(**options):
        return fit_local_ifsm(patch, 4, **options).collage_distance(patch)

    full = distance()
    assert full <= distance(search="fast") < 1.15 * full < distance(search="containing")
    assert max(distance(isometries="all"), distance(place_dependent=True)) < full
    assert full < distance(isometries="none")


@pytest.mark.parametrize("fit", ["least-squares", "constrained"])
def test_refinement_lowers_the_attractors_error(fit, patch):
    plain, refined = (fit_local_ifsm(patch, 4, fit=fit, refine=flag) for flag in (False, True))
    assert lp_distance(patch, refined.attractor()) < 0.99 * lp_distance(patch, plain.attractor())


@pytest.mark.parametrize("zoom", [2, 3])
def test_a_zoomed_attractor_averages_back(zoom, patch):
    system = fit_local_ifsm(patch)
    zoomed = system.zoomed(zoom).attractor().reshape(64, zoom, 64, zoom)
    np.testing.assert_allclose(zoomed.mean((1, 3)), system.attractor(), atol=1e-7)


def test_deblocking_keeps_a_plane_and_softens_steps():
    ramp = sample_function(lambda x, y: x + 2 * y, (32, 32))
    system = fit_local_ifsm(ramp, 4, search="containing", isometries="none")
    np.testing.assert_allclose(system.deblocked(ramp)[4:-4, 4:-4], ramp[4:-4, 4:-4], atol=1e-9)
    steps = replace(system, scalings=np.zeros(64))
    assert lp_distance(steps.deblocked(ramp), ramp) < 0.8 * lp_distance(steps.apply(ramp), ramp)


@pytest.mark.parametrize("search", ["full", "fast", "containing"])
@pytest.mark.parametrize("shape, block", [((12,), 3), ((10, 15), 5), ((4, 4), 2), ((12, 18), 6)])
def test_flat_targets_of_odd_shapes_are_exact(search, shape, block):
    system = fit_local_ifsm(np.full(shape, 7.0), block, search=search, place_dependent=True)
    np.testing.assert_allclose(system.attractor(), 7)


@pytest.mark.parametrize(
    "action, words",
    [
        (lambda: fit_local_ifsm(np.ones((20, 20))), "multiples"),
        (lambda: fit_local_ifsm(np.ones(32), search="best"), "full, containing, fast"),
        (lambda: fit_local_ifsm(np.ones(32), ratio="2"), "whole"),
        (lambda: fit_local_ifsm(-np.ones(32), fit="constrained"), "negative"),
        (lambda: fit_local_ifsm(np.ones((2048, 2048)), 4), "search='fast'"),
        (lambda: LocalIFSM((8,), [0, 4], 4, [0, 1], 0, [1, 1], [0, 0]), "within"),
        (lambda: LocalIFSM((8,), [0, 2], 4, 0, 0, [1, 1], [0, 0]), "overlap"),
        (lambda: LocalIFSM((8,), [0, 4], 4, 0, 2, [1, 1], [0, 0]), "isometries"),
        (lambda: LocalIFSM((8,), [0, 4], 4, 0, 0, [1], [0, 0]), "shape"),
        (lambda: LocalIFSM((8,), [0, 4], 4, 0, 0, [2, 2], [1, 1]).attractor(), "no fixed point"),
    ],
)
def test_refusals(action, words):
    with pytest.raises(FwcodeError, match=words):
        action()
