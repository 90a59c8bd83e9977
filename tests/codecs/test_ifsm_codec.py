import numpy as np
import pytest

import fwcode
from fwcode.ifs.functions import IFSM, dyadic_maps


@pytest.mark.parametrize("bpp", [0.1, 0.5, 3])
def test_rate_targets(bpp, coffee):
    image = coffee[100:197, 200:331]
    assert 0.98 * bpp <= fwcode.info(fwcode.encode(image, "ifsm", bpp=bpp))["bpp"] <= bpp


@pytest.mark.parametrize("psnr", [18, 25, 45])
def test_quality_targets(psnr, camera):
    image = camera[::4, ::4]
    decoded = fwcode.decode(fwcode.encode(image, "ifsm", psnr=psnr))
    assert psnr <= fwcode.psnr(image, decoded) < psnr + 0.5


def test_a_self_similar_image_takes_a_few_maps_and_zooms():
    system = IFSM(dyadic_maps(4, 2), [(0.5, 0), (0.75, 40), (0.25, 90), (0.5, 120)])
    image, large = (system.attractor(side).round().astype(np.uint8) for side in (128, 256))
    data = fwcode.encode(image, "ifsm", depth=1)
    assert len(data) < 50 and fwcode.info(data)["maps"] == 4
    assert fwcode.psnr(image, fwcode.decode(data)) > 45
    assert fwcode.psnr(large, fwcode.decode(data, zoom=2)) > 45


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (211, 1), (7, 13, 3), (70, 150, 2)])
@pytest.mark.parametrize("depth", [None, 2])
def test_any_shape(shape, depth):
    image = np.random.default_rng(0).integers(100, 104, shape, np.uint8)
    data = fwcode.encode(image, "ifsm", depth=depth)
    assert np.abs(fwcode.decode(data) - image.astype(int)).max() < 12
    assert fwcode.decode(data, zoom=3).shape == (3 * shape[0], 3 * shape[1], *shape[2:])


def test_a_bad_depth_is_refused():
    with pytest.raises(fwcode.FwcodeError, match="depth"):
        fwcode.get_codec("ifsm", depth=0)
