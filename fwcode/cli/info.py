"""`fwcode info`."""

import json
import math
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from fwcode.cli import streams
from fwcode.cli.common import FAILURES, LocalCodec, about, describe_failure, load_local_codec, say
from fwcode.core.errors import printable

_BAR_WIDTH = 30
_LONGEST_NOTE = 240
_NAMES = {name: name.upper() for name in ("cicp", "exif", "xmp", "iptc")}
_NAMES |= {"srgb_intent": "sRGB intent", "tiff_tags": "TIFF tags", "png_chunks": "PNG chunks"}
_LAYOUTS = {1: "grey", 2: "grey and alpha", 3: "RGB", 4: "RGBA"}


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help=".fwc files; - is standard input.")
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each file.")
    ] = False,
    codec: LocalCodec = None,
) -> None:
    """Show what a .fwc file holds and where its bytes went."""
    from fwcode.codecs.api import info

    load_local_codec(codec)
    shown = 0
    for path in map(streams.path_of, files):
        try:
            data = streams.read(path)
            with about(path):
                facts = info(data)
        except FAILURES as error:
            say(describe_failure(error))
            continue
        facts["icc_profile_size"] = len(facts.pop("icc_profile") or b"")
        if not math.isfinite(nodata := facts["metadata"].get("nodata", 0)):
            facts["metadata"]["nodata"] = str(nodata)
        facts = _plain({"file": str(path), **facts})
        if as_json:
            print(json.dumps(facts))
        else:
            print("\n" * bool(shown) + "\n".join(map(printable, _lines(facts))))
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
    metadata = facts.pop("metadata")
    yield facts.pop("file")
    rows = {"codec": f"{codec}, stream version {facts.pop('stream_version')}"}
    if codec == "fw-signal":
        rows["signal"] = f"{shape[0]:,} samples a channel, {facts.pop('dtype')}"
        rows["sample rate"] = sample_rate and f"{sample_rate:,} Hz"
        rows["size"] = f"{size:,} bytes, {bpp:.4f} bits per sample"
    else:
        rows["image"] = _image_text(shape[1:] if codec == "interval" else shape, facts, metadata)
        rows["size"] = f"{size:,} bytes, {bpp:.4f} bpp"
    rows["ICC profile"] = f"{profile:,} bytes before compression" if profile else ""
    rows |= {name.replace("_", " "): _text(value) for name, value in facts.items()}
    rows |= {
        _NAMES.get(name, name.replace("_", " ")): _shortened(_note(name, value))
        for name, value in metadata.items()
    }
    indent = max(map(len, [*rows, *parts]))
    yield from (f"  {name:{indent}}  {text}" for name, text in rows.items() if text)
    yield "where the bytes went"
    for name, count in parts.items():
        bar = "#" * round(_BAR_WIDTH * count / size)
        yield f"  {name:{indent}}  {count:{len(f'{size:,}')},}  {count / size:6.1%}  {bar}".rstrip()


def _image_text(shape: list[int], facts: dict[str, Any], metadata: dict[str, Any]) -> str:
    leading = metadata.get("axes", "YX").rindex("YX")
    height, width, *rest = shape[leading:]
    channels = math.prod(rest)
    is_usual = channels in _LAYOUTS and "bands" not in metadata
    layout = _LAYOUTS[channels] if is_usual else f"{channels} bands"
    frames = " x ".join(map(str, shape[:leading])) + " frames of " * bool(leading)
    return f"{frames}{width} x {height} pixels, {layout}, {facts.pop('dtype')}"


def _note(name: str, value: Any) -> str:
    if name == "resolution":
        unit = f"per {value['unit']}" if value["unit"] else "(no unit)"
        return f"{value['x']:.6g} x {value['y']:.6g} {unit}"
    return str(value) if name == "nodata" else _text(value)


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_NOTE else f"{text[:_LONGEST_NOTE]}... (--json has it all)"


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
