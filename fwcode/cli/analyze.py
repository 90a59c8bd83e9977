"""`fwcode analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from fwcode.cli.common import Force, Frame, about, check_output, progress_bar
from fwcode.core.errors import FwcodeError

_PICTURES = ("subbands", "scalings", "holder")


def command(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="An image file.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the pictures.")
    ],
    wavelet: Annotated[
        str, typer.Option(metavar="NAME", help="cdf97, cdf53 or a wavelet of PyWavelets.")
    ] = "cdf97",
    parent_level: Annotated[
        int | None, typer.Option(min=0, metavar="K", help="By default, one above the children.")
    ] = None,
    child_level: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="By default, that of 8 by 8 pixels.")
    ] = None,
    frame: Frame = None,
    force: Force = False,
) -> None:
    """Picture an image's subbands, collage scalings and Hölder exponents.

    Writes subbands.png, scalings.png and holder.png, each of the image's size.
    """
    paths = {name: out / f"{name}.png" for name in _PICTURES}
    if out.is_dir():
        for path in paths.values():
            check_output(path, force, source)
    elif out.exists():
        raise FwcodeError(f"{out} is a file; --out names a folder")
    import numpy as np

    from fwcode.fractal.analysis import HOLDER_RANGE, analyze_image
    from fwcode.images.files import read_image, write_images

    image = read_image(source, frame=frame)
    with about(source), progress_bar("analysing"):
        analysis = analyze_image(image, wavelet, parent_level=parent_level, child_level=child_level)
        pictures = analysis.pictures()
    out.mkdir(parents=True, exist_ok=True)
    write_images({path: pictures[name] for name, path in paths.items()})
    collage, (roughest, smoothest) = analysis.collage, HOLDER_RANGE
    print(f"{paths['subbands']}: magnitudes in {wavelet}; lighter is larger")
    print(
        f"{paths['scalings']}: levels ({collage.parent_level}, {collage.child_level}), "
        f"median {np.median(analysis.scaling_magnitudes):.2f}, "
        f"contractivity {collage.contractivity:.2f}; darker is larger"
    )
    print(
        f"{paths['holder']}: median exponent {np.median(analysis.holder):.2f}; "
        f"from {roughest:g} (purple, rough) to {smoothest:g} (yellow, smooth)"
    )
