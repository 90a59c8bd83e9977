"""What every reader returns, and the steps that bring a file's samples to that form."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError, listed, warn
from fwcode.images.metadata.description import Metadata

Pixels = NDArray[Any]
LARGEST_NOTE = 1 << 26
"""The bytes that a profile, or a text in a file, may inflate to."""


class _Pair(NamedTuple):
    pixels: Pixels
    icc_profile: bytes | None = None


class Picture(_Pair):
    """Pixels and their description. It unpacks as the pair (pixels, icc_profile).

    `encode` and `write_image` take a picture in place of an array, and then keep its `metadata`.

    Parameters
    ----------
    pixels : array
        An upright image with straight alpha, or a stack of them.
    icc_profile : bytes, optional
        By default that of the metadata.
    metadata : Metadata, optional
    """

    _metadata = Metadata()

    def __new__(
        cls, pixels: Pixels, icc_profile: bytes | None = None, metadata: Metadata | None = None
    ) -> Self:
        metadata = metadata or Metadata()
        picture = super().__new__(cls, pixels, icc_profile or metadata.icc_profile)
        picture._metadata = metadata
        return picture

    @property
    def metadata(self) -> Metadata:
        """All that is known about the pixels, the profile included."""
        return replace(self._metadata, icc_profile=self.icc_profile)

    def _repr_html_(self) -> str | None:
        """For a notebook. A stack is shown by its middle frame, and a signal as plain text."""
        from fwcode.core.display import gallery, on_screen
        from fwcode.images.layout import Layout

        if (pixels := np.asanyarray(self.pixels)).ndim < 2 or not pixels.size:
            return None
        if self.metadata.mask is not None:
            pixels = np.ma.masked_array(pixels, self.metadata.mask)
        frames = Layout.of(pixels.shape, self.metadata.axes).as_frames(pixels)
        caption = f"frame {len(frames) // 2} of {len(frames)}" if len(frames) > 1 else ""
        title = f"Picture of shape {pixels.shape}, {pixels.dtype}"
        return gallery(title, {caption: on_screen(frames[len(frames) // 2])})


def picture_from(image: Any, icc_profile: bytes | None, metadata: Metadata | None) -> Picture:
    """What a caller means by an array, a masked array or a picture, and these two arguments."""
    if not isinstance(metadata, Metadata | None):
        raise FwcodeError(f"metadata must be a fwcode.Metadata, not {type(metadata).__name__}")
    if isinstance(image, Picture):
        image, metadata = image.pixels, metadata or image.metadata
    metadata = metadata or Metadata()
    if icc_profile is not None:
        metadata = replace(metadata, icc_profile=icc_profile)
    if np.ma.is_masked(image):
        image, metadata = image.data, replace(metadata, mask=np.ma.getmaskarray(image))
    return Picture(image, metadata=metadata)


def warn_left_out(parts: list[str]) -> None:
    """One warning for all that a reader passed over."""
    if parts:
        warn(f"its {listed(parts)} cannot be kept")


def text_of(data: bytes) -> str:
    """Text whose encoding is not certain."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def as_stored(pixels: Pixels) -> Pixels:
    """(H, W, C) pixels as libraries take them: contiguous, and with no axis for one channel."""
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)


def choose_frame(count: int, frame: int | None, unit: str = "frame") -> int:
    if frame is None and count > 1:
        raise FwcodeError(
            f"it has {count} {unit}s; choose one with --frame (frame=), from 0 to {count - 1}"
        )
    if frame is not None and frame >= count:
        choices = f"--frame goes from 0 to {count - 1}" if count > 1 else "leave out --frame"
        raise FwcodeError(f"it has no {unit} {frame}; {choices}")
    return frame or 0


def white_of(samples: Pixels) -> float:
    return 1.0 if samples.dtype.kind == "f" else float(np.iinfo(samples.dtype).max)


def rounded_like(values: Pixels, samples: Pixels) -> Pixels:
    if samples.dtype.kind != "f":
        values = np.clip(np.rint(values), 0, white_of(samples))
    return values.astype(samples.dtype)


def straight(samples: Pixels, colours: int) -> Pixels:
    """Undo, in place, the multiplying of the first channels by the alpha that follows them."""
    alpha = samples[..., colours : colours + 1] / white_of(samples)
    colour = samples[..., :colours] / np.where(alpha > 0, alpha, 1)
    samples[..., :colours] = rounded_like(colour, samples)
    return samples
