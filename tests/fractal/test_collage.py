import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fwcode
from fwcode import FwcodeError, Quadtree
from fwcode.fractal.collage import best_parents, fit_collage
from fwcode.fractal.subtree_map import SubtreeMap


def random_tree(shape, seed=0):
    return Quadtree.from_image(np.random.default_rng(seed).normal(size=shape), "haar")


def random_map(tree, parent_level, child_level, largest=1.0):
    random, shape = np.random.default_rng(1), (3, *tree.low_shape(child_level))
    parents = random.integers(np.prod(tree.low_shape(parent_level)), size=shape, dtype=np.int32)
    scalings = random.uniform(-largest, largest, shape).astype(np.float32)
    return SubtreeMap(parent_level, child_level, parents, scalings)


def slow_collage(collage, tree):
    out, columns = tree.copy(), tree.low_shape(collage.parent_level)[1]
    for level, subband in itertools.product(range(collage.child_level, tree.levels), range(3)):
        side, source = 2 ** (level - collage.child_level), tree.band(level - collage.gap, subband)
        for y, x in np.ndindex(tree.band(level, subband).shape):
            root = subband, y // side, x // side
            row, column = divmod(collage.parents[root], columns)
            row, column = row * side + y % side, column * side + x % side
            inside = row < source.shape[0] and column < source.shape[1]
            out.band(level, subband)[y, x] = inside and collage.scalings[root] * source[row, column]
    return out


@settings(max_examples=40)
@given(st.integers(1, 21), st.integers(9, 21), st.sampled_from([(0, 1), (1, 2), (0, 2), (1, 3)]))
def test_the_map_copies_what_eq_70_says_at_any_size(height, width, levels):
    tree = random_tree((height, width))
    collage = random_map(tree, *levels)
    assert np.allclose(collage.apply(tree).coefficients, slow_collage(collage, tree).coefficients)


@pytest.mark.parametrize(("levels", "steps"), [((1, 2), 4), ((0, 2), 2), ((1, 3), 2)])
def test_iteration_ends_at_the_attractor_even_when_not_contractive(levels, steps):
    tree = iterate = random_tree((64, 64))
    collage = random_map(tree, *levels, largest=5)
    for _ in range(steps):
        assert not np.allclose(iterate.coefficients, collage.attractor(tree).coefficients)
        iterate = collage.apply(iterate)
    assert np.array_equal(iterate.coefficients, collage.attractor(tree).coefficients)


def test_contractivity_is_eq_71_and_damping_lowers_it_by_level():
    collage = SubtreeMap(0, 2, np.zeros((3, 4, 4), np.int32), np.full((3, 4, 4), -0.2, np.float32))
    assert collage.contractivity == pytest.approx(0.8)
    assert collage.damped(0.5).contractivity == pytest.approx(0.4)


@pytest.mark.parametrize("bound", [np.inf, 0.3])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_search_finds_the_least_error(bound, weighted):
    random = np.random.default_rng(2)
    children, parents = random.normal(size=(20, 6)), random.normal(size=(30, 6))
    weights = random.uniform(size=children.shape) if weighted else np.ones(children.shape)
    found = best_parents(children, parents, weights if weighted else None, bound)
    for child, weight, index, scaling in zip(children, weights, *found, strict=True):
        fits = [np.clip(weight * child @ p / (weight * p @ p), -bound, bound) for p in parents]
        errors = [weight @ (child - a * p) ** 2 for a, p in zip(fits, parents, strict=True)]
        assert index == np.argmin(errors)
        assert scaling == pytest.approx(fits[index], rel=1e-5)


def test_an_attractor_is_recovered_and_masked_damage_is_ignored():
    coarse = random_tree((64, 64))
    tree = random_map(coarse, 2, 3).attractor(coarse)
    damaged, mask = tree.copy(), np.ones(tree.shape, bool)
    damaged.coefficients[32::3, ::5], mask[32::3, ::5] = 100, False
    for collage in fit_collage(tree, 2, 3), fit_collage(damaged, 2, 3, weights=mask):
        assert np.allclose(collage.attractor(coarse).coefficients, tree.coefficients, atol=1e-5)


def test_common_maps_agree_across_subbands_and_tiles_keep_parents_overhead():
    collage = fit_collage(random_tree((64, 48)), 3, 4, common=True, tile=4)
    assert (collage.parents == collage.parents[0]).all()
    assert (collage.scalings == collage.scalings[0]).all()
    parent_places = np.array(np.divmod(collage.parents[0], 6))
    assert np.array_equal(parent_places // 4, np.indices((16, 12)) // 8)


def test_a_flat_image_has_zero_scalings():
    assert fit_collage(Quadtree.from_image(np.zeros((16, 16))), 1, 2).contractivity == 0


@pytest.mark.parametrize(
    ("levels", "options", "message"),
    [
        ((2, 2), {}, "parent_level < child_level < 4"),
        ((3, 4), {}, "parent_level < child_level < 4"),
        ((1, 2), {"weights": np.ones(3)}, "weights"),
        ((1, 2), {"tile": 0}, "tile"),
        ((1, 2), {"max_scaling": -1}, "max_scaling"),
    ],
)
def test_bad_arguments_are_named(levels, options, message):
    with pytest.raises(FwcodeError, match=message):
        fit_collage(random_tree((16, 16)), *levels, **options)


def test_a_map_refuses_a_tree_of_another_size():
    with pytest.raises(FwcodeError, match="children"):
        random_map(random_tree((16, 16)), 1, 2).apply(random_tree((16, 8)))


@pytest.mark.parametrize(
    ("wavelet", "common", "expected"),
    [("haar", False, 32.57), ("sym8", False, 34.15), ("haar", True, 30.22), ("sym8", True, 31.21)],
)
def test_lena_at_levels_5_and_6(corpus, wavelet, common, expected):
    lena = fwcode.read_image(corpus / "classic" / "lena.pgm")
    tree = Quadtree.from_image(lena, wavelet)
    decoded = fit_collage(tree, 5, 6, common=common).attractor(tree).to_image()
    assert fwcode.psnr(lena, np.clip(np.rint(decoded), 0, 255)) == pytest.approx(expected, abs=0.05)
