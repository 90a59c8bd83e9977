"""What counts as a signal, and as a sound."""

import numbers
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.samples import check_samples

MOST_CHANNELS = 1024
LARGEST_FIELD = 0xFFFFFFFF
SUBFORMAT_BYTES = 16
DEPTHS = {"uint8": (8,), "int16": (16,), "int32": (24, 32), "float32": (32,), "float64": (64,)}
"""The bits that a sample of each type can take in a file."""


def check_signal(signal: Any) -> NDArray[Any]:
    """`signal` as an array of shape (samples,) or (samples, channels)."""
    array = check_samples(signal, "signal")
    if array.ndim not in (1, 2):
        raise FwcodeError(
            f"a signal has shape (samples,) or (samples, channels), not {array.shape}"
        )
    if array.size // len(array) > MOST_CHANNELS:
        raise FwcodeError(
            f"a signal has at most {MOST_CHANNELS} channels, not {array.shape[1]}; "
            "if the channels come first, transpose it"
        )
    return array


@dataclass(frozen=True, eq=False)
class Sound:
    """What a WAV file holds."""

    samples: NDArray[Any]
    """(frames,) or (frames, channels), of uint8, int16, int32, float32 or float64."""
    sample_rate: int
    bits: int = 0
    """By default the width of the type. 24-bit samples fill the top three bytes of an int32."""
    channel_mask: int = 0
    """Which loudspeakers the channels are for, as in the file; 0 if it does not say."""
    valid_bits: int = 0
    """How many of the top bits carry sound, such as 20 of 24; 0 if all do."""
    subformat: bytes = b""
    """The file's GUID, where it says more than PCM or float: Ambisonic B-format, for one."""
    chunks: tuple[tuple[bytes, bytes], ...] = ()
    """The name and content of the file's other chunks: tags, cue points, loops and so on."""

    def __post_init__(self) -> None:
        samples = check_signal(self.samples)
        if not (depths := DEPTHS.get(samples.dtype.name)):
            raise FwcodeError(
                f"a sound has samples of uint8, int16, int32, float32 or float64, "
                f"not {samples.dtype}; convert them first"
            )
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "bits", self.bits or depths[-1])
        if self.bits not in depths:
            choices = " or ".join(map(str, depths))
            raise FwcodeError(f"{samples.dtype} samples have {choices} bits, not {self.bits!r}")
        if self.bits == 24 and (samples & 0xFF).any():
            raise FwcodeError("24-bit samples fill the top of an int32; multiply them by 256")
        for name, least in (
            ("sample_rate", 1),
            ("bits", 8),
            ("channel_mask", 0),
            ("valid_bits", 0),
        ):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Integral) and least <= int(value) <= LARGEST_FIELD):
                raise FwcodeError(
                    f"{name} must be a whole number from {least} to 2**32 - 1, not {value!r}"
                )
            object.__setattr__(self, name, int(value))
        if self.valid_bits > self.bits:
            raise FwcodeError(f"{self.valid_bits} valid bits do not fit in {self.bits}")
        if len(self.subformat) not in (0, SUBFORMAT_BYTES):
            raise FwcodeError(f"a subformat has {SUBFORMAT_BYTES} bytes")
        if any(len(name) != 4 or name in (b"fmt ", b"fact", b"data") for name, _ in self.chunks):
            raise FwcodeError("a chunk's name has four bytes, and is none of fmt, fact and data")

    @property
    def channels(self) -> int:
        """How many there are."""
        return self.samples.size // len(self.samples)
