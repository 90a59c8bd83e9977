"""The parts of a stack's payload: each is some slices, as one file of the codec."""

from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.inner import Coded, decode_image, is_direct
from fwcode.codecs.layers.stack.order import Order
from fwcode.core import container
from fwcode.core.binary import Reader, sized, varint
from fwcode.core.codec import Codec
from fwcode.core.errors import DamagedFileError
from fwcode.core.fields import Tag
from fwcode.images.arrays import MOST_CHANNELS

Slices = NDArray[Any]  # (slices, H, W, C)
UNIT_GAIN, LARGEST_GAIN = 64, 255
_RESIDUAL_TYPES = ("int16", "int32")
_DEEPEST_NESTING = 4  # a user's codec may call `fwcode.encode` itself, and so make a stack
_nesting = ContextVar("parts_being_decoded", default=0)


@dataclass(frozen=True)
class Part:
    """Slices side by side as channels, and such groups one below another."""

    count: int
    abreast: int
    gain: int = 0
    """Unless 0, the image is what is left after predicting from the slice before this part."""
    file: bytes = b""
    """Empty if the prediction is all."""
    image: NDArray[Any] | None = field(default=None, compare=False)
    """What the file decodes to, for as long as an encoder keeps it."""

    def to_bytes(self) -> bytes:
        return varint(self.count) + bytes([self.abreast, self.gain]) + sized(self.file)

    def image_of(self, slices: Slices, before: NDArray[Any] | None) -> NDArray[Any] | None:
        """What the codec is to code; None if no sample type holds it."""
        if before is not None and self.gain:
            residual = _narrowed(slices - _predicted(before, self.gain), slices.dtype)
            if residual is None:
                return None
            slices = residual
        _, height, width, channels = slices.shape
        groups = slices.reshape(-1, self.abreast, height, width, channels)
        image = np.moveaxis(groups, 1, -2).reshape(-1, width, self.abreast * channels)
        return np.ascontiguousarray(image[..., 0] if image.shape[2] == 1 else image)

    def decode(
        self, codec: Codec, before: NDArray[Any] | None, shape: tuple[int, ...], dtype: np.dtype
    ) -> Slices:
        """This part's slices, each of this shape and type."""
        height, width, channels = shape
        if self.file:
            expected = (self.count // self.abreast * height, width, self.abreast * channels)
            image = (
                self._decoded_image(codec, expected, dtype) if self.image is None else self.image
            )
            groups = image.reshape(-1, height, width, self.abreast, channels)
            slices = np.moveaxis(groups, -2, 1).reshape(self.count, *shape)
        else:
            slices = np.zeros((self.count, *shape), dtype)
        if before is None or not self.gain:
            return slices
        with np.errstate(all="ignore"):
            return _clipped(slices + _predicted(before, self.gain), dtype)

    def _decoded_image(self, codec: Codec, shape: tuple[int, ...], dtype: np.dtype) -> NDArray[Any]:
        """Where we know what the codec writes, its header is checked before any work is done."""

        def check(found_shape: tuple[int, ...], found_type: np.dtype) -> None:
            is_of_kind = (found_type.kind == "f") == (dtype.kind == "f")
            is_of_type = is_of_kind if self.gain else found_type == dtype
            if not (is_of_type and shape in (found_shape, (*found_shape, 1))):
                raise DamagedFileError("a part of its stack has the wrong shape or type")

        coded: Coded = self.file
        if is_direct(codec, "encode"):
            header, _ = coded = container.unpack(self.file)
            check(header.shape, header.dtype)
            if header.icc_profile or header.fields.keys() - {Tag.LEVEL_ALPHA}:
                raise DamagedFileError("a part of its stack is not a plain image")
        if _nesting.get() == _DEEPEST_NESTING:
            raise DamagedFileError("it has stacks within stacks")
        token = _nesting.set(_nesting.get() + 1)
        try:
            image = np.atleast_3d(decode_image(codec, coded))
        finally:
            _nesting.reset(token)
        check(image.shape, image.dtype)
        return image


def _predicted(before: NDArray[Any], gain: int) -> NDArray[Any]:
    if before.dtype.kind == "f":
        return before.astype(np.float64) * (gain / UNIT_GAIN)
    return (before.astype(np.int64) * gain + UNIT_GAIN // 2) // UNIT_GAIN


def _narrowed(residual: NDArray[Any], dtype: np.dtype) -> NDArray[Any] | None:
    low, high = float(residual.min()), float(residual.max())
    if dtype.kind == "f":
        wide = np.result_type(dtype, np.float32)
        return residual.astype(wide) if max(high, -low) < float(np.finfo(wide).max) / 2 else None
    holding = (t for t in _RESIDUAL_TYPES if np.iinfo(t).min <= low and high <= np.iinfo(t).max)
    return next((residual.astype(name) for name in holding), None)


def _clipped(values: NDArray[Any], dtype: np.dtype) -> NDArray[Any]:
    if dtype.kind == "b":
        return values > 0
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return np.clip(values, limits.min, limits.max).astype(dtype)


def read_parts(payload: bytes, order: Order) -> list[Part]:
    reader, parts, left = Reader(payload), list[Part](), order.count
    while left:
        count, (abreast, gain) = reader.varint(), reader.take(2)
        is_image = 0 < abreast * order.slice_shape[-1] <= MOST_CHANNELS and count % abreast == 0
        if not (is_image and 0 < count <= left) or (gain and not parts):
            raise DamagedFileError("the parts of its stack do not add up")
        parts.append(Part(count, abreast, gain, reader.sized()))
        left -= count
    return parts


def decode_parts(
    codec: Codec, parts: Sequence[Part], shape: tuple[int, ...], dtype: np.dtype
) -> Iterator[Slices]:
    """The slices of each part in turn. The first must not be predicted."""
    before = None
    for part in parts:
        slices = part.decode(codec, before, shape, dtype)
        before = slices[-1]
        yield slices
