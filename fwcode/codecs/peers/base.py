"""What reference codecs share: one quality setting, searched to meet a target."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.core.codec import Codec, Enhance
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.goal import Goal, byte_budget, check_target
from fwcode.images.arrays import check_image
from fwcode.images.channels import has_alpha
from fwcode.images.layout import Layout
from fwcode.images.psnr import psnr as measure_psnr

Pixels = NDArray[Any]
_LAYOUTS = {1: "grey", 2: "grey with alpha", 3: "RGB", 4: "RGBA"}
_SIZE_SPAN = 4.5  # log of the ratio of a typical codec's largest file to its smallest


@dataclass(frozen=True)
class Knob:
    """A quality setting, and its translation to the coarseness that `Goal.search` varies."""

    name: str
    worst: float
    best: float
    usual: float
    whole: bool = False
    proportional: bool = False
    """Whether size follows the setting's ratios, as with a step, rather than its differences."""

    def coarseness(self, setting: float) -> float:
        if self.proportional:
            return setting if self.worst > self.best else 1 / setting
        return math.exp(_SIZE_SPAN * (self.best - setting) / (self.best - self.worst))

    def setting(self, coarseness: float) -> float:
        if self.proportional:
            value = self.coarseness(coarseness)  # its own inverse
        else:
            value = self.best - (self.best - self.worst) * math.log(coarseness) / _SIZE_SPAN
        low, high = sorted((self.worst, self.best))
        return min(max(round(value) if self.whole else float(f"{value:.4g}"), low), high)


@dataclass(frozen=True)
class Peer(Codec):
    """A codec with no rate control of ours. Its knob is an option, or is found from a target."""

    knob: ClassVar[Knob]
    file_suffix: ClassVar[str] = ".bin"
    sample_types: ClassVar[tuple[str, ...]] = ("uint8",)
    channel_counts: ClassVar[tuple[int, ...]] = (1, 2, 3, 4)
    longest_side: ClassVar[int] = 2**30
    holds_icc_profile: ClassVar[bool] = False

    @abstractmethod
    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        """One run of the encoder on an accepted image; a setting of None means lossless."""

    @abstractmethod
    def read(self, data: bytes) -> Pixels:
        """One run of the decoder."""

    @property
    def fixed_setting(self) -> float | None:
        """The knob's value, if the options give one."""
        return getattr(self, self.knob.name)

    @property
    def has_one_setting(self) -> bool:
        """Whether it has just one file to offer for an image, whatever the target."""
        return self.fixed_setting is not None

    def knob_for(self, image: Pixels, bpp: float | None) -> Knob:
        """The setting to search, with a range and a start that suit this image and rate."""
        return self.knob

    def setting_for_bound(self, image: Pixels, max_error: float) -> float | None:
        """The setting at which no sample is off by more; most codecs have only None, lossless."""
        return None

    def for_mean_error(self) -> Self:
        """The codec in its best mode for a rate or a PSNR, where no bound has to hold."""
        return self

    def check_options(self) -> None:
        if self.fixed_setting is not None:
            self.check_range(self.knob.name, *sorted((self.knob.worst, self.knob.best)))

    def check_range(self, option: str, low: float, high: float) -> None:
        """Refuse an option whose value lies outside these ends."""
        if not low <= (value := getattr(self, option)) <= high:
            raise FwcodeError(
                f"option {option} of {self.name} must be from {low:g} to {high:g}, not {value}"
            )

    def accept(self, image: Any) -> Pixels:
        """The image as `write` takes it, or a refusal of what the format cannot hold."""
        array = np.atleast_3d(check_image(image))
        height, width, channels = array.shape
        if array.dtype.name not in self.sample_types:
            raise FwcodeError(
                f"{self.name} takes samples of type {' or '.join(self.sample_types)}, "
                f"not {array.dtype}; convert the image, or use fw"
            )
        if channels not in self.channel_counts:
            layouts = " or ".join(_LAYOUTS[count] for count in self.channel_counts)
            raise FwcodeError(
                f"{self.name} takes {layouts} images, not {_LAYOUTS[channels]}; "
                "convert the image, or use fw"
            )
        if max(height, width) > self.longest_side:
            raise FwcodeError(
                f"{self.name} holds at most {self.longest_side} pixels a side, "
                f"not {max(height, width)}; split the image, or use fw"
            )
        return np.ascontiguousarray(array[..., 0] if channels == 1 else array)

    def encode(
        self,
        image: Pixels,
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        icc_profile: bytes | None = None,
    ) -> bytes:
        check_target(bpp, psnr, lossless)
        if lossless and not self.can_be_lossless:
            raise FwcodeError(f"{self.name} has no lossless mode; fw has one")
        if self.fixed_setting is not None and (bpp or psnr or lossless):
            raise FwcodeError(f"give {self.name} either a target or {self.knob.name}, not both")
        if not isinstance(icc_profile, bytes | None):
            raise FwcodeError(f"icc_profile must be bytes, not {type(icc_profile).__name__}")
        if icc_profile and not self.holds_icc_profile:
            raise FwcodeError(f"{self.name} cannot store an ICC profile; leave it out, or use fw")
        image = self.accept(image)
        if lossless:
            return self.write_or_refuse(image, None, icc_profile)
        return self.search(image, bpp, psnr, icc_profile)[1]

    def search(
        self,
        image: Pixels,
        bpp: float | None,
        psnr: float | None = None,
        icc_profile: bytes | None = None,
    ) -> tuple[float | None, bytes]:
        """The setting that meets the target on an accepted image, and its file."""
        if (fixed := self.fixed_setting) is not None:
            return fixed, self.write_or_refuse(image, fixed, icc_profile)
        knob, pixels = self.knob_for(image, bpp), Layout.of(image.shape).pixels
        files: dict[float, bytes] = {}
        scores: dict[bytes, float] = {}

        def encode_at(coarseness: float) -> bytes:
            if (setting := knob.setting(coarseness)) not in files:
                files[setting] = self.write_or_refuse(image, setting, icc_profile)
            return files[setting]

        def measure(data: bytes) -> float:
            if data not in scores:
                scores[data] = measure_psnr(image, restore_layout(self.decode(data), image))
            return scores[data]

        budget = None if bpp is None else byte_budget(bpp, pixels)
        goal = Goal(budget, psnr, measure, file_size=int, pixels=pixels)
        data = goal.search(encode_at, *map(knob.coarseness, (knob.usual, knob.best, knob.worst)))
        return next(setting for setting in files if files[setting] is data), data

    def decode(
        self, data: bytes, *, zoom: int = 1, enhance: Enhance = False, partial: bool = False
    ) -> Pixels:
        self.check_request(zoom, enhance, partial)
        if not isinstance(data, bytes | bytearray | memoryview):
            raise FwcodeError(f"expected the bytes of a file, not {type(data).__name__}")
        try:
            return self.read(bytes(data))
        except FwcodeError:
            raise
        except Exception as error:  # each library has its own kinds
            raise DamagedFileError(f"{self.name} cannot read it ({error})") from error

    def write_or_refuse(
        self, image: Pixels, setting: float | None, icc_profile: bytes | None
    ) -> bytes:
        """As `write`, with a library's errors turned into refusals."""
        try:
            return self.write(image, setting, icc_profile)
        except FwcodeError:
            raise
        except (OSError, RuntimeError, ValueError) as error:
            raise FwcodeError(f"{self.name} cannot encode this image: {error}") from error


def restore_layout(decoded: Pixels, original: Pixels) -> Pixels:
    """Undo what native formats do unasked: drop a channel axis of 1, or alpha that is opaque."""
    if decoded.shape[:2] != original.shape[:2] or decoded.ndim > 3:
        return decoded
    planes, wanted = np.atleast_3d(decoded), np.atleast_3d(original).shape[2]
    if has_alpha(wanted) and planes.shape[2] == wanted - 1 and decoded.dtype == np.uint8:
        planes = np.dstack([planes, np.full(planes.shape[:2], 255, np.uint8)])
    return planes.reshape(original.shape) if planes.shape[2] == wanted else decoded
