import numpy as np
import pytest
from PIL import Image

import fwcode
from fwcode.fractal.zoom import low_bands, zoom_image, zoom_planes


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_a_ramp_lands_on_the_grid_of_ordinary_resizing(factor):
    def ramp(zoom):
        down, across = (np.indices((40 * zoom, 40 * zoom)) + 0.5) / zoom
        return np.float32(3 * down - 2 * across)

    inside = np.s_[10 * factor : -10 * factor, 10 * factor : -10 * factor]
    error = zoom_planes(ramp(1)[None], factor)[0] - ramp(factor)
    assert np.abs(error[inside]).max() < 0.1


def test_it_keeps_brightness_and_its_low_band_is_the_image(camera):
    plane = np.float32(camera[100:197, 200:261])
    zoomed = zoom_planes(plane[None], 2)[0]
    assert zoomed.mean() == pytest.approx(plane.mean(), abs=0.01)
    assert np.abs(low_bands(zoomed)[::2, ::2] - plane).mean() < 0.1


@pytest.mark.parametrize("factor", [2, 4])
@pytest.mark.parametrize("reduction", [Image.Resampling.BOX, Image.Resampling.LANCZOS])
def test_it_beats_lanczos(camera, factor, reduction):
    image = camera[64:256, 128:320]
    small = Image.fromarray(image).resize((192 // factor,) * 2, reduction)
    lanczos = small.resize((192, 192), Image.Resampling.LANCZOS)
    assert fwcode.psnr(image, zoom_image(small, factor)) > fwcode.psnr(image, lanczos) + 0.3


@pytest.mark.parametrize("shape", [(1, 1), (1, 19), (23, 1), (7, 9, 1), (9, 17, 2), (8, 8, 3)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float32, bool])
def test_any_shape_and_type(shape, dtype):
    noise = np.random.default_rng(0).integers(0, 200, shape).astype(dtype)
    zoomed = zoom_image(noise, 3)
    assert (zoomed.shape, zoomed.dtype) == ((3 * shape[0], 3 * shape[1], *shape[2:]), dtype)
    assert (zoom_image(np.full(shape, 77, dtype)) == dtype(77)).all()
    assert np.array_equal(zoom_image(noise, 1), noise)


def test_hidden_colour_does_not_leak():
    image = np.full((16, 16, 4), (0, 255, 0, 0), np.uint8)
    image[4:12, 4:12] = 200, 10, 10, 255
    zoomed = zoom_image(image)
    assert (zoomed[zoomed[..., 3] > 0, :3] == (200, 10, 10)).all()
    assert zoomed[0, 0, 3] == 0 and zoomed[16, 16, 3] > 250


def test_threads_do_not_change_the_result(camera, monkeypatch):
    results = []
    for threads in "13":
        monkeypatch.setenv("FWCODE_THREADS", threads)
        results.append(zoom_image(camera[100:200, 200:300]))
    assert np.array_equal(*results)


@pytest.mark.parametrize("factor", [0, 1.5, "2", True, 10**6])
def test_bad_factors_are_refused(factor):
    with pytest.raises(fwcode.FwcodeError, match="zoom"):
        zoom_image(np.zeros((4, 4), np.uint8), factor)
