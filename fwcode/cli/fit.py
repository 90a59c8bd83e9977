"""`fwcode fit`."""

from pathlib import Path
from typing import Annotated

import typer

from fwcode.cli.common import Force, about, check_output, progress_bar
from fwcode.core.errors import FwcodeError


def command(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT", help="Images, or folders of them.")
    ],
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The .npz file to write.")],
    rounds: Annotated[
        int, typer.Option(min=1, metavar="N", help="More rounds take longer and fit better.")
    ] = 4,
    lossless: Annotated[
        bool,
        typer.Option(
            "--lossless",
            help="Fit the exact wavelet coder. The default exact coder may still be smaller.",
        ),
    ] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the crops.")] = 0,
    force: Force = False,
) -> None:
    """Tune the learned model of fw to your own kind of images.

    Use it with --codec fw:weights=OUTPUT. Keep the file: decoding needs it, through the
    environment's FWCODE_WEIGHTS.
    """
    from fwcode.codecs.fw.fitting.tuning import fit_model
    from fwcode.core.atomic import write_atomically
    from fwcode.images.arrays import check_image
    from fwcode.images.files import is_image_file, read_image

    if output.suffix.lower() != ".npz":
        raise FwcodeError(f"weights go in a .npz file, so {output} cannot be the output")
    paths = []
    for path in inputs:
        paths += sorted(filter(is_image_file, path.rglob("[!.]*"))) if path.is_dir() else [path]
    check_output(output, force, *paths)
    images = []
    for path in paths:
        image = read_image(path)
        with about(path):
            images.append(check_image(image))
    with progress_bar():
        weights = fit_model(images, rounds=rounds, lossless=lossless, seed=seed)
    write_atomically(output, weights)
    print(f"{len(images)} images -> {output}; use it with --codec fw:weights={output}")
