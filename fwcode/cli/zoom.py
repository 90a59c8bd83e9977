"""`fwcode zoom`."""

from typing import Annotated, Any

import typer

from fwcode.cli.common import Force, Frame
from fwcode.cli.filters import filter_image


def command(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="An image file.")],
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="The enlarged image.")],
    factor: Annotated[
        int, typer.Option("--factor", "--zoom", min=1, metavar="N", help="How many times larger.")
    ] = 2,
    frame: Frame = None,
    force: Force = False,
) -> None:
    """Enlarge an image by extrapolating wavelet levels."""
    from fwcode.fractal.zoom import zoom_image

    def zoomed(image: Any) -> tuple[Any, str]:
        size = f"{factor * image.shape[1]} x {factor * image.shape[0]} pixels"
        return zoom_image(image, factor), size

    filter_image("zooming", zoomed, source, output, frame=frame, force=force, zoom=factor)
