import numpy as np
import pytest

import fwcode


def _around(image, delta):
    return np.stack([image - delta, image + delta]).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("colour", [False, True])
def test_rates_count_one_bound_and_bounds_stay_ordered(colour, camera, coffee):
    image = (coffee[100:197, 200:331] if colour else camera[70:167, 160:291]).astype(int)
    bounds = _around(image, np.random.default_rng(0).integers(0, 3, image.shape))
    data = fwcode.encode(bounds, "interval", bpp=0.6)
    assert 0.98 * 0.6 <= fwcode.info(data)["bpp"] == 8 * len(data) / (97 * 131) <= 0.6
    decoded, zoomed = fwcode.decode(data), fwcode.decode(data, zoom=2)
    assert (decoded.shape, zoomed.shape[:3]) == (bounds.shape, (2, 194, 262))
    assert (decoded[0] <= decoded[1]).all() and (zoomed[0] <= zoomed[1]).all()
    assert fwcode.psnr(bounds, decoded) > 26


def test_steady_widths_cost_little_and_survive(camera):
    image, delta = camera[::4, ::4] // 2 + 64, np.kron([[0, 20], [20, 40]], np.ones((64, 64)))
    decoded = fwcode.decode(fwcode.encode(_around(image, delta), "interval", bpp=0.6)).astype(int)
    alone = fwcode.decode(fwcode.encode(image, "interval", bpp=0.6))
    assert np.abs(decoded[1] - decoded[0] - 2 * delta).mean() < 1
    assert fwcode.psnr(image, decoded.mean(0)) > fwcode.psnr(image, alone) - 0.5


@pytest.mark.parametrize("dtype", ["uint16", "int8", "float16", "float64", "bool"])
@pytest.mark.parametrize("shape", [(2, 1, 1), (2, 9, 14), (2, 5, 3, 4)])
def test_noise_of_any_type_meets_a_quality(dtype, shape):
    bounds = np.sort(np.random.default_rng(1).integers(0, 3, shape).astype(dtype), axis=0)
    decoded = fwcode.decode(fwcode.encode(bounds, "interval", psnr=25))
    assert (decoded.shape, decoded.dtype) == (shape, bounds.dtype)
    assert (decoded[0] <= decoded[1]).all() and fwcode.psnr(bounds, decoded) >= 25


def test_crossed_bounds_are_refused():
    with pytest.raises(fwcode.FwcodeError, match="above the upper one in 16 samples"):
        fwcode.encode(np.stack([np.ones((4, 4)), np.zeros((4, 4))]), "interval")
