import itertools

import numpy as np
import pytest
import pywt

from fwcode.wavelets.lifting import CDF53, CDF97, analyse, band_shapes, synthesise

SHAPES = list(itertools.product([*range(1, 10), 17, 32], repeat=2))


@pytest.mark.parametrize(("scheme", "tolerance"), [(CDF97, 1e-3), (CDF53, 0)])
def test_reconstruction_at_every_small_size(scheme, tolerance):
    random = np.random.default_rng(0)
    for shape in SHAPES:
        plane = random.integers(-300, 300, shape).astype(float)
        bands = analyse(plane, scheme)
        assert tuple(band.shape for band in bands) == band_shapes(*shape)
        assert sum(band.size for band in bands) == plane.size
        assert np.abs(synthesise(bands, scheme) - plane).max() <= tolerance


@pytest.mark.parametrize("shape", [(32, 48), (21, 15)])
def test_cdf97_is_bior44_with_mirrored_borders(shape):
    plane = np.random.default_rng(1).normal(size=shape)
    low, details = pywt.dwt2(plane, "bior4.4", "reflect")
    for ours, theirs, sign in zip(
        analyse(plane, CDF97), (low, *details), (1, -1, -1, 1), strict=True
    ):
        rows, columns = ours.shape
        np.testing.assert_allclose(ours, sign * theirs[2 : 2 + rows, 2 : 2 + columns], atol=1e-5)


def slow_53(column):
    """The reversible filter of JPEG 2000, straight from its two formulas."""
    x = dict(enumerate(np.pad(column, 2, "reflect").astype(int), -2))
    high = {n: x[n] - (x[n - 1] + x[n + 1]) // 2 for n in range(-1, len(column) + 1, 2)}
    low = [x[n] + (high[n - 1] + high[n + 1] + 2) // 4 for n in range(0, len(column), 2)]
    return low + [high[n] for n in range(1, len(column), 2)]


@pytest.mark.parametrize("shape", [(8, 6), (7, 9)])
def test_cdf53_is_that_of_jpeg_2000(shape):
    plane = np.random.default_rng(2).integers(0, 65536, shape)
    low, horizontal, vertical, diagonal = analyse(plane.astype(np.float32), CDF53)
    expected = np.apply_along_axis(slow_53, 1, np.apply_along_axis(slow_53, 0, plane))
    np.testing.assert_array_equal(np.block([[low, vertical], [horizontal, diagonal]]), expected)
