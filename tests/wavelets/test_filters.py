"""Symmetric borders, and wavelets of the user's own."""

import json
from contextlib import suppress

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

import fwcode
from fwcode import FwcodeError, Quadtree
from fwcode.compare.entrants import find_entrants
from fwcode.core.binary import Reader
from fwcode.fractal.trees import BinaryTree, LatticeTree
from fwcode.ifs.functions import scaling_function_ifsm
from fwcode.wavelets.filters import filters_of
from fwcode.wavelets.stored import pack_wavelet, read_wavelet, storable

BIORTHOGONAL = pywt.wavelist("bior") + pywt.wavelist("rbio")


def own(name, scales=(1, 1, 1, 1)):
    return pywt.Wavelet("mine", np.multiply(pywt.Wavelet(name).filter_bank, np.c_[scales].T))


@pytest.mark.parametrize("name", [name for name in BIORTHOGONAL if not name.endswith("1.1")])
def test_symmetric_filters_transform_the_mirrored_signal_and_give_it_back(name):
    filters = filters_of(name)
    mode = "reflect" if len(filters.trimmed[0]) % 2 else "symmetric"
    for length in range(2, 24):
        signal = np.random.default_rng(length).normal(size=length)
        low, high = filters.split(signal[:, None])
        period = np.pad(signal, (0, length - 2 * (mode == "reflect")), mode)
        expected = pywt.dwt(period, name, "periodization")
        np.testing.assert_allclose(low[:, 0], expected[0][: len(low)], atol=1e-9)
        np.testing.assert_allclose(high[:, 0], expected[1][: len(high)], atol=1e-9)
        np.testing.assert_allclose(filters.merge(low, high)[:, 0], signal, atol=1e-9)


@pytest.mark.parametrize("codec", ["spiht", "fw-collage"])
def test_bior44_codes_as_well_as_cdf97(camera, codec):
    def quality(wavelet):
        data = fwcode.encode(image, codec, wavelet=wavelet, bpp=1)
        return fwcode.psnr(image, fwcode.decode(data))

    image = camera[60:221, 150:310]
    assert quality("bior4.4") == pytest.approx(quality("cdf97"), abs=0.1)
    assert quality("bior4.4/periodic") < quality("bior4.4") - 0.15


@pytest.mark.parametrize("name", ["db3", "bior4.4", "bior3.5"])
@pytest.mark.parametrize("codec", ["spiht", "bitplane", "fw-collage", "fw-signal"])
def test_an_own_wavelet_travels_in_the_file(camera, codec, name):
    image = camera[100:163, 200:270].ravel() if codec == "fw-signal" else camera[100:163, 200:270]
    named, mine = (fwcode.encode(image, codec, wavelet=w, psnr=33) for w in (name, own(name)))
    filters_of.cache_clear()
    assert fwcode.psnr(image, fwcode.decode(mine)) >= 33
    assert 0 < len(mine) - len(named) < 70
    assert fwcode.info(mine)["borders"] == ("periodic" if name == "db3" else "symmetric")
    assert fwcode.encode(image, codec, wavelet=pywt.Wavelet(name), psnr=33) == named


def test_an_own_wavelet_works_wherever_a_name_does(camera, tmp_path):
    image, mine = camera[100:132, 200:232], own("db2")
    for transform in (
        lambda wavelet: Quadtree.from_image(image, wavelet).coefficients,
        lambda wavelet: Quadtree(image / 1, 2, wavelet).to_image(),
        lambda wavelet: BinaryTree.from_signal(image[0], wavelet).details[-1],
        lambda wavelet: LatticeTree.from_image(image, wavelet=wavelet).details[-1],
        lambda wavelet: scaling_function_ifsm(wavelet).attractor(6),
        lambda wavelet: fwcode.fractal.analyze_image(image, wavelet).tree.coefficients,
    ):
        np.testing.assert_allclose(transform(mine), transform("db2"), atol=1e-3)
    codec = fwcode.get_codec("spiht", wavelet=mine)
    assert fwcode.get_codec("spiht", **json.loads(json.dumps(codec.options))) == codec
    (tmp_path / "w.py").write_text(f"import pywt\nw = pywt.Wavelet('mine', {mine.filter_bank})")
    ours, from_file = find_entrants([codec, f"spiht:wavelet={tmp_path}/w.py"])
    assert (ours.label, from_file.codec) == ("spiht:wavelet=mine", codec)


def test_a_codec_takes_filters_of_any_gain_but_not_wrong_ones():
    scaled = filters_of(storable(own("bior2.2", (2**-0.5, 2, 2**0.5, 0.5))))
    np.testing.assert_allclose(scaled.taps, pywt.Wavelet("bior2.2").filter_bank, atol=1e-7)
    with pytest.raises(FwcodeError, match="mine do not give a signal back"):
        fwcode.get_codec("spiht", wavelet=own("bior2.2", (1, -1, 1, 1)))
    with pytest.raises(FwcodeError, match="discrete pywt"):
        fwcode.get_codec("spiht", wavelet=pywt.ContinuousWavelet("morl"))


@pytest.mark.parametrize("name", ["cdf97", "cdf53", *pywt.wavelist(kind="discrete")[::5], "dmey"])
def test_a_name_survives_a_file(name):
    assert read_wavelet(Reader(pack_wavelet(name))) == name


@settings(max_examples=300)
@given(st.sampled_from(["db2", "bior2.2", "bior3.1"]), st.integers(1, 40), st.binary(max_size=4))
def test_damaged_filters_are_read_or_refused(name, at, noise):
    field = bytearray(pack_wavelet(storable(own(name))))
    field[at : at + len(noise)] = noise
    with suppress(FwcodeError):
        tree = Quadtree.from_image(np.eye(9), read_wavelet(Reader(bytes(field))))
        np.testing.assert_allclose(tree.to_image(), np.eye(9), atol=0.5)
