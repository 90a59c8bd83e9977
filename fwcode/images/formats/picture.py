"""What every reader returns, and the steps that bring a file's samples to that form."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError

Pixels = NDArray[Any]


class Picture(NamedTuple):
    """Upright grey or RGB pixels, with straight alpha if any, and the profile that fits them."""

    pixels: Pixels
    icc_profile: bytes | None = None


def choose_frame(count: int, frame: int | None, unit: str = "frame") -> int:
    if frame is None and count > 1:
        raise FwcodeError(
            f"it has {count} {unit}s; choose one with --frame (frame=), from 0 to {count - 1}"
        )
    if frame is not None and frame >= count:
        choices = f"--frame goes from 0 to {count - 1}" if count > 1 else "leave out --frame"
        raise FwcodeError(f"it has no {unit} {frame}; {choices}")
    return frame or 0


def full_scale(samples: Pixels, white: int) -> Pixels:
    """Stretch 0..white over the smallest unsigned type that holds it. No two levels merge."""
    dtype = np.min_scalar_type(white)
    top = np.iinfo(dtype).max
    if white == top:
        return samples.astype(dtype, copy=False)
    if dtype.itemsize > 2:
        return np.rint(samples * (top / white)).astype(dtype)
    levels = (np.arange(white + 1, dtype=np.int64) * top + white // 2) // white
    return levels.astype(dtype)[samples.view(np.uint8) if samples.dtype == bool else samples]


def white_of(samples: Pixels) -> float:
    return 1.0 if samples.dtype.kind == "f" else float(np.iinfo(samples.dtype).max)


def rounded_like(values: Pixels, samples: Pixels) -> Pixels:
    if samples.dtype.kind != "f":
        values = np.clip(np.rint(values), 0, white_of(samples))
    return values.astype(samples.dtype)


def upright(pixels: Pixels, orientation: object) -> Pixels:
    """Apply an EXIF or TIFF orientation. Viewers ignore values outside 1 to 8, and so do we."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels


def from_cmyk(samples: Pixels, profile: bytes | None) -> Picture:
    """sRGB from inks, and alpha if it follows them. The profile is used up."""
    inks, alpha = samples[..., :4], samples[..., 4:]
    if profile and profile[16:20] == b"CMYK" and inks.dtype in (np.uint8, np.uint16):
        import imagecodecs

        try:
            rgb = imagecodecs.cms_transform(
                np.ascontiguousarray(inks),
                profile,
                imagecodecs.cms_profile("srgb"),
                colorspace="cmyk",
                outcolorspace="rgb",
            )
        except imagecodecs.CmsError:
            raise FwcodeError("its CMYK profile is damaged; convert it to RGB first") from None
    else:
        white = white_of(inks)
        light = white - inks.astype(np.result_type(inks.dtype, np.float32))
        rgb = rounded_like(light[..., :3] * (light[..., 3:] / white), inks)
    return Picture(np.dstack([rgb, alpha]))
