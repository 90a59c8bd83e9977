"""The codecs and rates of a comparison, checked before any work starts."""

import dataclasses
import hashlib
import sys
from collections.abc import Iterable, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from fwcode.codecs.peers.base import Peer
from fwcode.codecs.peers.program import Program
from fwcode.codecs.registry import get_codec
from fwcode.compare.sources import distinct, printable
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import check_target

DEFAULT_CODECS = ("fw", "jpeg", "jpeg2000", "webp", "avif", "jxl")
DEFAULT_RATES = (0.125, 0.25, 0.5, 1.0, 2.0)
_USUAL_ANCHOR = "jpeg2000"


@dataclasses.dataclass(frozen=True)
class Entrant:
    """A codec with its options, under the label that reports give it."""

    label: str
    codec: Codec

    def targets(self, rates: list[float]) -> list[float | None]:
        """A reference codec whose options fix its quality is measured once, as it is."""
        is_fixed = isinstance(self.codec, Peer) and self.codec.fixed_setting is not None
        return [None] if is_fixed else [*rates]

    @property
    def options(self) -> dict[str, Any]:
        """Without the folder, which is the author's own business."""
        hidden = ("name", "folder") if isinstance(self.codec, Program) else ()
        return {key: value for key, value in self.codec.options.items() if key not in hidden}

    @cached_property
    def identity(self) -> str:
        """Changes with the options and with the code, which may be edited between versions."""
        files = [Path(getattr(sys.modules.get(type(self.codec).__module__), "__file__", "") or "")]
        if isinstance(self.codec, Program):
            files += self.codec.files_used()
        code = _digest(files) + ("" if isinstance(self.codec, Peer) else _package_digest())
        return repr((self.codec.name, self.codec.stream_version, self.options, code))


def find_entrants(codecs: Any) -> list[Entrant]:
    """From specs or `Codec` objects: one, several, or a mapping from labels to them."""
    codecs = DEFAULT_CODECS if codecs is None else codecs
    if isinstance(codecs, Mapping):
        labels, chosen = list(codecs), [_as_codec(codec) for codec in codecs.values()]
    else:
        given = _as_list(codecs)
        given = [codec for at, codec in enumerate(given) if codec not in given[:at]]
        chosen = [_as_codec(codec) for codec in given]
        labels = [codec if isinstance(codec, str) else _spec_of(codec) for codec in given]
    if not chosen:
        raise FwcodeError("the list of codecs is empty; leave it out to use the usual ones")
    return list(map(Entrant, distinct(map(printable, labels)), chosen))


def find_rates(bpp: Any) -> list[float]:
    rates = _as_list(DEFAULT_RATES if bpp is None else bpp)
    if not rates:
        raise FwcodeError("the list of rates is empty; leave it out to use the usual ones")
    for rate in rates:
        check_target(0 if rate is None else rate, None, False)
    try:
        return sorted(set(map(float, rates)))
    except OverflowError:
        raise FwcodeError("a bpp in the list is too large to be a rate") from None


def choose_anchor(labels: list[str], anchor: str | None) -> str:
    if anchor is None:
        return _USUAL_ANCHOR if _USUAL_ANCHOR in labels else labels[0]
    if anchor not in labels:
        raise FwcodeError(f"the anchor {anchor!r} is not one of the codecs: {', '.join(labels)}")
    return anchor


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _as_codec(codec: Any) -> Codec:
    return codec if isinstance(codec, Codec) else get_codec(codec)


def _spec_of(codec: Codec) -> str:
    if isinstance(codec, Program):
        return codec.name
    defaults = {field.name: field.default for field in dataclasses.fields(codec)}
    changed = (f"{key}={value}" for key, value in codec.options.items() if value != defaults[key])
    return ":".join([codec.name, *changed])


@cache
def _package_digest() -> str:
    """Of our sources and model weights."""
    files = Path(__file__).parents[1].rglob("*.*")
    return _digest(sorted(path for path in files if path.parent.name != "__pycache__"))


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        try:
            digest.update(path.read_bytes())
        except OSError:
            continue  # typed at a prompt, or a program that may be run but not read
    return digest.hexdigest()
