import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.stats import entropy

import fwcode
from fwcode import FwcodeError, Quadtree, parts

SHAPES = arrays.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=5)


def encoded(*arguments, **options):
    encoder = parts.RangeEncoder()
    encoder.code(*arguments, **options)
    return encoder.finish()


@st.composite
def calls(draw):
    shape = draw(SHAPES)
    values, where = (draw(arrays.arrays(kind, shape)) for kind in (np.int32, bool))
    contexts = draw(arrays.arrays(np.int16, shape, elements=st.integers(0, 40)))
    return values, contexts, where, draw(st.sampled_from("ab"))


@settings(max_examples=60, deadline=None)
@given(st.lists(calls(), max_size=4))
def test_any_arrays_come_back(sequence):
    encoder = parts.RangeEncoder()
    for values, contexts, where, model in sequence:
        encoder.code(values, contexts, where=where, model=model)
    decoder = parts.RangeDecoder(encoder.finish())
    for values, contexts, where, model in sequence:
        decoded = decoder.code(~values, contexts, where=where, model=model)
        np.testing.assert_array_equal(decoded, values * where, strict=True)


def test_a_long_array_of_the_largest_values_comes_back():
    values = np.random.default_rng(0).integers(-(2**31), 2**31, (200, 300)).T
    assert np.array_equal(parts.RangeDecoder(encoded(values)).code(0 * values), values)


def test_any_constant_is_all_but_free():
    assert max(len(encoded(np.full(10_000, value))) for value in (0, -5, 200, 10**9)) < 120


def test_the_size_is_near_the_entropy_given_the_contexts():
    random = np.random.default_rng(0)
    contexts = random.integers(0, 2, 200_000)
    values = random.geometric(np.where(contexts, 0.2, 0.9)) - 1
    ideal = sum(
        (contexts == c).sum() * entropy(np.bincount(values[contexts == c]), base=2) for c in (0, 1)
    )
    assert (
        ideal < 8 * len(encoded(values, contexts)) < 1.02 * ideal < 0.9 * 8 * len(encoded(values))
    )


@settings(max_examples=40, deadline=None)
@given(st.binary(max_size=60) | st.just(b"\xff" * 999))
def test_any_bytes_decode_to_a_tree_or_a_refusal(data):
    layout = Quadtree.from_image(np.zeros((20, 33)))
    decoder, partition = parts.RangeDecoder(data), parts.blank_partition(layout, 8)
    for nodes in partition.levels[1:]:
        for array in (nodes.kinds, nodes.parents, nodes.scalings, nodes.values):
            array[:] = decoder.code(array)
    try:
        assert np.isfinite(partition.attractor(layout).coefficients).all()
    except FwcodeError as error:
        assert "parent that does not exist" in str(error)


@pytest.mark.parametrize("dead_zone", [0, 0.15, 0.5])
def test_the_quantiser_errs_by_no_more_than_its_thresholds(dead_zone):
    values = np.linspace(-50, 50, 10_001)
    errors = np.abs(parts.dequantise(parts.quantise(values, 4, dead_zone), 4) - values)
    assert errors.max() == pytest.approx(4 * (0.5 + dead_zone), abs=0.011)


def test_the_search_is_that_of_fw_collage(camera):
    image = camera[:256, 100:356]
    data = fwcode.encode(image, "fw-collage", bpp=0.3)
    facts, tree = fwcode.info(data), Quadtree.from_image(image.astype(np.float32) - 127.5)
    partition = parts.search_partition(tree, facts["step"])
    counts = np.bincount(np.concatenate([nodes.kinds.ravel() for nodes in partition.levels]))
    assert counts[parts.SPLIT] == pytest.approx(facts["split"], 0.01)
    decoded = partition.attractor(tree).to_image() + 127.5
    expected = fwcode.psnr(image, fwcode.decode(data))
    assert fwcode.psnr(image, decoded.clip(0, 255)) == pytest.approx(expected, abs=0.05)
    for level, nodes in enumerate(partition.levels):
        assert np.array_equal(
            nodes.kinds != parts.ABSENT, partition.above(level).kinds == parts.SPLIT
        )
    assert not parts.search_partition(tree, facts["step"], maps=False).maps()


FLAT = Quadtree.from_image(np.ones((8, 8)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: encoded([0.5]), "must be integers, not float64"),
        (lambda: encoded([2**31]), "values must be from"),
        (lambda: encoded([1], [-1]), "contexts must be from 0 to 1023"),
        (lambda: encoded([1, 2], where=[1, 0, 1]), r"where has shape \(3,\)"),
        (lambda: parts.RangeDecoder("text"), "takes bytes"),
        (lambda: parts.quantise([np.nan], 1), "finite"),
        (lambda: parts.quantise([1e9], 1e-9), "too fine"),
        (lambda: parts.quantise([1], 0), "positive number"),
        (lambda: parts.search_partition(Quadtree.from_image(np.ones((8, 8)), levels=1), 1), "full"),
        (lambda: parts.search_partition(Quadtree(np.full((2, 2), np.nan), 1), 1), "finite"),
        (lambda: parts.blank_partition(FLAT, np.nan), "positive number"),
        (lambda: parts.blank_partition(FLAT, 1).attractor(Quadtree(np.ones((9, 9)), 4)), "shape"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(FwcodeError, match=message):
        call()
