"""What `fwcode.inspect` says of a file is checked against the decoded picture and its size."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fwcode
from fwcode.inspection.findings import Tally
from fwcode.wavelets.quadtree import SUBBAND_NAMES

GOLDEN = Path(__file__).parents[1] / "golden"
SERVED = ["fw", "fw:model=adaptive", "fw-collage", "lifsm", "spiht", "spiht:arithmetic=off"]
SERVED += ["bitplane", "fw-bitplane"]
SERVED_FILES = ("fw-collage", "lifsm", "spiht", "bitplane", "fw-bitplane", "fw-photo", "fw-learned")


def golden(name):
    return fwcode.inspect((GOLDEN / f"{name}.fwc").read_bytes())


def square(array, top, left, side):
    return array[top : top + side, left : left + side].astype(float)


def halved(block):
    return block.reshape(len(block) // 2, 2, -1, 2).mean(axis=(1, 3))


@pytest.mark.parametrize("path", sorted(GOLDEN.glob("*.fwc")), ids=lambda path: path.stem)
def test_every_golden_file_is_shown_and_its_bits_are_accounted_for(path):
    inside = fwcode.inspect(data := path.read_bytes())
    if inside.frame is None:
        np.testing.assert_array_equal(inside.picture, fwcode.decode(data))
    assert inside.bits or not path.stem.startswith(SERVED_FILES)
    if inside.bits:
        coded = {"bit planes", "fractal maps", "coefficients", "partition", "parents", "scalings"}
        coded |= {"payload", "pixels", "wavelets", "luma", "chroma", "low band", "sent maps"}
        sizes = inside.facts["bytes"]
        least = sum(size for part, size in sizes.items() if part in coded)
        assert 0.97 * least - 64 <= inside.bits.total / 8 <= len(data) - sizes["header"] + 8
        assert inside.bits.map.sum() <= inside.bits.total + 1e-6
    if inside.stages and not path.stem.startswith("layers"):
        np.testing.assert_array_equal(inside.stages[-1].picture, inside.picture)


@pytest.mark.parametrize("spec", SERVED)
@pytest.mark.parametrize("turned", [False, True])
def test_the_bits_lie_where_the_detail_is(spec, turned):
    image = np.full((131, 301), 128, np.uint8)
    image[64:112, 200:264] = np.random.default_rng(0).integers(0, 256, (48, 64))
    inside = fwcode.inspect(data := fwcode.encode(image.T if turned else image, spec, bpp=0.5))
    cells = inside.bits.map.T if turned else inside.bits.map
    assert cells.shape == (17, 38)
    assert cells[7:15, 24:34].sum() > 0.85 * cells.sum() > 0.75 * 8 * len(data)
    assert len(data) - 150 < inside.bits.total / 8 < len(data)


def test_the_pixel_coders_bits_and_kinds(coffee):
    image = np.zeros((64, 96, 3), np.uint8)
    image[:, 48:] = coffee[200:264, 300:348]
    inside = fwcode.inspect(data := fwcode.encode(image, lossless=True))
    kinds = inside.structure[0].kinds.reshape(8, 12)
    assert not kinds[:, :5].any() and kinds[:, 7:].all()
    assert inside.bits.map[:, 6:].sum() == pytest.approx(8 * len(data), rel=0.05)


def test_raw_bits_are_counted_one_by_one(camera):
    inside = fwcode.inspect(fwcode.encode(camera[:64, :64], "spiht:arithmetic=off", bpp=1))
    assert inside.bits.total == pytest.approx(8 * inside.facts["bytes"]["bit planes"], abs=1e-6)


def test_bits_are_shared_among_cells_by_area():
    bits = Tally((12, 20), "")
    bits.place("coarse", "part", np.array([[192.0, 48.0]]), 16)
    bits.place("fine", "part", np.ones((2, 3)), 4, corner=(8, 4))  # its last row lies outside
    np.testing.assert_allclose(bits.maps["coarse"], [[64, 64, 32], [32, 32, 16]])
    np.testing.assert_allclose(bits.maps["fine"], [[0, 0, 0], [2, 4, 0]])


@pytest.mark.parametrize("spec", ["fw-collage", "fw-collage:common=true:child_level=5"])
def test_each_child_subtree_is_its_scaled_parent(spec, camera):
    inside = fwcode.inspect(fwcode.encode(camera[64:192, 160:288], spec))
    (tree,), checked = inside.trees, 0
    for blocks in inside.structure:
        (scalings,) = blocks.scalings.values()
        for child, parent, scaling in zip(blocks.children, blocks.parents, scalings, strict=True):
            for subband in blocks.subbands:
                copy = square(tree.band(tree.levels - 1, subband), *child // 2)
                source = square(tree.band(tree.levels - 2, subband), *parent // 4) if scaling else 0
                np.testing.assert_allclose(copy, scaling * source, atol=1e-3)
                checked += bool(copy.any())
    assert checked > 10
    assert sum(blocks.has_parent.sum() for blocks in inside.structure) == inside.facts["maps"]


def test_each_block_of_lifsm_is_its_scaled_and_turned_parent(camera):
    image = camera[64:160, 160:288] / 255
    inside = fwcode.inspect(fwcode.encode(image, "lifsm:deblock=false", bpp=1), image)
    (blocks,), misses = inside.structure, []
    assert (blocks.children[:, 2] ** 2).sum() == image.size
    for at in np.flatnonzero(blocks.has_parent):
        copy, turn = halved(square(inside.picture, *blocks.parents[at])), blocks.isometries[at]
        copy = (copy.T if turn & 4 else copy)[:: -1 if turn & 2 else 1, :: -1 if turn & 1 else 1]
        child = square(inside.picture, *blocks.children[at])
        misses.append(np.std(child - blocks.scalings["grey map"][at] * copy))
    assert len(misses) > 20 and np.median(misses) < 1e-3
    assert fwcode.psnr(image, inside.stages[0].picture) < inside.psnr - 1


def test_the_maps_of_fw_point_at_what_is_repeated():
    inside = golden("fw-photo-maps")
    picture, misses = inside.picture, []
    for blocks in inside.structure:
        for at in np.flatnonzero(blocks.has_parent):
            child, parent = (
                square(picture, *each[at]) for each in (blocks.children, blocks.parents)
            )
            if child.shape == parent.shape:
                misses.append(np.std(child - parent) / np.std(child))
    assert misses and np.median(misses) < 0.5


def test_the_maps_of_the_adaptive_model_predict_their_children():
    inside, misses = golden("fw-sent-maps"), []
    (tree,) = inside.trees
    for blocks in inside.structure:
        for at, (depth, _) in enumerate(blocks.depths):
            level, side = tree.levels - 1 - depth, 2 << depth
            top, left, length = blocks.parents[at] // side
            low = np.pad(tree.approximation(level), 16, "reflect")[top:, left:]
            parent = fwcode.Quadtree.from_image(low[: length + 32, : length + 32], levels=1)
            child = np.array([square(b, *blocks.children[at] // side) for b in tree.bands(level)])
            copy = [
                blocks.scalings[name][at] * square(band, 8, 8, 8)
                for name, band in zip(SUBBAND_NAMES, parent.bands(0), strict=True)
            ]
            misses.append(np.linalg.norm(child - copy) / np.linalg.norm(child))
    assert misses and np.median(misses) < 0.5


def test_a_file_without_maps_says_so(camera):
    inside = fwcode.inspect(fwcode.encode(camera[:96, :96], "fw:fractal=false", bpp=1))
    assert inside.notes[0] == "The file sends no maps." and not inside.structure


@pytest.mark.parametrize("spec", ["spiht", "spiht:arithmetic=off", "bitplane"])
def test_a_stage_is_what_that_much_of_the_file_gives(spec, camera):
    image = camera[64:192, 160:288]
    data = fwcode.encode(image, spec, bpp=2)
    for stage in fwcode.inspect(data).stages[-4:]:
        cut = fwcode.decode(data[: stage.size], partial=True)
        assert fwcode.psnr(image, stage.picture) == pytest.approx(fwcode.psnr(image, cut), abs=0.15)


@pytest.mark.parametrize("spec", SERVED)
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (37, 3, 2), (19, 22, 4)])
def test_small_and_odd_images(spec, shape):
    image = np.random.default_rng(0).integers(0, 4000, shape).astype(np.uint16)
    inside = fwcode.inspect(fwcode.encode(image, spec, psnr=45), image)
    assert inside.error.shape == shape and inside.psnr >= 45


@pytest.mark.parametrize("options", [{"effort": "fast"}, {}])
def test_a_volume_shows_one_frame_and_its_sizes(options):
    volume = np.random.default_rng(0).normal(size=(5, 24, 40)).cumsum(axis=2).astype(np.float32)
    volume[2, 3, 4] = np.nan
    data = fwcode.encode(volume, max_error=0.1, **options)
    inside = fwcode.inspect(data, volume)
    assert (inside.frame, inside.bits, inside.structure) == (2, None, [])
    assert 0 < np.abs(inside.error).max() <= 0.1
    np.testing.assert_array_equal(fwcode.inspect(data, frame=4).picture, fwcode.decode(data)[4])


def test_the_wrong_original_is_refused(camera):
    data = fwcode.encode(camera[:32, :32], "spiht", bpp=2)
    for original in (camera, camera[:32, :32] / 255, "camera.png"):
        with pytest.raises(fwcode.FwcodeError, match="the original"):
            fwcode.inspect(data, original)


def test_an_ordinary_decode_loads_none_of_it():
    program = f"import fwcode, sys; fwcode.decode(open({str(GOLDEN / 'spiht.fwc')!r}, 'rb').read())"
    program += "; print([m for m in sys.modules if 'fwcode.insp' in m or '.learned' in m])"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
