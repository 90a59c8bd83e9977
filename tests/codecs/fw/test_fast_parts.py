"""The parts of `effort=fast`, each against a slow and obvious version."""

import numpy as np
import pytest
import scipy.fft

from fwcode.codecs.fw.fast.blocks import BlockSizes, blocks_of
from fwcode.codecs.fw.fast.exact.fitter import PredictorFitter
from fwcode.codecs.fw.fast.exact.sheet import Sheet
from fwcode.codecs.fw.fast.lossy.across import FrameBasis
from fwcode.codecs.fw.fast.lossy.pyramid import BlockPyramid, decode_pyramid
from fwcode.wavelets.lifting import CDF97, analyse


@pytest.mark.parametrize("seed", range(20))
def test_blocks_cover_each_sample_once_and_keep_their_limits(seed):
    shape = tuple(np.random.default_rng(seed).integers(1, (30, 60, 60, 12)).tolist())
    covered = np.zeros(shape, int)
    for block in blocks_of(shape, BlockSizes(32, 16, rows=40, samples=4096, slices=8)):
        covered[block] += 1
        frames, height, _, channels = covered[block].shape
        assert height <= 40 and frames * channels <= 8
    assert (covered == 1).all()


@pytest.mark.parametrize("count", [2, 7, 128])
def test_the_transform_across_frames_is_scipys_dct(count):
    planes = np.random.default_rng(count).normal(size=(2, count, 5, 9)).astype(np.float32)
    mixed = planes.copy()
    FrameBasis(count).analyse(mixed)
    assert np.allclose(mixed, scipy.fft.dct(planes, axis=1, norm="ortho"), atol=1e-4)
    FrameBasis(count).synthesise(mixed)
    assert np.allclose(mixed, planes, atol=1e-4)


def test_no_cosine_is_so_near_a_tie_that_machines_could_round_it_apart():
    for count in range(2, 129):
        scaled = scipy.fft.dct(np.eye(count), axis=0, norm="ortho") * 2**20
        assert np.abs(scaled % 1 - 0.5).min() > 1e-6  # a float64's error here is about 1e-8


def test_the_fit_finds_the_recurrence_that_made_a_slice():
    rng, made = np.random.default_rng(0), np.zeros((380, 382))
    for y, x in np.ndindex(379, 380):
        near = 0.5 * made[y + 1, x] + 0.3 * made[y, x + 1] + 0.2 * made[y, x + 2]
        made[y + 1, x + 1] = near + rng.normal(0, 30)
    sheet, fitter = Sheet(1, 1, 380, 380, is_thorough=True), PredictorFitter(is_thorough=True)
    sheet.advance(None)
    sheet.numbers[:] = np.rint(made[:, 1:-1] - made.min())
    assert fitter.update(sheet)
    # North, north-west, north-east, and five further taps; the west takes the rest.
    assert fitter.predictor.weights[:8] == pytest.approx([0.3, 0, 0.2, 0, 0, 0, 0, 0], abs=0.06)


@pytest.mark.parametrize("shape", [(1, 1, 1, 70), (3, 1, 37, 50), (1, 5, 40, 9)])
def test_a_pyramid_holds_the_plain_transform_and_decodes_as_its_encoder_says(shape):
    planes = np.random.default_rng(1).normal(0, 40, shape).astype(np.float32)
    pyramid = BlockPyramid.of(planes.copy())
    finest = pyramid.layouts[-1].bands_of(pyramid.levels[-1])
    for band, plain in zip(finest, analyse(planes[-1, -1], CDF97)[1:], strict=True):
        assert np.array_equal(band[-1], plain)
    stream, rebuilt = pyramid.encode(step=4.0, rebuild=True)
    assert np.array_equal(decode_pyramid(stream, shape, 4.0), rebuilt)
    # A plain quantiser of this step would leave a variance of 16 / 12.
    assert np.var(rebuilt - planes.reshape(rebuilt.shape)) < 16 / 12 * 1.2
