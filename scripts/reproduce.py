#!/usr/bin/env python3
"""Recompute the checkable results of the five papers. Exits with 1 if any is missed."""

import argparse
import importlib
import io
import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image
from reproductions.check import Check, Picture

from fwcode import FwcodeError
from fwcode.core.atomic import write_atomically

PAPERS = ("cabrelli", "rinaldo_zakhor", "forte_vrscay", "vrscay", "la_torre")
COLUMNS = ("", "quantity", "paper", "expected", "ours", "tolerance", "note")


def show(values: ArrayLike | None) -> str:
    if values is None:
        return "-"
    return ", ".join(f"{value:.6g}" for value in np.ravel(values).tolist())


def verdict(check: Check) -> str:
    if check.skipped or check.missed:
        return "skipped" if check.skipped else "MISS"
    return "differs" if check.is_known_difference else "ok"


def cells(check: Check) -> tuple[str, ...]:
    tolerance = f"{check.tolerance:g}"
    if check.relation != "=":
        tolerance = f"ours {check.relation}, within {tolerance}"
    note = "needs FWCODE_CORPUS" if check.skipped else check.note
    values = map(show, (check.paper, check.expected, check.ours))
    return verdict(check), check.quantity, *values, tolerance, note


def table(checks: list[Check]) -> str:
    rows = [COLUMNS, *map(cells, checks)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def png(picture: Picture) -> bytes:
    out = io.BytesIO()
    if isinstance(picture, Figure):
        picture.savefig(out, format="png", metadata={"Software": None})
    else:
        if picture.dtype != np.uint8:
            picture = np.rint(255.0 * np.clip(picture, 0, 1)).astype(np.uint8)
        Image.fromarray(picture).save(out, "PNG", optimize=True)
    return out.getvalue()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="also write the figures here")
    parser.add_argument(
        "--corpus",
        type=Path,
        default=os.environ.get("FWCODE_CORPUS") or None,
        metavar="DIR",
        help="the folder that holds classic/lena.pgm; by default FWCODE_CORPUS",
    )
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.papers) - set(PAPERS)):
        parser.error(f"no paper named {', '.join(unknown)}; choose from {', '.join(PAPERS)}")
    if arguments.corpus and not arguments.corpus.is_dir():
        parser.error(f"the corpus {arguments.corpus} is not a folder")
    if arguments.figures:
        try:
            arguments.figures.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {arguments.figures}: {error.strerror}")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    counts: Counter[str] = Counter()
    for name in arguments.papers or PAPERS:
        paper = importlib.import_module(f"reproductions.{name}")
        checks = list(paper.checks(arguments.corpus))
        counts.update(map(verdict, checks))
        print((paper.__doc__ or name).splitlines()[0], table(checks), "", sep="\n", flush=True)
        if arguments.figures:
            for stem, picture in paper.figures().items():
                write_atomically(arguments.figures / f"{stem}.png", png(picture))
    print(
        f"{counts['ok']} reproduced, {counts['differs']} known to differ, "
        f"{counts['MISS']} missed, {counts['skipped']} skipped"
    )
    return 1 if counts["MISS"] else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except FwcodeError as error:
        sys.exit(f"error: {error}")
