"""`enhance="learned"`: its arithmetic against SciPy and PyTorch, and its gains."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import correlate

import fwcode
from fwcode.fractal import fill_by_self_prediction
from fwcode.fractal.learned import network
from fwcode.fractal.learned.fill import shipped_network
from fwcode.fractal.learned.inputs import inputs_of


@pytest.fixture(scope="module")
def face(camera):
    return camera[60:251, 150:343]


def gains(image, data):
    """Of self-prediction, and of the network after it."""
    plain, *others = (fwcode.decode(data, enhance=how) for how in (False, True, "learned"))
    return [fwcode.psnr(image, other) - fwcode.psnr(image, plain) for other in others]


def inputs_for(image):
    codec = fwcode.get_codec("spiht")
    (decoded,) = codec.decode_trees(codec.encode(image, bpp=0.3))
    return inputs_of(decoded, fill_by_self_prediction(decoded))


@pytest.mark.parametrize("shape", [(1, 1, 1), (4, 9, 3), (7, 2, 5)])
def test_the_convolution_is_scipys(shape):
    random = np.random.default_rng(0)
    features, kernel = (np.float32(random.normal(size=s)) for s in (shape, (3, 3, shape[2], 2)))
    padded = np.pad(features, [(1, 1), (1, 1), (0, 0)])
    expected = np.dstack([correlate(padded, kernel[..., out], "valid") for out in range(2)])
    np.testing.assert_allclose(network.convolve_3x3(features, kernel), expected, atol=1e-4)


def test_tiles_leave_no_seams(face, monkeypatch):
    inputs, shipped = inputs_for(face), shipped_network(for_colour=False)
    whole = shipped.correction(inputs)
    monkeypatch.setattr(network, "_TILE", 96)
    np.testing.assert_allclose(shipped.correction(inputs), whole, atol=1e-3)


@pytest.mark.slow
def test_the_network_is_the_one_that_is_fitted(face, tmp_path, monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    import fit_enhancer

    torch.manual_seed(0)
    twin, inputs = fit_enhancer.Twin(2, (8, 12, 16)), inputs_for(face[:48, :64])
    torch.nn.init.normal_(twin.up[0].weight)
    fit_enhancer.save(twin, tmp_path / "weights.npz")
    ours = network.EnhancerNetwork.load(tmp_path / "weights.npz").correction(inputs)
    pictures, *intervals = (torch.tensor(a)[None] for a in (inputs.pictures, *inputs.intervals))
    theirs = twin(pictures, intervals)[0].detach().numpy() / fit_enhancer.OUTPUT_UNIT
    np.testing.assert_allclose(ours, theirs, atol=0.01 * theirs.std())


@pytest.mark.parametrize("spec", ["spiht", "spiht:arithmetic=off", "bitplane", "fw-bitplane"])
@pytest.mark.parametrize("bpp", [0.1, 0.5])
def test_it_adds_to_self_prediction(spec, bpp, face):
    predicted, learned = gains(face, fwcode.encode(face, spec, bpp=bpp))
    assert learned > predicted + 0.1


@pytest.mark.parametrize("wavelet", ["cdf53", "haar", "db4", "sym8", "bior2.2"])
def test_other_wavelets_gain_too(wavelet, face):
    predicted, learned = gains(face, fwcode.encode(face, "spiht", bpp=0.3, wavelet=wavelet))
    assert learned > predicted > 0


@pytest.mark.parametrize("levels", [0, 3, 4])
def test_few_levels(levels, face):
    predicted, learned = gains(face, fwcode.encode(face, "spiht", bpp=0.5, levels=levels))
    assert learned > predicted if levels == 4 else learned == predicted


def test_deep_samples_gain_as_much(face):
    usual = gains(face, fwcode.encode(face, "spiht", bpp=0.3))[1]
    for image in (face * np.uint16(257), face * 1e-6):
        assert gains(image, fwcode.encode(image, "spiht", bpp=0.3))[1] > usual - 0.15


def test_each_plane_of_a_colour_image_gains(coffee):
    image, codec = coffee[20:277, 150:451], fwcode.get_codec("spiht")
    data = codec.encode(image, bpp=0.5)
    to_planes = codec.open(data)[0].mapping.to_planes
    predicted, learned = (
        ((to_planes(codec.decode(data, enhance=how)) - to_planes(image)) ** 2).mean(axis=(1, 2))
        for how in (True, "learned")
    )
    assert (learned < 0.98 * predicted).all()


def test_only_colour_differences_are_shown_the_brightness(coffee):
    part, seen = coffee[:32, :32], []

    def record(decoded):
        seen.append(decoded.brightness)
        return decoded.upper

    data = fwcode.encode(np.dstack([part, part[..., 0]]), "spiht", bpp=2)
    first = fwcode.get_codec("spiht").decode_trees(data)[0]
    fwcode.decode(data, enhance=record)
    assert [tree is None for tree in seen] == [True, False, False, True]
    np.testing.assert_array_equal(seen[1].coefficients, first.upper.coefficients)


@pytest.mark.parametrize("bpp", [0.5, 2, 4])
def test_noise_and_high_rates_are_left_nearly_alone(bpp, face):
    noise = np.random.default_rng(0).integers(0, 256, (128, 128), np.uint8)
    for image in (noise, face):
        assert gains(image, fwcode.encode(image, "spiht", bpp=bpp))[1] > -0.11


def test_exact_and_flat_images_stay_so(face):
    for image in (face, np.full((40, 50, 3), 77, np.uint8)):
        data = fwcode.encode(image, "spiht", bpp=16)
        np.testing.assert_array_equal(fwcode.decode(data, enhance="learned"), image)


def test_the_command_needs_no_pytorch(face, tmp_path):
    (tmp_path / "a.fwc").write_bytes(data := fwcode.encode(face, "spiht", bpp=0.3))
    program = "import sys; sys.modules['torch'] = None; from fwcode.cli.app import main; main()"
    files = tmp_path / "a.fwc", tmp_path / "a.png"
    line = [sys.executable, "-c", program, "decode", "--enhance", "learned", *files]
    subprocess.run(line, check=True)
    assert fwcode.psnr(fwcode.read_image(files[1]), fwcode.decode(data, enhance="learned")) > 70
