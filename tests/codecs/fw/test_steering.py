"""The parts of the steered models: regions, side data, rate control, and their options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import fwcode
from fwcode.codecs.fw.coding import tile_coder
from fwcode.codecs.fw.coding.regions import (
    ACROSS,
    DOWN,
    KIND,
    code_regions,
    shift_filters,
    shift_limits,
    uniform_regions,
)
from fwcode.codecs.fw.coding.steps import Masking, Steps, local_variance
from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.codecs.fw.encoding import highlights
from fwcode.codecs.fw.encoding.attempt import Attempt
from fwcode.codecs.fw.encoding.highlights import let_overshoot
from fwcode.codecs.fw.encoding.lossy import encode_at_step
from fwcode.codecs.fw.encoding.plan import Plan, Settings
from fwcode.codecs.fw.encoding.restoration_fit import fit_restoration, fitted_rows, seen_rows
from fwcode.codecs.fw.encoding.steering import Reach
from fwcode.codecs.fw.encoding.survey import find_maps, search_savings
from fwcode.codecs.fw.models.description import MAPPED, PLAIN
from fwcode.codecs.fw.models.layers import BAND, LOW
from fwcode.codecs.fw.models.library import shipped_model
from fwcode.codecs.fw.stream.margins import Margins
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.codecs.fw.stream.restoration import PAIRS, term_count, terms_of
from fwcode.codecs.fw.stream.side_data import SideData
from fwcode.core.preview import shrink
from fwcode.entropy.range_coder import encode_with, new_decoder
from fwcode.images.colour import PlaneMapping
from fwcode.images.perceptual import ssimulacra2
from fwcode.wavelets.lifting import CDF97, CDF97_TRANSPOSED, analyse, synthesise

QUICK = "fw:model=adaptive:fractal=false"


def planes_of(image):
    mapping = PlaneMapping.fit(np.atleast_3d(image))
    return mapping.to_planes(np.atleast_3d(image)), mapping


def far_copies(period=(53, 71)):
    """Too far apart for a search, and at odd shifts."""
    patch = ndimage.gaussian_filter(np.random.default_rng(0).normal(128, 90, period), 0.7)
    image = np.tile(patch, (5, 4))[:224, :224] + np.random.default_rng(1).normal(0, 2, (224, 224))
    return np.uint8(image.clip(0, 255))


def test_the_transposed_scheme_is_the_adjoint_of_synthesis():
    random = np.random.default_rng(0)
    bands, image = np.zeros((4, 16, 16)), random.normal(size=(32, 32))
    bands[:, 4:12, 4:12] = random.normal(size=(4, 8, 8))
    inner = np.vdot(bands, analyse(image, CDF97_TRANSPOSED))
    assert inner == pytest.approx(np.vdot(synthesise(tuple(bands), CDF97), image), rel=1e-5)


@pytest.mark.parametrize("subband", range(3))
def test_a_shift_filter_gives_the_coefficient_of_the_moved_image(subband):
    image = np.random.default_rng(1).normal(100, 20, (40, 40))
    layers = dict(zip((LOW, BAND, BAND + 1, BAND + 2), analyse(image, CDF97), strict=True))
    taps, weights = shift_filters(subband)
    values = [layers[layer][10 + down, 10 + across] for layer, down, across in taps]
    moved = [analyse(image[y:, x:], CDF97)[1 + subband][10, 10] for y in (0, 1) for x in (0, 1)]
    assert_allclose(weights @ values, moved, atol=1e-3)


def test_regions_come_back_and_any_bytes_give_shifts_inside_the_tile():
    random, tile = np.random.default_rng(2), Tile(0, 0, 70, 90)
    for _ in range(20):
        regions, again = uniform_regions(tile, PLAIN), uniform_regions(tile, PLAIN)
        code_regions(new_decoder(b"\xf0" + random.bytes(60)), tile, regions)
        for row, column in np.argwhere(regions[KIND] == MAPPED):
            top, bottom, left, right = shift_limits.py_func(row, column, tile.columns)
            assert top <= regions[DOWN, row, column] <= bottom
            assert left <= regions[ACROSS, row, column] <= right
        data = encode_with(lambda coder, given=regions: code_regions(coder, tile, given.copy()))
        code_regions(new_decoder(data), tile, again)
        assert_array_equal(again, regions)


def test_the_survey_tells_stripes_from_noise():
    rows, columns = np.indices((64, 128))
    noise = np.random.default_rng(3).normal(0, 2, rows.shape)
    image = np.float32(np.where(columns < 64, 3 * np.sin(1.9 * rows + 0.8 * columns), noise))
    savings = search_savings(analyse(image, CDF97)[1:])
    assert savings[:, :2].min() > 10 * savings[:, 2:].max()


def test_maps_find_far_copies_at_odd_shifts():
    shifts, savings = find_maps(np.float32(far_copies()) / 10, trials=0)
    assert savings[2:].min() > 100
    assert not (shifts[2:] % (53, 71)).any()


def test_sent_maps_pay_on_far_copies():
    mapped, plain = (fwcode.encode(far_copies(), psnr=33, fractal=on) for on in (True, False))
    assert len(mapped) < 0.8 * len(plain)
    assert fwcode.psnr(far_copies(), fwcode.decode(mapped)) >= 33
    assert [fwcode.info(data)["fractal"] for data in (mapped, plain)] == [True, False]


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["photo", "photo-2", "photo-wide", "perceptual-2", "quick"])
def test_a_decoder_rebuilds_what_the_encoder_saw_with_all_side_data(name, channels, coffee):
    image = np.dstack([coffee, coffee[::-1]])[:131, 200:347, :channels].copy()
    image[:, -2:], image[:3] = 255, 90
    (planes, mapping), model = planes_of(image), shipped_model(name)
    settings = Settings(model, Reach(5, 50), "perceptual" in name, thorough=channels == 3)
    attempt = encode_at_step(planes, settings, 12, mapping, rebuild=True)
    payload, rebuilt = attempt.finish(), attempt.planes()
    stream = Stream.read(payload, planes.shape, exact=False)
    assert_array_equal(stream.decode(), rebuilt)
    assert [len(lines) for lines in stream.side.margins.sides] == [3, 0, 0, 2]
    assert fwcode.psnr(image, mapping.to_image(rebuilt)) > 29


def test_coding_again_after_a_rewind_is_as_if_for_the_first_time(coffee):
    planes, side = planes_of(coffee[:260, :300])[0], SideData(transposed=True)
    plan = Plan(planes, Settings(shipped_model("quick")), side, 30)
    attempt, expected = Attempt(plan, 30, rebuild=True), Attempt(plan, 30, True).run().finish()
    while attempt.walk.done < len(attempt.walk.jobs):
        attempt.code_wave(trim=-40 * (attempt.walk.done >= len(attempt.walk.jobs) - 3))
    attempt.walk.rewind(len(attempt.walk.jobs) - 3)
    payload, rebuilt = attempt.run().finish(), attempt.planes()
    assert payload == expected
    assert_array_equal(Stream.read(payload, planes.shape, exact=False).decode(), rebuilt)


@pytest.mark.parametrize("target", [{"bpp": 0.7}, {"psnr": 36}])
def test_a_target_is_met_in_under_one_and_a_half_passes(target, coffee, monkeypatch):
    coded, run = [], tile_coder.TileCoder.run

    def counting(self, trim):
        if self.choices and self.description.learned:
            coded.append(3 * self.tile.rows * self.tile.columns)
        run(self, trim)

    monkeypatch.setattr(tile_coder.TileCoder, "run", counting)
    data, pixels = fwcode.encode(coffee, **target), coffee[..., 0].size
    assert sum(coded) < 1.5 * pixels
    if "bpp" in target:
        assert 0.98 * 0.7 <= 8 * len(data) / pixels <= 0.7
    else:
        assert 36 <= fwcode.psnr(coffee, fwcode.decode(data)) <= 36.05


def test_side_data_is_checked_whatever_its_bytes():
    random, refused = np.random.default_rng(4), 0
    for _ in range(300):
        try:
            side = SideData.read(random.bytes(random.integers(1, 60)), (3, 9, 12))
        except fwcode.FwcodeError:
            refused += 1
            continue
        planes = np.ones(side.coded_shape((3, 9, 12)), np.float32)
        assert np.isfinite(side.from_coded(planes, (3, 9, 12))).all()
        assert SideData.read(side.to_bytes(), (3, 9, 12)).to_bytes() == side.to_bytes()
    assert 0 < refused < 300
    assert SideData().to_bytes() == b""


@pytest.mark.parametrize("reduce", [1, 2, 8])
def test_margins_are_painted_as_shrinking_would_leave_them(reduce):
    planes = np.full((1, 75, 69), 50, np.float32)
    planes[:, -11:], planes[:, :2] = 0, 120
    margins, reduced = Margins.find(planes, 20), shrink(planes[0], reduce)
    painted = np.full((1, *reduced.shape), 50, np.float32)
    margins.paint(painted, (75, 69), reduce)
    assert_allclose(painted[0], reduced, atol=1e-3)


def test_a_frame_costs_next_to_nothing(camera):
    image = camera[100:292, 150:342].copy()
    plain = len(fwcode.encode(image, psnr=30))
    image[:3] = image[-3:] = image[:, :3] = image[:, -3:] = 250
    assert len(fwcode.encode(image, psnr=30)) < plain + 15
    assert Margins.find(planes_of(camera[100:292, 150:342])[0], 20) is None


@pytest.mark.parametrize("step", [60, 120, 240])
def test_a_weave_is_not_taken_for_flat_lines(step):
    rows, columns = np.indices((256, 256))
    weave = 128 + 55 * np.sin(1.9 * rows + 0.3 * columns) * np.sin(1.3 * columns + 1)
    margins = Margins.find(np.float32(weave)[None], step)
    assert margins is None or max(map(len, margins.sides)) <= 1


def test_restoration_finds_a_known_filter_and_applies_it_as_scipy_does():
    decoded = np.random.default_rng(5).normal(0, 20, (2, 300, 40)).astype(np.float32)
    kernel = np.zeros((5, 5))
    kernel[tuple(2 + PAIRS[3])] = kernel[tuple(2 - PAIRS[3])] = 0.125
    kernel[2, 2] = -0.25
    wanted = decoded.copy()
    wanted[0] += ndimage.correlate(decoded[1], kernel, mode="nearest")
    fitted, seen = wanted[:, fitted_rows(300, 40)], seen_rows(300, 40)
    restoration = fit_restoration(fitted, decoded[:, seen], 300, step=10, bit_price=7)
    assert np.count_nonzero(restoration.weights) == 1
    restoration.apply(decoded)
    assert_allclose(decoded, wanted, atol=0.1)
    assert fit_restoration(fitted, wanted[:, seen], 300, step=10, bit_price=7) is None


def test_the_terms_of_restoration_are_those_described():
    luma = np.random.default_rng(6).normal(0, 9, (5, 5)).astype(np.float32)
    sides = (
        np.array([[luma[tuple(2 + way * pair)] for way in (1, -1)] for pair in PAIRS]) - luma[2, 2]
    )
    whole, colour = sides.sum(axis=1), (luma[2, 2] - 4) / 32
    fade = 1 / (1 + (np.abs(whole[[0, 1, 4, 5]]).sum() / (8 * 3)) ** 2)
    expected = [*whole, *sides.clip(-3, 3).sum(axis=1), *(fade * whole[:2])]
    expected += [
        colour,
        colour * whole[:2].sum(),
        colour * whole[4:].sum(),
        colour**2,
        colour**3,
        1,
    ]
    assert len(expected) == term_count(1)
    assert_allclose(terms_of(luma[None], np.array([2]), 24, [4]).ravel(), expected, atol=1e-4)


def test_overshoot_clips_to_the_same_image_and_is_cheaper(coffee, monkeypatch):
    image = np.uint8(np.minimum(coffee[40:296, 130:430] * 1.5, 255))
    planes, mapping = planes_of(image)
    let_overshoot(freed := planes.copy(), mapping, 20)
    assert np.abs(freed - planes).max() > 1
    assert_array_equal(mapping.to_image(freed), image)
    size = len(fwcode.encode(image, psnr=36))
    monkeypatch.setattr(highlights, "_ROUNDS", 0)
    assert size < len(fwcode.encode(image, psnr=36))


def test_a_mask_is_the_stated_power_of_the_local_variance(camera):
    low = np.float32(camera[100:200, 200:300]) * 2
    luma, chroma = Steps(1, masking=Masking(16, 0, 8, 20)).masks([low, low], depth=0)
    masker = 1 + local_variance(low) / (4 * 20)
    assert_allclose(luma, masker**0.25, rtol=0.07)
    assert_allclose(chroma, masker**0.125, rtol=0.07)


def test_high_effort_gives_a_smaller_file(coffee):
    image = coffee[100:292, 200:456]
    normal, high = (len(fwcode.encode(image, psnr=33, effort=e)) for e in ("normal", "high"))
    assert high < normal


def test_perceptual_tuning_scores_higher_at_the_same_size(coffee):
    pytest.importorskip("ssimulacra2")
    image = coffee[72:328, 150:406]
    files = [fwcode.encode(image, bpp=0.8, tune=tune) for tune in ("psnr", "perceptual")]
    plain, tuned = (ssimulacra2(image, fwcode.decode(data)) for data in files)
    assert tuned > plain + 3


@pytest.mark.parametrize("spec", ["fw:tune=perceptual", "fw", QUICK])
def test_a_higher_quality_is_a_larger_and_closer_file(spec, coffee):
    image = coffee[100:196, 200:328]
    files = [fwcode.encode(image, f"{spec}:quality={quality}") for quality in (0, 40, 80, 100)]
    assert np.diff([len(data) for data in files]).min() > 0
    assert np.diff([fwcode.psnr(image, fwcode.decode(data)) for data in files]).min() > 0


def test_quality_is_refused_out_of_range_or_beside_a_target(camera):
    with pytest.raises(fwcode.FwcodeError, match="from 0 to 100"):
        fwcode.get_codec("fw", quality=101)
    with pytest.raises(fwcode.FwcodeError, match="only one of"):
        fwcode.encode(camera, "fw:tune=perceptual:quality=50", bpp=1)


@pytest.mark.parametrize("spec", ["fw", "fw:tune=perceptual", "fw:model=adaptive", "spiht"])
@pytest.mark.parametrize("shape", [(131, 150), (1, 70)])
def test_a_preview_is_close_to_the_shrunken_image(spec, shape, coffee):
    data = fwcode.encode(coffee[90:, 200:][: shape[0], : shape[1]], spec, psnr=36)
    for reduce in (2, 4, 8):
        expected = shrink(fwcode.decode(data), reduce)
        assert fwcode.psnr(expected, fwcode.decode(data, reduce=reduce)) > 30


def test_a_preview_decodes_no_finer_level(coffee, monkeypatch):
    data, depths, run = fwcode.encode(coffee, QUICK, bpp=0.5), [], tile_coder.TileCoder.run
    monkeypatch.setattr(
        tile_coder.TileCoder,
        "run",
        lambda self, trim: [depths.append(self.level.depth), run(self, trim)],
    )
    fwcode.decode(data, reduce=4)
    assert min(depths) == 2
