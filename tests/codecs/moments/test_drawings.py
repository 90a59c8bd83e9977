import contextlib
import struct

import numpy as np
import pytest
from scipy import ndimage

import fwcode
from fwcode.codecs.moments.drawing import Drawing
from fwcode.core import container
from fwcode.ifs.measures import EXAMPLES, IFS, AffineMap, chaos_game
from fwcode.ifs.measures.tone import orbit_hits


def plot(name, side):
    return np.uint8(255) * (chaos_game(EXAMPLES[name], side, points=12 * side**2) == 0)


@pytest.fixture(scope="module")
def koch():
    return fwcode.encode(plot("koch", 128), "moments")


def test_a_fern_takes_under_a_hundred_bytes_and_keeps_its_ground():
    picture = plot("fern", 200)
    data = fwcode.encode(picture, "moments")
    decoded = fwcode.decode(data)
    assert len(data) < 100 and fwcode.info(data)["maps"] == 4
    assert np.var(decoded - picture.astype(float)) < 0.12 * picture.var()
    assert (decoded[:, :30] == 255).all()


def test_zoom_draws_detail_that_the_picture_lacked(koch):
    truth, ours = plot("koch", 512) == 0, fwcode.decode(koch, zoom=4) < 128
    for one, other in ((truth, ours), (ours, truth)):
        assert ndimage.distance_transform_edt(~one)[other].max() < 4 * 1.5  # coded pixels
    assert ours.sum() < 1.3 * truth.sum() < 16 * np.sum(plot("koch", 128) == 0) / 2  # still thin


def test_colours_share_one_drawing_and_a_target_corrects_it():
    picture = np.where(plot("koch", 128)[..., None], [250, 240, 200], [0, 90, 30]).astype(np.uint8)
    data = fwcode.encode(picture, "moments")
    assert len(data) < 80 and fwcode.decode(data)[0, 0].tolist() == [250, 240, 200]
    assert fwcode.psnr(picture, fwcode.decode(fwcode.encode(picture, "moments", psnr=40))) >= 40


@pytest.mark.parametrize("spec", ["moments", "moments:blocks=1"])
def test_a_white_ground_stays_white_under_a_homogeneous_system(spec):
    assert fwcode.decode(fwcode.encode(plot("sierpinski", 96), spec))[0, -1] == 255


def test_the_orbit_is_as_specified():
    system = IFS([AffineMap([[0.5, 0.2], [-0.1, 0.4]], [0, 0.2]), AffineMap(0.4, [0.5, 0])], [3, 1])
    expected, x, y, state = np.zeros((6, 8)), 0.0, 0.0, 0
    rows = [(*w.matrix.ravel().tolist(), *(8 * w.offset).tolist()) for w in system.maps]
    for n in range(1000 + 2**18):
        state = (69069 * state + 1) % 2**32
        a, b, c, d, e, f = rows[((state >> 20) + 0.5) / 4096 > 0.75]
        x, y = a * x + b * y + e, c * x + d * y + f
        if n >= 1000 and 0 <= x < 8 and 0 <= y < 6:
            expected[5 - int(y), int(x)] += 1
    np.testing.assert_array_equal(orbit_hits(system, (6, 8)), expected)


@pytest.mark.parametrize(
    ("drawing", "ground", "cause"),
    [
        (Drawing(()), 0, "0 maps"),
        (Drawing(((0,) * 6 + (1,),) * 65), 0, "65 maps"),
        (Drawing(((0,) * 7,)), 0, "weight"),
        (Drawing(((1,) * 7,), (81, 0, 20)), 0, "tone"),
        (Drawing(((1,) * 7,), (0, 0, 0)), 0, "tone"),
        (Drawing(((1,) * 7,)), np.nan, "brightness"),
    ],
)
def test_limits(koch, drawing, ground, cause):
    payload = drawing.to_bytes() + b"\xfe" + struct.pack("<fe", ground, 1)
    with pytest.raises(fwcode.FwcodeError, match=cause):
        fwcode.decode(container.pack(container.unpack(koch)[0], payload))


@pytest.mark.filterwarnings("error")
def test_damaged_drawings_give_an_image_or_a_refusal(koch):
    header, payload = container.unpack(koch)
    random = np.random.default_rng(0)
    for _ in range(150):
        damaged = bytearray(payload[: random.integers(1, 4 * len(payload))])
        for at in random.integers(len(damaged), size=3):
            damaged[at] = random.integers(256)
        with contextlib.suppress(fwcode.FwcodeError):
            assert fwcode.decode(container.pack(header, bytes(damaged))).shape == header.shape
