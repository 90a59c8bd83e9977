"""`fwcode denoise`."""

from pathlib import Path
from typing import Annotated, Any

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
    region: Annotated[
        Path | None,
        typer.Option(metavar="MASK", help="Damp only where this image is white."),
    ] = None,
    frame: Frame = None,
    force: Force = False,
) -> None:
    """Remove white noise with a noise-aware collage."""
    if sigma is not None and damping is not None:
        raise typer.BadParameter("give --sigma or --damping, not both")
    if region and damping is None:
        raise typer.BadParameter("--region says where to damp, so it needs --damping")
    check_output(output, force, source, *filter(None, [region]))
    from fwcode.fractal.denoise import denoise_image, estimate_sigma
    from fwcode.images.files import check_writable, read_picture, write_image

    image, profile = read_picture(source, frame=frame)
    check_writable(output, image.shape, image.dtype)
    amount = damping * _whiteness(region) if region and damping else damping
    with about(source), progress_bar("denoising"):
        denoised = denoise_image(image, sigma, damping=amount)
    write_image(output, denoised, icc_profile=profile)
    if damping is not None:
        setting = f"damping {damping:g}"
    elif sigma is not None:
        setting = f"sigma {sigma:g}"
    else:
        setting = f"estimated sigma {estimate_sigma(image):.4g}"
    print(f"{source} -> {output}: {setting}")


def _whiteness(mask: Path) -> Any:
    """Each pixel's brightness, as a share of the brightest."""
    import numpy as np

    from fwcode.images.files import read_image

    channels = np.atleast_3d(read_image(mask))
    grey = channels[..., : 3 if channels.shape[2] > 2 else 1].mean(axis=2)
    return grey / (grey.max() or 1)
