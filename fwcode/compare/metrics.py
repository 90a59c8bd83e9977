"""The metrics of a comparison: built-in names, the user's functions and external programs."""

import math
import numbers
import re
import shlex
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from numpy.typing import NDArray

from fwcode.compare.rows import KNOWN_COLUMNS, as_number
from fwcode.core import programs
from fwcode.core.errors import FwcodeError
from fwcode.core.local_code import is_reference, load_function
from fwcode.images import metrics, perceptual
from fwcode.images.files import write_image
from fwcode.images.psnr import psnr

Direction = Literal["higher", "lower"]
_DIRECTIONS = ("higher", "lower")
_FILES = ("original", "decoded")
_NAME = re.compile(r"\w[\w.+ -]{0,63}")
_SPEC = re.compile(
    r"((?P<name>((?! -)[^=:\\/{])+)(:(?P<early>higher|lower))?=)?"
    r"(?P<what>.+?)(:(?P<late>higher|lower))?",
    re.S,
)
_WINDOWS_PATH = re.compile(r"\\[\w.]")


@dataclass(frozen=True)
class Metric:
    """A score of your own for a decoded image.

    Parameters
    ----------
    score : callable or list of str
        A function of the original and the decoded array that returns a number. Or the arguments
        of a program that prints one, with ``{original}`` and ``{decoded}`` for two image files.
    better : "higher" or "lower", optional
        By default, the way that the scores go as files grow.
    pattern : str, optional
        A regular expression whose group is the score, for a program that prints several numbers.
    suffix : str
        The format of the files that a program gets.
    timeout : float
        Seconds allowed for one run of a program.
    folder : str, optional
        Where a program runs, on machines that have this folder.

    Examples
    --------
    >>> import fwcode
    >>> changed = Metric(lambda original, decoded: (original != decoded).mean(), better="lower")
    >>> image = fwcode.sample_image("camera")
    >>> fwcode.compare(image, "png", metrics={"changed": changed})[0]["changed"]
    0.0
    """

    score: Callable[[NDArray[Any], NDArray[Any]], float] | Sequence[str]
    better: Direction | None = None
    pattern: str | None = None
    suffix: str = ".png"
    timeout: float = programs.USUAL_TIMEOUT
    folder: str | None = None

    def __post_init__(self) -> None:
        if self.better is not None and self.better not in _DIRECTIONS:
            raise FwcodeError(f"better must be 'higher' or 'lower', not {self.better!r}")
        if callable(self.score):
            return
        words = programs.check_command(self.score, "a metric's command", _FILES)
        object.__setattr__(self, "score", words)
        if not all(f"{{{name}}}" in " ".join(words) for name in _FILES):
            raise FwcodeError("a metric's command needs both {original} and {decoded}")
        if not (isinstance(self.suffix, str) and re.fullmatch(r"\.\w{1,16}", self.suffix)):
            raise FwcodeError(f"a metric's suffix must be like '.png', not {self.suffix!r}")
        is_time = isinstance(self.timeout, numbers.Real)
        if not (is_time and programs.SHORTEST_TIMEOUT <= self.timeout <= programs.LONGEST_TIMEOUT):
            raise FwcodeError(f"a metric's timeout is a number of seconds, not {self.timeout!r}")
        try:
            if self.pattern is not None and re.compile(self.pattern).groups != 1:
                raise re.error("it must have one (group)")
        except (re.error, TypeError, OverflowError, RecursionError) as error:
            raise FwcodeError(f"a metric's pattern is not valid: {error}") from None

    def __call__(self, original: NDArray[Any], decoded: NDArray[Any]) -> float:
        if not callable(self.score):
            return self._run(self.score, original, decoded)
        # On copies, so that one metric cannot change what the next one sees.
        value = self.score(original.copy(), decoded.copy())
        try:
            if not math.isnan(value):
                return float(value)
        except TypeError:
            pass
        raise FwcodeError(f"it must return a number, not {repr(value)[:40]}")

    def files_used(self) -> list[Path]:
        """The executables and scripts that it runs on this machine."""
        if self.score is metrics.butteraugli:
            return [perceptual.butteraugli_program()]
        if self.score is metrics.ssimulacra2:
            return sorted(Path(perceptual.ssimulacra2_package().__path__[0]).glob("*.py"))
        return [] if callable(self.score) else programs.files_named(self.score, self.folder)

    def _run(self, words: Sequence[str], *images: NDArray[Any]) -> float:
        with tempfile.TemporaryDirectory(prefix="fwcode-") as scratch:
            paths = {name: Path(scratch, name + self.suffix) for name in _FILES}
            for path, image in zip(paths.values(), images, strict=True):
                write_image(path, image)
            command = programs.fill_command(words, paths)
            printed = programs.output_of(command, self.timeout, self.folder)
        found = re.findall(self.pattern or r"[^\s:=,;]+", printed, re.MULTILINE)
        scores = [score for score in map(as_number, found) if score is not None]
        if len(scores) != 1:
            raise FwcodeError(
                f"{words[0]} printed {len(scores)} numbers in {printed[:80]!r}; "
                "give a pattern that finds the score"
            )
        return scores[0]


ALWAYS_MEASURED = {
    "psnr": psnr,
    "luma_psnr": metrics.luma_psnr,
    "ssim": metrics.ssim,
    "ms_ssim": metrics.ms_ssim,
    "mae": metrics.mean_absolute_error,
    "max_error": metrics.largest_error,
}
BUILT_IN = ALWAYS_MEASURED | {
    "ssimulacra2": metrics.ssimulacra2,
    "butteraugli": metrics.butteraugli,
}
SHORTEST_SIDES = {
    "ssim": metrics.SSIM_SHORTEST_SIDE,
    "ms_ssim": metrics.MS_SSIM_SHORTEST_SIDE,
    **dict.fromkeys(("ssimulacra2", "butteraugli"), perceptual.SHORTEST_SIDE),
}


def find_metrics(given: Any) -> dict[str, Metric]:
    """By column name, from specs, functions or `Metric`s: one, several, or a mapping of names."""
    if isinstance(given, Mapping):
        items = [{name: metric} for name, metric in given.items()]
    else:
        items = list(given) if isinstance(given, list | tuple | set) else [given] * bool(given)
    found: dict[str, Metric] = {}
    for item in items:
        for name, each in item.items() if isinstance(item, Mapping) else [(None, item)]:
            own_name, metric = _as_metric(each)
            name = _checked_name(own_name if name is None else name, metric)
            if found.setdefault(name, metric) != metric:
                raise FwcodeError(f"two metrics are called {name}; give them names of their own")
    return found


def split_spec(spec: str) -> tuple[str | None, str, Any]:
    """The name, the definition and the direction in `[name[:lower]=]definition[:lower]`."""
    if not (parts := _SPEC.fullmatch(spec)):
        raise FwcodeError("a metric's name is empty")
    return parts["name"], parts["what"], parts["early"] or parts["late"]


def _as_metric(given: Any) -> tuple[str, Metric]:
    if isinstance(given, str):
        name, definition, better = split_spec(given)
        own_name, metric = _defined_by(definition)
        return name or own_name, replace(metric, better=better or metric.better)
    metric = given if isinstance(given, Metric) else Metric(given)
    if not callable(metric.score):
        return Path(metric.score[0]).stem, metric
    return getattr(metric.score, "__name__", "metric").strip("<>"), metric


def _defined_by(definition: str) -> tuple[str, Metric]:
    if (name := definition.lower().replace("-", "_")) in BUILT_IN:
        return name, Metric(BUILT_IN[name])
    if "{" in definition:
        try:
            return _as_metric(_words_of(definition))
        except ValueError as error:
            raise FwcodeError(f"the metric {definition!r} is not a command: {error}") from None
    if is_reference(definition):
        return _as_metric(load_function(definition))
    raise FwcodeError(
        f"unknown metric {definition!r}; use one of {', '.join(BUILT_IN)}, file.py:function, "
        "or a command with {original} and {decoded}"
    )


def _words_of(command: str) -> list[str]:
    """As a shell splits it; but where there is a Windows path, a backslash is just a character."""
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if _WINDOWS_PATH.search(command):
        words.escape = ""
    return list(words)


def _checked_name(name: Any, metric: Metric) -> str:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise FwcodeError(f"a metric's name is letters, digits and .+-, not {name!r}")
    is_built_in = metric.score is BUILT_IN.get(name)
    if name in KNOWN_COLUMNS and not is_built_in:
        raise FwcodeError(f"{name} is already a column; give the metric another name")
    return name
