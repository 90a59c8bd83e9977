"""`fwcode codecs`."""

import dataclasses
import inspect
import json
import textwrap
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from fwcode.core.errors import FwcodeError

_WIDTH = 80
_ABILITIES = {
    "can_be_lossless": "--lossless",
    "can_bound_error": "--max-error",
    "can_zoom": "--zoom",
    "can_enhance": "--enhance",
    "embedded": "--partial, truncate",
}


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Describe this codec, or FILE.py, in full.")
    ] = None,
) -> None:
    """List the codecs and their options."""
    from fwcode.codecs.registry import codec_class, codec_names, load_codec_class

    if name is not None:
        print("\n".join(_details(load_codec_class(name))))
        return
    names = codec_names()
    indent = max(map(len, names)) + 2
    for listed in names:
        try:
            paragraphs = list(_summary(codec_class(listed)))
        except (FwcodeError, ImportError) as error:  # one broken plug-in must not hide the rest
            paragraphs = [f"unavailable: {error}"]
        lines = [
            line
            for paragraph in paragraphs
            for line in textwrap.wrap(paragraph, _WIDTH - indent, break_on_hyphens=False)
        ]
        print(listed.ljust(indent) + ("\n" + " " * indent).join(lines))
    print("\nChoose with --codec name:key=value:key=value. `fwcode codecs NAME` says more.")


def _summary(codec: Any) -> Iterator[str]:
    yield (inspect.getdoc(codec) or "").partition("\n")[0]
    if settings := _default_settings(codec):
        yield "options: " + " ".join(settings.values())
    yield _abilities(codec)


def _details(codec: Any) -> Iterator[str]:
    from fwcode.core.codec import describe_type, option_types

    yield f"{codec.name}: {inspect.getdoc(codec)}"
    if settings := _default_settings(codec):
        yield "\noptions, with their defaults:"
        width = max(map(len, settings.values()))
        for option, kind in option_types(codec).items():
            yield f"  {settings[option]:{width}}  {describe_type(kind)}"
    if abilities := _abilities(codec):
        yield "\n" + abilities


def _default_settings(codec: Any) -> dict[str, str]:
    """Each option as a spec would write it; only its name if it has no value by default."""
    settings = {}
    for field in dataclasses.fields(codec):
        if field.init:
            value = None if field.default is dataclasses.MISSING else field.default
            text = value if isinstance(value, str) else json.dumps(value, default=str)
            settings[field.name] = field.name if value is None else f"{field.name}={text}"
    return settings


def _abilities(codec: Any) -> str:
    from fwcode.codecs.layers.plain import SIGNAL_CODEC
    from fwcode.codecs.peers.base import Peer

    flags = [flag for ability, flag in _ABILITIES.items() if getattr(codec, ability)]
    if codec.can_be_lossless and not issubclass(codec, Peer) and codec.name != SIGNAL_CODEC:
        flags.insert(1 + codec.can_bound_error, "--relative-error")
    return "supports: " + ", ".join(flags) if flags else ""
