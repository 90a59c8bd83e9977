#!/usr/bin/env python3
"""Measure fwcode beside its peers, and rewrite each area's section in docs/results."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version
from pathlib import Path

from benchmarks.pages import PAGE_OF_AREA, write_section

from fwcode.compare.environment import processor

HERE = Path(__file__).parent
AREAS = sorted(
    path.stem for path in HERE.glob("benchmarks/*.py") if "\ndef run(" in path.read_text()
)


def hardware() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "Numba", "Pillow"))
    return (
        f"{os.cpu_count()} cores of {processor()} "
        f"({platform.machine()}), Python {platform.python_version()}, {libraries}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", help=f"any of {', '.join(AREAS)}; by default all")
    parser.add_argument("--corpus", type=Path, default=os.environ.get("FWCODE_CORPUS"))
    parser.add_argument("--out", type=Path, default=HERE.parent / "docs" / "results")
    arguments = parser.parse_args()
    if unknown := set(arguments.areas) - set(AREAS):
        parser.error(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(AREAS)}")
    if homeless := set(arguments.areas or AREAS) - set(PAGE_OF_AREA):
        parser.error(f"give {', '.join(homeless)} a page in scripts/benchmarks/pages.py")
    if arguments.corpus is None and arguments.areas != ["startup"]:
        parser.error("give --corpus or set FWCODE_CORPUS; docs/results.md says what it holds")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for area in arguments.areas or AREAS:
        report = importlib.import_module(f"benchmarks.{area}").run(arguments.corpus).strip()
        report += f"\n\nMade by `scripts/benchmark.py {area}` on {hardware()}.\n"
        write_section(arguments.out, area, report)
        print(report, flush=True)


if __name__ == "__main__":
    main()
