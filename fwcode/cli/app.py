"""The entry point: gathers the commands and turns refusals into one line."""

import _thread
import atexit
import difflib
import gc
import importlib
import inspect
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from fwcode import __version__
from fwcode.cli.common import FAILURES, describe_failure, notices, say

COMMANDS = (
    "encode",
    "decode",
    "info",
    "inspect",
    "codecs",
    "truncate",
    "compare",
    "zoom",
    "denoise",
    "analyze",
    "ifs",
    "fit",
    "compile",
)
_INTERRUPTED = 128 + signal.SIGINT
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # importing Numba makes about as many, and none is garbage


class _Commands(TyperGroup):
    """Imports a command only when it is asked for, and reports its failure."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = importlib.import_module(f"fwcode.cli.{cmd_name}")
        holder = typer.Typer(rich_markup_mode=None)
        if hasattr(module, "command"):
            holder.command(cmd_name, cls=getattr(module, "Command", None))(module.command)
        else:
            holder.add_typer(module.app, name=cmd_name)
        command = typer.main.get_group(holder).commands[cmd_name]
        summary = inspect.cleandoc(command.help or "").partition("\n\n")[0]
        command.short_help = command.short_help or " ".join(summary.split())  # wrapped, not cut
        return command

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] not in COMMANDS and (near := difflib.get_close_matches(args[0], COMMANDS, 1)):
            ctx.fail(f"No such command {args[0]!r}; did you mean {near[0]}?")
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _failure_as_one_line():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _failure_as_one_line(), notices():
            return super().invoke(ctx)


@contextmanager
def _failure_as_one_line() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has gone, as after `| head`; Typer leaves quietly
    except FAILURES as error:
        say(describe_failure(error))
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        say("interrupted")
        raise typer.Exit(_INTERRUPTED) from None
    except typer.TyperException as error:
        if type(error).__name__ == "NoArgsIsHelpError":
            raise
        context = getattr(error, "ctx", None)
        hint = f" (see `{context.command_path} --help`)" if context else ""
        say(error.format_message().rstrip(".") + hint)
        raise typer.Exit(error.exit_code) from None


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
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


class _LostInterrupts:
    """Python drops a Ctrl-C that lands in a finaliser or a callback, and LLVM runs many."""

    seen = False

    def __call__(self, lost: Any) -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt):
            self.seen = True
            again = threading.Timer(0.02, _thread.interrupt_main)
            again.daemon = True
            again.start()
        elif not self.seen:
            sys.__unraisablehook__(lost)


def main() -> None:
    """Run the command line in `sys.argv`, and exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # spares the exit a last search through all of Numba
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # any file name can be printed
    sys.unraisablehook = interrupts = _LostInterrupts()
    try:
        app(prog_name="fwcode")
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            _leave_interrupted()
        raise
    except Exception:
        if interrupts.seen:  # the callback that lost it left its work half done
            say("interrupted")
            _leave_interrupted()
        raise


def _leave_interrupted() -> None:
    """Outputs are cleaned up by now. A normal exit would wait for threads that still compile."""
    if "multiprocessing.resource_tracker" in sys.modules:
        sys.exit(_INTERRUPTED)  # worker processes need the normal one
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(_INTERRUPTED)
