"""Metadata in the container, and its part in the rate."""

import dataclasses
import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fwcode
from fwcode.codecs.api import decode_picture
from fwcode.core import container
from fwcode.core.errors import FwcodeWarning
from fwcode.core.fields import Tag
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.directories import DOUBLE, TiffTag

pytestmark = pytest.mark.filterwarnings("error::fwcode.core.errors.FwcodeWarning")
NOISE = np.random.default_rng(0).bytes(600)
EVERYTHING = Metadata(
    icc_profile=b"a profile",
    cicp=(9, 18, False),
    srgb_intent=0,
    gamma=0.45455,
    chromaticities=(0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    resolution=(1 / 3, 98, "cm"),
    bands=("grey", "other", "other"),
    exif=b"II*\0",
    xmp=b"<x/>",
    iptc=b"\x1c",
    text={"Title": "写真"},
    tiff_tags={33550: TiffTag.of(DOUBLE, [30, 30, 0])},
    png_chunks=((b"cLLI", bytes(8)), (b"prVt", b"1")),
)


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[100:148, 200:264]


@pytest.mark.parametrize("spec", ["fw:model=adaptive", "spiht", "lifsm", "interval"])
def test_every_part_comes_back_within_the_rate(photo, spec, unexplained_bytes):
    data = fwcode.encode(photo, spec, bpp=2, metadata=EVERYTHING)
    assert 0.97 * 768 <= len(data) <= 768
    picture, facts = decode_picture(data), fwcode.info(data)
    assert picture.metadata == EVERYTHING
    assert_array_equal(picture.pixels, fwcode.get_codec(spec).decode(data))
    assert 0 <= unexplained_bytes(data) <= 8
    assert json.loads(json.dumps(facts["metadata"]))["cicp"]["transfer"] == 18


def test_a_file_without_metadata_is_the_codecs_own(photo):
    data = fwcode.encode(photo, "spiht", bpp=1, metadata=Metadata(maxval=255, axes="YXS"))
    assert data == fwcode.get_codec("spiht").encode(photo, bpp=1)
    assert container.version_of(data) == 1


def test_stripping_keeps_only_the_look():
    kept = ["icc_profile", "cicp", "srgb_intent", "gamma", "chromaticities", "resolution", "bands"]
    assert EVERYTHING.stripped().present() == [*kept, "png_chunks"]
    assert EVERYTHING.stripped().png_chunks == ((b"cLLI", bytes(8)),)
    assert Metadata(resolution=(300, 300)).stripped() == Metadata()


def test_notes_give_way_to_the_picture(photo):
    metadata = Metadata(gamma=1.0, exif=NOISE, xmp=b"<x/>")
    with pytest.warns(FwcodeWarning, match="no room for the EXIF;") as caught:
        data = fwcode.encode(photo, "spiht", bpp=2, metadata=metadata)
    assert (len(caught), decode_picture(data).metadata) == (1, metadata.without("exif"))
    whole = fwcode.encode(photo, "spiht", bpp=4, metadata=metadata)
    assert decode_picture(fwcode.truncate(whole, bpp=3.5)).metadata == metadata
    with pytest.warns(FwcodeWarning, match="no room for the EXIF;"):
        assert fwcode.truncate(whole, bpp=2)[-500:-9] in data


@pytest.mark.parametrize("spec", ["fw:model=adaptive", "spiht"])
def test_the_smallest_rate_stays_reachable(photo, spec):
    with pytest.raises(fwcode.FwcodeError, match="smallest possible") as refusal:
        fwcode.get_codec(spec).encode(photo, bpp=0.001)
    bpp, size = re.search(r"is ([\d.]+) .*\((\d+) bytes", str(refusal.value)).groups()
    with pytest.warns(FwcodeWarning, match="gamma"):
        metadata = EVERYTHING.without("icc_profile")
        assert len(fwcode.encode(photo, spec, bpp=float(bpp), metadata=metadata)) <= int(size)


@pytest.mark.parametrize("spec", ["jpeg", "saved"])
def test_a_codec_with_a_format_of_its_own_says_what_it_drops(photo, users_codec, spec):
    with pytest.warns(
        FwcodeWarning, match="format of its own, without the gamma and XMP"
    ) as caught:
        data = fwcode.encode(photo, spec, psnr=30, metadata=Metadata(gamma=1.0, xmp=b"<x/>"))
    assert len(caught) == 1
    assert fwcode.psnr(photo, fwcode.get_codec(spec).decode(data)) >= 30


@pytest.mark.parametrize(
    ("tag", "value"),
    [
        (Tag.GAMMA, b"\0"),
        (Tag.RESOLUTION, b"\1\1\0\1\1"),
        (Tag.BANDS, b"\1"),
        (Tag.AXES, b"ZYX"),
        (Tag.TEXT, b"\1\xff\0"),
        (Tag.TIFF_TAGS, b"\3\1\1\x0c\1x"),
        (Tag.PNG_CHUNKS, b"\4IDAT\0"),
        (Tag.EXCEPTIONS, b"\0\2\xff\xff\xff\xff\1\2\1"),
        (Tag.STACK, b"\0\5\0"),
    ],
)
def test_a_bad_field_is_refused(photo, tag, value):
    header, payload = container.unpack(fwcode.encode(photo, "spiht", bpp=1))
    with pytest.raises(fwcode.FwcodeError, match="damaged"):
        fwcode.decode(container.pack(dataclasses.replace(header, fields={tag: value}), payload))


def test_a_field_of_a_later_release_is_passed_over_and_kept(photo):
    header, payload = container.unpack(plain := fwcode.encode(photo, "spiht", bpp=1))
    data = container.pack(dataclasses.replace(header, fields={1000: b"new"}), payload)
    assert_array_equal(fwcode.decode(data), fwcode.decode(plain))
    assert container.unpack(fwcode.truncate(data, bpp=0.5))[0].fields == {1000: b"new"}
