import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

import fwcode
from fwcode.core.binary import Reader
from fwcode.images.colour import PlaneMapping


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int8", "int16", "bool"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_planes_give_the_samples_back(dtype, channels):
    noise = np.random.default_rng(channels).integers(-40_000, 70_000, (9, 14, channels))
    image = noise > 0 if dtype == "bool" else noise.astype(dtype)
    mapping = PlaneMapping.fit(image)
    stored = PlaneMapping.read(Reader(mapping.to_bytes()), image.dtype, channels)
    np.testing.assert_array_equal(stored.to_image(mapping.to_planes(image)), image)


def test_colour_is_turned_to_its_principal_axes_and_not_stretched(coffee):
    planes = PlaneMapping.fit(coffee).to_planes(coffee)
    np.testing.assert_allclose(
        (planes**2).sum(0), ((coffee - 128.0) ** 2).sum(2), rtol=1e-4, atol=1e-2
    )
    detail = (planes[..., 3:] - planes[..., :-3]).reshape(3, -1)
    assert list(np.argsort(-detail.var(1))) == [0, 1, 2]
    assert np.abs(np.corrcoef(detail) - np.eye(3)).max() < 0.15


def test_psnr_is_that_of_scikit_image(coffee):
    assert fwcode.psnr(coffee, coffee // 2) == pytest.approx(
        peak_signal_noise_ratio(coffee, coffee // 2)
    )
    assert fwcode.psnr(coffee, coffee) == np.inf
