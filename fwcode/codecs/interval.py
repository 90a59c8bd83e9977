"""The interval block coder: a local IFSM on a lower and an upper image at once."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.lifsm.codec import Lifsm
from fwcode.codecs.planes import Shape
from fwcode.core import container
from fwcode.core.binary import Reader
from fwcode.core.codec import Enhance
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.goal import Goal, byte_budget, check_target
from fwcode.core.limits import check_size
from fwcode.core.preview import check_reduce, shrink
from fwcode.images.arrays import MOST_CHANNELS, check_image, check_samples
from fwcode.images.colour import PlaneMapping, Planes
from fwcode.images.psnr import psnr as measure_psnr

_ROOT_HALF = np.float32(math.sqrt(0.5))


@dataclass(frozen=True)
class Interval(Lifsm):
    """Local IFSM on an interval-valued image, np.stack([lower, upper]) (La Torre et al.).

    The two bounds share their blocks, parents and scalings, and decode with lower <= upper
    everywhere. Rates count the pixels of one bound. Any other image is an interval of no width,
    and decodes to its own shape. The options are those of `lifsm`.
    """

    name: ClassVar[str] = "interval"
    signed_scalings: ClassVar[bool] = False  # a negative one would swap the bounds

    def encode(
        self,
        image: NDArray[Any],
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        icc_profile: bytes | None = None,
    ) -> bytes:
        bounds = check_samples(image)
        if lossless or not _is_pair(bounds.shape):
            return super().encode(
                image, bpp=bpp, psnr=psnr, lossless=lossless, icc_profile=icc_profile
            )
        check_target(bpp, psnr, lossless)
        lower, upper = map(check_image, bounds)
        if crossed := np.count_nonzero(lower > upper):
            raise FwcodeError(
                f"the lower image is above the upper one in {crossed} samples; "
                "give the lower one first, or take their minimum and maximum"
            )
        header, pixels = self.header_for(bounds, icc_profile), math.prod(lower.shape[:2])
        samples = np.atleast_3d(np.concatenate(bounds))
        mapping = PlaneMapping.fit(samples)
        prefix = mapping.to_bytes()
        room = None if bpp is None else header.payload_room(byte_budget(bpp, pixels)) - len(prefix)
        goal = Goal(
            max_bytes=room,
            psnr=psnr,
            measure=lambda payload: measure_psnr(bounds, self._bounds(header, mapping, payload, 1)),
            file_size=lambda size: header.file_size(len(prefix) + size),
            pixels=pixels,
        )
        low, high = np.split(mapping.to_planes(samples), 2, axis=1)
        bands: Planes = np.concatenate([high + low, high - low]) * _ROOT_HALF
        return container.pack(header, prefix + self.encode_planes(bands, goal))

    def decode(
        self, data: bytes, *, zoom: int = 1, enhance: Enhance = False, partial: bool = False
    ) -> NDArray[Any]:
        self.check_request(zoom, enhance, partial)
        header, body = container.unpack(data)
        if not _is_pair(header.shape):
            return super().decode(data, zoom=zoom)
        return self._bounds(header, *self._split(header, body), int(zoom))

    def decode_reduced(self, data: bytes, reduce: int) -> NDArray[Any]:
        if not _is_pair(container.unpack(data)[0].shape):
            return super().decode_reduced(data, reduce)
        return np.stack([shrink(bound, check_reduce(reduce)) for bound in self.decode(data)])

    def describe(self, data: bytes) -> dict[str, Any]:
        header, body = container.unpack(data)
        if not _is_pair(header.shape):
            return super().describe(data)
        _, payload = self._split(header, body)
        facts = {
            "bpp": 8 * len(data) / math.prod(header.shape[1:3]),
            "bytes": {"payload": len(payload)},
        }
        return facts | self.describe_planes(payload, _band_shape(header))

    def _split(self, header: Header, body: bytes) -> tuple[PlaneMapping, bytes]:
        self.check_header(header)
        if (channels := math.prod(header.shape[3:])) > MOST_CHANNELS:
            raise DamagedFileError(f"{header.shape} is not the shape of a pair of images")
        reader = Reader(body)
        return PlaneMapping.read(reader, header.dtype, channels), reader.rest()

    def _bounds(
        self, header: Header, mapping: PlaneMapping, payload: bytes, zoom: int
    ) -> NDArray[Any]:
        shape = _band_shape(header)
        check_size((zoom * shape[1], zoom * shape[2]), f"at zoom {zoom} the image")
        middle, width = np.split(self.decode_planes(payload, shape, zoom, False) * _ROOT_HALF, 2)
        bounds = np.stack([mapping.to_image(middle - width), mapping.to_image(middle + width)])
        crossed = bounds[0] > bounds[1]
        bounds[:, crossed] = (bounds[:, crossed].astype(np.float64) / 2).sum(
            0
        )  # the nearest interval
        return bounds.reshape(bounds.shape[:3] + header.shape[3:])


def _is_pair(shape: tuple[int, ...]) -> bool:
    return len(shape) in (3, 4) and shape[0] == 2


def _band_shape(header: Header) -> Shape:
    return 2 * math.prod(header.shape[3:]), header.shape[1], header.shape[2]
