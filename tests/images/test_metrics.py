import math

import numpy as np
import pytest
from scipy.signal import fftconvolve
from skimage.metrics import structural_similarity

from fwcode import FwcodeError, psnr
from fwcode.images import metrics
from fwcode.images.metrics import luma_psnr, mean_absolute_error, ms_ssim, ssim


def dimmed_and_noisy(image):
    noise = np.random.default_rng(1).normal(0, 9, image.shape)
    return np.clip(0.8 * image + noise, 0, 255).astype(np.uint8)


def textbook_ms_ssim(x, y):
    bell = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
    window = np.outer(bell, bell) / bell.sum() ** 2
    c1, c2, score = 2.55**2, 7.65**2, 1.0
    for scale, weight in enumerate([0.0448, 0.2856, 0.3001, 0.2363, 0.1333]):
        mx, my, xx, yy, xy = (fftconvolve(z, window, "valid") for z in (x, y, x * x, y * y, x * y))
        term = (2 * (xy - mx * my) + c2) / (xx - mx**2 + yy - my**2 + c2)
        if scale == 4:
            term *= (2 * mx * my + c1) / (mx**2 + my**2 + c1)
        score *= term.mean() ** weight
        padded = (np.pad(z, (0, 1), "symmetric") for z in (x, y))
        x, y = (fftconvolve(z, np.full((2, 2), 0.25), "valid")[::2, ::2] for z in padded)
    return score


@pytest.mark.parametrize("strip_pixels", [1, 1 << 20])
def test_ssim_is_that_of_scikit_image_however_the_image_is_cut(coffee, monkeypatch, strip_pixels):
    monkeypatch.setattr(metrics, "_STRIP_PIXELS", strip_pixels)
    image = coffee[:107, :90]
    other = dimmed_and_noisy(image)
    expected = structural_similarity(
        image, other, channel_axis=2, gaussian_weights=True, use_sample_covariance=False
    )
    assert ssim(image, other) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("shape", [(161, 161), (192, 203)])
def test_ms_ssim_follows_its_definition(coffee, shape):
    image = coffee[: shape[0], : shape[1]]
    other = dimmed_and_noisy(image)
    expected = np.mean(
        [textbook_ms_ssim(1.0 * image[..., c], 1.0 * other[..., c]) for c in range(3)]
    )
    assert ms_ssim(image, other) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("metric", [ssim, ms_ssim, luma_psnr])
def test_scores_do_not_depend_on_the_sample_type(camera, metric):
    image = camera[:170, 100:270]
    other = dimmed_and_noisy(image)
    expected = pytest.approx(metric(image, other))
    assert metric(image * np.uint16(257), other * np.uint16(257)) == expected
    assert metric(image / 255, other / 255) == expected


def test_equal_images_score_perfectly_and_opposites_stay_finite(camera):
    image = camera[:161, 100:261]
    assert (ssim(image, image), ms_ssim(image, image)) == pytest.approx((1, 1))
    assert (luma_psnr(image, image), mean_absolute_error(image, image)) == (math.inf, 0)
    assert ms_ssim(image, 255 - image) == 0


def test_luma_and_absolute_error_in_closed_form(camera):
    image = np.full((4, 5, 4), 100, np.uint8)
    other = image + np.uint8([0, 10, 0, 50])
    assert luma_psnr(image, other) == pytest.approx(20 * math.log10(255 / 5.87))
    assert mean_absolute_error(image, other) == mean_absolute_error(other, image) == 15
    assert luma_psnr(camera, camera // 2) == pytest.approx(psnr(camera, camera // 2))


def test_images_that_cannot_be_scored_are_refused(camera):
    with pytest.raises(FwcodeError, match="161 pixels a side, not 160"):
        ms_ssim(camera[:160], camera[:160])
    with pytest.raises(FwcodeError, match="11 pixels a side"):
        ssim(camera[:10], camera[:10])
    with pytest.raises(FwcodeError, match="shapes"):
        mean_absolute_error(camera, camera[1:])


@pytest.mark.parametrize(("side", "libjxl"), [(32, 43.0), (100, 69.05), (224, 64.4), (256, 62.26)])
def test_ssimulacra2_is_that_of_libjxl_at_any_size(coffee, side, libjxl):
    pytest.importorskip("ssimulacra2")
    crop = coffee[70 : 70 + side, 170 : 170 + side]
    assert metrics.ssimulacra2(crop, crop & 0xF0) == pytest.approx(libjxl, abs=0.015)
