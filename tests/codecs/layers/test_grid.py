"""The fixed grid and `relative_error`. Bounds are checked in exact fractions where it matters."""

import struct
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fwcode
from fwcode.codecs.layers.bitmap import pack_mask, read_mask
from fwcode.codecs.layers.grid import HIGHEST_INDEX, CellRounding, FixedGrid
from fwcode.codecs.layers.gridding import put_on_grid
from fwcode.codecs.layers.markers import as_samples
from fwcode.core import container
from fwcode.core.fields import Tag
from fwcode.images.depth import full_scale

FW = "fw:model=adaptive"
TYPES = [name for name in container.SAMPLE_TYPES if name != "bool"]
RELATIVE = st.sampled_from([0.9, 0.5, 1 / 3, 0.1, 1e-2, 1e-3, 1e-5, 1e-7, 1e-15])
ABSOLUTE = st.one_of(
    st.sampled_from([5e-324, 1e-310, 1e-44, 1e-7, 1e-3, 0.1, 0.5, 1, 2, 37.5, 1e9, 1e38, 1.7e308]),
    st.floats(1e-9, 1e5),
)
TOLERANCES = st.one_of(st.tuples(ABSOLUTE, st.just(False)), st.tuples(RELATIVE, st.just(True)))


def through_the_grid(samples, rounding, markers=()):
    frames = samples.reshape(1, 1, -1, 1)
    grid, coded, exceptions = put_on_grid(frames, rounding, as_samples(markers, samples.dtype))
    if grid is not None:
        coded = FixedGrid.read(grid.to_bytes(), samples.dtype).samples_of(coded)
    return (exceptions.restore(coded) if exceptions else coded).ravel()


def assert_within(samples, decoded, tolerance, is_relative):
    for sample, back in zip(samples.tolist(), decoded.tolist(), strict=True):
        allowed = Fraction(tolerance) * (abs(Fraction(sample)) if is_relative else 1)
        assert abs(Fraction(sample) - Fraction(back)) <= allowed, (sample, back)
    if is_relative:
        assert_array_equal(np.signbit(samples), np.signbit(decoded))
        assert_array_equal(samples == 0, decoded == 0)


def awkward_samples(dtype, seed):
    """Any bits, the ends of the type, and a dense cluster round a power of two."""
    chance, dtype = np.random.default_rng(seed), np.dtype(dtype)
    anything = np.frombuffer(chance.bytes(40 * dtype.itemsize), dtype)
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    bits = f"u{dtype.itemsize}"
    power = np.array([2 ** chance.integers(0, 7)], dtype).view(bits)
    cluster = (power + chance.integers(-60, 60, 40).astype(bits)).view(dtype)
    smallest = np.arange(12, dtype=bits).view(dtype)
    groups = [anything, np.array([limits.min, limits.max], dtype), cluster, smallest, -smallest]
    samples = np.concatenate([group for group in groups if chance.random() < 0.6] or groups)
    return samples[np.isfinite(samples)]


@settings(max_examples=300)
@given(st.sampled_from(TYPES), TOLERANCES, st.integers(0, 999), st.booleans())
def test_a_sample_decodes_within_the_bound_to_a_value_that_stays(dtype, tolerance, seed, marks):
    samples = awkward_samples(dtype, seed)
    rounding = CellRounding(samples.dtype, *tolerance)
    markers = [0, 1, *rounding.rounded(samples[:2]).tolist(), samples[-1].item()] * marks
    decoded = through_the_grid(samples, rounding, markers)
    assert_within(samples, decoded, *tolerance)
    assert (decoded[samples == 0] == 0).all()
    for marker in as_samples(markers, samples.dtype):
        assert_array_equal(decoded == marker, samples == marker)
    assert_array_equal(through_the_grid(decoded, rounding, markers), decoded)
    assert_array_equal(through_the_grid(samples[::-3].copy(), rounding, markers), decoded[::-3])


@pytest.mark.parametrize("dtype", ["int8", "uint16", "int16", "float16"])
@pytest.mark.parametrize(
    ("tolerance", "is_relative"),
    [(2e-7, False), (0.1, False), (3, False), (900, False), (0.3, True), (0.002, True)],
)
def test_every_value_of_a_short_type(dtype, tolerance, is_relative):
    dtype = np.dtype(dtype)
    samples = np.arange(1 << 8 * dtype.itemsize).astype(f"u{dtype.itemsize}").view(dtype)
    samples = samples[np.isfinite(samples)]
    rounding = CellRounding(dtype, tolerance, is_relative)
    decoded, values = through_the_grid(samples, rounding), samples.astype(float)
    assert (np.abs(decoded - values) <= tolerance * (np.abs(values) if is_relative else 1)).all()
    assert decoded.tobytes() == rounding.rounded(samples).tobytes()
    assert decoded.tobytes() == rounding.rounded(decoded).tobytes()


@pytest.mark.parametrize(
    ("tolerance", "is_relative", "fewest"),
    [
        (0.1, False, 1023 / 0.2),
        (1e-3, False, 1023 / 2e-3),
        (1e-2, True, np.log(1024) / np.log(1.01 / 0.99)),
        (1e-4, True, np.log(1024) / np.log(1.0001 / 0.9999)),
    ],
)
def test_hardly_more_cells_are_used_than_the_bound_needs(tolerance, is_relative, fewest):
    ends = np.float32([1, 1024]).reshape(1, 1, 2, 1)
    grid = FixedGrid.fit(CellRounding(ends.dtype, tolerance, is_relative), ends, None)
    assert 0.98 * fewest < grid.highest < 1.02 * fewest


@pytest.fixture(scope="module")
def density(camera):
    """Twelve powers of ten, of both signs."""
    patch = camera[100:148, 200:264].astype(np.float32)
    return 10 ** (patch / 21 - 6) * np.where(np.arange(64) < 40, 1, -1).astype(np.float32)


@pytest.mark.parametrize("dtype", ["float32", "float64", "int32", "uint16"])
@pytest.mark.parametrize("spec", ["fw", FW, "fw:effort=fast", "saved"])
def test_a_relative_error_holds_in_a_file(density, users_codec, spec, dtype):
    image = (np.abs(density) / 30 if dtype == "uint16" else density).astype(dtype)
    image[:4], image[4, :9] = 0, -0.0
    data = fwcode.encode(image, spec, relative_error=0.02)
    decoded, facts = fwcode.decode(data), fwcode.info(data)
    assert (decoded.dtype, decoded.shape) == (image.dtype, image.shape)
    assert_within(image.ravel(), decoded.ravel(), 0.02, True)
    assert (facts["relative_error"], facts["lossless"], facts["dtype"]) == (0.02, False, dtype)
    assert_array_equal(fwcode.decode(fwcode.encode(decoded, spec, relative_error=0.02)), decoded)


def test_it_is_smaller_than_an_exact_file_and_than_the_absolute_bound_that_it_implies(density):
    noisy = density * np.random.default_rng(0).uniform(0.99, 1.01, density.shape).astype("f4")
    size = len(fwcode.get_codec("fw").encode(noisy, relative_error=0.01))
    assert size < 0.4 * len(fwcode.encode(noisy, lossless=True))
    assert size < 0.4 * len(fwcode.encode(noisy, max_error=0.01 * np.abs(noisy).min()))


def test_a_stack_with_holes_has_frames_and_previews(density):
    stack = np.stack([density, density * 2, density * 3])
    stack[1, 5:9], stack[2, :, :3], stack[0, 0, 0] = np.nan, -9999, np.inf
    data = fwcode.encode(stack, FW, relative_error=0.1, metadata=fwcode.Metadata(nodata=-9999))
    decoded = fwcode.decode(data)
    np.testing.assert_allclose(decoded, stack, rtol=0.1)
    assert_array_equal(decoded == -9999, stack == -9999)
    assert_array_equal(fwcode.decode(data, frame=1), decoded[1])
    assert fwcode.decode(data, reduce=2).shape == (3, 24, 32)


@pytest.mark.parametrize("maxval", [15, 200, 4095, 60000])
@pytest.mark.parametrize(("tolerance", "is_relative"), [(0.05, True), (0.3, True), (40, False)])
def test_stretched_levels_stay_levels(maxval, tolerance, is_relative):
    samples = full_scale(np.arange(maxval + 1), maxval)
    decoded = through_the_grid(samples, CellRounding(samples.dtype, tolerance, is_relative, maxval))
    error = np.abs(decoded.astype(float) - samples)
    assert (error <= tolerance * (samples.astype(float) if is_relative else 1)).all()
    assert error.any() or maxval == 15
    assert np.isin(decoded, samples).all()


@pytest.mark.parametrize("outlier", [1e37, -123456.7])
def test_a_far_outlier_does_not_force_an_exact_file(camera, outlier):
    field = 270 + camera[100:164, 200:264] / np.float32(8.1)
    usual = len(fwcode.encode(field, max_error=0.5))
    field[3, 4] = outlier
    data = fwcode.encode(field, max_error=0.5)
    assert len(data) < usual + 40
    assert np.abs(fwcode.decode(data).astype(float) - field).max() <= 0.5


@pytest.mark.parametrize("zeros", [np.s_[5, 7:9], np.s_[10:30]], ids=["few", "many"])
def test_the_zeros_of_floats_stay_zero_under_a_bound(camera, zeros):
    field = camera[100:164, 200:264] / np.float32(8.1) - np.float32(7.03)
    usual = len(fwcode.encode(field, max_error=0.1))
    field[zeros] = 0
    data = fwcode.encode(field, max_error=0.1)
    decoded = fwcode.decode(data)
    assert not decoded[zeros].any()
    assert np.abs(decoded.astype(float) - field).max() <= 0.1
    assert len(data) < usual + 30


def test_a_codec_keeps_its_own_option_of_that_name(camera, users_codec):
    @fwcode.register_codec
    @dataclass(frozen=True)
    class Older(type(fwcode.get_codec(users_codec))):
        name = "older"
        relative_error: float = 0.0

        def encode(self, image, **target):
            return repr(self.relative_error).encode()

    assert fwcode.encode(camera[:8, :8], "older", bpp=1, relative_error=2.5) == b"2.5"


def test_a_bound_too_fine_for_indices_still_holds(density):
    image = density.astype(float) * np.pi
    assert (
        FixedGrid.fit(CellRounding(image.dtype, 1e-12, True), image, None).highest > HIGHEST_INDEX
    )
    data = fwcode.encode(image, FW, relative_error=1e-12)
    assert_within(image.ravel(), fwcode.decode(data).ravel(), 1e-12, True)
    assert not fwcode.info(data)["lossless"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: fwcode.encode(x, relative_error=1), "from 0 to under 1"),
        (lambda x: fwcode.encode(x, relative_error=-0.1), "from 0 to under 1"),
        (lambda x: fwcode.encode(x, relative_error=0.1, max_error=1), "only one"),
        (lambda x: fwcode.encode(x, "spiht", relative_error=0.1), "spiht cannot bound"),
        (lambda x: fwcode.encode(x, "png", relative_error=0.1), "png cannot bound"),
        (lambda x: fwcode.encode(x[0], relative_error=0.1), "two or more axes"),
    ],
)
def test_refusals(camera, call, words):
    with pytest.raises(fwcode.FwcodeError, match=words):
        call(camera[:8, :8])


@pytest.mark.parametrize(
    "numbers",
    [(9, 0.1, 1, 2), (1, 1, 1, 2), (0, np.nan, 1, 2), (1, 0.1, 2, 1), (1, 0.1, 0, 1)],
    ids=str,
)
def test_a_damaged_grid_is_refused(density, numbers):
    header, payload = container.unpack(fwcode.encode(density, FW, relative_error=0.1))
    fields = {Tag.GRID: struct.pack("<Bddd", *numbers) + b"\0"}
    with pytest.raises(fwcode.FwcodeError, match="its grid"):
        fwcode.decode(container.pack(replace(header, fields=fields), payload))


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (3, 9, 33, 2), (40, 30, 100, 1)])
def test_a_quick_mask_comes_back_and_a_steady_one_is_nearly_free(shape):
    chance = np.random.default_rng(0)
    steady = np.broadcast_to(chance.random(shape[1:]) < 0.3, shape)
    for mask in (steady, chance.random(shape) < 0.01, np.ones(shape, bool)):
        assert_array_equal(read_mask(pack_mask(mask, quick=True), shape), mask)
    if shape[3] == 1:
        assert len(pack_mask(steady, quick=True)) < len(pack_mask(steady[:1], quick=True)) + 60
