"""`fwcode denoise`."""

from pathlib import Path
from typing import Annotated

import typer

from fwcode.cli.common import Force, Frame, about, check_output, progress_bar


def command(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="An image file.")],
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The denoised image.")],
    sigma: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="X",
            help="The noise's standard deviation, in sample values. Estimated if not given.",
        ),
    ] = None,
    damping: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="X",
            help="Use the method of Vrscay 2001 instead: raise the Hölder exponent by X (try 2).",
        ),
    ] = None,
    frame: Frame = None,
    force: Force = False,
) -> None:
    """Remove white noise with a noise-aware collage."""
    if sigma is not None and damping is not None:
        raise typer.BadParameter("give --sigma or --damping, not both")
    check_output(output, force, source)
    from fwcode.fractal.denoise import denoise_image, estimate_sigma
    from fwcode.images.files import check_writable, read_picture, write_image

    image, profile = read_picture(source, frame=frame)
    check_writable(output, image.shape, image.dtype)
    with about(source), progress_bar("denoising"):
        denoised = denoise_image(image, sigma, damping=damping)
    write_image(output, denoised, icc_profile=profile)
    if damping is not None:
        setting = f"damping {damping:g}"
    elif sigma is not None:
        setting = f"sigma {sigma:g}"
    else:
        setting = f"estimated sigma {estimate_sigma(image):.4g}"
    print(f"{source} -> {output}: {setting}")
