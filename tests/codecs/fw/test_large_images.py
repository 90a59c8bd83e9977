"""What spares memory on large images changes nothing. Small limits make small images large."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw

import fwcode
from fwcode.codecs.fw.codec import FractalWavelet
from fwcode.codecs.fw.coding import walk
from fwcode.codecs.fw.encoding import attempt, targets
from fwcode.codecs.fw.encoding.lossy import encode_at_step
from fwcode.codecs.fw.encoding.plan import Settings
from fwcode.codecs.fw.models.library import shipped_model
from fwcode.codecs.fw.modes import slabs
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.images.colour import PlaneMapping


@pytest.fixture
def tall(coffee):
    image = np.vstack([coffee, coffee[::-1]])[:791, 200:297].copy()
    image[:5], image[-3:], image[:, :2] = 90, 200, 20
    return image


@pytest.fixture
def small_limits(monkeypatch):
    def shrink():
        monkeypatch.setattr(attempt, "_STRIP_PIXELS", 1000)
        monkeypatch.setattr(walk, "_MOST_PIXELS_KEPT", 1000)

    return shrink


@pytest.mark.parametrize("name", ["photo-2", "perceptual-2"])
def test_strips_and_spent_planes_give_the_same_file_and_samples(tall, name, small_limits):
    mapping = PlaneMapping.fit(tall)
    settings = Settings(shipped_model(name), perceptual="perceptual" in name)
    whole = encode_at_step(mapping.to_planes(tall), settings, 14, mapping, True).finish()
    small_limits()
    planes, settings = mapping.to_planes(tall), settings._replace(uses_up=True)
    sparing = encode_at_step(planes, settings, 14, mapping, True)
    assert sparing.finish() == whole
    assert len(sparing._strips()) == 3
    assert np.shares_memory(sparing.plan.choices.source.details[0][0][0], planes)
    assert list(sparing.walk.levels) == [0]
    stream = Stream.read(whole, planes.shape, exact=False)
    assert stream.side.margins and stream.side.restoration
    assert_array_equal(sparing.image(mapping), mapping.to_image(stream.decode()))


def test_targets_are_met_with_only_one_level_kept(tall, small_limits, monkeypatch):
    size = len(fwcode.encode(tall, psnr=41))
    small_limits()
    monkeypatch.setattr(targets, "_FEWEST_TO_COMPACT", 1000)
    assert len(fwcode.encode(tall, psnr=41)) == pytest.approx(size, rel=0.015)
    for psnr in (30, 41):
        assert (
            psnr <= fwcode.psnr(tall, fwcode.decode(fwcode.encode(tall, psnr=psnr))) < psnr + 0.05
        )
    for bpp in (0.1, 0.9):
        assert 0.98 * bpp <= 8 * len(fwcode.encode(tall, bpp=bpp)) / tall[..., 0].size <= bpp


def test_a_subclass_can_still_use_its_planes_twice(coffee):
    class Twice(FractalWavelet):
        def encode_planes(self, planes, goal):
            super().encode_planes(planes, goal)
            return super().encode_planes(planes, goal)

    image = coffee[200:280, 280:360]
    assert fwcode.psnr(image, fwcode.decode(Twice().encode(image, psnr=35))) >= 35


def test_a_page_in_slabs_meets_its_target_and_is_inspected_whole(coffee, monkeypatch):
    sheet = Image.new("RGB", (240, 260), "white")
    for top in range(0, 110, 12):
        ImageDraw.Draw(sheet).text((4, top), "The quick brown fox, 0123456789 times", "black")
    page = np.array(sheet)
    page[120:250, 30:200] = coffee[150:280, 250:420]
    whole = fwcode.encode(page, psnr=36)
    monkeypatch.setattr(slabs, "_SLAB_PIXELS", 8000)
    cut = fwcode.encode(page, psnr=36)
    assert fwcode.info(cut)["coder"] == "pixels and wavelets"
    assert len(whole) < len(cut) < 1.15 * len(whole)
    assert fwcode.psnr(page, fwcode.decode(cut)) >= 36
    inspection = fwcode.inspect(cut)
    assert "top slab" in " ".join(inspection.notes)
    assert inspection.bits.map.sum() > 0.8 * 8 * len(cut)


@pytest.mark.parametrize("count", [0, 1, 4])
def test_a_wrong_number_of_slabs_is_refused(count):
    with pytest.raises(fwcode.FwcodeError, match="slabs do not suit"):
        slabs.split_slabs(bytes([254, count, 0, 0, 0, 0]), height=17)
