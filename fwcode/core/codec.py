"""The interface behind which every codec sits."""

import dataclasses
import numbers
import os
import types
import typing
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, Literal

from numpy.typing import NDArray

from fwcode.core.container import UPGRADE, Header
from fwcode.core.errors import FwcodeError
from fwcode.core.fields import is_required
from fwcode.core.preview import check_reduce, shrink

Enhance = bool | str | Callable[..., Any]
_SWITCH_WORDS = {"on": True, "true": True, "yes": True, "off": False, "false": False, "no": False}


@dataclasses.dataclass(frozen=True)
class Codec(ABC):
    """Turns arrays into bytes and back. Subclasses are frozen dataclasses of their options.

    Options steer the encoder only: a file holds all that its decoder needs. Each is checked
    against its annotation (`bool`, `int`, `float`, `str`, `Literal`, or a union with `None`).
    The first line of the docstring describes the codec in `fwcode codecs`.

    A codec takes one finite image. `fwcode.encode` adds metadata, nodata and stacks around it.

    Examples
    --------
    >>> import fwcode
    >>> codec = fwcode.get_codec("spiht", levels=3)
    >>> codec.decode(codec.encode(fwcode.sample_image("camera")[:64, :64], bpp=1)).shape
    (64, 64)
    """

    name: ClassVar[str]
    stream_version: ClassVar[int] = 1
    embedded: ClassVar[bool] = False
    """Whether every prefix of the payload is a payload, as `truncate` and `partial` need."""
    can_be_lossless: ClassVar[bool] = False
    can_bound_error: ClassVar[bool] = False
    """Whether `encode` also takes `max_error`, the most by which any sample may be off."""
    can_zoom: ClassVar[bool] = False
    can_enhance: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for option, kind in option_types(type(self)).items():
            value = getattr(self, option)
            try:
                object.__setattr__(self, option, _coerce(value, kind))
            except (TypeError, OverflowError):
                raise FwcodeError(
                    f"option {option} of {self.name} must be {describe_type(kind)}, not {value!r}"
                ) from None
        self.check_options()

    def check_options(self) -> None:
        """Override to refuse values that have the right type but are out of range."""
        return None

    @property
    def options(self) -> dict[str, Any]:
        """The value of each option, by name."""
        return {option: getattr(self, option) for option in option_types(type(self))}

    @abstractmethod
    def encode(
        self,
        image: NDArray[Any],
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        icc_profile: bytes | None = None,
    ) -> bytes:
        """Compress to at most `bpp` bits a pixel, to at least `psnr` dB, or exactly."""

    @abstractmethod
    def decode(
        self, data: bytes, *, zoom: int = 1, enhance: Enhance = False, partial: bool = False
    ) -> NDArray[Any]:
        """Give back an array of the original type, `zoom` times as high and wide."""

    def decode_reduced(self, data: bytes, reduce: int) -> NDArray[Any]:
        """A preview with each side divided by `reduce`, a power of two, and rounded up.

        This decodes and shrinks. Override it where the codec has a quicker way.
        """
        reduce = check_reduce(reduce)
        return shrink(self.decode(data), reduce)

    def describe(self, data: bytes) -> dict[str, Any]:
        """Facts about a file for `info`; under "bytes", the size of each part of the payload."""
        return {}

    def bound_argument(self, max_error: float | None) -> dict[str, Any]:
        """What to add to `encode`'s arguments for a bound, which not every codec knows."""
        if max_error is None:
            return {}
        if not self.can_bound_error:
            raise FwcodeError(
                f"{self.name} cannot bound the error of each sample; "
                "use fw, jpegls or another that `fwcode codecs` lists with --max-error"
            )
        return {"max_error": max_error}

    def check_request(self, zoom: int, enhance: Enhance, partial: bool) -> None:
        """Refuse decoding arguments that this codec cannot honour."""
        if not isinstance(zoom, numbers.Integral) or zoom < 1:
            raise FwcodeError(f"zoom must be a whole number from 1 up, not {zoom!r}")
        if zoom != 1 and not self.can_zoom:
            raise FwcodeError(f"{self.name} cannot zoom; decode, then enlarge with `fwcode zoom`")
        if enhance and not self.can_enhance:
            raise FwcodeError(f"{self.name} has no post-processing; decode without enhance")
        if partial and not self.embedded:
            raise FwcodeError(f"{self.name} is not an embedded codec, so it needs the whole file")

    def check_header(self, header: Header) -> None:
        """Refuse a file of another codec, of a later version of this one, or with layers."""
        if header.codec != self.name:
            raise FwcodeError(
                f"the file was written by {header.codec!r}, not {self.name}; use fwcode.decode"
            )
        if header.stream_version > self.stream_version:
            raise FwcodeError(
                f"the file has {self.name} stream version {header.stream_version}, "
                f"a newer one; {UPGRADE}"
            )
        if any(map(is_required, header.fields)):
            raise FwcodeError(
                "the file holds a stack, or samples that are kept apart; use fwcode.decode"
            )


@cache
def option_types(codec: type[Codec]) -> dict[str, Any]:
    hints = typing.get_type_hints(codec)
    return {field.name: hints[field.name] for field in dataclasses.fields(codec) if field.init}


def describe_type(kind: Any) -> str:
    if typing.get_origin(kind) is Literal:
        return "one of " + ", ".join(map(str, typing.get_args(kind)))
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        return " or ".join(describe_type(k) for k in typing.get_args(kind) if k is not type(None))
    words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
    return words.get(kind, str(kind))


def _coerce(value: Any, kind: Any) -> Any:
    """`value` as a plain value of `kind`; TypeError if it is not one."""
    origin, choices = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        for choice in choices:
            try:
                return _coerce(value, choice)
            except TypeError:
                continue
    elif origin is Literal:
        for choice in choices:
            if isinstance(value, str | numbers.Real) and str(value) == str(choice):
                return choice
    elif kind is bool:
        word = {"0": "off", "1": "on"}.get(str(value), str(value).lower())
        if word in _SWITCH_WORDS:
            return _SWITCH_WORDS[word]
    elif kind in (int, float):
        family = numbers.Integral if kind is int else numbers.Real
        if isinstance(value, family) and not isinstance(value, bool) and value == value:
            return kind(value)
    elif kind is str and isinstance(value, os.PathLike):
        return os.fsdecode(value)
    elif kind not in (str, type(None)) or isinstance(value, kind):
        return value
    raise TypeError
