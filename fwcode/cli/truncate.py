"""`fwcode truncate`."""

from typing import Annotated

import typer

import fwcode
from fwcode.cli import streams
from fwcode.cli.common import Force, about, check_output


def command(
    source: Annotated[
        str, typer.Argument(metavar="IN.fwc", help="A spiht, bitplane or fw-bitplane file.")
    ],
    output: Annotated[str, typer.Argument(metavar="OUT.fwc", help="The shorter file to write.")],
    bpp: Annotated[float, typer.Option(help="The most bits per pixel to keep.")],
    force: Force = False,
) -> None:
    """Cut a file of an embedded codec to a lower rate, without recoding it."""
    origin, target = streams.path_of(source), streams.path_of(output)
    check_output(target, force, origin)
    whole = streams.read(origin)
    with about(origin):
        data = fwcode.truncate(whole, bpp=bpp)
    streams.write(target, data, origin)
    rate = fwcode.info(data)["bpp"]
    streams.report(f"{origin} -> {target}: {len(data):,} bytes, {rate:.4f} bpp", target)
