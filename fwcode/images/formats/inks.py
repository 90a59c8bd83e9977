"""CMYK: its inks are kept as four bands where they can be, and are otherwise turned into RGB."""

from dataclasses import replace

import numpy as np

from fwcode.core.errors import FwcodeError, warn
from fwcode.images.formats.picture import Picture, Pixels, rounded_like, white_of
from fwcode.images.metadata.description import INKS, Metadata, usual_bands


def has_inks(metadata: Metadata) -> bool:
    return tuple(metadata.bands or ())[: len(INKS)] == INKS


def in_rgb(picture: Picture, advice: str) -> Picture:
    """sRGB in place of any inks, with a warning that ends in `advice`. Their profile is used up."""
    pixels, metadata = picture.pixels, picture.metadata
    if not (metadata.bands and has_inks(metadata)):
        return picture
    inks, extras = pixels[..., : len(INKS)], pixels[..., len(INKS) :]
    rgb = _rgb_of(inks, metadata.icc_profile)
    warn(f"its CMYK inks are turned into RGB; {advice}")
    mask = metadata.mask
    metadata = replace(
        metadata,
        icc_profile=None,
        bands=(*usual_bands(3), *metadata.bands[len(INKS) :]),
        mask=np.asarray(mask.any(axis=-1))
        if mask is not None and mask.shape == pixels.shape
        else mask,
    )
    return Picture(np.concatenate([rgb, extras], axis=-1), metadata=metadata)


def _rgb_of(inks: Pixels, profile: bytes | None) -> Pixels:
    if not (profile and profile[16:20] == b"CMYK" and inks.dtype in (np.uint8, np.uint16)):
        white = white_of(inks)
        light = white - inks.astype(np.result_type(inks.dtype, np.float32))
        return rounded_like(light[..., :3] * (light[..., 3:] / white), inks)
    import imagecodecs

    rows = np.ascontiguousarray(inks).reshape(-1, *inks.shape[-2:])
    try:
        rgb = imagecodecs.cms_transform(
            rows, profile, imagecodecs.cms_profile("srgb"), colorspace="cmyk", outcolorspace="rgb"
        )
    except imagecodecs.CmsError:
        raise FwcodeError("its CMYK profile is damaged; convert it to RGB first") from None
    return rgb.reshape(*inks.shape[:-1], 3)
