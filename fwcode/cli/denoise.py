"""`fwcode denoise`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fwcode.cli import streams
from fwcode.cli.common import Force, Frame, check_output
from fwcode.cli.filters import filter_image


def command(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="An image file.")],
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="The denoised image.")],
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
    if region:
        check_output(streams.path_of(output), force, region)
    from fwcode.fractal.denoise import denoise_image, estimate_sigma

    def denoised(image: Any) -> tuple[Any, str]:
        if damping is not None:
            amount = damping * _whiteness(region) if region else damping
            return denoise_image(image, damping=amount), f"damping {damping:g}"
        if sigma is not None:
            return denoise_image(image, sigma), f"sigma {sigma:g}"
        estimate = estimate_sigma(image)
        return denoise_image(image, estimate), f"estimated sigma {estimate:g}"

    filter_image("denoising", denoised, source, output, frame=frame, force=force)


def _whiteness(mask: Path) -> Any:
    """Each pixel's brightness, as a share of the brightest."""
    import numpy as np

    from fwcode.images.files import read_image

    channels = np.atleast_3d(read_image(mask))
    grey = channels[..., : 3 if channels.shape[2] > 2 else 1].mean(axis=2)
    return grey / (grey.max() or 1)
