#!/usr/bin/env python3
"""Draw docs/images/analysis.png: the three pictures of `fwcode analyze`, side by side."""

from pathlib import Path

import numpy as np
from PIL import Image

import fwcode
from fwcode.fractal.analysis import analyze_image


def main() -> None:
    pictures = analyze_image(fwcode.sample_image("camera")).pictures().values()
    panels = [Image.fromarray(picture).convert("RGB").reduce(2) for picture in pictures]
    sheet = Image.fromarray(np.hstack(panels)).quantize(128)
    sheet.save(Path(__file__).parents[1] / "docs" / "images" / "analysis.png", optimize=True)


if __name__ == "__main__":
    main()
