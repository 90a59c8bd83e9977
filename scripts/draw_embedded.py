#!/usr/bin/env python3
"""Draw the two comparisons of Vrscay 2001, section 4.3.2, for an image.

Left: what fractal post-processing adds to SPIHT, against the compression ratio (its Figure 5).
Right: SPIHT, the bit-plane coder and fractal preprocessing (its Figure 6).
"""

import argparse
import io
from pathlib import Path

from benchmarks.embedded import CODECS, POST_PROCESSORS, RATIOS, gains, qualities
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import fwcode
from fwcode.cli.common import check_output
from fwcode.core.atomic import write_atomically


def draw(image_path: Path | None, wavelet: str) -> Figure:
    image = fwcode.read_image(image_path) if image_path else fwcode.sample_image("camera")
    raw_bpp = 8 * image.nbytes / (image.shape[0] * image.shape[1])
    rates = [raw_bpp / ratio for ratio in RATIOS]
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)

    for name in POST_PROCESSORS:
        added = gains(image, f"spiht:wavelet={wavelet}", rates, name)
        left.semilogx(RATIOS, added, "o-", label=name)
    left.axhline(0, color="black", linewidth=0.8)
    left.set_xticks(RATIOS, [f"{ratio}:1" for ratio in RATIOS])
    left.xaxis.set_minor_formatter(NullFormatter())
    left.set(title="Post-processing of SPIHT", xlabel="compression ratio", ylabel="gain (dB)")

    for codec, style in zip(CODECS, ("s:", "^-.", "o-", "x--"), strict=True):
        curve = qualities(image, f"{codec}:wavelet={wavelet}", rates)
        right.plot(rates, curve, style, label=codec, markersize=4, linewidth=1)
    right.set(title="Embedded coders", xlabel="bits per pixel", ylabel="PSNR (dB)")

    for axes in (left, right):
        axes.grid(alpha=0.3)
        axes.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", type=Path, help="by default the camera sample")
    parser.add_argument("--out", type=Path, required=True, help="a .png, .svg or .pdf to write")
    parser.add_argument("--wavelet", default="cdf97")
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")
    arguments = parser.parse_args()
    if arguments.out.suffix not in (".png", ".svg", ".pdf"):
        parser.error("--out must end in .png, .svg or .pdf")
    try:
        check_output(arguments.out, arguments.force, *filter(None, [arguments.image]))
        picture, figure = io.BytesIO(), draw(arguments.image, arguments.wavelet)
        figure.savefig(picture, format=arguments.out.suffix[1:], dpi=90)
        write_atomically(arguments.out, picture.getvalue())
    except fwcode.FwcodeError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
