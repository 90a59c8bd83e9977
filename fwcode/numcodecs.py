"""The compressor `fwcode` for Zarr format 2. numcodecs finds it by its entry point.

>>> import numpy as np, zarr
>>> compressor = FwcodeCompressor(max_error=0.5)
>>> array = zarr.create_array({}, shape=(8, 8), dtype="f4", compressors=compressor, zarr_format=2)
>>> array[:] = 280.3
>>> float(array[5, 4])
280.0
"""

from dataclasses import dataclass
from typing import Any, Self

from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy

from fwcode.codecs.api import decode
from fwcode.codecs.chunks import NAME, ChunkCoder
from fwcode.core.errors import FwcodeError

__all__ = ["FwcodeCompressor"]


@dataclass(frozen=True)
class FwcodeCompressor(ChunkCoder, Codec):
    """Stores each chunk as a `.fwc` file. It has the settings of `fwcode.zarr.FwcodeCodec`.

    Format 2 does not tell a compressor the array's fill value. Zero and the customary ones are
    kept; give any other as `nodata`.
    """

    codec_id = NAME

    def encode(self, buf: Any) -> bytes:
        """The file of a chunk, whose axes are taken in the order in which they lie in memory."""
        chunk = ensure_ndarray(buf)
        self._check_type(chunk.dtype)
        if chunk.dtype != chunk.dtype.newbyteorder("<"):
            raise FwcodeError(
                f"in format 2, {NAME} stores no big-endian type such as {chunk.dtype}"
            )
        is_reversed = chunk.flags.f_contiguous and not chunk.flags.c_contiguous
        return self._encode_chunk(chunk.T if is_reversed else chunk, 0, crops=False)

    def decode(self, buf: Any, out: Any = None) -> Any:
        """The samples in the order of memory, in `out` if that is given."""
        samples = decode(ensure_bytes(buf))
        flat = samples.astype(samples.dtype.newbyteorder("<"), copy=False).reshape(-1)
        return ndarray_copy(flat, out)

    def get_config(self) -> dict[str, Any]:
        """The compressor's entry in an array's metadata."""
        return {"id": NAME, **self._configuration()}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        """The compressor that an array's metadata names."""
        return cls._from_configuration({key: config[key] for key in config if key != "id"})
