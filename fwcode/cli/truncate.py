"""`fwcode truncate`."""

from pathlib import Path
from typing import Annotated

import typer

import fwcode
from fwcode.cli.common import Force, about, check_output
from fwcode.core.atomic import write_atomically


def command(
    source: Annotated[
        Path, typer.Argument(metavar="IN.fwc", help="A spiht, bitplane or fw-bitplane file.")
    ],
    output: Annotated[Path, typer.Argument(metavar="OUT.fwc", help="The shorter file to write.")],
    bpp: Annotated[float, typer.Option(help="The most bits per pixel to keep.")],
    force: Force = False,
) -> None:
    """Cut a file of an embedded codec to a lower rate, without recoding it."""
    from fwcode.images.files import read_bytes

    check_output(output, force, source)
    whole = read_bytes(source)
    with about(source):
        data = fwcode.truncate(whole, bpp=bpp)
    write_atomically(output, data)
    typer.echo(f"{source} -> {output}: {len(data):,} bytes, {fwcode.info(data)['bpp']:.4f} bpp")
