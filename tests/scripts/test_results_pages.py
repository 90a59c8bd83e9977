import importlib
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def pages(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module("benchmarks.pages")


def test_every_benchmark_has_a_page(pages):
    assert set(importlib.import_module("benchmark").AREAS) <= set(pages.PAGE_OF_AREA)


def test_an_area_rewrites_only_its_own_section(pages, tmp_path):
    pages.write_section(tmp_path, "startup", "# Start\n\n## Warm\n\n```\n# a comment\n```\n")
    pages.write_section(tmp_path, "speed", "# Times\n\nold")
    pages.write_section(tmp_path, "speed", "# Times\n\nnew")
    assert (tmp_path / "speed.md").read_text().partition(pages.INTRODUCTION)[2] == (
        "\n\n<!-- area: speed -->\n\n## Times\n\nnew"
        "\n\n<!-- area: startup -->\n\n## Start\n\n### Warm\n\n```\n# a comment\n```\n"
    )
