import importlib
import math
import re
from operator import attrgetter
from pathlib import Path

import pytest
from PIL import Image

ROOT = Path(__file__).parents[2]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    monkeypatch.delenv("FWCODE_CORPUS", raising=False)
    return importlib.import_module("reproduce")


@pytest.fixture
def reproduce(script, monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["reproduce.py", *map(str, arguments)])
        return script.main(), capsys.readouterr().out

    return run


def test_every_paper_is_reproduced_and_the_gallery_shows_its_figures(reproduce, tmp_path):
    status, out = reproduce("--figures", tmp_path)
    assert status == 0, out
    assert "needs FWCODE_CORPUS" in out
    gallery, figures = (ROOT / "docs/gallery.md").read_text(), list(tmp_path.iterdir())
    assert figures
    for path in figures:
        assert f"(images/{path.name})" in gallery
        with Image.open(path) as made, Image.open(ROOT / "docs/images" / path.name) as shown:
            assert made.size == shown.size


@pytest.mark.parametrize("paper", ["vrscay", "forte_vrscay", "la_torre"])
def test_the_corpus_fills_the_skipped_rows(reproduce, corpus, paper):
    status, out = reproduce(paper, "--corpus", corpus)
    assert status == 0 and out.endswith("0 missed, 0 skipped\n")


def test_a_known_difference_is_shown_as_one_and_still_pins_our_value(script):
    rows = (script.Check("", 4, ours, 0.1, 5, is_known_difference=True) for ours in (5, 6))
    assert list(map(script.verdict, rows)) == ["differs", "MISS"]


def test_a_miss_fails_the_run(script, reproduce, monkeypatch):
    wrong = script.Check("two and two", paper=4, ours=5, tolerance=0.5)
    monkeypatch.setattr("reproductions.cabrelli.checks", lambda corpus: [wrong])
    status, out = reproduce("cabrelli")
    assert status == 1
    assert out.splitlines()[2].split() == ["MISS", "two", "and", "two", "4", "-", "5", "0.5"]


@pytest.mark.parametrize(
    ("ours", "options", "missed"),
    [
        ([1, 2.05], {}, False),
        ([1, 2.2], {}, True),
        ([1, math.nan], {}, True),
        ([1], {}, True),
        ([0, 0], {"relation": "<="}, False),
        ([0, 9], {"relation": ">="}, True),
        ([1, 2], {"expected": [1, 3]}, True),
        (None, {}, False),
    ],
)
def test_what_counts_as_a_miss(script, ours, options, missed):
    assert script.Check("", [1, 2], ours, 0.1, **options).missed == missed


def test_every_name_on_the_papers_page_exists():
    page = (ROOT / "docs/papers.md").read_text()
    rows = re.findall(r"\| `(fwcode[\w.]*)` \| (.*) \|", page)
    assert rows
    for module, names in rows:
        for name in re.findall(r"`(.*?)`", names):
            assert attrgetter(name)(importlib.import_module(module)) is not None
