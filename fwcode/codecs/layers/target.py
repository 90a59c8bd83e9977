"""A target in its two forms: the caller's keywords, and the one demand that encoders work to.

A `Target` becomes a `Demand` once, when the array is known. A demand turns back into keywords
only for a codec from outside, which knows nothing else.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import byte_budget, check_target
from fwcode.images.holes import Mask
from fwcode.images.psnr import check_peak, peak_of, peak_of_data

_LOWEST_PSNR, _HIGHEST_PSNR = 1e-3, 1e3


@dataclass(frozen=True)
class Open:
    """The codec's options decide."""


@dataclass(frozen=True)
class Bytes:
    """A file of at most this size."""

    size: int
    bpp: float | None = None
    """The caller's own figure, for as long as it means the same."""


@dataclass(frozen=True)
class Error:
    """At most this root mean square error, in the units of the samples."""

    rms: float
    psnr: float | None = None
    """The caller's own figure, for as long as it means the same."""
    by_slice: NDArray[np.float64] | None = None
    """Where some slices may have more than `rms`: the error of each, shaped as they are."""
    is_rough: bool = False
    """Whether `encode_and_decode` may miss it either way, to save passes."""

    def psnr_of(self, image: NDArray[Any]) -> float:
        """The PSNR that `fwcode.psnr` gives for this error on this image."""
        if self.psnr is not None:
            return self.psnr
        if not self.rms:
            return _HIGHEST_PSNR
        psnr = 20 * (math.log10(peak_of(image)) - math.log10(self.rms))
        return min(max(psnr, _LOWEST_PSNR), _HIGHEST_PSNR)


@dataclass(frozen=True)
class Bound:
    """No sample is off by more than this."""

    max_error: float


@dataclass(frozen=True)
class Exact:
    """Every sample comes back bit for bit."""

    of_measurements: bool = field(default=False, compare=False)
    """Whether they are a grid's indices of deeper samples, and so only look like a drawing."""
    has_time: bool = field(default=False, compare=False)
    """Whether even a quick codec should spend a little longer for a smaller file."""


Demand = Open | Bytes | Error | Bound | Exact


def is_lossy(demand: Demand) -> bool:
    """Whether a sample may be off by any amount."""
    return not isinstance(demand, Bound | Exact)


def keywords_for(demand: Demand, codec: Codec, image: NDArray[Any], pixels: int) -> dict[str, Any]:
    """A demand as the arguments of `Codec.encode`, whose rate counts so many pixels."""
    keywords: dict[str, Any] = {"bpp": None, "psnr": None, "lossless": False}
    match demand:
        case Bytes(size, bpp):
            keywords["bpp"] = bpp or 8 * (max(size, 0) + 0.5) / pixels
        case Error():
            keywords["psnr"] = demand.psnr_of(image)
        case Bound(max_error):
            keywords |= codec.bound_argument(max_error)
        case Exact():
            keywords["lossless"] = True
    return keywords


@dataclass(frozen=True)
class Target:
    """The arguments of `fwcode.encode` of the same names, and what a Zarr array adds to them."""

    bpp: float | None = None
    psnr: float | None = None
    lossless: bool = False
    max_error: float | None = None
    peak: float | None = None
    relative_error: float | None = None
    on_grid: bool = False
    """Whether a bound is met on the fixed grid, and not by the codec. A relative one always is."""
    fill_values: tuple[float, ...] = ()
    """They are kept as a nodata value is."""
    finds_fill_values: bool = False
    """Whether values that look like fill values are kept so too."""

    def __post_init__(self) -> None:
        check_target(self.bpp, self.psnr, self.lossless, self.max_error, self.relative_error)
        check_peak(self.peak)
        if self.relative_error is not None:
            object.__setattr__(self, "on_grid", True)

    @property
    def is_lossy(self) -> bool:
        """Whether a sample may be off by any amount."""
        return not self.lossless and self.max_error is None and self.relative_error is None

    @property
    def is_open(self) -> bool:
        return self.is_lossy and self.bpp is None and self.psnr is None

    def check_for(self, codec: Codec, *, has_layers: bool = True) -> None:
        """Refuse a bound that this codec cannot keep, with the layers around it or alone."""
        codec.bound_argument(self.max_error)
        if self.relative_error is not None and not (has_layers and codec.can_be_lossless):
            raise FwcodeError(
                f"{codec.name} cannot bound the relative error of each sample; "
                "fw can, in an array of two or more axes"
            )

    def demand(self, samples: NDArray[Any], pixels: int, not_data: Mask | None = None) -> Demand:
        """What it comes to for these samples, whose rate is counted on so many pixels."""
        if self.lossless or (self.on_grid and not self.is_lossy):
            return Exact()
        if self.max_error is not None:
            return Bound(self.max_error)
        if self.bpp is not None:
            return Bytes(byte_budget(self.bpp, pixels), self.bpp)
        if self.psnr is None:
            return Open()
        if self.peak:
            return Error(error_at(self.psnr, self.peak))
        return Error(error_at(self.psnr, peak_of_data(samples, not_data)), self.psnr)

    def arguments(self, codec: Codec, image: Any) -> dict[str, Any]:
        """The keywords of `Codec.encode`, for a codec that gets the image with no layers."""
        self.check_for(codec, has_layers=False)
        psnr = self.psnr
        if psnr and self.peak:
            psnr = Error(error_at(psnr, self.peak)).psnr_of(image)
        bound = codec.bound_argument(self.max_error)
        return {"bpp": self.bpp, "psnr": psnr, "lossless": self.lossless, **bound}


def error_at(psnr: float, peak: float) -> float:
    """The root mean square error of this PSNR."""
    return peak * 10 ** (-psnr / 20)
