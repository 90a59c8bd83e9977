"""The calls that run a comparison, and that write its report."""

import logging
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from fwcode.compare.entrants import find_entrants, recorded_entrants, usual_codecs
from fwcode.compare.folder import Folder
from fwcode.compare.metrics import ALWAYS_MEASURED, find_metrics
from fwcode.compare.output.tables import find_columns
from fwcode.compare.published import find_published, sources_of
from fwcode.compare.reuse import Memory, check_policy
from fwcode.compare.row_files import load_rows
from fwcode.compare.rows import Results, Row
from fwcode.compare.runner import Runner
from fwcode.compare.scales import USUAL_METRICS
from fwcode.compare.sources import ImageSource, find_sources
from fwcode.compare.summary import UNLIKE_MEANS, Summary, check_directions, choose_anchor
from fwcode.compare.targets import find_targets
from fwcode.compare.workers import open_workers
from fwcode.core.errors import FwcodeError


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
    lossless: bool = False,
    max_error: Any = None,
    metrics: Any = None,
    published: Any = None,
    keep: bool = False,
    reuse: str = "proven",
    range_error: Any = None,
    psnr: Any = None,
    decoded: Any = None,
    columns: Any = None,
    relative_error: Any = None,
) -> Results:
    """Measure codecs on images. `fwcode.compare(...)` is this function.

    Parameters
    ----------
    images : path, array, list of them, or dict from names to them, optional
        A path may be a folder or a glob pattern. By default, the samples. An array or a ``.npy``
        file may be a volume, and may hold NaN.
    codecs : spec, Codec, PostProcessed, list of them, or dict from labels to them, optional
        By default fw, jpeg, jpeg2000, webp, avif and jxl; for bounds alone, the lossless codecs;
        for signed, floating or 3-D arrays, fw, fw:effort=fast, sz3, sperr, zfp and lerc.
        A spec may name a file of yours, as in ``"mine.py"`` or ``"spiht:enhance=mine.py:smooth"``,
        start with a label, as in ``"Ours=spiht"``, and sweep, as in ``"spiht:levels=3,5"``.
    bpp : number or list of numbers, optional
        Ceilings on bits per pixel. With no other target, 0.125, 0.25, 0.5, 1 and 2.
    out : path, optional
        A folder for the report, tables and plots. Measurements that are already there are reused.
    anchor : str, optional
        The codec that sizes refer to. By default jpeg2000 (for bounds, jpegls), or else the first.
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
    lossless : bool
        Compare the sizes of exact files.
    max_error : number or list of numbers, optional
        Compare the sizes of files in which no sample is off by more.
    metrics : name, function, Metric, list of them, or dict from names to them, optional
        More scores, such as "ssimulacra2", "butteraugli" or ``{"name": function}``. A function
        takes the original and the decoded image.
    published : path, rows, or list of them, optional
        Other people's results to set beside ours; see `read_rows`. For the Kodak images, also
        "cool-chic" and "hevc".
    keep : bool
        Keep each coded file and decoded image, under "files" in `out`.
    reuse : "proven", "trusted" or "never"
        Which rows in `out` to reuse: those of fwcode's own codecs and metrics, also those of your
        code and of programs, or none.
    range_error : number or list of numbers, optional
        As `max_error`, but as a share of each array's range, such as 1e-3.
    psnr : number or list of numbers, optional
        Compare the sizes of files of at least this PSNR, taken against each array's range.
    decoded : dict from names to folders, optional
        Each folder has another codec's reconstructions and bitstreams, named after the images.
    columns : list of str, optional
        The columns of the main tables in tables.md and tables.tex: metrics, "bd_db", "overlap",
        "bpp", "size", "max_error", "images", "encode" and "decode".
    relative_error : number or list of numbers, optional
        As `max_error`, but as a share of each sample.

    Returns
    -------
    list of dict
        A row for each image, codec and target, ready for ``pandas.DataFrame``. A bad file or a
        failing codec raises nothing: its rows have the status "failed", and the cause as a note.
        The list's `reused` attribute counts the rows that were not measured again.

    Examples
    --------
    >>> import fwcode
    >>> image = fwcode.sample_image("camera")
    >>> rows = fwcode.compare(image, ["png", "jpegls"], lossless=True)
    >>> [(row["codec"], round(row["bpp"], 1)) for row in rows]
    [('png', 4.3), ('jpegls', 3.8)]
    """
    check_policy(reuse)
    if keep and out is None:
        raise FwcodeError("keep needs a folder for the files; give out")
    targets = find_targets(bpp, lossless, max_error, range_error, psnr, relative_error)
    has_rates = any(target.bpp for target in targets)
    sources = find_sources(images, frame)
    if codecs is None:
        codecs = usual_codecs(targets, any(source.is_scientific() for source in sources))
    entrants, scores = find_entrants(codecs), find_metrics(metrics)
    entrants += recorded_entrants(decoded, sources, [entrant.label for entrant in entrants])
    labels = list(dict.fromkeys(entrant.label for entrant in entrants))
    published, chosen = sources_of(published), find_columns(columns, [*USUAL_METRICS, *scores])
    theirs = find_published(published, sources, labels, [*(ALWAYS_MEASURED | scores)])
    anchor = choose_anchor(labels if anchor is None else labels + theirs.codecs, anchor, has_rates)
    folder = None if out is None else Folder(out, force)
    if all(source.is_missing for source in sources):
        folder = None  # a mistyped name must not replace an earlier report
    memory = Memory(folder, reuse)
    runner = Runner(sources, entrants, targets, scores, theirs, memory, bool(keep), progress)
    with open_workers(jobs, executor, scheduler) as workers:
        if folder:
            from fwcode.compare.output import files  # Matplotlib is slow to load

            inputs = _paths([*(source.content for source in sources), *published])
            folder.prepare(files.names(scores), inputs)
        runner.run(*workers)
    if folder:
        folder.publish(files.render(runner, anchor, chosen))
    results = Results(runner.rows)
    results.reused, results.doubts = runner.reused, memory.doubts
    results.anchor = anchor
    logging.getLogger("fwcode.compare").info("reused %d of %d rows", runner.reused, runner.done)
    _warn_of_unlike_means(Summary(results, anchor))
    return results


def write_report(
    rows: Any,
    out: str | os.PathLike[str],
    *,
    anchor: str | None = None,
    published: Any = None,
    better: Mapping[str, str | None] | None = None,
    force: bool = False,
    columns: Any = None,
) -> list[Row]:
    """Write the report, tables and plots of rows that exist already. Nothing is measured.

    Parameters
    ----------
    rows : list of dict, data frame or path
        As for `bd_table`. Rows hold no pixels, so the report has no crops.
    out : path
        The folder to write.
    anchor, published, force, columns
        As for `fwcode.compare`.
    better : dict, optional
        As for `bd_table`.

    Returns
    -------
    list of dict
        The rows of the report, the published ones included.
    """
    from fwcode.compare.output import files

    directions, published = check_directions(better), sources_of(published)
    if not (ours := load_rows(rows)):
        raise FwcodeError("there are no rows to report")
    given = Summary(ours, None, directions)
    if unknown := [name for name in directions if not any(name in row for row in ours)]:
        raise FwcodeError(f"the rows have no column {unknown[0]!r}, and nothing is measured here")
    scores = [*given.plotted_metrics, "target_error"]
    chosen = find_columns(columns, given.metrics)
    theirs = find_published(
        published, [ImageSource(i, None) for i in given.images], given.codecs, scores, ours
    )
    ours += theirs.in_columns(dict.fromkeys(column for row in ours for column in row))
    summary, folder = Summary(ours, anchor, directions), Folder(out, force)
    folder.prepare(files.names(summary.metrics), _paths([rows, *published]))
    folder.publish(files.redraw(summary, theirs.omissions, chosen))
    _warn_of_unlike_means(summary)
    return ours


def _paths(inputs: list[Any]) -> list[Path]:
    return [Path(each) for each in inputs if isinstance(each, str | os.PathLike)]


def _warn_of_unlike_means(summary: Summary) -> None:
    if summary.images and (codecs := list(filter(summary.has_only_means, summary.codecs))):
        warnings.warn(f"for {', '.join(codecs)}, {UNLIKE_MEANS}", stacklevel=3)
