import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fwcode import FwcodeError
from fwcode.images.formats.reading import parse

PLAIN = "P2\n# café\n3 2\n255\n0 10 20\n30 40 255\n"
EXPECTED = [[0, 10, 20], [30, 40, 255]]


def pnm_pixels(data, frame=None):
    return parse(data, frame).pixels


@given(st.integers(1, 65535), st.sampled_from("2356"))
def test_any_maxval_is_stretched_and_no_levels_merge(white, kind):
    levels = np.unique(np.linspace(0, white, 300).astype(int))
    samples = np.repeat(levels, 3 if kind in "36" else 1)
    raw = samples.astype(">u2" if white > 255 else "u1").tobytes()
    raster = raw if kind in "56" else " ".join(map(str, samples)).encode()
    pixels = pnm_pixels(f"P{kind} {len(levels)} 1 {white}\n".encode() + raster)
    top = 65535 if white > 255 else 255
    assert np.iinfo(pixels.dtype).max == top
    assert np.abs(pixels.ravel() - samples * top / white).max() <= 0.5
    assert len(np.unique(pixels)) == len(levels)


@pytest.mark.parametrize("data", [b"P1 3 2 101 0 1\n0", b"P4 3 2\n\xbf\x5f"])
def test_in_a_bitmap_one_is_black(data):
    assert pnm_pixels(data).tolist() == [[0, 255, 0], [255, 0, 255]]


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(PLAIN.replace("\n", ending).encode() for ending in ("\r\n", "\r", " \n\n")),
        PLAIN.replace(" ", "\t").strip().encode(),
        f"\n {PLAIN}\x1a".encode(),
        b"P2#a\n3#b\n2 255#c\n0 10 020 # P5 in a comment\n30 40 255 #end",
        b"P5 3 2 255\n\0\x0a\x14\x1e\x28\xff\n",
        b"P5\r\n3 2\r\n255\r\n\0\x0a\x14\x1e\x28\xff",
        b"P5 3 2 255 # made by hand\n\0\x0a\x14\x1e\x28\xff",
        b"P7\nWIDTH 3\nHEIGHT 2\n# c\nDEPTH 1\nMAXVAL 255\nENDHDR\n\0\x0a\x14\x1e\x28\xff",
    ],
)
def test_spellings_of_one_image(data):
    assert_array_equal(pnm_pixels(data), np.uint8(EXPECTED), strict=True)


@pytest.mark.parametrize("blank", [b"\n", b"\r", b" "])
@pytest.mark.parametrize("raster", [b"\n\n ", b"#a\n", b" \r\n"])
def test_a_raw_raster_may_start_with_what_looks_like_text(blank, raster):
    assert pnm_pixels(b"P5 3 1 255" + blank + raster).tobytes() == raster


def test_pfm_is_stored_bottom_up_in_either_byte_order():
    for scale, dtype in ((b"-1.0", "<f4"), (b"1", ">f4")):
        data = b"Pf\n1 2\n" + scale + b"\n" + np.array([0.5, -3], dtype).tobytes()
        assert_array_equal(pnm_pixels(data), np.float32([[-3], [0.5]]), strict=True)


def test_pam_in_cmyk():
    data = b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 4\nMAXVAL 255\nTUPLTYPE CMYK\nENDHDR\n\xff\0\0\0"
    assert pnm_pixels(data).tolist() == [[[0, 255, 255]]]


def test_several_images_in_one_file():
    data = b"P5 1 1 255\n\x07P2 1 1 255 8\nP5 2 1 255\n\x09\x09"
    assert [pnm_pixels(data, frame).tolist() for frame in range(3)] == [[[7]], [[8]], [[9, 9]]]
    with pytest.raises(FwcodeError, match="3 frames"):
        pnm_pixels(data)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"P2 2 1 15 3 16", "sample of 16, above its maxval of 15"),
        (b"P5 2 1 15\n\x03\x10", "above its maxval"),
        (b"P2 1 1 255 " + b"9" * 30, "above its maxval"),
        (b"P1 2 1 1 2", "above its maxval"),
        (b"P2 2 1 255 3", "1 samples, but its header promises 2"),
        (b"P2 1 1 255\n\n", "0 samples"),
        (b"P2 2 1 255 3 4 5", "3 samples"),
        (b"P2 2 1 255 3 -4", "not '-4'"),
        (b"P2 2 1 255 3,4", "not '3,4'"),
        (b"P2 2 1 255 3 4.0", "not '4.0'"),
        (b"P2 0 1 255", "width should be a positive"),
        (b"P5 1 1 70000 abc", "at most 65535"),
        (b"P6 2 1", "cut short in its header"),
        (b"P6 2 1 255\nabcd", "cut short by 2 bytes"),
        (b"P5\r\n2 1\r\n255\r\n\r\nab", "copied as text"),
    ],
)
def test_refusals_name_the_cause(data, words):
    with pytest.raises(FwcodeError, match=words):
        pnm_pixels(data)
