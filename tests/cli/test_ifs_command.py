import numpy as np
import pytest
from typer.testing import CliRunner

import fwcode
from fwcode.cli.app import app
from fwcode.ifs.measures import EXAMPLES, format_fractint, parse_fractint


@pytest.fixture
def ifs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, ["ifs", *line.split()])


def test_render_and_recover_round_trip_with_default_flags(ifs, tmp_path):
    assert ifs("render sierpinski a.png").exit_code == 0
    result = ifs("recover a.png a.ifs --plot evidence.png")
    assert result.exit_code == 0 and "3 maps" in result.stdout and "misfit" in result.stdout
    (entry,) = parse_fractint((tmp_path / "a.ifs").read_bytes())
    np.testing.assert_allclose(entry.system.displacements, [[0, 0], [0.5, 0], [0, 0.5]], atol=1e-3)
    assert fwcode.read_image("evidence.png").std() > 10
    assert ifs("render a.ifs b.png").exit_code == 0
    a, b = (fwcode.read_image(name) for name in ("a.png", "b.png"))
    assert a.dtype == np.uint16 and np.corrcoef(a.ravel(), b.ravel())[0, 1] > 0.98


def test_a_fern_is_visible(ifs):
    assert ifs("render fern fern.png --size 96").exit_code == 0
    assert np.mean(fwcode.read_image("fern.png") > 15000) > 0.1


def test_a_wide_picture_of_turned_maps_comes_back_in_place(ifs):
    assert "240 x 160" in ifs("render levy a.png --size 240x160 --method set").stdout
    result = ifs("recover a.png a.ifs --plot evidence.png")
    assert result.exit_code == 0 and "2 maps" in result.stdout and "roughly" not in result.stderr
    assert ifs("render a.ifs b.png --size 240x160 --method set").exit_code == 0
    a, b = (fwcode.read_image(name) > 0 for name in ("a.png", "b.png"))
    assert a.shape == (160, 240) and np.sum(a & b) > 0.85 * np.sum(a | b)
    assert np.ptp(np.argwhere(a), axis=0) == pytest.approx([144, 230], abs=2)  # 5 to 8


def test_a_photograph_is_refused(ifs, tmp_path, camera):
    fwcode.write_image("camera.png", camera[::6, ::6])
    result = ifs("recover camera.png camera.ifs")
    assert result.exit_code == 1 and "not the attractor of an IFS" in result.stderr
    assert not (tmp_path / "camera.ifs").exists()


@pytest.mark.parametrize("size", ["0", "4x", "1x2x3", "-3", "big"])
def test_a_bad_size_is_a_usage_error(ifs, size):
    result = ifs(f"render fern a.png --size {size}")
    assert result.exit_code == 2 and "400x300" in result.stderr


@pytest.mark.parametrize(
    "line",
    [
        "Twin_Dragon out.png --method set",
        "fern out.png --seed 3 --window -1 2 1 4",
        "stroke out.png --bits 8 --gamma 2",
        "fuzzy-square out.png",
    ],
)
def test_other_ways_to_draw(ifs, line):
    assert ifs(f"render {line} --size 32").exit_code == 0
    picture = fwcode.read_image("out.png")
    assert picture.shape == (32, 32) and picture.std() > 0


def test_entries_of_a_file(ifs, tmp_path):
    (tmp_path / "all.ifs").write_text("cube (3D) {\n}\n" + format_fractint(EXAMPLES))
    assert "sierpinski ->" in ifs("render all.ifs a.png --size 8").stdout
    assert "fern ->" in ifs("render all.ifs b.png --size 8 --entry FERN").stdout
    assert "cube, line 1: it is three-dimensional" in ifs("list all.ifs").stdout
    assert "twin-dragon" in ifs("list").stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("render nothing a.png", "neither a file nor one of sierpinski"),
        ("render fern kept.png", "--force"),
        ("render kept.png a.png", "is a picture"),
        ("render fern a.png --bits 12 --size 8", "8 or 16"),
        ("render fern a.png --method set --seed 1", "--method chaos"),
        ("render fern a.png --size 8 --seed 1 --window 50 50 51 51", "nothing of fern"),
        ("recover kept.png a.ifs --plot a.txt", "--plot"),
        ("recover kept.png kept.png --force", "also an input"),
    ],
)
def test_refusals_are_one_line_and_write_nothing(ifs, tmp_path, line, cause):
    (tmp_path / "kept.png").write_bytes(b"kept")
    result = ifs(line)
    assert result.exit_code == 1 and cause in result.stderr.splitlines()[-1]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"kept"]
