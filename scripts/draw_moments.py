#!/usr/bin/env python3
"""Draw grey pictures beside their moment approximations (Rinaldo and Zakhor 1994, section VI-B)."""

import argparse
import io
import sys
from pathlib import Path

import numpy as np
from benchmarks.common import Picture, load
from benchmarks.moments import TEXTURE_SIDE, approximations, drawn_like
from matplotlib.figure import Figure
from PIL import Image

import fwcode
from fwcode.cli.common import check_output


def draw(pictures: dict[str, Picture]) -> Figure:
    figure = Figure((12, 2.2 * len(pictures)), layout="constrained")
    rows = figure.subplots(len(pictures), 6, squeeze=False)
    for row, (name, picture) in zip(rows, pictures.items(), strict=True):
        panels = {name: picture}
        for title, system in approximations(picture).items():
            panels[title] = None if system is None else drawn_like(system, picture)
        data = fwcode.encode(picture, "moments")
        panels[f"codec, {len(data)} bytes"] = fwcode.decode(data)
        for panel, (title, shown) in zip(row, panels.items(), strict=True):
            panel.set_axis_off()
            panel.set_title(title + ": no valid match" * (shown is None), fontsize=9)
            if shown is not None:
                panel.imshow(shown, "gray", vmin=0, vmax=255)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, nargs="+", help="8-bit; the top left corner is used")
    parser.add_argument("--out", type=Path, required=True, help="the picture to write")
    parser.add_argument("--force", action="store_true", help="replace it if it exists")
    arguments = parser.parse_args()
    check_output(arguments.out, arguments.force, *arguments.images)
    corners = {p.stem: load(p, grey=True)[:TEXTURE_SIDE, :TEXTURE_SIDE] for p in arguments.images}
    out = io.BytesIO()
    draw(corners).savefig(out, format="png")
    fwcode.write_image(arguments.out, np.asarray(Image.open(out).convert("L")))


if __name__ == "__main__":
    try:
        main()
    except (fwcode.FwcodeError, OSError) as error:
        sys.exit(f"error: {error}")
