import numpy as np
import pytest
import pywt

from fwcode import FwcodeError
from fwcode.fractal.trees import QUINCUNX, TWIN_DRAGON, BinaryTree, LatticeTree, TileTree
from fwcode.wavelets.dilation import Dilation
from fwcode.wavelets.lattice_filters import filter_bank

CROSS = [0, 1, -1, 1j, -1j]


def random_samples(shape):
    return np.random.default_rng(0).normal(size=shape)


def tree_energy(tree):
    return np.sum(tree.low**2) + sum(np.sum(detail**2) for detail in tree.details)


@pytest.mark.parametrize("wavelet", ["haar", "cdf97", "sym16"])
def test_binary_trees_reconstruct_at_every_length(wavelet):
    for length in range(1, 40):
        tree = BinaryTree.from_signal(signal := random_samples(length), wavelet)
        assert tree.roots(tree.levels) == length
        np.testing.assert_allclose(tree.synthesise(), signal, atol=1e-8)
        empty = BinaryTree.zeros(length, wavelet, tree.levels)
        assert [d.shape for d in empty.details] == [d.shape for d in tree.details]


def test_binary_trees_match_pywavelets():
    tree = BinaryTree.from_signal(signal := random_samples(256), "db3", 4)
    expected = np.concatenate(pywt.wavedec(signal, "db3", "periodization", 4))
    np.testing.assert_allclose(np.concatenate([tree.low, *tree.details], axis=None), expected)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (16, 16), (13, 31)])
@pytest.mark.parametrize(
    ("base", "digits"), [(-1 + 1j, None), (2 + 1j, None), (2 + 1j, CROSS), (2, None)]
)
def test_tiles_are_orthonormal_and_partial_sums_are_tile_means(shape, base, digits):
    tree = TileTree.from_image(image := random_samples(shape), base, digits)
    np.testing.assert_allclose(tree.synthesise(), image, atol=1e-12)
    assert tree_energy(tree) == pytest.approx(np.sum(image**2))
    assert 1 + sum(map(np.count_nonzero, tree.details)) == image.size
    for level in range(tree.levels):
        tiles = tree.addresses // round(abs(base) ** 2) ** (tree.levels - level)
        means = [image[tiles == tile].mean() for tile in tiles.ravel()]
        np.testing.assert_allclose(tree.partial_sum(level).ravel(), means, atol=1e-12)


@pytest.mark.parametrize(("base", "digits"), [(-1 + 1j, [0, 1]), (2 + 1j, CROSS)])
def test_addresses_are_the_last_digits_of_each_pixel(base, digits):
    tree = TileTree.from_image(np.ones((9, 12)), base, digits)
    places = np.unravel_index(tree.addresses, [len(digits)] * tree.levels)
    value = np.polyval(np.array(digits, complex)[np.array(places)], base)
    rest = (np.arange(12) + 1j * np.arange(9)[:, None] - value) / base**tree.levels
    np.testing.assert_allclose(rest, rest.round(), atol=1e-9)


@pytest.mark.parametrize(
    ("dilation", "wavelet", "shape", "levels"),
    [
        (QUINCUNX, "haar", (16, 16), 8),
        (QUINCUNX, "kv8", (12, 40), 4),
        (QUINCUNX, "db3", (8, 8), 6),
        (TWIN_DRAGON, "kv8", (16, 32), 8),
        ([[0, 2], [1, 0]], "sym4", (8, 8), 6),
        ([[2, -1], [1, 2]], "haar", (25, 50), 2),
        ([[2, 0], [0, 2]], "haar", (8, 24), 3),
    ],
)
def test_lattices_are_orthonormal(dilation, wavelet, shape, levels):
    tree = LatticeTree.from_image(image := random_samples(shape), dilation, wavelet)
    assert (tree.levels, tree.roots(levels)) == (levels, image.size)
    np.testing.assert_allclose(tree.synthesise(), image, atol=1e-9)
    assert tree_energy(tree) == pytest.approx(np.sum(image**2))


def test_the_two_algorithms_agree_on_the_twin_dragon():
    image = random_samples((16, 16))
    tiles, lattice = TileTree.from_image(image), LatticeTree.from_image(image, TWIN_DRAGON)
    np.testing.assert_allclose(np.hstack(tiles.details), np.hstack(lattice.details), atol=1e-12)


def test_separable_filters_match_pywavelets():
    low, high = pywt.Wavelet("db2").filter_bank[2:]
    filters = [
        {(x - 1, y - 1): across[x] * down[y] for x in range(4) for y in range(4)}
        for across in (low, high)
        for down in (low, high)
    ]
    tree = LatticeTree.from_image(image := random_samples((8, 12)), 2 * np.eye(2), filters, 1)
    expected, details = pywt.dwt2(image, "db2", "periodization")
    np.testing.assert_allclose(tree.low, expected.ravel())
    np.testing.assert_allclose(tree.details[0], np.reshape(details, (3, -1)))


def test_the_quincunx_filter_has_two_vanishing_moments():
    offsets, (_, high) = filter_bank("kv8", Dilation(QUINCUNX))
    np.testing.assert_allclose([high.sum(), *(high @ offsets)], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: TileTree.from_image(np.ones((4, 4)), 1j), "modulus over 1"),
        (lambda: TileTree.from_image(np.ones((4, 4)), -1 + 1j, [0, 2]), "no two the same"),
        (lambda: TileTree.from_image(np.ones((1, 9000))), "squarer"),
        (lambda: TileTree.from_image(np.ones((4, 4, 3))), "one channel"),
        (lambda: LatticeTree.from_image(np.ones((5, 4))), "crop or pad"),
        (lambda: LatticeTree.from_image(np.ones((4, 4)), [[2, 0], [0, 1]]), "expands"),
        (lambda: LatticeTree.from_image(np.ones((4, 4)), wavelet="bior2.2"), "orthogonal"),
        (lambda: LatticeTree.from_image(np.ones((4, 4)), wavelet={(0, 0): 2}), "orthonormal"),
        (lambda: BinaryTree.from_signal([1, 2]).partial_sum(2), "from 0 to 1"),
    ],
)
def test_bad_trees_are_refused(attempt, complaint):
    with pytest.raises(FwcodeError, match=complaint):
        attempt()
