"""`fwcode info`."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from fwcode.cli.common import FAILURES, about, describe_failure, say

_BAR_WIDTH = 30
_LAYOUTS = {1: "grey", 2: "grey and alpha", 3: "RGB", 4: "RGBA"}


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help=".fwc files.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each file.")
    ] = False,
) -> None:
    """Show what a .fwc file holds and where its bytes went."""
    from fwcode.codecs.api import info
    from fwcode.images.files import read_bytes

    shown = 0
    for path in files:
        try:
            data = read_bytes(path)
            with about(path):
                facts = info(data)
        except FAILURES as error:
            say(describe_failure(error))
            continue
        facts["icc_profile_size"] = len(facts.pop("icc_profile") or b"")
        facts = _plain({"file": str(path), **facts})
        print(json.dumps(facts) if as_json else "\n" * bool(shown) + "\n".join(_lines(facts)))
        shown += 1
    if shown < len(files):
        raise typer.Exit(1)


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    size, parts, codec = facts.pop("size"), facts.pop("bytes"), facts.pop("codec")
    shape, bpp = facts.pop("shape"), facts.pop("bpp")
    profile, sample_rate = facts.pop("icc_profile_size"), facts.pop("sample_rate")
    yield facts.pop("file")
    rows = {"codec": f"{codec}, stream version {facts.pop('stream_version')}"}
    if codec == "fw-signal":
        rows["signal"] = f"{shape[0]:,} samples a channel, {facts.pop('dtype')}"
        rows["sample rate"] = sample_rate and f"{sample_rate:,} Hz"
        rows["size"] = f"{size:,} bytes, {bpp:.4f} bits per sample"
    else:
        height, width, *channels = shape[1:] if codec == "interval" else shape
        layout = _LAYOUTS.get(math.prod(channels), f"{math.prod(channels)} channels")
        rows["image"] = f"{width} x {height} pixels, {layout}, {facts.pop('dtype')}"
        rows["size"] = f"{size:,} bytes, {bpp:.4f} bpp"
    rows["ICC profile"] = f"{profile:,} bytes before compression" if profile else ""
    rows |= {name.replace("_", " "): _text(value) for name, value in facts.items()}
    indent = max(map(len, [*rows, *parts]))
    yield from (f"  {name:{indent}}  {text}" for name, text in rows.items() if text)
    yield "where the bytes went"
    for name, count in parts.items():
        bar = "#" * round(_BAR_WIDTH * count / size)
        yield f"  {name:{indent}}  {count:{len(f'{size:,}')},}  {count / size:6.1%}  {bar}".rstrip()


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(f"({_text(v)})" if isinstance(v, list) else _text(v) for v in value)
    if isinstance(value, float):
        return f"{value:.5g}"
    return "" if value is None else str(value)
