"""The way from `encode` to a codec and back: what is done once, and what a subclass is given."""

import subprocess
import sys
import tracemalloc
import zlib
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fwcode
from fwcode.codecs import registry
from fwcode.codecs.layers.inner import ContentsCodec
from fwcode.codecs.layers.stack.parts import Part
from fwcode.codecs.layers.target import Bytes, Error, Exact
from fwcode.core import container
from fwcode.core.fields import Tag
from fwcode.core.preview import shrink

NOTES = fwcode.Metadata(text={"Comment": "a note"}, nodata=0)
Spiht = type(fwcode.get_codec("spiht"))


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture
def patch(camera):
    return camera[100:148, 200:264]


@pytest.mark.parametrize("spec", ["fw:model=adaptive", "spiht", "interval"])
def test_a_file_is_packed_once_and_opened_once(patch, spec, monkeypatch):
    checksums, checksum = [], container._checksum
    monkeypatch.setattr(container, "_checksum", lambda *a: checksums.append(1) or checksum(*a))
    data = fwcode.encode(patch, spec, bpp=2, metadata=NOTES)
    assert len(checksums) == 1
    for read in (fwcode.decode, fwcode.decode_picture, fwcode.info):
        checksums.clear()
        read(data)
        assert len(checksums) == 1


@pytest.mark.parametrize("base", ["spiht", "fw"])
def test_a_subclass_is_called_through_the_methods_that_it_overrides(patch, base):
    keywords = []

    @fwcode.register_codec
    class Negative(type(fwcode.get_codec(base))):
        name = "negative"

        def encode(self, image, **target):
            keywords.append(target)
            return super().encode(255 - image, **target)

        def decode(self, data, **request):
            return 255 - super().decode(data, **request)

        def describe(self, data):
            return super().describe(data) | {"is_negative": True}

    data = fwcode.encode(patch, "negative", psnr=33.3, metadata=fwcode.Metadata(gamma=1))
    assert keywords == [{"bpp": None, "psnr": 33.3, "lossless": False, "icc_profile": None}]
    assert fwcode.psnr(patch, fwcode.decode(data)) >= 33.3
    assert fwcode.info(data)["is_negative"]
    stack = np.stack([patch, patch // 2])
    assert fwcode.psnr(stack, fwcode.decode(fwcode.encode(stack, "negative", psnr=30))) >= 30


@pytest.fixture
def deflate():
    """A codec of volumes, and the demands that it gets."""
    demands = []

    @fwcode.register_codec
    @dataclass(frozen=True)
    class Deflate(fwcode.PlaneCodec):
        name = "deflate"
        can_be_lossless = True
        encode_planes = decode_planes = None
        preview_contents = ContentsCodec.preview_contents

        def takes_volume(self, frames, demand):
            return True

        def encode_contents(self, samples, header, demand):
            demands.append((samples.shape, demand))
            return container.Contents(header, zlib.compress(np.ascontiguousarray(samples), 1))

        def decode_contents(self, contents, zoom, enhance):
            raw = bytearray(zlib.decompress(contents.payload))
            return np.frombuffer(raw, contents.header.dtype).reshape(contents.header.shape)

        def describe_contents(self, contents):
            return {}

    return demands


@pytest.mark.parametrize(
    ("shape", "seen", "frame"),
    [
        ((5, 20, 24), (5, 20, 24, 1), np.s_[1]),
        ((2, 3, 20, 24, 3), (6, 20, 24, 3), np.s_[0, 1]),
        ((20, 24, 7), (1, 20, 24, 7), np.s_[..., 1]),
    ],
)
def test_a_codec_of_volumes_gets_the_whole_array_once(deflate, shape, seen, frame):
    array = np.random.default_rng(0).random(shape, np.float32)
    array.flat[::50] = np.nan
    data = fwcode.encode(array, "deflate", lossless=True)
    assert deflate == [(seen, Exact())]
    assert_array_equal(fwcode.decode(data), array)
    assert_array_equal(fwcode.decode(data, frame=1), array[frame])
    assert fwcode.info(data)["shape"] == shape


def test_a_volume_gets_its_target_as_one_number_and_has_previews(deflate, patch):
    film = np.stack([patch] * 3)
    fwcode.encode(film, "deflate", psnr=20)
    data = fwcode.encode(film, "deflate", bpp=8)
    (_, error), (_, size) = deflate
    assert error == Error(25.5, psnr=20)
    assert size == Bytes(film.size - 5)  # the volume's field takes the rest
    assert_array_equal(fwcode.decode(data, reduce=4)[2], shrink(patch, 4))
    header, payload = container.unpack(data)
    for field in (b"", b"\0\4", b"\2\3", b"\0" + b"\1" * 99):
        with pytest.raises(fwcode.FwcodeError):
            fwcode.decode(container.pack(replace(header, fields={Tag.VOLUME: field}), payload))


@pytest.mark.parametrize("target", [{"lossless": True}, {"bpp": 9}, {"psnr": 60}, {}], ids=str)
def test_the_path_copies_no_volume_that_has_no_holes(deflate, target):
    volume = np.ones((256, 256, 256), np.float32)
    volume[:, :128] = 2
    fwcode.get_codec("deflate").__class__.default_psnr = 40
    tracemalloc.start()
    try:
        fwcode.encode(volume, "deflate", **target)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < volume.nbytes / 5  # a mask alone would be a quarter


def test_fw_imports_no_mode_until_it_is_used():
    script = (
        "import sys, fwcode; fwcode.encode; fwcode.get_codec('fw');"
        "print(*(name for name in sys.modules if name.startswith('fwcode.codecs')))"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "fwcode.codecs.fw.modes.choice" in loaded
    for package in ("fw.coding", "fw.encoding", "fw.models", "fw.stream", "pixel.model"):
        assert f"fwcode.codecs.{package}" not in loaded


def stack_around(file, name="spiht"):
    """A stack of one 8 by 8 frame, whose only part is this file."""
    stack = {Tag.STACK: bytes([0, 0, 1, 1])}
    header = container.Header(name, 1, (8, 8), np.dtype("u1"), fields=stack)
    return container.pack(header, Part(1, 1, 0, file).to_bytes())


@pytest.mark.parametrize(
    "change",
    [
        {"shape": (15000, 15000)},
        {"shape": (8, 8, 3)},
        {"dtype": np.dtype("f8")},
        {"icc_profile": bytes(1 << 20)},
        {"fields": {Tag.EXCEPTIONS: b"\0"}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_part_is_checked_by_its_header_before_it_is_decoded(patch, change, monkeypatch):
    header, payload = container.unpack(fwcode.encode(patch[:8, :8], "spiht"))
    assert fwcode.decode(stack_around(container.pack(header, payload))).shape == (1, 8, 8)
    monkeypatch.setattr(Spiht, "decode_planes", lambda *_: pytest.fail("it was decoded"))
    with pytest.raises(fwcode.FwcodeError, match="a part of its stack"):
        fwcode.decode(stack_around(container.pack(replace(header, **change), payload)))


@pytest.mark.parametrize("name", ["spiht", "wrapped"])
def test_stacks_within_stacks_are_refused_in_one_line(patch, name):
    @fwcode.register_codec
    class Wrapped(Spiht):
        name = "wrapped"

        def encode(self, image, **target):
            return super().encode(image, **target)

    data = fwcode.encode(patch[:8, :8], name)
    for _ in range(1000):
        data = stack_around(data, name)
    with pytest.raises(fwcode.FwcodeError, match="stack"):
        fwcode.decode(data)
