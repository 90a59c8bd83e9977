"""The pages of docs/results, on which each area of measurement has one section."""

import re
from dataclasses import dataclass
from pathlib import Path

from fwcode.core.atomic import write_atomically

INTRODUCTION = (
    "`scripts/benchmark.py` writes this page. [Results](../results.md) says how to run it, and\n"
    "where the images and arrays come from."
)
SECTION_MARK = re.compile(r"^<!-- area: (\w+) -->$", re.MULTILINE)
HEADING_OR_CODE = re.compile(r"^```.*?^```|^(?P<heading>#+ )", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class ResultsPage:
    """A page, and the areas whose sections it holds, in their order."""

    file_name: str
    title: str
    areas: tuple[str, ...]


PAGES = (
    ResultsPage("images.md", "Results on images", ("fw", "maps", "fast", "pixel", "fitting")),
    ResultsPage("arrays.md", "Results on arrays", ("fields", "arrays")),
    ResultsPage("speed.md", "Speed and start-up", ("speed", "scaling", "startup")),
    ResultsPage(
        "methods.md",
        "Results of the papers' methods",
        ("embedded", "collage", "restoration", "lifsm", "moments", "recovery"),
    ),
)
PAGE_OF_AREA = {area: page for page in PAGES for area in page.areas}


def write_section(folder: Path, area: str, report: str) -> None:
    """Put an area's report on its page, and keep the other areas' sections as they are."""
    page = PAGE_OF_AREA[area]
    path = folder / page.file_name
    sections = _sections_of(path.read_text(encoding="utf-8")) if path.exists() else {}
    sections[area] = _with_headings_lowered(report.strip())
    parts = [f"# {page.title}", INTRODUCTION]
    for name in page.areas:
        if name in sections:
            parts += [f"<!-- area: {name} -->", sections[name]]
    write_atomically(path, ("\n\n".join(parts) + "\n").encode())


def _sections_of(text: str) -> dict[str, str]:
    _introduction, *pieces = SECTION_MARK.split(text)
    return {area: body.strip() for area, body in zip(pieces[::2], pieces[1::2], strict=True)}


def _with_headings_lowered(report: str) -> str:
    """A report's title becomes the heading of a section. Comments in code blocks stay."""
    return HEADING_OR_CODE.sub(
        lambda found: f"#{found[0]}" if found["heading"] else found[0], report
    )
