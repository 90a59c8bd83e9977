"""How the layers talk to the codec inside them.

A built-in codec takes a `Demand` and gives the `Contents` of a file, so nothing is packed, checked
or converted on the way. Any other codec, and a subclass that overrides a public method, is called
through its public methods, with keywords and whole files.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypeGuard, TypeVar

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.target import Demand, Target, keywords_for
from fwcode.core import container
from fwcode.core.codec import Codec, Enhance
from fwcode.core.container import Contents, Header
from fwcode.core.errors import FwcodeError, listed, warn
from fwcode.core.fields import Fields, Tag, label_of
from fwcode.core.preview import check_reduce, reduced_side, shrink
from fwcode.images.holes import Mask

Coded = Contents | bytes
"""What a codec wrote: the contents of a `.fwc` file, or a whole file of any format."""
Method = TypeVar("Method", bound=Callable[..., Any])
_UNMISSED = (Tag.SRGB_INTENT, Tag.HIDDEN_REPLACED)
_wrappers: set[Callable[..., Any]] = set()


@dataclass(frozen=True)
class Request:
    """The arguments of `fwcode.decode` of the same names."""

    zoom: int = 1
    enhance: Enhance = False
    partial: bool = False
    reduce: int = 1
    frame: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "reduce", check_reduce(self.reduce))
        if self.reduce > 1 and self.zoom != 1:
            raise FwcodeError("give only one of zoom and reduce")

    @property
    def is_resized(self) -> bool:
        return self.zoom != self.reduce

    @property
    def is_preview(self) -> bool:
        """Whether a codec's quick way to a smaller image will do."""
        return self.reduce > 1 and not (self.enhance or self.partial)

    def resampled(self, frames: NDArray[Any]) -> NDArray[Any]:
        """The nearest of (frames, H, W, C) values, for each pixel that is asked for."""
        for axis in (1, 2) if self.is_resized else ():
            side = frames.shape[axis]
            block = min(self.reduce, side)
            pixels = np.arange(reduced_side(side * self.zoom, self.reduce))
            nearest = (pixels * block + block // 2) // self.zoom
            frames = frames.take(np.minimum(nearest, side - 1), axis)
        return frames


AS_CODED = Request()


class Rival(NamedTuple):
    """A much quicker codec, whose files the codec that names it can read. See `contest.py`."""

    codec: "ContentsCodec"
    least_lossy_ratio: Callable[[float], float]
    """Of the codec's size to the rival's on the same slices, at so many bits a sample."""
    is_tried_in_full: bool = False
    """Whether the codec runs even where an estimate says that it will lose."""


@dataclass(frozen=True)
class ContentsCodec(Codec):
    """A codec whose files are ours. Its public methods only wrap the ones below."""

    codes_planes: ClassVar[bool] = False
    """Whether it is a `PlaneCodec`, which takes only images, and scales them by their range."""
    has_quality_scale: ClassVar[bool] = False
    """Whether its options, with no target, aim at a known quality."""

    @abstractmethod
    def encode_contents(self, samples: NDArray[Any], header: Header, demand: Demand) -> Contents:
        """The header, with any field that the codec adds, and a payload that meets the demand.

        The samples are finite and of the header's shape. `Bytes` count the header too.
        """

    @abstractmethod
    def decode_contents(self, contents: Contents, zoom: int, enhance: Enhance) -> NDArray[Any]:
        """A new array. The header and the request are already checked."""

    @abstractmethod
    def describe_contents(self, contents: Contents) -> dict[str, Any]:
        """What `describe` gives."""

    def encode_and_decode(
        self, samples: NDArray[Any], header: Header, demand: Demand
    ) -> tuple[Contents, NDArray[Any]]:
        """`encode_contents`, and its samples. Override it where the encoder has them already."""
        contents = self.encode_contents(samples, header, demand)
        return contents, self.decode_contents(contents, 1, False)

    def preview_contents(self, contents: Contents, reduce: int) -> NDArray[Any] | None:
        """A preview; or None, if there is no quicker way than to decode and shrink."""
        return None

    @property
    def bounds_on_grid(self) -> bool:
        """Whether it leaves bounds to the fixed grid. Its files then get the quick masks too."""
        return False

    def takes_volume(self, frames: NDArray[Any], demand: Demand) -> bool:
        """Whether `encode_contents` should get these (frames, H, W, C) samples all at once.

        No channel of them is alpha, and there may be any number.
        """
        return False

    def rival_for(self, frames: NDArray[Any], demand: Demand) -> Rival | None:
        """One that may code these (frames, H, W, C) samples better."""
        return None

    def guards_ink(self, contents: Contents) -> bool:
        """Whether its way of coding this file keeps text legible wherever the target allows."""
        return False

    def harms_ink(self, samples: NDArray[Any], decoded: NDArray[Any]) -> bool:
        """Whether the text or lines of a drawn (H, W, C) image came back blurred."""
        return False

    def part_of_volume(self, contents: Contents, wanted: tuple[Any, ...]) -> NDArray[Any]:
        """New samples, at this index of slices. Override it where there is a quicker way."""
        return self.decode_contents(contents, 1, False)[wanted].copy()

    def rated_pixels(self, shape: tuple[int, ...]) -> int:
        """The pixels that `bpp` counts in an array of this shape."""
        return math.prod(shape[:2])

    def header_for(self, image: NDArray[Any], icc_profile: bytes | None) -> Header:
        """The header of this codec's file of an image."""
        if not isinstance(icc_profile, bytes | None):
            raise FwcodeError(f"icc_profile must be bytes, not {type(icc_profile).__name__}")
        return Header(self.name, self.stream_version, image.shape, image.dtype, icc_profile)


def wrapper(method: Method) -> Method:
    """Marks a public method of a `ContentsCodec` that the layers may pass by."""
    _wrappers.add(method)
    return method


def is_direct(codec: Codec, *methods: str) -> TypeGuard[ContentsCodec]:
    """Whether these public methods are still our wrappers, which no subclass has replaced."""
    return all(getattr(type(codec), name) in _wrappers for name in methods)


def guards_ink(codec: Codec, coded: Coded) -> TypeGuard[ContentsCodec]:
    if not (isinstance(codec, ContentsCodec) and is_fwc(coded)):
        return False
    return codec.guards_ink(contents_of(coded))


def bounds_on_grid(codec: Codec) -> bool:
    return isinstance(codec, ContentsCodec) and codec.bounds_on_grid


def rival_of(codec: Codec, frames: NDArray[Any], demand: Demand) -> Rival | None:
    return codec.rival_for(frames, demand) if isinstance(codec, ContentsCodec) else None


def is_plane_codec(codec: Codec) -> bool:
    return isinstance(codec, ContentsCodec) and codec.codes_planes


def encode_alone(
    codec: ContentsCodec, samples: NDArray[Any], target: Target, icc_profile: bytes | None
) -> bytes:
    """What the wrapper `encode` does with samples that it has checked."""
    demand = target.demand(samples, codec.rated_pixels(samples.shape))
    header = codec.header_for(samples, icc_profile)
    return container.pack(*codec.encode_contents(samples, header, demand))


def encode_image(
    codec: Codec,
    image: NDArray[Any],
    demand: Demand,
    icc_profile: bytes | None = None,
    apart: Mask | None = None,
) -> Coded:
    if is_direct(codec, "encode"):
        header = replace(codec.header_for(image, icc_profile), apart=apart)
        return codec.encode_contents(image, header, demand)
    keywords = keywords_for(demand, codec, image, rated_pixels(codec, image.shape))
    return codec.encode(image, icc_profile=icc_profile, **keywords)


def decode_image(codec: Codec, coded: Coded, request: Request | None = None) -> NDArray[Any]:
    """With no request, a codec from outside is given the file and nothing else."""
    if request is None and not is_direct(codec, "decode"):
        return codec.decode(file_of(coded))
    request = request or AS_CODED
    zoom, enhance, partial, reduce = request.zoom, request.enhance, request.partial, request.reduce
    if is_direct(codec, "decode", "decode_reduced"):
        contents = contents_of(coded)
        codec.check_request(zoom, enhance, partial)
        codec.check_header(contents.header)
        preview = codec.preview_contents(contents, reduce) if request.is_preview else None
        if preview is not None:
            return preview
        return shrink(codec.decode_contents(contents, int(zoom), enhance), reduce)
    if request.is_preview:
        return codec.decode_reduced(file_of(coded), reduce)
    return shrink(codec.decode(file_of(coded), zoom=zoom, enhance=enhance, partial=partial), reduce)


def describe_image(codec: Codec, contents: Contents) -> dict[str, Any]:
    if is_direct(codec, "describe"):
        return codec.describe_contents(contents)
    return codec.describe(file_of(contents))


def rated_pixels(codec: Codec, shape: tuple[int, ...]) -> int:
    return codec.rated_pixels(shape) if isinstance(codec, ContentsCodec) else math.prod(shape[:2])


def is_fwc(coded: Coded) -> bool:
    return isinstance(coded, Contents) or bytes(coded[: len(container.MAGIC)]) == container.MAGIC


def contents_of(coded: Coded) -> Contents:
    return coded if isinstance(coded, Contents) else container.unpack(coded)


def file_of(coded: Coded) -> bytes:
    return container.pack(*coded) if isinstance(coded, Contents) else coded


def size_of(coded: Coded) -> int:
    return coded.file_size if isinstance(coded, Contents) else len(coded)


def with_fields(coded: Coded, fields: Fields) -> Coded:
    """With these fields too; or, in a format that is not ours, without them, and a warning."""
    if not fields:
        return coded
    if not is_fwc(coded):
        if lost := [label_of(tag) for tag in fields if tag not in _UNMISSED]:
            warn(f"this codec writes a format of its own, without the {listed(lost)}")
        return coded
    header, payload = contents_of(coded)
    return Contents(replace(header, fields={**header.fields, **fields}), payload)
