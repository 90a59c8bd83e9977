"""The text that names entrants: `Label=codec:option=value`, where `a,b` sweeps over an option."""

import dataclasses
import itertools
import os
from pathlib import Path
from typing import Any

from fwcode.codecs.peers.base import Peer
from fwcode.codecs.peers.program import Program
from fwcode.codecs.registry import codec_names, load_codec_class, parse_spec
from fwcode.core.codec import Codec, describe_type, option_types
from fwcode.core.errors import FwcodeError
from fwcode.core.local_code import is_reference

_MOST_SWEPT = 256


@dataclasses.dataclass(frozen=True)
class Spec:
    """A codec's spec, with the meaning that an experiment file gives to its paths and programs."""

    text: str
    folder: Path = Path()
    program: Program | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {key: beside(self.folder, value) for key, value in parse_spec(self.text)[1].items()}

    def codec_class(self) -> type[Codec]:
        """This runs the user's file, if the spec names one."""
        if self.program:
            return Program
        name, known = parse_spec(self.text)[0], codec_names()
        is_capitalised = name not in known and name.lower() in known
        return load_codec_class(name.lower() if is_capitalised else beside(self.folder, name))


@dataclasses.dataclass(frozen=True)
class Swept:
    """One of the specs that a sweep stands for."""

    label: str
    spec: Spec
    point: str = ""
    """Tells apart the specs that share a label, which are the points of one curve."""


def split_label(text: str) -> tuple[str | None, str]:
    """`Ours=spiht:levels=4` as its label and its spec."""
    first = text.partition(":")[0]
    if "=" not in first or os.path.isfile(first):
        return None, text
    label, _, spec = (part.strip() for part in text.partition("="))
    if not (label and spec):
        raise FwcodeError(f"a labelled codec is written as Label=codec, not {text!r}")
    return label, spec


def beside(folder: Path, value: Any) -> Any:
    """A reference to code, or the name of a file in `folder`, as seen from the working folder."""
    if not isinstance(value, str) or folder == Path():
        return value
    path = os.path.join(folder, os.path.expanduser(value))
    return path if is_reference(value) or ("." in value and os.path.isfile(path)) else value


def sweep(spec: Spec, label: str | None) -> list[Swept]:
    """Every combination of the values listed. Each is a curve, but for a peer's quality setting."""
    if "," not in spec.text:
        return [Swept(label or spec.text, spec)]
    kind = spec.codec_class()
    lists = {
        key: value
        for key, value in parse_spec(spec.text)[1].items()
        if f":{key}={value}" in spec.text and _is_list(spec, kind, key, value)
    }
    choices = [[each.strip() for each in value.strip("{}").split(",")] for value in lists.values()]
    combinations = list(itertools.islice(itertools.product(*choices), _MOST_SWEPT + 1))
    if len(combinations) > _MOST_SWEPT:
        raise FwcodeError(f"{spec.text} sweeps over more than {_MOST_SWEPT} codecs")
    knob = kind.knob.name if issubclass(kind, Peer) and hasattr(kind, "knob") else ""

    def text_with(chosen: dict[str, str]) -> str:
        text = spec.text
        for key, value in chosen.items():
            text = text.replace(f":{key}={lists[key]}", f":{key}={value}", 1)
        return text

    swept = []
    for values in combinations:
        chosen = dict(zip(lists, values, strict=True))
        one = dataclasses.replace(spec, text=text_with(chosen))
        point = chosen.pop(knob, "")
        varied = ", ".join(map("=".join, chosen.items()))
        name = text_with(chosen) if label is None else f"{label} ({varied})" if varied else label
        swept.append(Swept(name, one, point))
    return swept


def _is_list(spec: Spec, kind: type[Codec], key: str, value: Any) -> bool:
    """A comma may also belong to a file's name, or to the text that a user's codec takes."""
    if not (isinstance(value, str) and "," in value) or (spec.folder / value[:255]).is_file():
        return False
    is_text = key in option_types(kind) and "text" in describe_type(option_types(kind)[key])
    is_foreign = not kind.__module__.startswith("fwcode.")
    return not (is_text and is_foreign) or (value.startswith("{") and value.endswith("}"))
