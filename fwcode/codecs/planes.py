"""Validation, colour, alpha, depth and the container, handled once around a codec of planes."""

import math
import zlib
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.decoder import CodedArray
from fwcode.codecs.layers.inner import ContentsCodec, Request, wrapper
from fwcode.codecs.layers.target import Bytes, Demand, Error, Open, Target, is_lossy
from fwcode.core import container
from fwcode.core.binary import Reader, sized
from fwcode.core.codec import Enhance
from fwcode.core.container import Contents, Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.fields import Tag, is_required
from fwcode.core.goal import Goal
from fwcode.core.limits import check_size
from fwcode.core.preview import check_reduce, shrink
from fwcode.images.arrays import MOST_CHANNELS, check_image
from fwcode.images.channels import has_alpha, split_alpha
from fwcode.images.colour import PlaneMapping, Planes
from fwcode.images.colour import Shape as Shape
from fwcode.images.holes import fill_smooth, hidden_colour
from fwcode.images.psnr import peak_of
from fwcode.images.psnr import psnr as measure_psnr

ALPHA_SHARE = 0.25  # of a rate target, that exact alpha may take


@dataclass(frozen=True)
class PlaneCodec(ContentsCodec):
    """A lossy codec that only has to code float planes.

    Planes are float32, shaped (C, H, W), centred on zero in 8-bit units, and most important
    first. An error costs the same in each of them, so one step or slope shares the bits well.

    Examples
    --------
    >>> import dataclasses, fwcode, numpy as np
    >>> @dataclasses.dataclass(frozen=True)
    ... class Raw(fwcode.PlaneCodec):
    ...     name = "raw"
    ...     def encode_planes(self, planes, goal):
    ...         return planes.astype("<f2").tobytes()
    ...     def decode_planes(self, payload, shape, zoom, enhance):
    ...         return np.frombuffer(payload, "<f2").reshape(shape)
    >>> Raw().decode(Raw().encode(np.uint8([[10, 200]]))).tolist()
    [[10, 200]]
    """

    codes_planes: ClassVar[bool] = True
    default_psnr: ClassVar[float | None] = None
    """The target when none is given, taken over the range that the samples use."""

    @abstractmethod
    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        """A payload that meets the goal; `goal.search` finds it from one knob."""

    @abstractmethod
    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        """Planes of shape (C, zoom * H, zoom * W); `DamagedFileError` for a bad payload."""

    def decode_planes_reduced(self, payload: bytes, shape: Shape, reduce: int) -> Planes | None:
        """Planes with each side divided by `reduce` (2, 4, 8...) and rounded up.

        None means that there is no quicker way than to decode the whole image and shrink it.
        """
        return None

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        """What `describe` should say about the payload."""
        return {}

    def shortest_payload(self, payload: bytes, shape: Shape) -> int:
        """How much of an embedded payload must stay for it to decode."""
        return 0

    @wrapper
    def encode(
        self,
        image: NDArray[Any],
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        icc_profile: bytes | None = None,
    ) -> bytes:
        target = Target(bpp, psnr, lossless)
        image = check_image(image)
        # Not the subclass's own: called on `fw`, this method gives plain wavelets.
        demand = target.demand(image, self.rated_pixels(image.shape))
        header = self.header_for(image, icc_profile)
        return container.pack(*PlaneCodec.encode_contents(self, image, header, demand))

    @wrapper
    def decode(
        self, data: bytes, *, zoom: int = 1, enhance: Enhance = False, partial: bool = False
    ) -> NDArray[Any]:
        self.check_request(zoom, enhance, partial)
        contents = container.unpack(data, partial=partial)
        if _needs_layers(contents):
            return CodedArray(self, *contents).array(Request(zoom, enhance, partial))
        self.check_header(contents.header)
        return self.decode_contents(contents, int(zoom), enhance)

    @wrapper
    def decode_reduced(self, data: bytes, reduce: int) -> NDArray[Any]:
        reduce, contents = check_reduce(reduce), container.unpack(data)
        if reduce > 1 and not _needs_layers(contents):
            self.check_header(contents.header)
            if (preview := self.preview_contents(contents, reduce)) is not None:
                return preview
        return super().decode_reduced(data, reduce)

    @wrapper
    def describe(self, data: bytes) -> dict[str, Any]:
        contents = container.unpack(data)
        if _needs_layers(contents):
            return CodedArray(self, *contents).describe()
        self.check_header(contents.header)
        return self.describe_contents(contents)

    def encode_contents(self, samples: NDArray[Any], header: Header, demand: Demand) -> Contents:
        if not is_lossy(demand):
            raise FwcodeError(f"{self.name} has no lossless mode; fw has one")
        return encode_framed(self, samples, header, demand, self.encode_planes)

    def decode_contents(self, contents: Contents, zoom: int, enhance: Enhance) -> NDArray[Any]:
        framing, payload = split_framing(self, contents)
        count, height, width = framing.shape
        check_size((height * zoom, width * zoom, count), f"at zoom {zoom} the image")
        return framing.to_image(self.decode_planes(payload, framing.shape, zoom, enhance))

    def preview_contents(self, contents: Contents, reduce: int) -> NDArray[Any] | None:
        framing, payload = split_framing(self, contents)
        planes = self.decode_planes_reduced(payload, framing.shape, reduce)
        return None if planes is None else framing.to_image(planes, reduce)

    def describe_contents(self, contents: Contents) -> dict[str, Any]:
        framing, payload = split_framing(self, contents)
        facts = self.describe_planes(payload, framing.shape)
        parts = facts.get("bytes", {"payload": len(payload)})
        return facts | {"bytes": parts | ({"alpha": len(framing.alpha)} if framing.alpha else {})}

    def prefix(self) -> bytes:
        """Bytes that open every lossy payload, for a codec that has other modes as well."""
        return b""

    def open(self, data: bytes, *, partial: bool = False) -> tuple["Framing", bytes]:
        """Check a file, and split it into its framing and the payload of `encode_planes`."""
        contents = container.unpack(data, partial=partial)
        self.check_header(contents.header)
        return split_framing(self, contents)


def encode_framed(
    codec: PlaneCodec,
    image: NDArray[Any],
    header: Header,
    demand: Demand,
    encode_planes: Callable[[Planes, Goal], bytes],
) -> Contents:
    """Turn an image into planes and a lossy demand into a goal, and frame their payload."""
    samples = np.atleast_3d(image)
    if (hidden := hidden_colour(samples)) is not None:
        samples = fill_smooth(samples, hidden)
    if _has_level_alpha(samples):
        header = replace(header, fields={Tag.LEVEL_ALPHA: b""})
    room = header.payload_room(demand.size) if isinstance(demand, Bytes) else None
    framing = Framing.fit(header, samples, room)
    prefix = codec.prefix() + framing.to_bytes()
    if isinstance(demand, Open) and codec.default_psnr is not None:
        psnr: float | None = over_used_range(codec.default_psnr, image, framing.mapping)
    else:
        psnr = demand.psnr_of(image) if isinstance(demand, Error) else None

    def measure(decoded: Planes) -> float:
        return measure_psnr(image, framing.to_image(decoded))

    goal = Goal(
        max_bytes=None if room is None else room - len(prefix),
        psnr=psnr,
        measure=lambda payload: measure(codec.decode_planes(payload, framing.shape, 1, False)),
        file_size=lambda size: header.file_size(len(prefix) + size),
        pixels=math.prod(image.shape[:2]),
        measure_planes=measure,
        measure_colour=lambda colour: measure_psnr(image, framing.with_alpha(colour)),
        mapping=framing.mapping,
    )
    planes = framing.mapping.to_planes(samples[..., : framing.mapping.channels])
    payload = encode_planes(planes, goal)
    if goal.max_bytes is not None and len(payload) > goal.max_bytes:
        raise goal.too_small(len(payload))
    return Contents(header, prefix + payload)


def split_framing(codec: PlaneCodec, contents: Contents) -> tuple["Framing", bytes]:
    """The framing, and the payload of `encode_planes`."""
    reader = Reader(contents.payload)
    reader.take(len(codec.prefix()))
    return Framing.read(contents.header, reader), reader.rest()


def over_used_range(psnr: float, image: NDArray[Any], mapping: PlaneMapping) -> float:
    """The target that gives this PSNR over the range that the image's samples use."""
    used = (mapping.high - mapping.low) / peak_of(image)
    return psnr - 20 * math.log10(used or 1.0)


def _needs_layers(contents: Contents) -> bool:
    """Whether `fwcode.encode` made a stack of the file, or kept some of its samples apart."""
    return any(map(is_required, contents.header.fields))


def channels_of(header: Header) -> int:
    channels = math.prod(header.shape[2:])
    if len(header.shape) not in (2, 3) or channels > MOST_CHANNELS:
        raise DamagedFileError(f"{header.shape} is not the shape of an image")
    return channels


def _has_level_alpha(samples: NDArray[Any]) -> bool:
    _, alpha = split_alpha(samples)
    return alpha is not None and bool((alpha == alpha[0, 0]).all())


@dataclass(frozen=True)
class Framing:
    """What turns a codec's planes back into the user's image."""

    header: Header
    mapping: PlaneMapping
    alpha: bytes  # deflated, or one sample if all are equal; empty if it is none or a plane

    @classmethod
    def fit(cls, header: Header, samples: NDArray[Any], room: int | None) -> Self:
        """Alpha is kept exactly unless a rate target cannot afford it."""
        alpha, little_endian = b"", header.dtype.newbyteorder("<")
        if Tag.LEVEL_ALPHA in header.fields:
            alpha = samples[0, 0, -1:].astype(little_endian).tobytes()
        elif has_alpha(samples.shape[2]):
            alpha = zlib.compress(samples[..., -1].astype(little_endian).tobytes())
            if room is not None and len(alpha) > ALPHA_SHARE * room:
                alpha = b""
        return cls(header, PlaneMapping.fit(samples[..., :-1] if alpha else samples), alpha)

    def to_bytes(self) -> bytes:
        alpha = sized(self.alpha) if has_alpha(channels_of(self.header)) else b""
        return alpha + self.mapping.to_bytes()

    @classmethod
    def read(cls, header: Header, reader: Reader) -> Self:
        channels = channels_of(header)
        alpha = reader.sized() if has_alpha(channels) else b""
        return cls(header, PlaneMapping.read(reader, header.dtype, channels - bool(alpha)), alpha)

    @property
    def shape(self) -> Shape:
        return self.mapping.channels, self.header.shape[0], self.header.shape[1]

    def to_image(self, planes: Planes, reduce: int = 1) -> NDArray[Any]:
        """The image of decoded planes, which may be zoomed, or reduced by `reduce`."""
        return self.with_alpha(self.mapping.to_image(planes), reduce)

    def with_alpha(self, image: NDArray[Any], reduce: int = 1) -> NDArray[Any]:
        """The same, from the samples that the mapping makes of those planes."""
        if self.alpha:
            alpha = shrink(self._exact_alpha(), reduce)
            zoom = len(image) // len(alpha)
            image = np.dstack([image, alpha.repeat(zoom, 0).repeat(zoom, 1)])
        return image.reshape(image.shape[:2] + self.header.shape[2:])

    def _exact_alpha(self) -> NDArray[Any]:
        dtype, (_, height, width) = self.header.dtype, self.shape
        size = height * width * dtype.itemsize
        is_level = len(self.alpha) == dtype.itemsize  # no zlib stream is so short
        raw = self.alpha * (height * width) if is_level else container.inflate(self.alpha, size)
        if len(raw) != size:
            raise DamagedFileError("its alpha channel has the wrong size")
        return np.frombuffer(raw, dtype.newbyteorder("<")).astype(dtype).reshape(height, width)
