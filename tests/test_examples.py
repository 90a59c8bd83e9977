"""The studies in examples/ run, and show what they say that they show."""

import re
import runpy
import sys
import tracemalloc
from pathlib import Path

import pytest

import fwcode
from fwcode.compare.output import files

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives each figure that a study prints, by the words before it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(files, "render", lambda *arguments: {})  # plots take seconds

    def study(name, *images):
        paths = [f"{number}.png" for number in range(len(images))]
        for path, image in zip(paths, images, strict=True):
            fwcode.write_image(path, image)
        monkeypatch.setattr(sys, "argv", [name, *paths])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        figures = re.findall(r"^(.*): ([-+][\d.]+)", capsys.readouterr().out, re.MULTILINE)
        return {words: float(figure) for words, figure in figures}

    return study


def test_a_codec_from_the_parts_is_within_half_a_decibel_of_fw_collage(run, camera, coffee):
    gaps = run("own_codec.py", camera[60:260, 150:401], coffee[100:228, 200:392])
    assert len(gaps) == 2 and min(gaps.values()) > -0.5


def test_the_post_processor_study(run, camera):
    gains = run("post_processors.py", camera[64:192, 160:288])
    assert gains["learned"] > gains["self-prediction"] > gains["median"] > 0 > gains["collage"]


@pytest.mark.slow
def test_a_network_of_ones_own_learns_its_training_image(run, camera, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setenv("STEPS", "300")
    gains = run("own_network.py", *[camera[64:191, 160:289]] * 2)
    assert gains["own network"] > gains["self-prediction"] > 0


def test_a_published_mean_flatters(run):
    by_image, by_means = run("published_curves.py").values()
    assert by_image > by_means


@pytest.mark.slow
def test_dask_writes_a_store_in_memory_that_does_not_grow(tmp_path, capsys):
    dask = pytest.importorskip("dask")
    main = runpy.run_path(str(EXAMPLES / "dask_store.py"))["main"]

    def peak_for(frames):
        tracemalloc.start()
        with dask.config.set(scheduler="synchronous"):
            main(str(tmp_path / f"{frames}.zarr"), (frames, 64, 70))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_for(32)  # loads the kernels
    assert peak_for(256) < 1.3 * peak_for(64)
    ratio, error = map(float, re.findall(r": ([\d.]+)", capsys.readouterr().out)[:2])
    assert ratio > 8 and 0 < error <= 0.01
