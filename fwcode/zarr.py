"""A Zarr 3 codec named `fwcode`. Zarr finds it by its entry point, with no import.

>>> import numpy as np, zarr
>>> serializer = {"name": "fwcode", "configuration": {"lossless": True}}
>>> array = zarr.create_array({}, shape=(64, 64), dtype="u2", serializer=serializer)
>>> array[:] = np.indices((64, 64))[1]
>>> int(array[5, 40])
40
"""

import asyncio
import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayBytesCodec

from fwcode.codecs.api import decode
from fwcode.codecs.layers.encoder import encode_picture
from fwcode.codecs.layers.plain import INTERVAL_CODEC, SIGNAL_CODEC, is_peer
from fwcode.codecs.layers.target import Target
from fwcode.codecs.registry import get_codec
from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import DamagedFileError, FwcodeError, TargetError
from fwcode.images.formats.picture import Picture
from fwcode.images.layout import Layout
from fwcode.images.metadata.description import Metadata

__all__ = ["FwcodeCodec"]

_NAME = "fwcode"
_COLOURS = 3


@dataclass(frozen=True)
class FwcodeCodec(ArrayBytesCodec):
    """Stores each chunk as a `.fwc` file. The fields are the keys of its configuration.

    Parameters
    ----------
    bpp, psnr, lossless, max_error
        At most one target, as in `fwcode.encode`, which each chunk meets. With none it is exact.
    peak : float, optional
        The full scale for `psnr`. Give it for floats, or each chunk has its own.
    nodata : float, optional
        The value of samples that are not data. NaN needs no mention.
    codec : str
        The spec of a codec that writes `.fwc` files.
    """

    bpp: float | None = None
    psnr: float | None = None
    lossless: bool = False
    max_error: float | None = None
    peak: float | None = None
    nodata: float | None = None
    codec: str = "fw"

    is_fixed_size = False

    def __post_init__(self) -> None:
        Metadata(nodata=self.nodata)
        codec, target = get_codec(self.codec), self._target()
        if is_peer(codec) or codec.name in (SIGNAL_CODEC, INTERVAL_CODEC):
            raise FwcodeError(f"{codec.name} cannot code the chunks of an array; fw can")
        if target.lossless and not codec.can_be_lossless:
            raise FwcodeError(f"{codec.name} has no lossless mode; give it a bpp or psnr target")
        codec.bound_argument(self.max_error)

    def _target(self) -> Target:
        target = Target(self.bpp, self.psnr, self.lossless, self.max_error, self.peak)
        return Target(lossless=True) if target.is_open else target

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The codec that an array's metadata names."""
        configuration, keys = data.get("configuration") or {}, cls.__dataclass_fields__
        if unknown := [key for key in configuration if key not in keys]:
            raise FwcodeError(f"{_NAME} has no setting {unknown[0]!r}; it has {', '.join(keys)}")
        return cls(**configuration)

    def to_dict(self) -> dict[str, Any]:
        """The codec's entry in an array's metadata."""
        values = {field: getattr(self, field.name) for field in dataclasses.fields(self)}
        changed = {f.name: np.asarray(v).item() for f, v in values.items() if v != f.default}
        return {"name": _NAME, "configuration": changed}

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        """Refuse, when the array is made, a type that its chunks could not be coded in."""
        if (dtype := array_spec.dtype.to_native_dtype()).name not in SAMPLE_TYPES:
            raise FwcodeError(f"{_NAME} cannot store {dtype}; use one of {', '.join(SAMPLE_TYPES)}")
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        """It depends on the samples."""
        raise NotImplementedError

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        chunk = _as_image(chunk_array.as_numpy_array())
        data = await asyncio.to_thread(self._encode_chunk, chunk, chunk_spec.fill_value)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        stored = await asyncio.to_thread(decode, chunk_bytes.to_bytes())
        chunk = np.full(chunk_spec.shape, chunk_spec.fill_value, chunk_spec.dtype.to_native_dtype())
        image = _as_image(chunk)
        is_within = stored.ndim == image.ndim and np.less_equal(stored.shape, image.shape).all()
        if not is_within or stored.dtype.name != chunk.dtype.name:
            raise DamagedFileError("it is not a chunk of this array")
        image[tuple(map(slice, stored.shape))] = stored
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    def _encode_chunk(self, chunk: NDArray[Any], fill_value: Any) -> bytes:
        layout, target = Layout.of(chunk.shape), self._target()
        used = _without_padding(chunk, fill_value)
        channels = used.shape[-1] if layout.image[2:] else 1
        metadata = Metadata(
            nodata=self.nodata,
            axes="Q" * len(layout.leading) + "YXS"[: len(layout.image)],
            bands=None if channels in (1, _COLOURS) else ("other",) * channels,  # never alpha
        )
        codec, picture = get_codec(self.codec), Picture(used, metadata=metadata)
        try:
            return encode_picture(codec, picture, target)
        except TargetError:
            if target.bpp is None or used.size == chunk.size:
                raise
        # A sliver at the array's edge may have the bytes of a whole chunk.
        return encode_picture(codec, picture, Target(bpp=target.bpp * chunk.size / used.size))


def _as_image(chunk: NDArray[Any]) -> NDArray[Any]:
    """A view without the axes of length 1, but with two at least."""
    return np.atleast_2d(chunk.squeeze())


def _without_padding(chunk: NDArray[Any], fill_value: Any) -> NDArray[Any]:
    """Zarr pads a chunk at the array's edge with the fill value, which would dilute the error."""
    bits = f"u{chunk.itemsize}"
    is_used = chunk.view(bits) != np.asarray(fill_value, chunk.dtype).view(bits)
    ends = []
    for axis in range(chunk.ndim):
        others = tuple(other for other in range(chunk.ndim) if other != axis)
        ends.append(1 + np.flatnonzero(is_used.any(axis=others)).max(initial=0))
    return chunk[tuple(map(slice, ends))]
