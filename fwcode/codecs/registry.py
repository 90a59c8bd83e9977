"""Finds codecs by name. Each is imported only when asked for."""

import importlib
import json
from functools import cache
from typing import Any, TypeVar

from fwcode.core.codec import Codec, option_types
from fwcode.core.errors import FwcodeError

ENTRY_POINT_GROUP = "fwcode.codecs"
_BUILT_IN = {
    "fw": "fw.codec:FractalWavelet",
    "fw-collage": "collage.codec:Collage",
    "spiht": "embedded.spiht:Spiht",
    "bitplane": "embedded.bitplane:Bitplane",
    "fw-bitplane": "embedded.fw_bitplane:FractalBitplane",
    "lifsm": "lifsm.codec:Lifsm",
    "ifsm": "ifsm:Ifsm",
    "interval": "interval:Interval",
    "moments": "moments.codec:Moments",
    "fw-signal": "signal.codec:FractalSignal",
    "jpeg": "peers:Jpeg",
    "jpeg2000": "peers:Jpeg2000",
    "webp": "peers:Webp",
    "avif": "peers:Avif",
    "jxl": "peers:JpegXl",
}
_registered: dict[str, type[Codec]] = {}
CodecClass = TypeVar("CodecClass", bound=type[Codec])


def register_codec(codec: CodecClass) -> CodecClass:
    """Make a codec class known by its `name` in this process. Works as a class decorator."""
    if not (isinstance(codec, type) and issubclass(codec, Codec) and hasattr(codec, "name")):
        raise FwcodeError(f"{codec!r} is not a subclass of fwcode.Codec with a name")
    if codec.name in _BUILT_IN:
        raise FwcodeError(f"{codec.name} is a built-in codec; choose another name")
    _registered[codec.name] = codec
    return codec


def codec_names() -> list[str]:
    """The built-in codecs, then those that other packages or `register_codec` added."""
    return list(dict.fromkeys([*_BUILT_IN, *sorted([*_entry_points(), *_registered])]))


def codec_class(name: str) -> type[Codec]:
    if not isinstance(name, str):
        raise FwcodeError(f"a codec is given by its name, such as 'fw', not {name!r}")
    if name in _BUILT_IN:
        module, attribute = _BUILT_IN[name].split(":")
        return getattr(importlib.import_module(f"fwcode.codecs.{module}"), attribute)
    if name in _registered:
        return _registered[name]
    if name not in _entry_points():
        raise FwcodeError(f"unknown codec {name!r}; the codecs are {', '.join(codec_names())}")
    try:
        codec = _entry_points()[name].load()
    except Exception as error:
        raise FwcodeError(f"the plug-in codec {name} failed to load: {error}") from error
    if getattr(codec, "name", None) != name:
        raise FwcodeError(f"the entry point {name} must be a Codec class with that name")
    return register_codec(codec)


def get_codec(name: str, /, **options: Any) -> Codec:
    """A codec by name, or by spec (`name:key=value:key=value`), with these options set."""
    if isinstance(name, str):
        name, spec_options = parse_spec(name)
        options = spec_options | options
    codec = codec_class(name)
    valid = option_types(codec)
    for option in options:
        if option not in valid:
            listed = f"its options are {', '.join(valid)}" if valid else "it has none"
            raise FwcodeError(f"{name} has no option {option!r}; {listed}")
    return codec(**options)


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `name:key=value:key=value`. Values are JSON, or else plain words."""
    name, *pairs = spec.split(":")
    options: dict[str, Any] = {}
    key = ""
    for pair in pairs:
        if "=" in pair:
            key, _, options[key] = pair.partition("=")
        elif key and pair[:1] in set("0123456789\\/"):  # 4:2:0, or a path with a drive
            options[key] += f":{pair}"
        else:
            raise FwcodeError(f"{pair!r} in codec {spec!r} should be written as key=value")
    return name, {key: _value_of(text) for key, text in options.items()}


def _value_of(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


@cache
def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
