import errno
import os

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

import fwcode
from fwcode import FwcodeError, read_image, write_image
from fwcode.core.container import SAMPLE_TYPES
from fwcode.images.files import read_picture, write_images
from fwcode.images.formats.writing import FORMATS

PROFILE = imagecodecs.cms_profile("srgb")


def random_image(shape, dtype):
    values = np.random.default_rng(1).random(shape)
    if dtype == "bool":
        return values > 0.5
    if np.dtype(dtype).kind == "f":
        return (values * 9 - 4).astype(dtype)
    return (values * (np.iinfo(dtype).max - np.iinfo(dtype).min) + np.iinfo(dtype).min).astype(
        dtype
    )


@pytest.mark.parametrize("suffix", sorted(set(FORMATS) - {".jpg", ".jpeg"}))
@settings(max_examples=4)
@given(height=st.integers(1, 9), width=st.integers(1, 9))
def test_every_image_comes_back_whole_or_is_refused(tmp_path_factory, suffix, height, width):
    path, written = tmp_path_factory.mktemp("out") / f"image{suffix.upper()}", 0
    for dtype in SAMPLE_TYPES:
        for channels in (1, 2, 3, 4):
            image = random_image((height, width, channels), dtype)
            if (suffix, dtype) == (".avif", "uint16"):
                continue  # cut to 12 bits, with a warning
            try:
                write_image(path, image)
            except FwcodeError as error:
                assert "hold" in str(error)
                assert not path.exists()
                continue
            back, written = np.atleast_3d(read_image(path)), written + 1
            path.unlink()
            if dtype == "bool" and suffix != ".npy":
                image = image * np.uint8(255)
            if suffix in (".webp", ".avif") and back.shape[2] % 2 > channels % 2:
                assert (image[..., -1] == 255).all()  # they drop an opaque alpha
                image = image[..., :-1]
            if back.shape[2] > image.shape[2]:  # PPM and WebP have no grey
                image = image[..., [0, 0, 0, 1][: image.shape[2] + 2]]
            assert_array_equal(back, image, strict=suffix != ".pfm")
    assert written


def test_other_libraries_read_what_we_write(tmp_path):
    colour, deep = random_image((5, 7, 3), "uint8"), random_image((5, 7, 4), "uint16")
    for suffix in (".png", ".tif", ".ppm", ".bmp", ".webp"):
        write_image(tmp_path / f"a{suffix}", colour)
        with Image.open(tmp_path / f"a{suffix}") as image:
            assert_array_equal(image, colour)
    for name, image in (("a.pgm", deep[..., 0]), ("a.pbm", colour[..., 0] > 99)):
        write_image(tmp_path / name, image)
        with Image.open(tmp_path / name) as opened:
            assert_array_equal(opened, image)
    write_image(tmp_path / "deep.png", deep)
    assert_array_equal(imagecodecs.spng_decode((tmp_path / "deep.png").read_bytes()), deep)
    write_image(tmp_path / "deep.tif", deep)
    assert_array_equal(imagecodecs.tiff_decode((tmp_path / "deep.tif").read_bytes()), deep)
    with tifffile.TiffFile(tmp_path / "deep.tif") as file:
        assert file.pages[0].extrasamples == (tifffile.EXTRASAMPLE.UNASSALPHA,)


def test_jpeg_is_written_at_high_quality(tmp_path, coffee):
    write_image(tmp_path / "a.jpg", coffee)
    assert fwcode.psnr(coffee, read_image(tmp_path / "a.jpg")) > 39


@pytest.mark.parametrize("suffix", [".png", ".tif", ".ppm", ".npy"])
def test_strided_read_only_and_big_endian_arrays(tmp_path, suffix):
    image = random_image((8, 9, 3), "uint16").astype(">u2")[::-2, ::3].swapaxes(0, 1)
    image.flags.writeable = False
    write_image(tmp_path / f"a{suffix}", image)
    assert_array_equal(read_image(tmp_path / f"a{suffix}"), image)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".webp"])
def test_the_profile_survives(tmp_path, coffee, suffix):
    write_image(path := tmp_path / f"a{suffix}", coffee[:8, :8], icc_profile=PROFILE)
    assert read_picture(path).icc_profile == PROFILE
    with Image.open(path) as image:
        assert image.info["icc_profile"] == PROFILE


def test_a_profile_is_not_dropped_in_silence(tmp_path, coffee):
    with pytest.warns(UserWarning, match="PPM cannot hold the ICC profile"):
        write_image(tmp_path / "a.ppm", coffee[:8, :8], icc_profile=PROFILE)
    assert_array_equal(read_image(tmp_path / "a.ppm"), coffee[:8, :8])


@pytest.mark.parametrize(
    ("name", "image", "words"),
    [
        ("a.jpg", np.zeros((2, 2, 4), np.uint8), "JPEG cannot hold an alpha channel; use .png"),
        ("a.jpg", np.zeros((2, 2), np.uint16), "JPEG cannot hold 16-bit"),
        ("a.png", np.zeros((2, 2), np.float32), "float32; use .tif"),
        ("a.pgm", np.zeros((2, 2, 3), np.uint8), "cannot hold colour"),
        ("a.webp", np.zeros((1, 20000), np.uint8), "16383 pixels"),
        ("a.xyz", np.zeros((2, 2), np.uint8), "extension should be one of .png"),
        ("a.png", np.zeros((8, 8, 6), np.uint8), "6 bands"),
        ("a.png", np.zeros((0, 2), np.uint8), "empty"),
        ("a.png", np.zeros((3, 8, 8), np.uint8), "channels-first"),
        ("missing/a.png", np.zeros((2, 2), np.uint8), "No such file"),
    ],
)
def test_refusals_leave_no_file(tmp_path, name, image, words):
    with pytest.raises(FwcodeError, match=words):
        write_image(tmp_path / name, image)
    assert not list(tmp_path.iterdir())


def test_a_pair_is_written_whole_or_not_at_all(tmp_path, monkeypatch, camera):
    lower, upper, syncs = tmp_path / "lower.png", tmp_path / "upper.png", []
    lower.write_bytes(b"older")

    def fill_the_disk_at_the_second_file(descriptor):
        syncs.append(descriptor)
        if len(syncs) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fill_the_disk_at_the_second_file)
    images = {lower: camera[:4], upper: camera[:5]}
    with pytest.raises(FwcodeError, match=r"upper\.png: No space"):
        write_images(images)
    assert (list(tmp_path.iterdir()), lower.read_bytes()) == ([lower], b"older")
    write_images(images)
    assert [len(read_image(path)) for path in sorted(tmp_path.iterdir())] == [4, 5]
