import numpy as np
import pytest

from fwcode import FwcodeError, Quadtree
from fwcode.fractal.analysis import analyze_image
from fwcode.fractal.collage import fit_collage
from fwcode.fractal.regularity import SMOOTHEST, holder_exponents, holder_from_scaling
from fwcode.fractal.subtree_map import SubtreeMap

TIMES = np.arange(-2048.0, 2048)


def brownian(hurst, shape):
    grids = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    frequency = np.maximum(np.sqrt(sum(grid**2 for grid in grids)), 1 / max(shape))
    spectrum = np.fft.fftn(np.random.default_rng(0).normal(size=shape))
    return np.fft.ifftn(spectrum * frequency ** -(hurst + len(shape) / 2)).real


def test_eq_98_on_the_haar_ratios_of_powers_of_x():
    assert holder_from_scaling([0.5743, 0.5, 0.4353], 1) == pytest.approx([0.3, 0.5, 0.7], abs=1e-3)
    assert holder_from_scaling(-1 / 8, gap=2) == 0.5


@pytest.mark.parametrize("exponent", [0.3, 0.5, 0.7])
def test_the_collage_of_a_power_of_x_finds_its_exponent(exponent):
    averages = np.diff(np.arange(65.0) ** (exponent + 1))
    tree = Quadtree.from_image(np.tile(averages, (64, 1)), "haar")
    scaling = fit_collage(tree, 0, 1).scalings[1, 0, 0]
    assert holder_from_scaling(scaling) == pytest.approx(exponent, abs=1e-3)


@pytest.mark.parametrize("exponent", [0.3, 0.5, 0.7, 1.5])
def test_signals_of_known_regularity(exponent):
    weierstrass = sum(2 ** (-exponent * j) * np.cos(2**j * TIMES / 1185) for j in range(12))
    for signal in weierstrass, brownian(exponent, (4096,)), brownian(exponent, (256, 256)):
        assert holder_exponents(signal).mean() == pytest.approx(exponent, abs=0.06)
    cusp = holder_exponents(np.abs(TIMES + 0.5) ** exponent, finest=3, coarsest=7)
    assert cusp[2048] == pytest.approx(exponent, abs=0.06)
    assert cusp[3000] > 3


def test_a_step_noise_and_a_plane():
    edge = holder_exponents(np.tile(TIMES[1848:2248] > 0, (8, 1)))
    assert edge[4, 200] == pytest.approx(0, abs=0.06) and edge[4, 0] == SMOOTHEST
    noise = np.random.default_rng(0).normal(size=(128, 128))
    assert holder_exponents(noise).mean() == pytest.approx(-1, abs=0.1)
    assert (holder_exponents(np.full((1, 1), 3.0)) == SMOOTHEST).all()


def test_damping_raises_the_exponent_of_the_attractor():
    random = np.random.default_rng(0)
    coarse = Quadtree.from_image(random.normal(size=(256, 256)))
    scalings = random.choice(np.float32([-0.45, 0.45]), (3, 8, 8))
    collage = SubtreeMap(2, 3, random.integers(16, size=(3, 8, 8), dtype=np.int32), scalings)
    for damping in (0, 0.5):
        measured = holder_exponents(collage.damped(damping).attractor(coarse).to_image())
        assert measured.mean() == pytest.approx(holder_from_scaling(0.45) + damping, abs=0.15)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 3), (40, 1, 2), (37, 50, 3), (9, 9, 4)])
@pytest.mark.parametrize("spread", [1, 60000])
def test_pictures_have_the_size_of_the_image(shape, spread):
    pictures = analyze_image(np.random.default_rng(0).integers(0, spread, shape, "u2")).pictures()
    assert [picture.shape[:2] for picture in pictures.values()] == [shape[:2]] * 3


def test_scalings_are_large_and_dark_where_the_image_is_rough(camera):
    analysis = analyze_image(camera)
    sky, grass = np.s_[:64, :128], np.s_[-64:, -128:]
    assert (analysis.collage.parent_level, analysis.collage.child_level) == (5, 6)
    assert analysis.pictures()["scalings"][sky].mean() > 160
    assert analysis.pictures()["scalings"][grass].mean() < 100


def test_bad_input_is_named():
    with pytest.raises(FwcodeError, match="too small"):
        analyze_image(np.zeros((2, 2), np.uint8))
    with pytest.raises(FwcodeError, match="2-D plane"):
        holder_exponents(np.zeros((4, 4, 3)))
    with pytest.raises(FwcodeError, match="finest < coarsest"):
        holder_exponents(TIMES, finest=5)
