import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from fwcode import FwcodeError, Quadtree


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from(["cdf97", "haar", "sym8", "db3"]))
def test_any_wavelet_reconstructs_any_size(height, width, wavelet):
    plane = np.random.default_rng(height).normal(size=(height, width))
    tree = Quadtree.from_image(plane, wavelet)
    assert tree.coefficients.shape == plane.shape
    np.testing.assert_allclose(tree.to_image(), plane, atol=1e-8)


def test_named_wavelets_are_those_of_pywavelets():
    plane = np.random.default_rng(0).normal(size=(32, 64))
    tree = Quadtree.from_image(plane, "db2", levels=3)
    low, *levels = pywt.wavedec2(plane, "db2", "periodization", 3)
    np.testing.assert_allclose(tree.low, low)
    for level, bands in enumerate(levels):
        np.testing.assert_allclose(tree.bands(level), bands, atol=1e-12)


@pytest.mark.parametrize("shape", [(16, 16), (13, 22)])
def test_parents_children_and_subtrees_agree(shape):
    tree = Quadtree(np.arange(np.prod(shape), dtype=float).reshape(shape), 3)

    def descendants(node):
        return [tree[node]] + [
            value for child in tree.children(node) for value in descendants(child)
        ]

    for subband in range(3):
        for place in np.ndindex(tree.band(0, subband).shape):
            node = (0, subband, *place)
            assert tree.parent(node) is None
            assert all(tree.parent(child) == node for child in tree.children(node))
            blocks = np.concatenate([block.ravel() for block in tree.subtree(node)])
            # A block may also hold coefficients whose parent is past the end of its band.
            assert set(blocks) >= set(descendants(node))
            assert shape != (16, 16) or len(blocks) == len(descendants(node)) == 21


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Quadtree.from_image(np.ones((4, 4)), "nope"), "unknown wavelet"),
        (lambda: Quadtree.from_image(np.ones((4, 4, 3))), "2-D"),
        (lambda: Quadtree.from_image(np.ones((4, 4)), levels=3), "0 to 2 levels"),
        (lambda: Quadtree.from_image(np.ones((4, 4))).band(2, 0), "no subband"),
        (lambda: Quadtree.from_image(np.ones((4, 4))).parent((1, 0, 2, 0)), "no coefficient"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(FwcodeError, match=words):
        make()
