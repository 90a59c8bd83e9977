"""Runs every entrant at every target on every image, skipping what is already measured."""

import hashlib
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.compare.crops import CropWindow
from fwcode.compare.dispatch import Job, dispatch
from fwcode.compare.entrants import Entrant
from fwcode.compare.environment import deciding_versions, package_digest
from fwcode.compare.folder import Folder, folder_names
from fwcode.compare.measure import MeasuringTask
from fwcode.compare.metrics import ALWAYS_MEASURED, Metric
from fwcode.compare.parcel import Parcel
from fwcode.compare.published import Published
from fwcode.compare.recordings import Recording
from fwcode.compare.reuse import Memory, key_of
from fwcode.compare.rows import (
    BOUND_COLUMNS,
    COLUMNS,
    EXACT_INSTEAD,
    FAILED,
    FILE_COLUMNS,
    OFF_TARGET,
    OK,
    RELATIVE_COLUMN,
    UNREACHABLE,
    Row,
    failure,
    gain_column,
)
from fwcode.compare.scales import USUAL_METRICS
from fwcode.compare.sources import ImageSource, span_of
from fwcode.compare.targets import AS_IT_IS, LOSSLESS, RowTarget
from fwcode.compare.timing import threads_per_codec
from fwcode.core.errors import FwcodeError
from fwcode.images.layout import Layout

_MOST_DB_OVER_TARGET = 1.0
_DB_LOST_TO_ROUNDING = 0.01


@dataclass
class Cell:
    """A row in the making, and its name in the cache."""

    row: Row
    entrant: Entrant
    target: RowTarget
    recording: Recording | None = None
    key: str = ""
    frames: int = 1
    processor: str | None = None

    @property
    def point(self) -> str:
        """Tells it from other rows with the same image, label and target."""
        return self.recording.name if self.recording else self.entrant.point


@dataclass
class Runner:
    sources: list[ImageSource]
    entrants: list[Entrant]
    targets: list[RowTarget]
    metrics: dict[str, Metric]
    published: Published
    memory: Memory
    keeps_files: bool
    progress: Callable[[int, int], object] | None
    threads: int = field(default_factory=threads_per_codec)
    token: str = field(default_factory=secrets.token_hex)
    cells: list[Cell] = field(default_factory=list)
    done: int = 0
    reused: int = 0

    def __post_init__(self) -> None:
        extra = {name: each for name, each in self.metrics.items() if name not in ALWAYS_MEASURED}
        self.extra_metrics = {name: Parcel(metric) for name, metric in extra.items()}
        self.image_folders = folder_names(source.name for source in self.sources)
        self.codec_folders = folder_names(entrant.label for entrant in self.entrants)
        self.cells = [cell for source in self.sources for cell in self._cells_of(source)]

    @property
    def folder(self) -> Folder | None:
        return self.memory.folder

    @property
    def rates(self) -> list[float]:
        return [target.bpp for target in self.targets if target.bpp]

    @cached_property
    def columns(self) -> list[str]:
        """The usual ones, and those that this comparison gives a meaning to."""
        columns = [*COLUMNS, *self.metrics]
        if len(self.rates) < len(self.targets):
            columns += BOUND_COLUMNS
        columns += [name for target in self.targets for name, at in target.columns.items() if at]
        if any(target.relative_error for target in self.targets):
            columns.append(RELATIVE_COLUMN)
        if not all(entrant.decoding.content.is_plain for entrant in self.entrants):
            columns += map(gain_column, (*USUAL_METRICS, *self.metrics))
        return list(dict.fromkeys([*columns, *FILE_COLUMNS * self.keeps_files]))

    @cached_property
    def point_names(self) -> dict[str, str]:
        return folder_names(dict.fromkeys(cell.point for cell in self.cells))

    @property
    def rows(self) -> list[Row]:
        ours = [cell.row for cell in self.cells]
        if any(cell.frames > 1 for cell in self.cells):
            ours = [cell.row | {"frames": cell.frames} for cell in self.cells]
        return ours + self.published.in_columns(list(ours[0]))

    def run(self, executor: Executor | None, width: int) -> None:
        """Fill `cells`, in the same order wherever and whenever their tasks finish."""
        self._report()
        dispatch(self._jobs(), executor, width)

    def _jobs(self) -> Iterator[Job]:
        by_image = groupby(self.cells, lambda cell: cell.row["image"])
        for source, (_, group) in zip(self.sources, by_image, strict=True):
            cells = list(group)
            try:
                image = source.load()
            except (FwcodeError, MemoryError) as error:
                for cell in cells:
                    self._fill(cell, failure(error))
            else:
                yield from self._jobs_for(image, cells)

    def _cells_of(self, source: ImageSource) -> Iterator[Cell]:
        for entrant in self.entrants:
            recordings = entrant.recordings[source.name] if entrant.recordings else [None]
            for target, recording in product(entrant.targets(self.targets), recordings):
                asked = {"image": source.name, "codec": entrant.label} | target.columns
                yield Cell({c: asked.get(c) for c in self.columns}, entrant, target, recording)

    def _jobs_for(self, image: NDArray[Any], cells: list[Cell]) -> Iterator[Job]:
        """One job for each file that is wanted, however many rows come from it."""
        frames, height, width, channels = Layout.of(image.shape).of_frames
        span = span_of(image)
        window = CropWindow.fit(image) if self.folder else None
        pixels = hashlib.sha256(np.ascontiguousarray(image).data).hexdigest()
        picture = pixels, image.shape, image.dtype.str, window
        wanted: dict[tuple[Parcel[Any], RowTarget], dict[str, list[Cell]]] = defaultdict(dict)
        for cell in cells:
            target, cell.frames = cell.target.for_range(span), frames
            facts = {"width": width, "height": height, "channels": channels, "range": span}
            self._set(cell, facts | {"target_error": target.max_error})
            entrant, request = cell.entrant, cell.entrant.request(target)
            try:
                encoder = Parcel[Any](cell.recording.load()) if cell.recording else entrant.encoder
            except FwcodeError as error:
                self._fill(cell, failure(error))
                continue
            cell.key = key_of(picture, request, encoder.digest, self._identity(entrant))
            if known := self.memory.recall(cell.key, entrant.label, self._kept_stem(cell)):
                self.reused += 1
                self._fill(cell, known)
            else:
                wanted[encoder, request].setdefault(cell.key, []).append(cell)
        for (encoder, request), by_key in wanted.items():
            task = MeasuringTask(
                image=image,
                encoder=encoder,
                target=request,
                decodings=tuple(alike[0].entrant.decoding for alike in by_key.values()),
                metrics=self.extra_metrics,
                window=window,
                keeps_files=self.keeps_files,
                threads=self.threads,
                versions=deciding_versions(),
                package=package_digest(),
            )
            yield Job(task, [partial(self._finish, alike) for alike in by_key.values()])

    def _identity(self, entrant: Entrant) -> tuple[object, ...]:
        """All that decides an entrant's row, besides the image, the target and the encoder."""
        software = package_digest() or self.token, deciding_versions(), self.threads
        metrics = sorted((name, parcel.digest) for name, parcel in self.extra_metrics.items())
        # Entrants that we cannot see into may look alike, so their labels keep them apart.
        label = entrant.label if self._doubt(entrant) else None
        return entrant.decoding.digest, label, metrics, software

    def _doubt(self, entrant: Entrant) -> str:
        for name, parcel in self.extra_metrics.items():
            if not callable(parcel.content.score):
                return f"the metric {name} runs a program"
            if parcel.has_own_code:
                return f"the metric {name} is code of your own"
        return entrant.doubt

    def _kept_stem(self, cell: Cell) -> str | None:
        if not self.keeps_files:
            return None
        folders = self.image_folders[cell.row["image"]], self.codec_folders[cell.entrant.label]
        name = f"{cell.target} {self.point_names[cell.point]}" if cell.point else str(cell.target)
        return "/".join(["files", *folders, name.replace(" ", "-")])

    def _finish(self, cells: list[Cell], result: Row) -> None:
        self.memory.check_modules(result)
        if self.folder and (files := result.get("files")):
            for stem in map(self._kept_stem, cells):
                self.folder.write({f"{stem}{end}": data for end, data in files.values()})
            digests = {c: (end, hashlib.sha256(d).hexdigest()) for c, (end, d) in files.items()}
            result = result | {"files": digests}
        self.memory.remember(cells[0].key, result, self._doubt(cells[0].entrant))
        for cell in cells:
            self._fill(cell, result)

    def _fill(self, cell: Cell, result: Row) -> None:
        result = _held_to_target(result, cell)
        self._set(cell, result)
        if stem := self._kept_stem(cell):
            cell.row |= {column: stem + end for column, (end, _) in result.get("files", {}).items()}
        cell.processor = result.get("processor")
        self.done += 1
        self._report()

    def _set(self, cell: Cell, values: Row) -> None:
        cell.row |= {column: values[column] for column in self.columns if column in values}

    def _report(self) -> None:
        if self.progress:
            self.progress(self.done, len(self.cells))


def _held_to_target(result: Row, cell: Cell) -> Row:
    """A bound or a PSNR is checked on the decoded samples, whatever the codec promised."""
    error, quality = result.get("max_error"), result.get("range_psnr")
    if error is None or quality is None or not cell.target.limits_error:
        return result
    bound, floor = cell.row["target_error"], cell.target.psnr
    missed = {"status": UNREACHABLE if cell.entrant.has_one_setting else FAILED}
    if bound is not None and error > bound:
        return missed | {"note": f"a sample is off by {error:g}, more than the bound"}
    if (share := cell.target.relative_error) and result[RELATIVE_COLUMN] > share:
        return missed | {"note": f"a sample is off by {result[RELATIVE_COLUMN]:g} of itself"}
    if floor and quality < floor - _DB_LOST_TO_ROUNDING and cell.entrant.decoding.content.is_plain:
        return missed | {"note": f"its PSNR is only {quality:.2f} dB"}
    request = cell.entrant.request(cell.target)
    if cell.target != LOSSLESS and not error and request in (LOSSLESS, AS_IT_IS):
        return result | {"note": result["note"] or EXACT_INSTEAD}
    if floor and quality > floor + _MOST_DB_OVER_TARGET and result["status"] == OK:
        over = f"{quality - floor:.1f} dB over its target" if error else "exact"
        return result | {"status": OFF_TARGET, "note": f"the file is {over}"}
    return result
