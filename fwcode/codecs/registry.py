"""Finds codecs by name. Each is imported only when asked for."""

import importlib
import inspect
import json
from functools import cache
from typing import Any, TypeVar

from fwcode.core.codec import Codec, option_types
from fwcode.core.errors import FwcodeError
from fwcode.core.local_code import is_reference, load_object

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
    "htj2k": "peers:Htj2k",
    "jpegls": "peers:JpegLs",
    "png": "peers:Png",
}
# Programs had these names for codecs of their own before we did, and theirs come first.
_FALLBACKS = {"sz3": "peers:Sz3", "sperr": "peers:Sperr", "zfp": "peers:Zfp", "lerc": "peers:Lerc"}
_registered: dict[str, type[Codec]] = {}
CodecClass = TypeVar("CodecClass", bound=type[Codec])


def register_codec(codec: CodecClass) -> CodecClass:
    """Make a codec class known by its `name` in this process. Works as a class decorator.

    Parameters
    ----------
    codec : subclass of Codec
        Its name must not be that of a built-in codec.

    Examples
    --------
    >>> @fwcode.register_codec
    ... class Mine(type(fwcode.get_codec("spiht"))):
    ...     name = "mine"
    >>> fwcode.info(fwcode.encode(np.zeros((8, 8), np.uint8), "mine"))["codec"]
    'mine'
    """
    if not (isinstance(codec, type) and issubclass(codec, Codec) and hasattr(codec, "name")):
        raise FwcodeError(f"{codec!r} is not a subclass of fwcode.Codec with a name")
    if codec.name in _BUILT_IN:
        raise FwcodeError(f"{codec.name} is a built-in codec; choose another name")
    _registered[codec.name] = codec
    return codec


def codec_names() -> list[str]:
    """The built-in codecs, then those that other packages or `register_codec` added.

    Examples
    --------
    >>> fwcode.codec_names()[:3]
    ['fw', 'fw-collage', 'spiht']
    """
    return list(dict.fromkeys([*_BUILT_IN, *_FALLBACKS, *sorted(added_codec_names())]))


def added_codec_names() -> set[str]:
    """Those that are not built in."""
    return {*_entry_points(), *_registered} - set(_BUILT_IN)


def codec_class(name: str) -> type[Codec]:
    if not isinstance(name, str):
        raise FwcodeError(f"a codec is given by its name, such as 'fw', not {name!r}")
    if name in _BUILT_IN or (name in _FALLBACKS and name not in added_codec_names()):
        module, attribute = (_BUILT_IN | _FALLBACKS)[name].split(":")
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
    """A codec with its options set.

    Parameters
    ----------
    name : str
        One of `codec_names`, or a spec: ``name:key=value:key=value``.
    **options
        They override those of the spec.

    Examples
    --------
    >>> fwcode.get_codec("webp:method=4", quality=80).options
    {'quality': 80.0, 'method': 4}
    """
    if isinstance(name, str):
        name, spec_options = parse_spec(name)
        options = spec_options | options
    return with_options(codec_class(name), options)


def load_codec(spec: str) -> Codec:
    """As `get_codec`, for a spec that the user typed: it may start with `file.py[:Class]`."""
    name, options = parse_spec(spec)
    return with_options(load_codec_class(name), options)


def load_codec_class(name: str) -> type[Codec]:
    """As `codec_class`, or from `file.py[:Class]`, which is run and has its codec registered.

    Names that come out of a coded file or its metadata must go to `codec_class` instead.
    """
    if not is_reference(name):
        return codec_class(name)
    codec = load_object(name, "codec", _is_codec_class)
    # A subclass that keeps a built-in name writes that codec's files, and needs no entry.
    return codec if codec.name in _BUILT_IN else register_codec(codec)


def _is_codec_class(thing: Any) -> bool:
    is_codec = isinstance(thing, type) and issubclass(thing, Codec)
    return is_codec and hasattr(thing, "name") and not inspect.isabstract(thing)


def with_options(codec: type[Codec], options: dict[str, Any]) -> Codec:
    """An instance, or a refusal that lists the valid options."""
    valid = option_types(codec)
    for option in options:
        if option not in valid:
            listed = f"its options are {', '.join(valid)}" if valid else "it has none"
            raise FwcodeError(f"{codec.name} has no option {option!r}; {listed}")
    return codec(**options)


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `name:key=value:key=value`. Values are JSON, or else plain words."""
    parts: list[str] = []
    for piece in spec.split(":"):
        if parts and _continues(parts[-1], piece):
            parts[-1] += f":{piece}"
        elif parts and "=" not in piece:
            raise FwcodeError(f"{piece!r} in codec {spec!r} should be written as key=value")
        else:
            parts.append(piece)
    pairs = (part.split("=", 1) for part in parts[1:])
    return parts[0], {key: _value_of(text) for key, text in pairs}


def _continues(part: str, piece: str) -> bool:
    """Whether the colon between them belongs to `4:2:0`, a path with a drive, or `file.py:name`."""
    if "=" in piece:
        return False
    is_ratio = "=" in part and piece[:1].isdigit()
    return is_ratio or piece.startswith(("\\", "/")) or part.endswith(".py")


def _value_of(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


@cache
def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
