import io

import numpy as np
import pytest
from matplotlib import style
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.spatial.distance import cdist, directed_hausdorff

import fwcode
from fwcode.core import progress
from fwcode.ifs.measures import EXAMPLES, IFS, AffineMap, chaos_game, default_window
from fwcode.ifs.measures.examples import similitude
from fwcode.ifs.recovery import evidence_figure, proposals, recover
from fwcode.ifs.recovery.ink import ink_readings
from fwcode.ifs.recovery.registration import nearest_within
from fwcode.ifs.recovery.schedule import register
from fwcode.ifs.recovery.silhouette import Silhouette

UNEQUAL = IFS(
    [
        similitude(0.55 * np.exp(0.7j), 0),
        similitude(0.3 * np.exp(2.5j), 1, flip=True),
        AffineMap([[0.4, 0.15], [-0.05, 0.25]], [0.2, 0.9]),
    ],
    [0.55, 0.2, 0.25],
)


def dots(system, shape=(200, 200), points=40_000):
    """Black points on white, and where they lie in units of the longer side."""
    is_hit = chaos_game(system, shape, default_window(system, shape), points=points) > 0
    return np.uint8(255) * ~is_hit, (np.argwhere(is_hit[::-1].T) + 0.5) / max(shape)


def distance(system, points):
    attractor = system.attractor(0.004)
    return max(directed_hausdorff(attractor, points)[0], directed_hausdorff(points, attractor)[0])


def plotted(look="default", dress=lambda axes: None, **marker):
    with style.context(look):
        figure, file = Figure((4, 3)), io.BytesIO()
        axes = figure.subplots()
        axes.scatter(*UNEQUAL.attractor(0.004).T, s=1, label="points", **marker)
        dress(axes)
        figure.savefig(file, format="png", dpi=100)
        places = axes.transData.transform(UNEQUAL.attractor(0.004))
    return np.asarray(Image.open(file)), places


@pytest.mark.parametrize("name", ["fern", "koch", "heighway-dragon", "twin-dragon", "levy"])
def test_textbook_fractals_come_back_with_their_fewest_maps(name):
    picture, points = dots(EXAMPLES[name], (256, 256), 300_000)
    found = register(ink_readings(picture), 60)
    assert found.is_close and len(found.system) == len(EXAMPLES[name])
    assert distance(found.system, points) < 0.015


@pytest.mark.parametrize("seed", range(3))
def test_seeded_similitudes(seed):
    random, count = np.random.default_rng(seed), seed + 3
    factors = random.uniform(0.2, 0.33, count) * np.exp(2j * np.pi * random.random(count))
    places = np.exp(2j * np.pi * (np.arange(count) + random.uniform(0, 0.3, count)) / count)
    maps = [
        similitude(f, p, flip=random.random() < 0.5) for f, p in zip(factors, places, strict=True)
    ]
    picture, points = dots(IFS(maps))
    found = register(ink_readings(picture), 30)
    assert found.is_close and distance(found.system, points) < 0.01
    areas = (sorted(w.determinant for w in each) for each in (maps, found.system.maps))
    np.testing.assert_allclose(*areas, atol=0.01)


def test_maps_probabilities_and_proportions_of_a_wide_picture():
    picture, points = dots(UNEQUAL, (200, 300), 4000)
    stages = []
    with progress.watch(lambda stage, fraction: stages.append((stage, fraction))):
        found = recover(picture)
    assert found.window == pytest.approx((0, 0, 1, 2 / 3)) and found.method == "registration"
    order = cdist(UNEQUAL.matrices.reshape(3, 4), found.system.matrices.reshape(-1, 4)).argmin(1)
    np.testing.assert_allclose(found.system.matrices[order], UNEQUAL.matrices, atol=0.015)
    np.testing.assert_allclose(found.system.probabilities[order], UNEQUAL.probabilities, atol=0.06)
    assert distance(found.system, points) < 0.015
    assert any("registering" in stage and 0 < fraction < 1 for stage, fraction in stages)
    assert "3 maps" in evidence_figure(found).axes[1].get_title()


def test_the_moment_method_answers_first_and_keeps_proportions():
    picture = np.pad(chaos_game(EXAMPLES["sierpinski"], 128), ((0, 0), (0, 128)))
    found = recover(picture)
    assert found.method == "moments" and found.is_close
    np.testing.assert_allclose(found.system.bounds, [[0, 0], [0.5, 0.5]], atol=0.01)


@pytest.mark.parametrize(
    ("look", "dress", "marker"),
    [
        ("default", lambda axes: axes.set(title="A title", xlabel="x"), {}),
        ("default", lambda axes: (axes.grid(), axes.legend(loc="upper right")), {"c": "red"}),
        ("default", lambda axes: axes.spines[["top", "right"]].set_visible(False), {"c": "k"}),
        ("default", lambda axes: axes.tick_params(direction="in", top=True), {}),
        ("ggplot", lambda axes: None, {}),
        ("dark_background", lambda axes: None, {}),
    ],
)
def test_the_likeliest_reading_of_a_plot_is_its_points_alone(look, dress, marker):
    picture, places = plotted(look, dress, **marker)
    ink = ink_readings(picture)[0]
    seen = np.argwhere(ink.mask[::-1].T) + 0.5
    assert ink.left_out == ("axes",)
    assert directed_hausdorff(seen, places)[0] < 3 and directed_hausdorff(places, seen)[0] < 4


def test_a_title_without_axes_is_left_out():
    picture, places = plotted(dress=lambda axes: (axes.set_title("A title"), axes.axis("off")))
    found = recover(picture)
    assert found.is_close and found.left_out == ("captions",) and len(found.system) == 3
    assert distance(found.system, places / 400) < 0.01


@pytest.mark.parametrize("name", ["twin-dragon", "sierpinski", "snowflake"])
def test_a_fractal_is_not_taken_for_axes(name):
    picture, _ = dots(EXAMPLES[name], points=400_000)
    assert np.array_equal(ink_readings(picture)[0].mask, picture == 0)


def drawn(draw):
    image = Image.new("L", (160, 160), 255)
    draw(ImageDraw.Draw(image))
    return np.asarray(image)


@pytest.mark.parametrize(
    "picture",
    [
        drawn(lambda pen: pen.ellipse((20, 30, 140, 130), 0)),
        drawn(lambda pen: pen.ellipse((20, 20, 140, 140), None, 0)),
        drawn(lambda pen: pen.text((10, 50), "Text", 0, font_size=64)),
        np.random.default_rng(0).random((160, 160)) > 0.3,
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 2) < 0.02,
    ],
    ids=["ellipse", "circle", "text", "noise", "blotches"],
)
def test_what_is_no_attractor_is_never_called_close(picture):
    assert not register(ink_readings(picture), 6).is_close


def test_a_photograph_and_a_flat_picture_are_refused(camera):
    assert recover(camera[::6, ::6]).system is None
    with pytest.raises(fwcode.FwcodeError, match="flat"):
        recover(np.zeros((64, 64)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_scraps_of_ink_give_an_answer_without_a_warning(seed):
    random, picture = np.random.default_rng(seed), np.zeros((48, 70, 1 + seed % 4))
    for top, left, height, width in random.integers(0, 48, (1 + seed, 4)):
        picture[top : top + 1 + height * (seed % 2), left : left + width + 12] = random.random()
    assert all(0 <= register([ink], 3).misfit <= 1 for ink in ink_readings(picture))


def test_nearest_points_agree_with_brute_force():
    shape = Silhouette(dots(UNEQUAL)[0] == 0)
    points = np.unique(shape.body[::7], axis=0) + np.array([0.3, -0.2])
    _, gaps = nearest_within(shape, points, shape.targets, 4)
    exact = cdist(shape.targets, points).min(axis=1)
    np.testing.assert_allclose(gaps[exact < 4], exact[exact < 4])
    assert (gaps >= exact - 1e-9).all()


def test_a_map_is_proposed_from_its_compositions():
    def rows(*maps):
        return np.array([np.column_stack([w.matrix, w.offset]) for w in maps])

    w, v, _ = UNEQUAL.maps
    for found in (rows(w @ w), rows(v, v @ w), rows(v, w @ v)):
        assert np.abs(proposals.factors(found) - rows(w)).max(axis=(1, 2)).min() < 1e-9
