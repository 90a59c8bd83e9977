"""Every file of the corpus, against a decoder that we do not use for it, or against its twin."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import fwcode
from fwcode import FwcodeError, read_image
from fwcode.images.files import read_picture

SEVERAL_FRAMES = {"iss634.gif": 42, "anim.webp": 6, "multipage.tiff": 3, "shapes_multi_size.tif": 2}


@pytest.fixture
def formats(corpus):
    return corpus / "formats"


def files_in(folder):
    files = sorted(folder.iterdir())
    assert files
    return files


def slow_png(data):
    """A plain reading of the PNG specification, for files that are not interlaced."""
    chunks, at = {}, 8
    while at < len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        chunks[name] = chunks.get(name, b"") + data[at + 8 : at + 8 + length]
        at += length + 12
    width, height, bits, kind = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    channels = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}[kind]
    step, raw = max(bits * channels // 8, 1), zlib.decompress(chunks[b"IDAT"])
    stride = len(raw) // height
    rows, above = [], [0] * (stride - 1 + step)
    for start in range(0, len(raw), stride):
        row = [0] * step
        for x, byte in enumerate(raw[start + 1 : start + stride]):
            a, b, c = row[x], above[x + step], above[x]
            paeth = raw[start] == 4 and min((a, b, c), key=lambda v: abs(a + b - c - v))
            row.append((byte + (0, a, b, (a + b) // 2, paeth)[raw[start]]) % 256)
        rows.append((above := row)[step:])
    digits = np.unpackbits(np.uint8(rows), axis=1)[:, : width * channels * bits]
    samples = digits.reshape(height, width, channels, bits) @ (1 << np.arange(bits)[::-1])
    key, white = chunks.get(b"tRNS"), 2**bits - 1
    if kind == 3:
        table = np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)
        if key:
            table = np.c_[table, np.frombuffer(key.ljust(len(table), b"\xff"), np.uint8)]
        return table[samples[..., 0]]
    if key:
        samples = np.dstack([samples, white * (samples != np.frombuffer(key, ">u2")).any(axis=2)])
    return samples.astype(np.uint16) if bits == 16 else np.uint8(samples * (255 // white))


def test_pngsuite(formats):
    for path in files_in(formats / "pngsuite"):
        data = path.read_bytes()
        if data[28]:  # an interlaced file has a plain twin
            twin = "bas" if path.name.startswith("bga") else path.name[:3]
            data = path.with_name(f"{twin}n{path.name[4:]}").read_bytes()
        pixels = np.atleast_3d(read_image(path))
        assert_array_equal(pixels, slow_png(data), err_msg=path.name, strict=True)


def test_exif_photographs_all_stand_upright(formats):
    first, *others = map(read_image, files_in(formats / "exif"))
    assert len(others) == 7
    for pixels in others:  # each has its own number painted on it
        flipped = (pixels[::-1], pixels[:, ::-1], pixels[::-1, ::-1])
        assert fwcode.psnr(first, pixels) > 6 + max(fwcode.psnr(first, other) for other in flipped)


def test_bmp(formats):
    twins = {"pal8os2": "pal8", "pal8rle": "pal8", "pal4rle": "pal4", "rgb32bf": "rgb24"}
    for path in files_in(formats / "bmp"):
        expected = imagecodecs.bmp_decode(
            path.with_stem(twins.get(path.stem, path.stem)).read_bytes()
        )
        pixels = np.broadcast_to(np.atleast_3d(read_image(path)), expected.shape)
        assert_allclose(pixels, expected, atol=int("16" in path.stem), err_msg=path.name)


def test_pnm(formats):
    for path in files_in(formats / "pnm"):
        with Image.open(path) as image:
            expected = np.asarray(image.convert("L") if image.mode == "1" else image)
        pixels = read_image(path)
        assert pixels.dtype == (np.uint16 if "16bit" in path.name else np.uint8)
        assert_array_equal(pixels, expected, err_msg=path.name)


def test_tiff(formats):
    for path in files_in(formats / "tiff"):
        for frame in range(SEVERAL_FRAMES.get(path.name, 1)):
            pixels, profile = read_picture(path, frame=frame)
            if pixels.dtype != np.uint8:
                expected = imagecodecs.tiff_decode(path.read_bytes())  # libtiff
                assert_array_equal(pixels, expected, err_msg=path.name, strict=True)
                continue
            with Image.open(path) as image:
                image.seek(frame)
                expected = image.convert("L" if image.mode in ("1", "L") else "RGB")
                assert_array_equal(pixels, expected, err_msg=path.name)
                assert profile == image.info.get("icc_profile")
    deep = [path.name for path in formats.glob("tiff/*") if read_image(path, frame=0).itemsize > 1]
    assert sorted(deep) == sorted(
        p.name for p in formats.glob("tiff/*") if "16" in p.name or "32b" in p.name
    )


def test_jpeg(formats):
    for path in files_in(formats / "jpeg"):
        pixels, profile = read_picture(path)
        expected = imagecodecs.jpeg8_decode(path.read_bytes())
        if "cmyk" in path.name:  # Adobe stores light, not ink
            expected = expected[..., :3] * (expected[..., 3:] / 255)
        assert_allclose(pixels, expected, atol=1, err_msg=path.name)
        assert bool(profile) == (b"ICC_PROFILE" in path.read_bytes())


def test_gif_and_webp(formats):
    for path in files_in(formats / "gif") + files_in(formats / "webp"):
        decode = imagecodecs.gif_decode if path.suffix == ".gif" else imagecodecs.webp_decode
        pixels, expected = read_image(path, frame=0), decode(path.read_bytes(), index=0)
        seen = pixels[..., 3] > 0 if pixels.shape[2] == 4 else ...
        assert_array_equal(pixels[seen][..., :3], expected[seen][..., :3], err_msg=path.name)
    for name in ("gif/alpha_gif_a.gif", "webp/transparent.webp"):
        alpha = read_image(formats / name)[..., 3]
        assert (alpha.min(), alpha.max()) == (0, 255)


def test_later_frames_are_composed(formats):
    gif, webp = formats / "gif/iss634.gif", formats / "webp/anim.webp"
    frames = imagecodecs.gif_decode(gif.read_bytes())
    assert_array_equal(read_image(gif, frame=5)[..., :3], frames[5][..., :3])
    expected = imagecodecs.webp_decode(webp.read_bytes(), index=5)
    assert_array_equal(read_image(webp, frame=5)[..., :3], expected[..., :3])
    assert (read_image(webp, frame=5) != read_image(webp, frame=0)).any()


def test_only_files_with_several_frames_ask_for_one(formats):
    for path in formats.glob("*/*"):
        if path.name in SEVERAL_FRAMES:
            with pytest.raises(FwcodeError, match=f"has {SEVERAL_FRAMES[path.name]} .*--frame"):
                read_image(path)
        else:
            assert read_image(path).size
