"""Experiment files: the arguments of a comparison, in TOML."""

import codecs
import dataclasses
import difflib
import glob
import os
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from fwcode.codecs.peers.program import Program
from fwcode.codecs.registry import codec_names
from fwcode.compare.entrants import DEFAULT_CODECS, choose_anchor, find_entrants, find_rates
from fwcode.compare.sources import printable
from fwcode.compare.workers import check_jobs
from fwcode.core.errors import FwcodeError
from fwcode.images.files import read_bytes

_KEYS = ("images", "codecs", "bpp", "anchor", "frame", "out", "jobs", "scheduler", "programs")
_PROGRAM_KEYS = [f.name for f in dataclasses.fields(Program) if f.name not in ("name", "folder")]
_LARGEST_FILE = 1 << 24
_MARKS = (  # UTF-32's marks begin with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_experiment(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keyword arguments for `fwcode.compare` that a TOML file gives.

    Paths in it are relative to the file. Reading runs nothing, but comparing runs the programs
    that the file names.
    """
    return load_experiment(path)[0]


def load_experiment(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Program]]:
    """The arguments, and every program that the file describes, whether it uses it or not."""
    data = read_bytes(path, _LARGEST_FILE + 1)
    try:
        return parse_experiment(data, Path(path).parent)
    except FwcodeError as error:
        raise FwcodeError(f"{os.fspath(path)}: {printable(error)}") from error


def parse_experiment(data: bytes, folder: Path) -> tuple[dict[str, Any], dict[str, Program]]:
    table = _parse_toml(data)
    if not table:
        raise FwcodeError(f"it is empty; its keys can be {', '.join(_KEYS)}")
    _check_keys(table, _KEYS, "")
    programs = _programs(table.pop("programs", {}), folder)
    for key in ("anchor", "out", "scheduler"):
        if key in table and not _is_text(table[key]):
            raise FwcodeError(f"{key} must be text in quotes, not {table[key]!r}")
    if "images" in table:
        table["images"] = [_beside(folder, name) for name in _texts(table, "images")]
    if "out" in table:
        table["out"] = folder / os.path.expanduser(table["out"])
    if "bpp" in table:
        table["bpp"] = find_rates(table["bpp"])
    if type(frame := table.get("frame", 0)) is not int or frame < 0:
        raise FwcodeError(f"frame must be a whole number from 0 up, not {frame!r}")
    check_jobs(table.get("jobs", 1))
    if "codecs" in table or programs:
        specs = _texts(table, "codecs") if "codecs" in table else [*DEFAULT_CODECS, *programs]
        table["codecs"] = [programs.get(spec, spec) for spec in specs]
        labels = [entrant.label for entrant in find_entrants(table["codecs"])]
        choose_anchor(labels, table.get("anchor"))
    return table, programs


def _parse_toml(data: bytes) -> dict[str, Any]:
    if len(data) > _LARGEST_FILE:
        raise FwcodeError("it is too large to be an experiment file")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FwcodeError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise FwcodeError("it is not UTF-8 text; save the file as UTF-8")
    try:
        table = tomllib.loads("\n".join(text.replace("\r\n", "\n").split("\r")).rstrip("\x1a"))
        repr(table)  # an integer too long to print would break every later message
    except (ValueError, RecursionError) as error:
        hint = "; write Windows paths with / or in 'single quotes'" * ("\\" in text)
        raise FwcodeError(f"it is not valid TOML: {error}{hint}") from None
    return table


def _check_keys(table: dict[str, Any], valid: Collection[str], place: str) -> None:
    for key in table:
        if key in valid:
            continue
        if key in _KEYS:
            advice = "move it above the first [programs] table"
        elif near := difflib.get_close_matches(key[:40].lower(), valid, 1):
            advice = f"did you mean {near[0]!r}?"
        else:
            advice = f"the keys are {', '.join(valid)}"
        raise FwcodeError(f"unknown key {key!r}{place}; {advice}")


def _programs(tables: Any, folder: Path) -> dict[str, Program]:
    if not (isinstance(tables, dict) and all(isinstance(each, dict) for each in tables.values())):
        raise FwcodeError("describe each program in a table of its own, such as [programs.mozjpeg]")
    programs = {}
    for name, table in tables.items():
        if name in codec_names():
            raise FwcodeError(f"{name} is already a codec; give the program another name")
        _check_keys(table, _PROGRAM_KEYS, f" in [programs.{name}]")
        if missing := [key for key in ("encoder", "decoder") if key not in table]:
            raise FwcodeError(f"[programs.{name}] needs the key {missing[0]!r}")
        programs[name] = Program(name, **table, folder=os.path.abspath(folder))
    return programs


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value) and "\0" not in value


def _texts(table: dict[str, Any], key: str) -> list[str]:
    values = table[key] if isinstance(table[key], list) else [table[key]]
    if not (values and all(map(_is_text, values))):
        raise FwcodeError(f"{key} must be a list of texts in quotes, not {table[key]!r}")
    return values


def _beside(folder: Path, name: str) -> str:
    """A pattern stays a pattern, even in a folder with brackets in its name."""
    name = os.path.expanduser(name)
    is_pattern = glob.escape(name) != name and not os.path.lexists(folder / name)
    return os.path.join(glob.escape(str(folder)) if is_pattern else folder, name)
