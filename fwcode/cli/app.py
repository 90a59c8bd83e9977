"""The entry point: gathers the commands and turns refusals into one line."""

import sys

import typer

from fwcode.core.errors import FwcodeError

app = typer.Typer(help="Wavelet-domain fractal image coding.", no_args_is_help=True)


def main() -> None:
    try:
        app()
    except FwcodeError as error:
        print(f"fwcode: {error}", file=sys.stderr)
        sys.exit(1)
