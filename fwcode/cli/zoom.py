"""`fwcode zoom`."""

from pathlib import Path
from typing import Annotated

import typer

from fwcode.cli.common import Force, Frame, about, check_output, progress_bar


def command(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="An image file.")],
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The enlarged image.")],
    factor: Annotated[
        int, typer.Option("--factor", "--zoom", min=1, metavar="N", help="How many times larger.")
    ] = 2,
    frame: Frame = None,
    force: Force = False,
) -> None:
    """Enlarge an image by extrapolating wavelet levels."""
    check_output(output, force, source)
    from fwcode.fractal.zoom import zoom_image
    from fwcode.images.files import check_writable, read_picture, write_image

    image, profile = read_picture(source, frame=frame)
    height, width = factor * image.shape[0], factor * image.shape[1]
    check_writable(output, (height, width, *image.shape[2:]), image.dtype)
    with about(source), progress_bar("zooming"):
        zoomed = zoom_image(image, factor)
    write_image(output, zoomed, icc_profile=profile)
    print(f"{source} -> {output}: {width} x {height} pixels")
