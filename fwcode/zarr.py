"""The codec `fwcode` for Zarr. Zarr finds it by its entry point, with no import.

>>> import numpy as np, zarr
>>> serializer = {"name": "fwcode", "configuration": {"lossless": True}}
>>> array = zarr.create_array({}, shape=(64, 64), dtype="u2", serializer=serializer)
>>> array[:] = np.indices((64, 64))[1]
>>> int(array[5, 40])
40
"""

import asyncio
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec

from fwcode.codecs.chunks import NAME, ChunkCoder

__all__ = ["FwcodeCodec"]


@dataclass(frozen=True)
class FwcodeCodec(ChunkCoder, ArrayBytesCodec):
    """Stores each chunk as a `.fwc` file. The fields are the keys of its configuration.

    Parameters
    ----------
    bpp, psnr, lossless, max_error, relative_error
        At most one target, as in `fwcode.encode`, which each chunk meets. With none it is exact.
        The two bounds hold however often, and in whatever parts, a chunk is written.
    peak : float, optional
        The full scale for `psnr`. Give it for floats, or each chunk has its own.
    nodata : float, optional
        The value of samples that are not data. NaN and the array's fill value need no mention.
    codec : str
        The spec of a codec that writes `.fwc` files.
    exact_fill : bool
        Whether to keep the array's fill value, and what looks like xarray's, as `nodata` is kept.
    """

    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The codec that an array's metadata names."""
        return cls._from_configuration(data.get("configuration") or {})

    def to_dict(self) -> dict[str, Any]:
        """The codec's entry in an array's metadata."""
        return {"name": NAME, "configuration": self._configuration()}

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        """Refuse, when the array is made, a type that its chunks could not be coded in."""
        self._check_type(array_spec.dtype.to_native_dtype())
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        """It depends on the samples."""
        raise NotImplementedError

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        chunk = chunk_array.as_numpy_array()
        data = await asyncio.to_thread(self._encode_chunk, chunk, chunk_spec.fill_value)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        chunk = np.full(chunk_spec.shape, chunk_spec.fill_value, chunk_spec.dtype.to_native_dtype())
        await asyncio.to_thread(self._decode_chunk, chunk_bytes.to_bytes(), chunk)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)
