"""The entry point: gathers the commands and turns refusals into one line."""

import importlib
import importlib.util
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from fwcode import __version__
from fwcode.cli.common import FAILURES, describe_failure, notices, say

COMMANDS = (
    "encode",
    "decode",
    "info",
    "codecs",
    "truncate",
    "compare",
    "zoom",
    "denoise",
    "analyze",
    "ifs",
    "fit",
)
_INTERRUPTED = 130  # as shells expect, so that a loop around the command stops too


class _Commands(TyperGroup):
    """Imports a command only when it is asked for, and reports its failure."""

    def list_commands(self, ctx: Any) -> list[str]:
        return [name for name in COMMANDS if importlib.util.find_spec(f"fwcode.cli.{name}")]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = importlib.import_module(f"fwcode.cli.{cmd_name}")
        holder = typer.Typer(rich_markup_mode=None)
        if hasattr(module, "command"):
            holder.command(cmd_name)(module.command)
        else:
            holder.add_typer(module.app, name=cmd_name)
        return typer.main.get_group(holder).commands[cmd_name]

    def invoke(self, ctx: Any) -> Any:
        try:
            with notices():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # the reader has gone, as after `| head`; Typer leaves quietly
        except FAILURES as error:
            say(describe_failure(error))
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            say("interrupted")
            raise typer.Exit(_INTERRUPTED) from None


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fwcode {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Wavelet-domain fractal image coding."""


def main() -> None:
    """Run the command line in `sys.argv`, and exit."""
    sys.exit(app(prog_name="fwcode"))
