"""The sizes and qualities of `fw` on the sample images. Change a figure only to record a gain."""

import pytest

import fwcode

# The PSNR at 0.5 bpp, and the bytes at 36 dB and when exact.
PINNED = {
    "camera": (36.537, 15_073, 111_238),
    "chelsea": (36.961, 7_098, 114_354),
    "coffee": (34.325, 20_792, 293_394),
}
DB_OF_ONE_PERCENT = 0.05  # of size, or a little less, on these images


@pytest.mark.parametrize("name", PINNED)
def test_the_quality_at_a_rate(name):
    image = fwcode.sample_image(name)
    data = fwcode.encode(image, bpp=0.5)
    assert 8 * len(data) <= 0.5 * image.shape[0] * image.shape[1]
    quality = fwcode.psnr(image, fwcode.decode(data))
    assert quality == pytest.approx(PINNED[name][0], abs=DB_OF_ONE_PERCENT)


@pytest.mark.parametrize("name", PINNED)
def test_the_size_at_a_quality(name):
    image = fwcode.sample_image(name)
    data = fwcode.encode(image, psnr=36)
    assert fwcode.psnr(image, fwcode.decode(data)) >= 36
    assert len(data) == pytest.approx(PINNED[name][1], rel=0.01)


@pytest.mark.parametrize("name", PINNED)
def test_the_exact_size(name):
    data = fwcode.encode(fwcode.sample_image(name), lossless=True)
    assert len(data) == pytest.approx(PINNED[name][2], rel=0.01)
