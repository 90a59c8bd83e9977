"""The interval block coder: a local IFSM on a lower and an upper image at once."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.inner import encode_alone, wrapper
from fwcode.codecs.layers.plain import is_pair
from fwcode.codecs.layers.target import Bytes, Demand, Error, Target, is_lossy
from fwcode.codecs.lifsm.codec import Lifsm
from fwcode.core.binary import Reader
from fwcode.core.codec import Enhance
from fwcode.core.container import Contents, Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.goal import Goal
from fwcode.core.limits import check_size
from fwcode.core.preview import shrink
from fwcode.images.arrays import MOST_CHANNELS, check_image, check_samples
from fwcode.images.colour import PlaneMapping, Planes, Shape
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
        target, samples = Target(bpp, psnr, lossless), check_samples(image)
        samples = samples if is_pair(samples.shape) else check_image(samples)
        return encode_alone(self, samples, target, icc_profile)

    def rated_pixels(self, shape: tuple[int, ...]) -> int:
        return super().rated_pixels(shape[1:] if is_pair(shape) else shape)

    def encode_contents(self, samples: NDArray[Any], header: Header, demand: Demand) -> Contents:
        if not (is_pair(samples.shape) and is_lossy(demand)):
            return super().encode_contents(samples, header, demand)
        bounds = samples
        lower, upper = map(check_image, bounds)
        if crossed := np.count_nonzero(lower > upper):
            raise FwcodeError(
                f"the lower image is above the upper one in {crossed} samples; "
                "give the lower one first, or take their minimum and maximum"
            )
        samples = np.atleast_3d(np.concatenate(bounds))
        mapping = PlaneMapping.fit(samples)
        prefix = mapping.to_bytes()
        room = header.payload_room(demand.size) if isinstance(demand, Bytes) else None
        goal = Goal(
            max_bytes=None if room is None else room - len(prefix),
            psnr=demand.psnr_of(bounds) if isinstance(demand, Error) else None,
            measure=lambda payload: measure_psnr(bounds, self._bounds(header, mapping, payload, 1)),
            file_size=lambda size: header.file_size(len(prefix) + size),
            pixels=self.rated_pixels(bounds.shape),
        )
        low, high = np.split(mapping.to_planes(samples), 2, axis=1)
        bands: Planes = np.concatenate([high + low, high - low]) * _ROOT_HALF
        return Contents(header, prefix + self.encode_planes(bands, goal))

    def decode_contents(self, contents: Contents, zoom: int, enhance: Enhance) -> NDArray[Any]:
        if not is_pair(contents.header.shape):
            return super().decode_contents(contents, zoom, enhance)
        return self._bounds(contents.header, *self._split(*contents), zoom)

    def preview_contents(self, contents: Contents, reduce: int) -> NDArray[Any] | None:
        if not is_pair(contents.header.shape):
            return super().preview_contents(contents, reduce)
        bounds = self.decode_contents(contents, 1, False)
        return np.stack([shrink(bound, reduce) for bound in bounds])

    def describe_contents(self, contents: Contents) -> dict[str, Any]:
        header = contents.header
        if not is_pair(header.shape):
            return super().describe_contents(contents)
        _, payload = self._split(*contents)
        facts = {
            "bpp": 8 * contents.file_size / self.rated_pixels(header.shape),
            "bytes": {"payload": len(payload)},
        }
        return facts | self.describe_planes(payload, _band_shape(header))

    def _split(self, header: Header, body: bytes) -> tuple[PlaneMapping, bytes]:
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
        # The nearest interval is the point between them.
        bounds[:, crossed] = (bounds[:, crossed].astype(np.float64) / 2).sum(axis=0)
        return bounds.reshape(bounds.shape[:3] + header.shape[3:])


def _band_shape(header: Header) -> Shape:
    return 2 * math.prod(header.shape[3:]), header.shape[1], header.shape[2]
