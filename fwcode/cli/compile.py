"""`fwcode compile`."""

import subprocess
import sys
from typing import Annotated

import typer

from fwcode.cli.common import progress_bar
from fwcode.core.errors import FwcodeError


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help="Codecs, or `tools` for zoom, denoise and ifs. By default, all of them.",
        ),
    ] = None,
    cpu: Annotated[
        str | None,
        typer.Option(
            metavar="LEVEL",
            help="Compile for every processor of this level, and not just for this machine's: "
            "x86-64, x86-64-v2, x86-64-v3 or x86-64-v4; on other machines, generic.",
        ),
    ] = None,
) -> None:
    """Compile the codecs now, so that no later run has to.

    The code goes to FWCODE_CACHE_DIR, or else to ~/.cache/fwcode. That folder can then be moved,
    or made read-only.
    """
    from fwcode.core.jit import INTERPRETED

    if INTERPRETED:
        raise FwcodeError("nothing can be compiled while NUMBA_DISABLE_JIT is set")
    from fwcode.core.jit import processors

    uses = _uses_of(names or [])
    if cpu is not None and cpu not in processors.LEVELS:
        levels = ", ".join(processors.LEVELS)
        raise FwcodeError(f"unknown --cpu {cpu!r}; the levels on this kind of machine are {levels}")
    if cpu is None or cpu == processors.target():
        _compile(uses)
    else:
        raise typer.Exit(_run_again(names or [], cpu))


def _uses_of(names: list[str]) -> list[str]:
    """A codec that runs none of our kernels, such as `png`, has nothing to compile."""
    from fwcode.codecs.registry import codec_names
    from fwcode.core.jit import catalogue

    uses = list(catalogue.contents()["uses"])
    for name in names:
        if name not in uses and name not in codec_names():
            raise FwcodeError(f"unknown codec {name!r}; those to compile are {', '.join(uses)}")
    return [use for use in uses if use in names or not names]


def _compile(uses: list[str]) -> None:
    from fwcode.core.jit import catalogue, folders, processors, side_by_side

    tasks, roots = catalogue.tasks_for(uses), folders.roots()
    missing = [task for task in tasks if not task.is_done()]
    if missing and (roots.refusals or not roots.writable):
        raise FwcodeError("; ".join(roots.refusals) or "there is no folder for the cache")
    with progress_bar():
        failures = side_by_side.compile_all(missing)
    for task in tasks:
        if not task.kernel.cache.holds(task.signature):
            cause = failures.get(task, f"it cannot be written to {roots.writable}")
            raise FwcodeError(f"{task.name} is not compiled: {cause}")
    print(
        f"{len(tasks)} kernels for {processors.target()} are in {roots.readable[0]}; "
        f"{len(missing)} of them are new"
    )


def _run_again(names: list[str], level: str) -> int:
    """Numba settles on a processor when it is imported, so this takes a new process."""
    from fwcode.core.jit import processors, side_by_side

    again = [sys.executable, "-P", "-m", "fwcode", "compile", *names]
    environment = side_by_side.environment_with(processors.settings_for(level))
    return subprocess.run(again, env=environment).returncode
