"""What the channels of an image mean, where nothing else says: grey or RGB, then perhaps alpha.

Codecs and filters go by this rule alone. `fwcode.encode` reads `Metadata.bands`, and hands over
channels that would be mistaken for alpha as the slices of a stack.
"""

from typing import Any

from numpy.typing import NDArray


def has_alpha(channels: int) -> bool:
    """Whether the last of so many channels is alpha."""
    return channels in (2, 4)


def colour_count(channels: int) -> int:
    """How many of so many channels are not alpha."""
    return channels - has_alpha(channels)


def split_alpha(samples: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Views of the colour and of the alpha, if there is any. Both keep the last axis."""
    if not has_alpha(samples.shape[-1]):
        return samples, None
    return samples[..., :-1], samples[..., -1:]
