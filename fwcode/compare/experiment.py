"""Experiment files: the arguments of a comparison, in TOML."""

import dataclasses
import difflib
import glob
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from fwcode.codecs.peers.program import Program
from fwcode.codecs.registry import codec_names, parse_spec
from fwcode.compare.entrants import (
    find_entrants,
    label_codecs,
    usual_codecs,
)
from fwcode.compare.metrics import Metric, find_metrics, split_spec
from fwcode.compare.published import SHIPPED
from fwcode.compare.recordings import find_folders
from fwcode.compare.reuse import check_policy
from fwcode.compare.specs import Spec, beside, split_label
from fwcode.compare.summary import choose_anchor
from fwcode.compare.targets import TARGET_ARGUMENTS, RowTarget, find_targets
from fwcode.compare.text_files import decode_text, parse_file
from fwcode.compare.workers import check_jobs
from fwcode.core.errors import FwcodeError
from fwcode.core.local_code import is_reference

_KEYS = (
    *("images", "codecs", *TARGET_ARGUMENTS, "metrics", "published", "anchor"),
    *("frame", "out", "keep", "reuse", "jobs", "scheduler", "programs", "decoded", "columns"),
)
_PROGRAM_KEYS = [f.name for f in dataclasses.fields(Program) if f.name not in ("name", "folder")]
# Experiments written before these were built in may use their names for programs.
_NEWER_PEERS = ("png", "jpegls", "htj2k", "sz3", "sperr", "zfp", "lerc")
_MANGLED_PATH = re.compile(r"(?<![\w\\])[A-Za-z]:\\([tnr]|x0[8c])")  # as repr shows "C:\tools"
_METRIC_KEYS = ("name", "command", "better", "pattern", "suffix", "timeout")


def read_experiment(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keyword arguments for `fwcode.compare` that a TOML file gives.

    Paths in it are relative to the file. Reading runs nothing, but comparing runs the programs
    and the Python files that it names.
    """
    return load_experiment(path)[0]


def load_experiment(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Program]]:
    """The arguments, and every program that the file describes, whether it uses it or not."""
    return parse_file(path, lambda data: parse_experiment(data, Path(path).parent))


def parse_experiment(data: bytes, folder: Path) -> tuple[dict[str, Any], dict[str, Program]]:
    table = _parse_toml(decode_text(data))
    if not table:
        raise FwcodeError(f"it is empty; its keys can be {', '.join(_KEYS)}")
    _check_keys(table, _KEYS, "")
    programs = _programs(table.pop("programs", {}), folder)
    _check_plain_values(table)
    if "images" in table:
        table["images"] = [_pattern_beside(folder, name) for name in _texts(table, "images")]
    if "published" in table:
        table["published"] = [_results_beside(folder, n) for n in _texts(table, "published")]
    if "decoded" in table:
        folders = find_folders(
            table["decoded"] if _is_table(table, "decoded") else _texts(table, "decoded")
        )
        table["decoded"] = {name: folder / path for name, path in folders.items()}
    if "columns" in table:
        table["columns"] = _texts(table, "columns")
    if "out" in table:
        table["out"] = folder / os.path.expanduser(table["out"])
    targets = find_targets(**{key: table[key] for key in TARGET_ARGUMENTS if key in table})
    for key in table.keys() & RowTarget._fields:
        alone = find_targets(**{key: table[key]})
        table[key] = [value for each in alone if (value := getattr(each, key)) is not None]
    if "metrics" in table:
        table["metrics"] = _metrics(table["metrics"], folder)
    if "codecs" in table or programs:
        table["codecs"] = _codecs(table, programs, folder, usual_codecs(targets))
    return table, programs


def place_spec(text: str, programs: dict[str, Program], folder: Path = Path()) -> Any:
    """A spec as `fwcode.compare` takes it: with its program, or the folder of its files."""
    if text in programs:
        return programs[text]
    label, spec = split_label(text)
    name, options = parse_spec(spec)
    has_paths = any(beside(folder, value) != value for value in (name, *options.values()))
    if not (has_paths or name in programs or "," in spec):
        return text
    placed = Spec(spec, folder, programs.get(name))
    return placed if label is None else {label: placed}


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
        shown = repr(table)  # an integer too long to print would break every later message
        if _MANGLED_PATH.search(shown):
            raise ValueError("in double quotes, the \\ of a path made a control character")
    except (ValueError, RecursionError) as error:
        hint = "; write Windows paths with / or in 'single quotes'" * ("\\" in text)
        raise FwcodeError(f"it is not valid TOML: {error}{hint}") from None
    return table


def _check_keys(table: dict[str, Any], valid: Collection[str], place: str) -> None:
    for key in table:
        if key in valid:
            continue
        if key in _KEYS:
            advice = "move it above the first [table]"
        elif near := difflib.get_close_matches(key[:40].lower(), valid, 1):
            advice = f"did you mean {near[0]!r}?"
        else:
            advice = f"the keys are {', '.join(valid)}"
        raise FwcodeError(f"unknown key {key!r}{place}; {advice}")


def _check_plain_values(table: dict[str, Any]) -> None:
    for key in ("anchor", "out", "scheduler"):
        if key in table and not _is_text(table[key]):
            raise FwcodeError(f"{key} must be text in quotes, not {table[key]!r}")
    for key in ("lossless", "keep"):
        if not isinstance(table.get(key, False), bool):
            raise FwcodeError(f"{key} must be true or false, without quotes, not {table[key]!r}")
    if type(frame := table.get("frame", 0)) is not int or frame < 0:
        raise FwcodeError(f"frame must be a whole number from 0 up, not {frame!r}")
    check_jobs(table.get("jobs", 1))
    if "reuse" in table:
        check_policy(table["reuse"])


def _codecs(
    table: dict[str, Any], programs: dict[str, Program], folder: Path, usual: tuple[str, ...]
) -> list[Any]:
    if _is_table(table, "codecs"):
        table["codecs"] = [f"{label}={spec}" for label, spec in table["codecs"].items()]
    texts = _texts(table, "codecs") if "codecs" in table else [*usual, *programs]
    codecs = [place_spec(text, programs, folder) for text in texts]
    for text, codec in zip(texts, codecs, strict=True):
        if not _names_code(text):
            find_entrants([codec])
    runs_code = any(_names_code(text) and "," in text for text in texts)  # to expand a sweep
    if not (runs_code or "published" in table or "decoded" in table):
        choose_anchor([label for label, _, _ in label_codecs(codecs)], table.get("anchor"))
    return codecs


def _names_code(spec: str) -> bool:
    return ".py" in spec


def _programs(tables: Any, folder: Path) -> dict[str, Program]:
    if not (isinstance(tables, dict) and all(isinstance(each, dict) for each in tables.values())):
        raise FwcodeError("describe each program in a table of its own, such as [programs.mozjpeg]")
    programs = {}
    for name, table in tables.items():
        if name in codec_names() and name not in _NEWER_PEERS:
            raise FwcodeError(f"{name} is already a codec; give the program another name")
        _check_keys(table, _PROGRAM_KEYS, f" in [programs.{name}]")
        if missing := [key for key in ("encoder", "decoder") if key not in table]:
            raise FwcodeError(f"[programs.{name}] needs the key {missing[0]!r}")
        programs[name] = Program(name, **table, folder=os.path.abspath(folder))
    return programs


def _metrics(given: Any, folder: Path) -> list[Any]:
    """Each is a spec or a table that describes a program."""
    metrics: list[Any] = []
    for item in given if isinstance(given, list) else [given]:
        if isinstance(item, dict):
            metrics.append(find_metrics(_metric_program(item, folder)))
        elif _is_text(item):
            metrics.append(_metric_spec(item, folder))
        else:
            raise FwcodeError(f"metrics must be a list of texts in quotes or tables, not {item!r}")
    return metrics


def _metric_spec(text: str, folder: Path) -> Any:
    _, definition, _ = split_spec(text)
    if "{" not in definition and is_reference(definition):
        return text.replace(definition, beside(folder, definition), 1)
    [(name, metric)] = find_metrics(text).items()
    if callable(metric.score):
        return text
    return {name: dataclasses.replace(metric, folder=os.path.abspath(folder))}


def _metric_program(table: dict[str, Any], folder: Path) -> dict[str, Metric]:
    _check_keys(table, _METRIC_KEYS, " in a metric")
    if not (_is_text(name := table.pop("name", None)) and "command" in table):
        raise FwcodeError("a metric's table needs a name and a command")
    return {name: Metric(table.pop("command"), **table, folder=os.path.abspath(folder))}


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value) and "\0" not in value


def _texts(table: dict[str, Any], key: str) -> list[str]:
    values = table[key] if isinstance(table[key], list) else [table[key]]
    if not (values and all(map(_is_text, values))):
        raise FwcodeError(f"{key} must be a list of texts in quotes, not {table[key]!r}")
    return values


def _is_table(table: dict[str, Any], key: str) -> bool:
    return isinstance(table.get(key), dict) and all(map(_is_text, table[key].values()))


def _results_beside(folder: Path, name: str) -> Path | str:
    path = folder / os.path.expanduser(name)
    return name if name.lower() in SHIPPED and not path.is_file() else path


def _pattern_beside(folder: Path, name: str) -> str:
    """A pattern stays a pattern, even in a folder with brackets in its name."""
    name = os.path.expanduser(name)
    is_pattern = glob.escape(name) != name and not os.path.lexists(folder / name)
    return os.path.join(glob.escape(str(folder)) if is_pattern else folder, name)
