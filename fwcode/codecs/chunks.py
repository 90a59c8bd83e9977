"""Codes the chunks of an array, for both formats of Zarr."""

import dataclasses
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.api import open_file
from fwcode.codecs.layers.encoder import encode_picture
from fwcode.codecs.layers.plain import INTERVAL_CODEC, SIGNAL_CODEC, is_peer
from fwcode.codecs.layers.target import Target
from fwcode.codecs.registry import get_codec, parse_spec
from fwcode.core.codec import Codec
from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import DamagedFileError, FwcodeError, TargetError
from fwcode.images.formats.picture import Picture
from fwcode.images.layout import Layout
from fwcode.images.metadata.description import Metadata

NAME = "fwcode"
_COLOURS = 3
_NOT_FINITE = ("NaN", "Infinity", "-Infinity")  # as Zarr spells them in JSON


@dataclass(frozen=True)
class ChunkCoder:
    """The configuration that both Zarr codecs have; `FwcodeCodec` describes it."""

    bpp: float | None = None
    psnr: float | None = None
    lossless: bool = False
    max_error: float | None = None
    peak: float | None = None
    nodata: float | None = None
    codec: str = "fw"
    relative_error: float | None = None
    exact_fill: bool = True

    def __post_init__(self) -> None:
        nodata = None if self.nodata in _NOT_FINITE else Metadata(nodata=self.nodata).nodata
        if nodata is None or not math.isfinite(nodata):  # it is kept anyway, and is not JSON
            object.__setattr__(self, "nodata", None)
        if self.exact_fill not in (True, False):
            raise FwcodeError(f"exact_fill must be true or false, not {self.exact_fill!r}")
        codec, target = self._codec(is_writing=False), self._target()
        if is_peer(codec) or codec.name in (SIGNAL_CODEC, INTERVAL_CODEC):
            raise FwcodeError(f"{codec.name} cannot code the chunks of an array; fw can")
        if target.lossless and not codec.can_be_lossless:
            raise FwcodeError(f"{codec.name} has no lossless mode; give it a bpp or psnr target")
        target.check_for(codec)

    @classmethod
    def _from_configuration(cls, configuration: dict[str, Any]) -> Self:
        keys = [field.name for field in dataclasses.fields(cls)]
        if unknown := [key for key in configuration if key not in keys]:
            raise FwcodeError(f"{NAME} has no setting {unknown[0]!r}; it has {', '.join(keys)}")
        return cls(**configuration)

    def _configuration(self) -> dict[str, Any]:
        """The settings that differ from their defaults, as plain values."""
        values = {field: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            f.name: np.asarray(value).item() for f, value in values.items() if value != f.default
        }

    def _target(self) -> Target:
        target = Target(
            self.bpp, self.psnr, self.lossless, self.max_error, self.peak, self.relative_error
        )
        return Target(lossless=True) if target.is_open else target

    def _codec(self, *, is_writing: bool) -> Codec:
        """Only a writer needs the weights that the spec names; a chunk says which it was given."""
        if not isinstance(self.codec, str):
            return get_codec(self.codec)  # which refuses it
        weights = parse_spec(self.codec)[1].get("weights")
        if not isinstance(weights, str) or os.path.exists(weights):
            return get_codec(self.codec)
        from fwcode.codecs.fw.models.library import SEARCH_PATH, search_places

        name = Path(weights).name
        for place in search_places():
            if (found := place / name if place.is_dir() else place).name == name and found.exists():
                return get_codec(self.codec, weights=found)
        if is_writing:
            raise FwcodeError(
                f"the array is written with the weights {weights}, which are not there; "
                f"set {SEARCH_PATH} to a file named {name}, or to its folder"
            )
        return get_codec(self.codec, weights=None)

    @staticmethod
    def _check_type(dtype: np.dtype) -> None:
        if dtype.name not in SAMPLE_TYPES:
            raise FwcodeError(f"{NAME} cannot store {dtype}; use one of {', '.join(SAMPLE_TYPES)}")

    def _encode_chunk(self, chunk: NDArray[Any], fill_value: Any, *, crops: bool = True) -> bytes:
        """With `crops`, the file leaves out the fill value at the far end of each axis."""
        chunk, codec = _as_image(chunk), self._codec(is_writing=True)
        used = _without_padding(chunk, fill_value) if crops else chunk
        layout = Layout.of(chunk.shape)
        channels = used.shape[-1] if layout.image[2:] else 1
        metadata = Metadata(
            nodata=self.nodata,
            axes=layout.plain_axes,
            bands=None if channels in (1, _COLOURS) else ("other",) * channels,  # never alpha
        )
        # A chunk is coded again whenever a part of it is written, which only the grid survives.
        target = replace(self._target(), on_grid=codec.can_be_lossless)
        if self.exact_fill:
            target = replace(target, fill_values=(float(fill_value),), finds_fill_values=True)
        picture = Picture(used, metadata=metadata)
        try:
            return encode_picture(codec, picture, target)
        except TargetError:
            if target.bpp is None or used.size == chunk.size:
                raise
        # A sliver at the array's edge may have the bytes of a whole chunk.
        whole_rate = target.bpp * chunk.size / used.size
        return encode_picture(codec, picture, replace(target, bpp=whole_rate))

    @staticmethod
    def _decode_chunk(data: bytes, chunk: NDArray[Any]) -> None:
        """Write a file's samples into a chunk of fill values, if its header says that they fit."""
        coded, image = open_file(data), _as_image(chunk)
        shape = coded.layout.shape
        is_within = len(shape) == image.ndim and np.less_equal(shape, image.shape).all()
        if not is_within or coded.header.dtype.name != chunk.dtype.name:
            raise DamagedFileError("it is not a chunk of this array")
        image[tuple(map(slice, shape))] = coded.array()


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
