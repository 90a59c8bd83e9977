"""The call that runs a comparison and writes its report."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from fwcode.compare.entrants import choose_anchor, find_entrants, find_rates
from fwcode.compare.folder import Folder
from fwcode.compare.runner import Runner
from fwcode.compare.sources import find_sources
from fwcode.compare.workers import open_workers


def run(
    images: Any = None,
    codecs: Any = None,
    bpp: Any = None,
    *,
    out: str | os.PathLike[str] | None = None,
    anchor: str | None = None,
    frame: int | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> list[dict[str, Any]]:
    """Measure codecs on images. `fwcode.compare(...)` is this function.

    Parameters
    ----------
    images : path, array, list of them, or dict from names to them, optional
        A path may be a folder or a glob pattern. By default, the samples.
    codecs : spec, Codec, list of them, or dict from labels to them, optional
        By default fw, jpeg, jpeg2000, webp, avif and jxl.
    bpp : number or list of numbers, optional
        Ceilings on bits per pixel. By default 0.125, 0.25, 0.5, 1 and 2.
    out : path, optional
        A folder for the report, tables and plots. Measurements that are already there are reused.
    anchor : str, optional
        The codec that BD-rates refer to. By default jpeg2000, or without it the first.
    frame : int, optional
        Which frame or page of each file to read, from 0.
    jobs : int
        How many worker processes to start.
    executor : concurrent.futures.Executor, optional
        Runs the measurements instead; it is left open.
    scheduler : str, optional
        The address of a Dask scheduler that runs them instead.
    force : bool
        Replace files in `out` that were edited, or that no comparison wrote.
    progress : callable, optional
        Called with the number of finished rows and the number of all rows.

    Returns
    -------
    list of dict
        A row for each image, codec and rate, ready for ``pandas.DataFrame``. A bad file or a
        failing codec raises nothing: its rows have the status "failed", and the cause as a note.
    """
    entrants, rates = find_entrants(codecs), find_rates(bpp)
    anchor = choose_anchor([entrant.label for entrant in entrants], anchor)
    sources = find_sources(images, frame)
    folder = None if out is None else Folder(out, force)
    runner = Runner(sources, entrants, rates, folder, progress)
    with open_workers(jobs, executor, scheduler) as workers:
        if folder:
            from fwcode.compare.output import files  # Matplotlib is slow to load

            inputs = (source.content for source in sources if isinstance(source.content, Path))
            folder.prepare(files.NAMES, inputs)
        runner.run(*workers)
    if folder:
        folder.publish(files.render(runner, anchor))
    return [cell.row for cell in runner.cells]
