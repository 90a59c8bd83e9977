"""`fwcode inspect`."""

from pathlib import Path
from typing import Annotated

import typer

import fwcode
from fwcode.cli import streams
from fwcode.cli.common import (
    Force,
    LocalCodec,
    about,
    check_output,
    load_local_codec,
    progress_bar,
)
from fwcode.core.errors import FwcodeError, printable


def command(
    source: Annotated[
        str, typer.Argument(metavar="FILE", help="A .fwc file; - is standard input.")
    ],
    out: Annotated[
        str | None,
        typer.Option("--out", "-o", metavar="PAGE.html", help="By default, FILE's name in .html."),
    ] = None,
    original: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="What was coded; it adds the error.")
    ] = None,
    frame: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="The frame to show, from 0; by default the middle."),
    ] = None,
    codec: LocalCodec = None,
    force: Force = False,
) -> None:
    """Write a page that shows a file's picture, subbands, bits, partition and maps."""
    origin = streams.path_of(source)
    if out is None and (origin is streams.STANDARD or not origin.name):
        raise FwcodeError("name the page to write, with -o")
    target = origin.with_suffix(".html") if out is None else streams.path_of(out)
    inputs = [origin] if original is None else [origin, original]
    check_output(target, force, *inputs)
    load_local_codec(codec)
    data = streams.read(origin)
    samples = None if original is None else _read_original(original)
    with about(origin), progress_bar("inspecting"):
        inspection = fwcode.inspect(data, samples, frame=frame)
        page = inspection.html(f"Inside {printable(origin.name)}")
    streams.write(target, page.encode(), *inputs)
    streams.report(f"{origin} -> {target}: {inspection.notes[0]}", target)


def _read_original(path: Path) -> object:
    from fwcode.sound.wav import is_wav, read_wav

    return read_wav(path).samples if is_wav(path) else fwcode.read_stack(path)
