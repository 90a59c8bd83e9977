import numpy as np
import pytest
from PIL import Image

import fwcode
from fwcode.codecs.lifsm import codec as codec_module
from fwcode.codecs.lifsm.decoder import LifsmPayload, settle
from fwcode.codecs.lifsm.layout import BlockLayout
from fwcode.codecs.lifsm.planner import Planner
from fwcode.core import container
from fwcode.ifs.local import fit_local_ifsm
from fwcode.ifs.local.blocks import Form, boxed_bands, cut

OPTIONS = [
    "",
    ":block=8:search=full",
    ":block=2",
    ":block=4:search=containing",
    ":min_block=4:max_block=64:parent_density=8",
    ":isometries=all",
    ":isometries=none:refine=false:deblock=false",
    ":place_dependent=true:search=containing",
    ":fit=constrained",
    ":isometries=all:place_dependent=true:fit=constrained:search=full",
]


@pytest.fixture(scope="module")
def face(camera):
    return camera[70:195, 160:291]


def _operator(data):
    frame, payload = fwcode.get_codec("lifsm").open(data)
    return LifsmPayload.read(payload, frame.shape).operator()


def _quality(image, spec="lifsm", **options):
    return fwcode.psnr(image, fwcode.decode(fwcode.encode(image, spec, **options)))


@pytest.mark.parametrize("options", OPTIONS)
def test_every_option_meets_a_rate_and_converges(options, face):
    data = fwcode.encode(face, "lifsm" + options, bpp=0.35)
    assert 0.98 * 0.35 <= 8 * len(data) / face.size <= 0.35
    assert fwcode.psnr(face, fwcode.decode(data)) > 22
    assert settle(_operator(data)).converged


@pytest.mark.parametrize("psnr", [24, 35, 55])
def test_quality_targets(psnr, face):
    assert psnr <= _quality(face, psnr=psnr) < psnr + 0.3


def test_a_quality_beyond_fixed_blocks_is_refused(face):
    with pytest.raises(fwcode.FwcodeError, match="highest possible"):
        fwcode.encode(face[:48, :48], "lifsm", block=16, psnr=50)


@pytest.mark.parametrize("shape", [(1, 1), (1, 37), (41, 1), (7, 13, 3), (17, 9, 4), (5, 800)])
@pytest.mark.parametrize("options", ["", ":block=8", ":place_dependent=true:search=full"])
def test_any_shape(shape, options):
    image = np.random.default_rng(0).integers(100, 104, shape, np.uint8)
    data = fwcode.encode(image, "lifsm" + options)
    assert np.abs(fwcode.decode(data) - image.astype(int)).max() < 12
    assert fwcode.decode(data, zoom=3).shape == (3 * shape[0], 3 * shape[1], *shape[2:])


def test_colour_across_several_regions(coffee):
    wide = np.hstack([coffee[200:264], coffee[100:164, :250]])
    assert _quality(wide, bpp=0.5) > 27


def test_fine_quantisation_approaches_the_unquantised_fit(camera):
    image = camera[64:192, 160:288]
    options = {"block": 8, "search": "containing", "refine": False, "deblock": False, "step": 1}
    exact = fit_local_ifsm(image, 8, search="containing").attractor().clip(0, 255)
    assert _quality(image, **options) == pytest.approx(fwcode.psnr(image, exact), abs=0.05)


def test_refinement_deblocking_and_the_quadtree_each_help(face):
    best = _quality(face, bpp=0.4)
    for without in ({"refine": False}, {"deblock": False}, {"block": 8}, {"search": "containing"}):
        assert _quality(face, bpp=0.4, **without) < best - 0.05


def test_constrained_maps_lie_in_the_feasible_set(camera):
    image = camera[64:192, 160:288]
    system = _operator(fwcode.encode(image, "lifsm", block=8, fit="constrained", refine=False))
    parents, children = (
        cut(image[None] * 1.0, corners, side, side)[1][0]
        for corners, side in ((system.parents, 16), (system.children, 8))
    )
    assert system.scalings.min() >= 0 < system.scalings.max()
    assert (children - system.scalings.ravel() * parents).min() > -1e-9


@pytest.mark.parametrize(("zoom", "bpp"), [(2, 0.5), (2, 2), (3, 1), (4, 2)])
def test_zoom_beats_decoding_and_resizing(zoom, bpp, camera):
    original = Image.fromarray(camera[60:300, 130:370])
    data = fwcode.encode(np.asarray(original.reduce(zoom)), "lifsm", bpp=bpp)
    resized = Image.fromarray(fwcode.decode(data)).resize(original.size, Image.Resampling.LANCZOS)
    ours, theirs = (fwcode.psnr(original, x) for x in (fwcode.decode(data, zoom=zoom), resized))
    assert ours > theirs


def test_scalings_shrink_until_decoding_converges(monkeypatch, face):
    monkeypatch.setattr("fwcode.codecs.lifsm.decoder.TOLERANCE", 1e-30)
    monkeypatch.setattr(codec_module, "_SCALING_LIMITS", (1.0, 0.0))
    system = _operator(fwcode.encode(face, "lifsm", bpp=0.5))
    assert settle(system).converged
    assert not system.scalings.any()


@pytest.mark.parametrize("spec", ["lifsm", "lifsm" + OPTIONS[-1], "ifsm", "interval"])
def test_damaged_payloads_give_an_image_or_a_refusal(spec, face):
    image = (
        np.stack([face[:24, :40] // 2, face[:24, :40]]) if spec == "interval" else face[:24, :40]
    )
    header, payload = container.unpack(fwcode.encode(image, spec, step=4))
    rng, decoded = np.random.default_rng(0), 0
    for _ in range(60):
        damaged = bytearray(payload)
        damaged[rng.integers(min(len(payload), 16))] = rng.integers(256)
        try:
            decoded += fwcode.decode(container.pack(header, bytes(damaged))).shape == image.shape
        except fwcode.FwcodeError as error:
            assert "damaged" in str(error)
    assert decoded > 20


@pytest.mark.parametrize("options", [{"block": 6}, {"step": 0}, {"min_block": 64}, {"search": "x"}])
def test_bad_options_are_named(options):
    with pytest.raises(fwcode.FwcodeError, match=next(iter(options))):
        fwcode.get_codec("lifsm", **options)


@pytest.mark.parametrize("bpp, mars", [(0.110, 28.32), (0.238, 31.37), (0.517, 34.56)])
def test_lena_beats_mars(bpp, mars, corpus):
    assert _quality(fwcode.read_image(corpus / "classic/lena.pgm"), bpp=bpp) > mars + 0.5


@pytest.mark.parametrize("shape", [(68, 68), (76, 100), (132, 76)])
def test_every_candidate_parent_lies_within_the_canvas(shape):
    bands = np.random.default_rng(0).normal(0, 50, (1, *shape))
    planner = Planner(
        BlockLayout(bands.shape, 1, 32, Form(), 8, 2), bands, "fast", (-1.0, 1.0), None
    )
    planner.plan(20.0, boxed_bands(bands, 2, True))
    for size, shortlist in planner.shortlists.items():
        parents = shortlist.choices[shortlist.choices[..., 0] >= 0][:, :2]
        assert len(parents) and (parents + 2 * size <= bands.shape[1:]).all()
