"""What the user asked for, and its translation to what a codec is asked for one image."""

import math
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from fwcode.core.codec import Codec
from fwcode.core.goal import check_target
from fwcode.images.psnr import check_peak, peak_of

_PSNR_RANGE = (1e-3, 1e3)


@dataclass(frozen=True)
class Target:
    """The arguments of `fwcode.encode` of the same names."""

    bpp: float | None = None
    psnr: float | None = None
    lossless: bool = False
    max_error: float | None = None
    peak: float | None = None

    def __post_init__(self) -> None:
        check_target(self.bpp, self.psnr, self.lossless, self.max_error)
        check_peak(self.peak)

    @classmethod
    def of_size(cls, size: int, image: NDArray[Any]) -> Self:
        """A file of at most this many bytes."""
        return cls(bpp=8 * (max(size, 0) + 0.5) / math.prod(image.shape[:2]))

    @classmethod
    def of_error(cls, error: float, image: NDArray[Any]) -> Self:
        """At most this root mean square error, in the image's own units."""
        psnr = 20 * (math.log10(peak_of(image)) - math.log10(error)) if error else math.inf
        return cls(psnr=min(max(psnr, _PSNR_RANGE[0]), _PSNR_RANGE[1]))

    @property
    def is_lossy(self) -> bool:
        """Whether a sample may be off by any amount."""
        return not self.lossless and self.max_error is None

    @property
    def is_open(self) -> bool:
        return self.is_lossy and self.bpp is None and self.psnr is None

    def arguments(self, codec: Codec, image: Any) -> dict[str, Any]:
        """This target in the arguments that the codec knows."""
        psnr = self.psnr
        if psnr and self.peak:
            psnr = self.of_error(error_at(psnr, self.peak), image).psnr
        bound = codec.bound_argument(self.max_error)
        return {"bpp": self.bpp, "psnr": psnr, "lossless": self.lossless, **bound}

    def encode(self, codec: Codec, image: Any, icc_profile: bytes | None = None) -> bytes:
        return codec.encode(image, icc_profile=icc_profile, **self.arguments(codec, image))


def error_at(psnr: float, peak: float) -> float:
    """The root mean square error of this PSNR."""
    return peak * 10 ** (-psnr / 20)
