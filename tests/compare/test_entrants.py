"""Post-processors, local files, metrics, kept files and bounds."""

import shutil
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import fwcode
from fwcode import FwcodeError
from fwcode.compare import Metric, PostProcessed, bd_rate, bd_table, read_experiment
from fwcode.compare.standings import standings
from fwcode.compare.targets import RowTarget

RATES = [0.5, 1, 2, 3]
PRINT_ERROR = (
    "import sys; a, b = (open(name, 'rb').read() for name in sys.argv[1:]);"
    "print('files', {}, 'error:', sum(abs(x - y) for x, y in zip(a, b)))"
)
OWN_FILE = """
import numpy as np
def halve(decoded): return decoded.tree.coefficients / 2
def darken(image): return image - 1.2
def worst(original, decoded): return np.abs(original.astype(int) - decoded).max()
"""


def squared_error(original, decoded):
    return np.square(original.astype(float) - decoded).mean()


def test_post_processors_score_what_decode_gives(crops):
    def lower_ends(decoded):
        return decoded.lower

    image, data = crops["grey"], fwcode.encode(crops["grey"], "spiht", bpp=1)
    codecs = ["spiht", "spiht:enhance=true", "spiht:enhance=collage", "spiht:enhance=off"]
    rows = fwcode.compare(image, [*codecs, PostProcessed("spiht", lower_ends)], 1)
    methods = (False, True, "collage", False, lower_ends)
    expected = [fwcode.psnr(image, fwcode.decode(data, enhance=each)) for each in methods]
    assert [row["psnr"] for row in rows] == expected
    gains = [None, expected[1] - expected[0], expected[2] - expected[0], None]
    assert [row["psnr_gain"] for row in rows[:4]] == gains
    assert rows[-1]["codec"] == "spiht:enhance=lower_ends"
    assert len({row["encode_seconds"] for row in rows}) == 1


def test_post_processors_share_one_encode_and_fail_alone(crops, toys, monkeypatch):
    monkeypatch.setattr("fwcode.compare.timing._MOST_RUNS", 1)
    filters = [lambda image: gaussian_filter(image / 1, 0.5), lambda image: image[1:], np.copy]
    codecs = [PostProcessed(toys.Toy(), postfilter=each) for each in filters]
    smooth, cut, same = fwcode.compare(crops["grey"], codecs, 2)
    assert len(toys.calls) == 1
    decoded = toys.Toy().decode(toys.Toy().encode(crops["grey"], bpp=2))
    assert smooth["mae"] == np.abs(np.rint(filters[0](decoded)) - crops["grey"]).mean()
    assert (cut["status"], "shape (64, 80)" in cut["note"]) == ("failed", True)
    assert same["psnr_gain"] == 0


def test_an_experiment_finds_its_python_files_and_reading_runs_none(crops, tmp_path, own_codec):
    own_codec("bits = 2")
    shutil.copy(sys.modules["own"].__file__, tmp_path / "codec.py")
    (tmp_path / "mine.py").write_text(OWN_FILE + "open(__file__ + '.ran', 'w').close()")
    specs = ["codec.py", "spiht:enhance=mine.py:halve", "png:postfilter=mine.py:darken"]
    (tmp_path / "x.toml").write_text(f"codecs = {specs}\nbpp = 1\nmetrics = ['mine.py:worst']")
    arguments = read_experiment(tmp_path / "x.toml")
    assert not (tmp_path / "mine.py.ran").exists()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fwcode.codecs.registry._registered", {})
        own, halved, darker = fwcode.compare(crops["grey"], **arguments)
    assert [row["codec"] for row in (own, halved, darker)] == specs
    assert (own["worst"], darker["worst"], halved["psnr_gain"] < 0) == (3, 1, True)


def test_an_error_has_the_bd_rate_of_the_same_curve_upside_down(crops):
    metrics = {"mse": squared_error, "neg": lambda *pair: -squared_error(*pair)}
    rows = fwcode.compare(crops["grey"], ["jpeg2000", "webp"], RATES, metrics=metrics)
    curves = [[(row["bpp"], -row["mse"]) for row in rows[at : at + 4]] for at in (0, 4)]
    rates = {delta["metric"]: delta["bd_rate"] for delta in bd_table(rows)}
    assert rates["mse"] == rates["neg"] == bd_rate(*curves).value < 0
    told_wrongly = bd_table(rows, better={"mse": "higher"})
    assert "not monotonic" in next(d for d in told_wrongly if d["metric"] == "mse")["reason"]


def test_a_program_is_a_metric_and_a_failing_one_spares_the_others(crops):
    def program(files, **options):
        words = [sys.executable, "-IS", "-c", PRINT_ERROR.format(files), "{original}", "{decoded}"]
        return Metric(words, suffix=".pgm", **options)

    metrics = {"one": program("'two'"), "found": program(2, pattern=r"error: (\d+)")}
    [row] = fwcode.compare(crops["grey"], "jpeg", 2, metrics=metrics | {"unclear": program(2)})
    assert row["one"] == row["found"] == round(row["mae"] * crops["grey"].size)
    assert (row["status"], row["unclear"]) == ("unscored", None)
    assert "unclear failed" in row["note"] and "printed 2 numbers" in row["note"]


@pytest.mark.parametrize("name", ["ssimulacra2", "butteraugli"])
def test_perceptual_metrics_order_files_and_take_any_layout(crops, name):
    if name == "butteraugli" and not shutil.which("butteraugli_main"):
        pytest.skip("butteraugli_main is not on PATH")
    grey, score = crops["grey"], getattr(fwcode.images.metrics, name)
    rows = fwcode.compare({"a": grey, "tiny": grey[:7]}, "jxl", [1, 3], metrics=name)
    sign, best = (1, 100) if name == "ssimulacra2" else (-1, 0)
    assert sign * rows[0][name] < sign * rows[1][name] < sign * best == sign * score(grey, grey)
    assert rows[3][name] is None
    usual, opaque = score(grey, grey // 8 * 8), np.full_like(grey, 255)
    for recast in (lambda x: x / 255, lambda x: np.dstack([x, x, x, opaque]) * np.uint16(257)):
        assert score(recast(grey), recast(grey // 8 * 8)) == pytest.approx(usual, 1e-3)


def test_perceptual_scores_are_those_of_the_tools_on_png_files(crops, tmp_path):
    images = crops["colour"], crops["colour"] // 8 * 8
    paths = [tmp_path / "a.png", tmp_path / "b.png"]
    for path, image in zip(paths, images, strict=True):
        fwcode.write_image(path, image)
    if shutil.which("butteraugli_main"):
        printed = subprocess.check_output(["butteraugli_main", *paths], text=True)
        expected = float(printed.split("3-norm:")[1])
        assert fwcode.images.metrics.butteraugli(*images) == pytest.approx(expected, 1e-3)


def test_kept_files_are_the_measured_ones_and_come_back_when_lost(crops, tmp_path, no_report):
    def run():
        images = {"../a": crops["grey"], "../A": crops["colour"]}
        return fwcode.compare(images, ["jpeg", "spiht"], 2, out=tmp_path, keep=True)

    rows = run()
    for row, image in zip(rows, [crops["grey"]] * 2 + [crops["colour"]] * 2, strict=True):
        data = (tmp_path / row["coded_file"]).read_bytes()
        decoded = fwcode.read_image(tmp_path / row["decoded_file"])
        np.testing.assert_array_equal(fwcode.get_codec(row["codec"]).decode(data), decoded)
        assert (len(data), fwcode.psnr(image, decoded)) == (row["bytes"], row["psnr"])
    assert [Path(row["coded_file"]).name for row in rows[:2]] == ["2-bpp.jpg", "2-bpp.fwc"]
    assert len({path.name.lower() for path in (tmp_path / "files").iterdir()}) == 2
    (tmp_path / rows[0]["coded_file"]).unlink()
    assert (run().reused, run().reused) == (3, 4)
    (tmp_path / rows[0]["decoded_file"]).write_text("retouched")
    with pytest.raises(FwcodeError, match="--force"):
        run()


def test_bounds_are_compared_by_size(crops):
    image, codecs = crops["grey"], ["png", "jpegls", "jpeg", "webp:quality=90"]
    rows = fwcode.compare(image, codecs, lossless=True, max_error=[2, 50])
    assert [row["max_error"] for row in rows[:6]] == [0, 0, 0, 0, 2, 50]
    assert [row["status"] for row in rows[6:]] == ["unreachable"] * 5 + ["ok"]
    spiff_header = 44
    assert rows[4]["bytes"] == len(imagecodecs.jpegls_encode(image, 2)) - spiff_header
    first, second, *_ = standings(rows, "jpegls")[RowTarget(max_error=2)]
    assert (first.codec, second.codec, second.is_exact_instead) == ("jpegls", "png", True)
    assert second.size_change == pytest.approx(100 * (rows[0]["bytes"] / rows[4]["bytes"] - 1))


def test_colour_that_nobody_sees_counts_only_for_a_bound(crops):
    image = np.dstack([crops["colour"], np.full((64, 64), 255, np.uint8)])
    image[:9, :, 3] = 0
    blanked = PostProcessed("png", postfilter=lambda pixels: pixels * (pixels[..., 3:] > 0))
    lossy, exact = fwcode.compare(image, blanked, 99, lossless=True)
    assert (lossy["mae"], lossy["ssim"], exact["status"]) == (0, 1, "unreachable")
    noisy = image.copy()
    noisy[:9, :, :3] = np.random.default_rng(0).integers(0, 256, (9, 64, 3))
    assert len({row["psnr"] for row in fwcode.compare([image, noisy], "jpeg2000", 3)}) == 1


def test_a_broken_promise_is_a_failure(crops, own_codec):
    class Boastful(own_codec("bits = 1")):
        can_be_lossless = True

    exact, loose = fwcode.compare(crops["grey"], Boastful(), max_error=[0, 1])
    assert (exact["status"], exact["bpp"], loose["status"]) == ("failed", None, "ok")
    assert "off by 1" in exact["note"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"codecs": "jpeg:enhance=true"}, "a postfilter works on the pixels"),
        ({"codecs": "spiht:enhance=best"}, "unknown post-processor 'best'"),
        ({"codecs": "jpeg:postfilter=blur"}, "named as file.py:name"),
        ({"codecs": ["spiht", np.copy]}, "enters as PostProcessed"),
        ({"metrics": "vmaf"}, "unknown metric 'vmaf'"),
        ({"metrics": {"psnr": squared_error}}, "already a column"),
        ({"metrics": {"../x": squared_error}}, "letters, digits"),
        ({"metrics": [lambda *_: 1, lambda *_: 2]}, "two metrics are called lambda"),
        ({"metrics": "x=diff {original}"}, "needs both"),
        ({"max_error": -1}, "from 0 up"),
        ({"keep": True}, "give out"),
        ({"reuse": False}, "proven, trusted, never"),
    ],
)
def test_mistakes_are_refused_before_any_work(arguments, message):
    with pytest.raises(FwcodeError, match=message):
        fwcode.compare(**{"codecs": "jpeg"} | arguments)
