import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageDraw

import fwcode
from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.coding.tiles import substream_count, tiles_of
from fwcode.codecs.fw.models.description import USUAL_TILING
from fwcode.codecs.fw.models.library import FOLDER, SHIPPED, shipped_model
from fwcode.codecs.fw.modes.exact_wavelets import from_integer_planes, to_integer_planes
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.core import container, progress
from fwcode.images.colour import PlaneMapping


def quality(image, spec, bpp):
    codec = fwcode.get_codec(spec)
    return fwcode.psnr(image, codec.decode(codec.encode(image, bpp=bpp)))


def screenshot():
    picture = Image.new("RGB", (256, 160), "white")
    pen = ImageDraw.Draw(picture)
    pen.rectangle((0, 0, 256, 20), "navy")
    for line in range(10):
        pen.text((6, 24 + 13 * line), f"{line * 7919} fractal wavelet codecs, line {line}", "black")
    return np.asarray(picture)


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize("shape", [(301, 263), (3, 2100), (70, 1)])
def test_a_decoder_rebuilds_just_what_the_encoder_saw(name, shape, coffee):
    model = shipped_model(name)
    exact = model.description.exact
    image = np.tile(coffee, (1, 4, 1))[: shape[0], : shape[1]]
    planes = np.rint(PlaneMapping.fit(image).to_planes(image))
    source = Pyramid.of(planes, exact)
    stream, rebuilt = Stream.encode(source, model, 20.0, rebuild=True)
    decoded = Stream.read(stream.to_bytes(), planes.shape, exact).decode()
    np.testing.assert_array_equal(decoded, rebuilt)
    assert np.std(decoded - planes) <= (0 if exact else 6)


@pytest.mark.parametrize("shape", [(1, 1), (63, 5000), (128, 128), (2000, 3000), (5000, 2)])
def test_tiles_cover_a_level_once(shape):
    covered = np.zeros(shape, np.uint8)
    for tile in tiles_of(*shape, USUAL_TILING):
        covered[tile.window] += 1
    assert (covered == 1).all()
    assert 1 <= substream_count(*shape, USUAL_TILING) <= 8


def test_each_part_earns_its_place(camera):
    specs = ["jpeg2000", "fw:model=adaptive:fractal=false", "fw:model=adaptive", "fw"]
    qualities = [quality(camera[64:320, 128:384], spec, 0.5) for spec in specs]
    assert np.diff(qualities).min() > 0.1


@pytest.mark.parametrize("model", ["adaptive", "learned"])
def test_self_prediction_finds_a_repeated_texture(model):
    patch = np.random.default_rng(0).integers(0, 256, (12, 16), np.uint8)
    image = np.tile(patch, (16, 12)) + np.eye(192, dtype=np.uint8)
    qualities = [quality(image, f"fw:model={model}:fractal={on}", 0.8) for on in ("on", "off")]
    assert qualities[0] > qualities[1] + 1


@pytest.mark.parametrize("name", ["screenshot", "noise", "tiny", "deep"])
def test_the_default_is_never_noticeably_worse_than_adaptive(name, camera):
    noise = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
    deep = camera[:64, 200:264].astype(np.uint16) * 256 + noise
    image, bpp = {
        "screenshot": (screenshot(), 0.3),
        "noise": (noise, 2),
        "tiny": (camera[150:166, 250:266], 3),
        "deep": (deep, 8),
    }[name]
    data = fwcode.encode(image, bpp=bpp)
    rival = quality(image, "fw:model=adaptive", 8 * len(data) / np.prod(image.shape[:2]))
    assert fwcode.psnr(image, fwcode.decode(data)) >= rival - 0.1


def test_with_no_target_the_quality_is_42_db(coffee):
    image = coffee[100:228, 200:392]
    assert 42 <= fwcode.psnr(image, fwcode.decode(fwcode.encode(image))) < 42.1


def test_an_exact_file_is_given_where_it_is_no_larger(camera):
    for image, target in [
        (camera[:64, :64], {"bpp": 8}),
        (camera[:64, :64], {"psnr": 200}),
        (np.uint8(255) * (screenshot() > 127), {}),
    ]:
        data = fwcode.encode(image, **target)
        assert fwcode.info(data)["lossless"]
        np.testing.assert_array_equal(fwcode.decode(data), image)


@pytest.mark.parametrize("dtype", container.SAMPLE_TYPES)
@pytest.mark.parametrize("shape", [(24, 17, 3), (300, 300)])
def test_lossless_keeps_every_bit(dtype, shape):
    raw = np.random.default_rng(0).bytes(8 * np.prod(shape))
    image = np.frombuffer(raw, dtype if dtype != "bool" else "u1")[: np.prod(shape)].reshape(shape)
    image = image > 127 if dtype == "bool" else np.nan_to_num(image)
    if image.dtype.kind == "f":
        image.flat[:2] = 0.0, -0.0
    data = fwcode.encode(image, lossless=True, model="adaptive")
    assert fwcode.decode(data).tobytes() == image.tobytes()
    assert len(data) < 1.02 * image.nbytes + 40


def test_lossless_wavelets_hold_the_most_extreme_16_bit_image():
    y, x = np.indices((256, 256))
    image = np.dstack([(y // 2 + x) % 2 * 65535, (y // 2 + x + 1) % 2 * 65535, 256 * y + x]).astype(
        "u2"
    )
    planes, values = to_integer_planes(image)
    stream, _ = Stream.encode(Pyramid.of(planes, exact=True), shipped_model("learned-lossless"))
    np.testing.assert_array_equal(from_integer_planes(stream.decode(), values, image.dtype), image)


def test_lossless_does_not_pay_for_unused_depth(camera):
    image = camera[100:228, 200:328]
    sizes = [
        len(fwcode.encode(i, lossless=True)) for i in (image, image * np.uint16(257), image / 255)
    ]
    assert max(sizes) < sizes[0] + 700


def test_alpha_is_exact_beside_lossy_colour(coffee):
    image = np.dstack([coffee[:90, :120], np.tri(90, 120, dtype=np.uint8) * 255])
    np.testing.assert_array_equal(
        fwcode.decode(fwcode.encode(image, bpp=1.2))[..., 3], image[..., 3]
    )


def test_a_mask_adds_little_to_a_lossless_file(coffee, unexplained_bytes):
    image = np.dstack([coffee[:90, :120], np.tri(90, 120, dtype=np.uint8) * 255])
    data = fwcode.encode(image, lossless=True)
    np.testing.assert_array_equal(fwcode.decode(data), image)
    assert len(data) < len(fwcode.encode(image[..., :3], lossless=True)) + 300
    assert 0 < unexplained_bytes(data) <= 8


def test_progress_is_reported(camera):
    seen = []
    with progress.watch(lambda stage, fraction: seen.append(fraction)):
        fwcode.decode(fwcode.encode(camera, model="adaptive", fractal=False, bpp=0.2))
    assert seen
    assert all(0 <= fraction <= 1 for fraction in seen)


def test_an_unknown_model_or_mode_asks_for_an_upgrade(camera):
    header, payload = container.unpack(fwcode.encode(camera[:32, :32], bpp=1))
    for changed in (b"\xff" + payload[1:], b"\x00\x40" + payload[2:]):
        with pytest.raises(fwcode.FwcodeError, match="upgrade fwcode"):
            fwcode.decode(container.pack(header, changed))


def test_the_weights_are_under_two_and_a_half_megabytes():
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 2_500_000


@pytest.mark.slow
def test_another_cpu_thread_count_and_blas_decode_the_same_pixels(coffee, tmp_path):
    image = coffee[:260, 100:380]
    files = [fwcode.encode(image, model=model, bpp=0.7) for model in ("learned", "adaptive")]
    files.append(fwcode.encode(image[:128], bpp=0.7, effort="high"))
    files += [fwcode.encode(image[:64], lossless=True, effort=each) for each in ("normal", "high")]
    for index, data in enumerate(files):
        (tmp_path / str(index)).write_bytes(data)
    script = (
        "import sys, fwcode\n"
        "for name in '01234':\n"
        "    sys.stdout.buffer.write(fwcode.decode(open(name, 'rb').read()).tobytes())"
    )
    other = {"NUMBA_CPU_NAME": "generic", "OPENBLAS_CORETYPE": "Nehalem", "FWCODE_THREADS": "1"}
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | other, capture_output=True
    )
    assert run.stdout == b"".join(fwcode.decode(data).tobytes() for data in files), run.stderr
