"""SZ3, SPERR, ZFP and LERC through imagecodecs: the usual compressors of scientific arrays.

Their own streams lack one or another of the shape, the type and the NaNs, so each goes in the
small wrapper that docs/formats.md specifies.
"""

import lzma
import math
import zlib
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from fwcode.codecs.peers.base import Knob, Peer, Pixels
from fwcode.core.binary import Reader, sized, varint
from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import DamagedFileError, FwcodeError, TargetError
from fwcode.core.goal import check_target
from fwcode.core.samples import check_array
from fwcode.images.holes import Mask, not_finite
from fwcode.images.layout import Layout
from fwcode.images.psnr import range_of

_ROUNDING_ROOM = 0.49  # an integer that comes back less than a half further off rounds to within
_MOST_TIGHTENINGS = 8
_CHECKSUM_BYTES = 4
_MOST_LZMA_MEMORY = 1 << 27


@dataclass(frozen=True)
class ArrayPeer(Peer):
    """Takes images and volumes of any type, with NaN, and codes them as one array of floats."""

    knob = Knob("tolerance", worst=1e300, best=1e-300, usual=1e-3, proportional=True)
    can_be_lossless = True
    can_bound_error = True
    skips_holes: ClassVar[bool] = False
    """Whether the library leaves out NaN by itself."""

    tolerance: float | None = None

    @abstractmethod
    def compress(self, volume: Pixels, tolerance: float) -> bytes:
        """One run of the library on two or three axes. Integers come only with a tolerance of 0."""

    @abstractmethod
    def decompress(self, stream: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Pixels:
        """The volume that `compress` was given; `dtype` is that of its floats."""

    def accept(self, image: Any) -> Pixels:
        array = check_array(image)
        Layout.of(array.shape)  # refuses what is neither an image nor a stack of them
        return array

    def knob_for(self, image: Pixels, bpp: float | None) -> Knob:
        low, high = range_of(image, not_finite(image))
        span = high - low or 1.0
        finest = span * 2.0**-40 if image.dtype.kind == "f" else _ROUNDING_ROOM
        return Knob("tolerance", 64 * span, finest, max(span / 256, finest), proportional=True)

    def setting_for_bound(self, image: Pixels, max_error: float) -> float | None:
        """The bound itself; a little less if rounding to the array's type would pass it."""
        is_whole = image.dtype.kind != "f"
        bound = math.floor(max_error) if is_whole else max_error
        if bound == 0 and self.can_be_lossless:
            return None
        tolerance = bound + _ROUNDING_ROOM if is_whole else bound
        holes = not_finite(image)
        data = np.ones(image.shape, bool) if holes is None else ~holes
        for trial in range(_MOST_TIGHTENINGS if tolerance else 0):
            decoded = self.read(self.write_or_refuse(image, tolerance, None))
            errors = np.abs(np.subtract(decoded[data], image[data], dtype=float))
            if (excess := float(errors.max(initial=0)) - bound) <= 0:
                return tolerance
            tolerance = max(tolerance - excess * 2**trial, tolerance / 2)
        raise TargetError(f"{self.name} cannot keep the error of this array within {max_error:g}")

    def encode(
        self,
        image: Pixels,
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        max_error: float | None = None,
        icc_profile: bytes | None = None,
    ) -> bytes:
        check_target(bpp, psnr, lossless, max_error)
        codec = self.for_mean_error() if bpp or psnr else self
        if max_error is not None:
            if self.tolerance is not None:
                raise FwcodeError(f"give {self.name} either a target or tolerance, not both")
            tolerance = self.setting_for_bound(self.accept(image), max_error)
            codec, lossless = replace(self, tolerance=tolerance), tolerance is None
        return Peer.encode(
            codec, image, bpp=bpp, psnr=psnr, lossless=lossless, icc_profile=icc_profile
        )

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        volume = _as_volume(image)
        holes = not_finite(volume)
        if holes is not None and self.skips_holes and np.isnan(volume[holes]).all():
            holes = None
        header = bytes([SAMPLE_TYPES.index(image.dtype.name), image.ndim])
        header += b"".join(map(varint, image.shape)) + sized(_pack_holes(volume, holes))
        if setting is not None or volume.dtype.kind == "f":
            volume = _filled(volume, holes).astype(_float_type(image.dtype))
        body = header + self.compress(volume, setting or 0.0)
        return body + zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")

    def read(self, data: bytes) -> Pixels:
        body, checksum = data[:-_CHECKSUM_BYTES], data[-_CHECKSUM_BYTES:]
        if not body or zlib.crc32(body) != int.from_bytes(checksum, "little"):
            raise DamagedFileError("its checksum is wrong")  # the libraries may crash on damage
        reader = Reader(body)
        dtype = np.dtype(SAMPLE_TYPES[reader.byte()])
        layout = Layout.of(tuple(reader.varint() for _ in range(reader.byte())))
        packed_holes, shape = reader.sized(), _volume_shape(layout)
        volume = self.decompress(reader.rest(), shape, _float_type(dtype)).reshape(shape)
        volume = _rounded_to(dtype, volume)
        if packed_holes:
            _restore_holes(volume, packed_holes)
        planes = volume.reshape(layout.channels, *layout.of_frames[:3])
        return np.moveaxis(planes, 0, -1).reshape(layout.shape)


@dataclass(frozen=True)
class Sz3(ArrayPeer):
    """SZ3, which predicts by interpolation, for comparisons on scientific arrays."""

    name = "sz3"

    def compress(self, volume: Pixels, tolerance: float) -> bytes:
        import imagecodecs

        if volume.dtype.kind != "f":
            volume, tolerance = volume.astype(_float_type(volume.dtype)), _ROUNDING_ROOM
        return bytes(imagecodecs.sz3_encode(volume, mode="abs", abs=tolerance))

    def decompress(self, stream: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Pixels:
        import imagecodecs

        return imagecodecs.sz3_decode(stream, shape, dtype)


@dataclass(frozen=True)
class Sperr(ArrayPeer):
    """SPERR, a wavelet coder that corrects outliers, for comparisons on scientific arrays."""

    name = "sperr"
    can_be_lossless = False

    bounded: bool = True
    """If false, `tolerance` is the root mean square error, and no outlier is corrected."""

    def for_mean_error(self) -> Self:
        return replace(self, bounded=False)

    def compress(self, volume: Pixels, tolerance: float) -> bytes:
        import imagecodecs

        # In one chunk, which gives the smallest file.
        settings: dict[str, Any] = {"chunks": volume.shape} if volume.ndim == 3 else {}
        span = float(volume.max()) - float(volume.min())
        if self.bounded or not span:
            settings |= {"level": tolerance, "mode": "pwe"}
        else:
            settings |= {"level": max(20 * math.log10(span / tolerance), 1.0), "mode": "psnr"}
        return bytes(imagecodecs.sperr_encode(volume, numthreads=1, **settings))

    def decompress(self, stream: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Pixels:
        import imagecodecs

        return imagecodecs.sperr_decode(stream, numthreads=1)


@dataclass(frozen=True)
class Zfp(ArrayPeer):
    """ZFP, a block transform coder, for comparisons on scientific arrays."""

    name = "zfp"

    def compress(self, volume: Pixels, tolerance: float) -> bytes:
        import imagecodecs

        if tolerance:
            level: Any = tolerance
            return bytes(imagecodecs.zfp_encode(volume, level, mode="accuracy"))
        if volume.dtype.kind != "f":
            volume = volume.astype(np.int32 if np.can_cast(volume.dtype, np.int32) else np.int64)
        return bytes(imagecodecs.zfp_encode(volume, mode="reversible"))

    def decompress(self, stream: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Pixels:
        import imagecodecs

        return imagecodecs.zfp_decode(stream)


@dataclass(frozen=True)
class Lerc(ArrayPeer):
    """LERC and then Zstandard, as in GeoTIFF, for comparisons on scientific arrays."""

    name = "lerc"
    skips_holes = True

    def compress(self, volume: Pixels, tolerance: float) -> bytes:
        import imagecodecs

        volume = volume.astype(np.uint8) if volume.dtype == bool else volume
        planar = volume.ndim == 3
        return bytes(imagecodecs.lerc_encode(volume, tolerance, planar=planar, compression="zstd"))

    def decompress(self, stream: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Pixels:
        import imagecodecs

        volume, is_data = imagecodecs.lerc_decode(stream, masks=True)
        if is_data is None or is_data.all():
            return volume
        return np.where(is_data, volume, np.nan)


def _volume_shape(layout: Layout) -> tuple[int, ...]:
    """Channels and frames are all slices along one axis, which a single plane does not get."""
    slices = layout.channels * layout.frames
    return (slices, *layout.image[:2]) if slices > 1 else layout.image[:2]


def _as_volume(array: Pixels) -> Pixels:
    layout = Layout.of(array.shape)
    planes = np.moveaxis(layout.as_frames(array), -1, 0)
    return np.ascontiguousarray(planes).reshape(_volume_shape(layout))


def _float_type(dtype: np.dtype) -> np.dtype:
    """The narrower of the libraries' two types that holds every value."""
    return np.result_type(dtype, np.float32)


def _rounded_to(dtype: np.dtype, values: Pixels) -> Pixels:
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f":
        limits: Any = np.finfo(dtype)
    else:
        limits, values = np.iinfo(dtype), np.rint(values.astype(_float_type(dtype), copy=False))
    return values.clip(limits.min, limits.max).astype(dtype, copy=False)


def _filled(volume: Pixels, holes: Mask | None) -> Pixels:
    """Each hole takes the value of the nearest sample."""
    if holes is None:
        return volume
    if holes.all():
        return np.zeros_like(volume)
    from scipy.ndimage import distance_transform_edt

    return volume[tuple(distance_transform_edt(holes, return_distances=False, return_indices=True))]


def _pack_holes(volume: Pixels, holes: Mask | None) -> bytes:
    if holes is None:
        return b""
    values = volume[holes].astype("<f2")
    listed = b"" if np.isnan(values).all() else values.tobytes()
    return lzma.compress(np.packbits(holes).tobytes() + listed, lzma.FORMAT_ALONE)


def _restore_holes(volume: Pixels, packed: bytes) -> None:
    mask_bytes = -(-volume.size // 8)
    inflater = lzma.LZMADecompressor(lzma.FORMAT_ALONE, _MOST_LZMA_MEMORY)
    unpacked = inflater.decompress(packed, mask_bytes + 2 * volume.size)
    bits = np.unpackbits(np.frombuffer(unpacked, np.uint8, mask_bytes), count=volume.size)
    values = np.frombuffer(unpacked[mask_bytes:], "<f2")
    volume[bits.view(bool).reshape(volume.shape)] = values if values.size else np.nan
