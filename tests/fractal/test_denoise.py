import numpy as np
import pytest
from skimage.restoration import denoise_wavelet

import fwcode
from fwcode.fractal.denoise import denoise_image, estimate_sigma


def with_noise(image, sigma):
    noisy = image + np.random.default_rng(0).normal(0, sigma, image.shape)
    return np.clip(np.rint(noisy), 0, np.iinfo(image.dtype).max).astype(image.dtype)


@pytest.fixture
def portrait(camera):
    return camera[80:208, 160:288] // 3 * 2 + 45


def test_it_beats_bayes_shrink_by_a_decibel(portrait):
    noisy = with_noise(portrait, 25)
    peer = denoise_wavelet(np.float64(noisy), 25, "sym4", wavelet_levels=4, rescale_sigma=False)
    assert fwcode.psnr(portrait, denoise_image(noisy)) > fwcode.psnr(portrait, peer) + 1


@pytest.mark.parametrize("sigma", [12, 25])
def test_sigma_is_estimated_despite_a_blank_margin(portrait, sigma):
    noisy = with_noise(portrait, sigma)
    assert estimate_sigma(noisy) == pytest.approx(sigma, rel=0.1)
    assert estimate_sigma(np.pad(noisy, ((200, 0), (0, 0)))) == pytest.approx(sigma, rel=0.1)


def test_deep_colour_uses_its_own_units_and_alpha_stays(coffee):
    clean = coffee[100:164, 200:264] * np.uint16(100) + np.uint16(20000)
    alpha = np.random.default_rng(1).integers(0, 65536, (64, 64), np.uint16)
    noisy = np.dstack([with_noise(clean, 2000), alpha])
    assert estimate_sigma(noisy) == pytest.approx(2000, rel=0.1)
    denoised = denoise_image(noisy, 2000)
    assert np.array_equal(denoised[..., 3], alpha)
    assert fwcode.psnr(clean, denoised[..., :3]) > fwcode.psnr(clean, noisy[..., :3]) + 7


def test_damping_smooths_and_removes_noise(portrait):
    noisy = with_noise(portrait, 25)
    results = [denoise_image(noisy, damping=damping) for damping in (0, 1, 2)]
    roughness = [np.abs(np.diff(np.float64(result))).mean() for result in results]
    assert roughness[0] > roughness[1] > roughness[2]
    assert fwcode.psnr(portrait, results[1]) > fwcode.psnr(portrait, noisy) + 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (1, 50), (37, 1), (7, 13, 2), (13, 11, 3)])
@pytest.mark.parametrize("options", [{}, {"sigma": 1e-9}, {"sigma": 1e30}, {"damping": 1}])
def test_any_shape_and_setting(shape, options):
    noise = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    denoised = denoise_image(noise, **options)
    assert (denoised.shape, denoised.dtype) == (shape, np.float32)
    assert (denoise_image(np.full(shape, 9, np.uint8), **options) == 9).all()


def test_little_noise_changes_little(portrait):
    assert np.array_equal(denoise_image(portrait, 0), portrait)
    assert fwcode.psnr(portrait, denoise_image(portrait, 0.01)) > 60


@pytest.mark.parametrize(
    "options", [{"sigma": -1}, {"sigma": np.nan}, {"damping": "1"}, {"sigma": 1, "damping": 1}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(fwcode.FwcodeError, match=next(iter(options))):
        denoise_image(np.zeros((8, 8), np.uint8), **options)


@pytest.mark.parametrize("is_shared", [True, False])
def test_the_printed_sigma_gives_the_same_picture(portrait, is_shared):
    clean = np.dstack([portrait[:64, :64]] * 3)
    noisy = np.dstack([with_noise(clean[..., 0], 20)] * 3) if is_shared else with_noise(clean, 20)
    estimated = denoise_image(noisy)
    assert np.array_equal(denoise_image(noisy, float(f"{estimate_sigma(noisy):.4g}")), estimated)
    assert fwcode.psnr(clean, denoise_image(noisy, 20)) > fwcode.psnr(clean, estimated) - 0.3


@pytest.mark.parametrize("shape", [(128, 128), (101, 118)])
def test_each_region_gets_its_own_damping(portrait, shape):
    noisy = with_noise(portrait, 25)[: shape[0], : shape[1]]
    mixed = denoise_image(noisy, damping=np.where(np.indices(shape)[1] < 64, 3, 0))
    for side, damping in ((np.s_[:, :40], 3), (np.s_[:, 88:], 0)):
        gaps = [np.std(mixed[side] - 1.0 * denoise_image(noisy, damping=d)[side]) for d in (0, 3)]
        assert gaps[damping > 0] < 0.7 * gaps[damping == 0]  # parents may lie on the other side
    with pytest.raises(fwcode.FwcodeError, match="needs the shape"):
        denoise_image(noisy, damping=np.ones((4, 4)))
