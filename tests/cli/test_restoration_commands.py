import numpy as np
import pytest
from PIL import ImageCms
from typer.testing import CliRunner

import fwcode
from fwcode.cli.app import app
from fwcode.fractal.denoise import denoise_image
from fwcode.fractal.zoom import zoom_image
from fwcode.images.files import read_picture

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture
def deep_rgba(tmp_path, monkeypatch, coffee):
    monkeypatch.chdir(tmp_path)
    image = np.dstack([coffee[100:131, 200:243], coffee[:31, :43, 0]]) * np.uint16(257)
    fwcode.write_image("in.png", image, icc_profile=PROFILE)
    return image


def restore(line):
    return CliRunner().invoke(app, line, catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "library", "message"),
    [
        ("zoom in.png out.png --factor 3", lambda image: zoom_image(image, 3), "129 x 93"),
        ("denoise in.png out.png", denoise_image, "estimated sigma"),
        ("denoise in.png out.png --sigma 900", lambda image: denoise_image(image, 900), "900"),
        ("denoise in.png out.png --damping 1", lambda x: denoise_image(x, damping=1), "damping"),
    ],
)
def test_depth_alpha_and_profile_survive(deep_rgba, line, library, message):
    assert message in restore(line).output
    pixels, profile = read_picture("out.png")
    assert np.array_equal(pixels, library(deep_rgba)) and profile == PROFILE


def test_analyze_writes_three_pictures(deep_rgba):
    assert "levels (3, 4)" in restore("analyze in.png --out a/b --child-level 4").output
    for name in ("subbands", "scalings", "holder"):
        assert fwcode.read_image(f"a/b/{name}.png").shape[:2] == (31, 43)
    assert "--force" in restore("analyze in.png --out a/b").output
    assert restore("analyze in.png --out a/b --force").exit_code == 0


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("zoom in.png in.png --force", 1, "also an input"),
        ("zoom in.png out.jpg", 1, "cannot hold"),
        ("zoom in.png out.png --factor 9999", 1, "limit"),
        ("denoise absent.png out.png", 1, "absent.png"),
        ("denoise in.png out.png --sigma 1 --damping 1", 2, "not both"),
        ("analyze in.png --out in.png", 1, "names a folder"),
        ("analyze in.png --out new --wavelet x", 1, "unknown wavelet"),
    ],
)
def test_refusals_write_nothing(deep_rgba, tmp_path, line, code, message):
    result = restore(line)
    assert result.exit_code == code and message in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["in.png"]


def test_damping_in_the_region_of_a_mask(deep_rgba):
    mask = np.tri(*deep_rgba.shape[:2], dtype=np.uint8)
    fwcode.write_image("mask.png", 255 * mask)
    assert restore("denoise in.png out.png --region mask.png").exit_code == 2
    assert restore("denoise in.png out.png --damping 2 --region mask.png").exit_code == 0
    assert np.array_equal(fwcode.read_image("out.png"), denoise_image(deep_rgba, damping=2 * mask))
