import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.fractal.trees import (
    BinaryTree,
    LatticeTree,
    TileTree,
    TreeMap,
    apply_haar_ifsm,
    fit_tree_map,
)

NOISE = np.random.default_rng(0).normal(size=(24, 24))
TREES = {
    "binary": BinaryTree.from_signal(NOISE.ravel()[:501]),
    "dragon": TileTree.from_image(NOISE[:19]),
    "five": TileTree.from_image(NOISE, 2 + 1j),
    "quincunx": LatticeTree.from_image(NOISE, wavelet="kv8"),
}


def flat_details(tree):
    return np.concatenate(tree.details, axis=None)


def test_eq_59_is_the_ifsm_on_samples():
    f = NOISE[:2, :16].ravel()
    halved = f.reshape(-1, 2).mean(axis=1)
    tree = apply_haar_ifsm(BinaryTree.from_signal(f, "haar"), (0.6, -0.3), (0.2, 1))
    np.testing.assert_allclose(tree.synthesise(), np.r_[0.6 * halved + 0.2, 1 - 0.3 * halved])


def test_the_attractor_is_the_table_of_eq_92():
    coarse = BinaryTree(np.zeros(1), (np.ones((1, 1)), np.zeros((1, 2)), np.zeros((1, 4))))
    assert TreeMap(0, 1, [0, 0], [2, 3]).attractor(coarse).details[2].tolist() == [[4, 6, 6, 9]]


@pytest.mark.parametrize("tree", TREES.values(), ids=TREES)
def test_attractors_are_fixed_and_collages_contract_as_stated(tree):
    fitted = fit_tree_map(tree, 1, 2, max_scaling=0.5)
    assert np.abs(fitted.scalings).max() <= 0.5
    attractor = fitted.attractor(tree)
    np.testing.assert_allclose(flat_details(fitted.apply(attractor)), flat_details(attractor))
    moved = flat_details(fitted.apply(tree)) - flat_details(attractor)
    apart = flat_details(tree) - flat_details(attractor)
    assert np.linalg.norm(moved) <= fitted.contractivity * np.linalg.norm(apart)


@pytest.mark.parametrize(
    "tree",
    [
        BinaryTree.from_signal(NOISE[:16, :16].ravel()),
        TileTree.from_image(NOISE[:16, :16]),
        TileTree.from_image(NOISE[:16, :16], 2),
        TREES["quincunx"],
    ],
)
def test_the_collage_recovers_a_map_from_its_attractor(tree):
    random, shape = np.random.default_rng(1), (len(tree.details[0]), tree.roots(2))
    true = TreeMap(1, 2, random.integers(tree.roots(1), size=shape), random.uniform(0.3, 1, shape))
    fitted = fit_tree_map(true.attractor(tree), 1, 2)
    np.testing.assert_array_equal(fitted.parents, true.parents)
    np.testing.assert_allclose(fitted.scalings, true.scalings, rtol=1e-6)


def test_a_pool_keeps_parents_over_their_children():
    fitted = fit_tree_map(TREES["binary"], 4, 6, pool=3)
    np.testing.assert_array_equal(fitted.parents[0] // 3, np.arange(63) // 12)


def test_mismatched_maps_are_refused():
    with pytest.raises(FwcodeError, match="needs parents of shape"):
        TreeMap(1, 2, [0, 1, 2, 0], [1, 1, 1, 1]).apply(TREES["binary"])
    with pytest.raises(FwcodeError, match="parent_level < child_level"):
        fit_tree_map(TREES["binary"], 3, 3)
    with pytest.raises(FwcodeError, match="Haar basis"):
        apply_haar_ifsm(TREES["binary"], (1, 1), (0, 0))
