"""Turns one way of declaring a colour space into another, for a format that lacks the first."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwcode.images.metadata import exif
from fwcode.images.metadata.description import Cicp, Metadata

Values = NDArray[np.float64]
_D65, _ILLUMINANT_C = (0.3127, 0.329), (0.31, 0.316)
_P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
_SMPTE_C = (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07)
SRGB = Cicp(1, 13)
UNSPECIFIED, PQ, HLG = 2, 16, 18
PRIMARIES = {  # ITU-T H.273, table 2
    1: (*_D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    4: (*_ILLUMINANT_C, 0.67, 0.33, 0.21, 0.71, 0.14, 0.08),
    5: (*_D65, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    6: _SMPTE_C,
    7: _SMPTE_C,
    8: (*_ILLUMINANT_C, 0.681, 0.319, 0.243, 0.692, 0.145, 0.049),
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, *_P3),
    12: (*_D65, *_P3),
    22: (*_D65, 0.63, 0.34, 0.295, 0.605, 0.155, 0.077),
}
ADOBE_RGB = (*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
_ADOBE_GAMMA = 0.45471
_CURVE_POINTS = 1024
_PROFILE_DATE = slice(24, 36)
_FIXED_DATE = bytes([7, 208, 0, 1, 0, 1]) + bytes(6)  # so that one input gives one file
_NEAR = 1e-3  # chromaticities that differ by less are the same ones, rounded


def _srgb_light(signal: Values) -> Values:
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def _video_light(signal: Values) -> Values:
    return np.where(signal < 0.081, signal / 4.5, ((signal + 0.099) / 1.099) ** (1 / 0.45))


def _pq_light(signal: Values) -> Values:
    """SMPTE ST 2084, with the reference white of 203 cd/m² at 1."""
    root = signal ** (32 / 2523)
    share = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
    return share ** (8192 / 1305) * 10_000 / 203


def _hlg_light(signal: Values) -> Values:
    """ITU-R BT.2100, with the reference white of 75% at 1."""
    high = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(signal <= 0.5, signal**2 / 3, high) / 0.265


_LIGHT_OF: dict[int, Callable[[Values], Values]] = {  # H.273, table 3
    **dict.fromkeys((1, 6, 14, 15), _video_light),
    4: lambda signal: signal**2.2,
    5: lambda signal: signal**2.8,
    8: lambda signal: signal,
    13: _srgb_light,
    PQ: _pq_light,
    17: lambda signal: signal**2.6,
    HLG: _hlg_light,
}


def cicp_of(primaries: int, transfer: int) -> Cicp | None:
    """What a file's code points declare; None for sRGB, which is taken for granted."""
    cicp = Cicp(
        SRGB.primaries if primaries in (0, UNSPECIFIED) else primaries,
        SRGB.transfer if transfer in (0, UNSPECIFIED) else transfer,
    )
    return None if cicp == SRGB else cicp


def with_exif_colour(metadata: Metadata) -> Metadata:
    """Adobe RGB spelt out, if only EXIF declares it: few programs look there."""
    declared = {"icc_profile", "cicp", "srgb_intent", "gamma", "chromaticities"}
    if declared & {*metadata.present()} or not exif.declares_adobe_rgb(exif.tags_of(metadata.exif)):
        return metadata
    return replace(metadata, gamma=_ADOBE_GAMMA, chromaticities=ADOBE_RGB)


def primaries_code(chromaticities: tuple[float, ...]) -> int | None:
    near = (n for n, known in PRIMARIES.items() if np.allclose(known, chromaticities, 0, _NEAR))
    return next(near, None)


def as_profile(metadata: Metadata, *, grey: bool) -> tuple[bytes | None, bool]:
    """An ICC profile for the colour space, or None for sRGB; and whether it says all of it."""
    if cicp := metadata.cicp:
        is_known = cicp.primaries in PRIMARIES and cicp.transfer in _LIGHT_OF and cicp.full_range
        is_whole = is_known and cicp.transfer not in (PQ, HLG)
        if metadata.icc_profile or not is_known or cicp == SRGB:
            return metadata.icc_profile, is_whole
        return _profile(PRIMARIES[cicp.primaries], _LIGHT_OF[cicp.transfer], grey), is_whole
    chromaticities = metadata.chromaticities or PRIMARIES[SRGB.primaries]
    is_srgb = not metadata.gamma and primaries_code(chromaticities) == SRGB.primaries
    if metadata.icc_profile or metadata.srgb_intent is not None or is_srgb:
        return metadata.icc_profile, True
    profile = _profile(chromaticities, 1 / metadata.gamma if metadata.gamma else _srgb_light, grey)
    return profile, profile is not None


def _profile(
    chromaticities: tuple[float, ...], curve: float | Callable[[Values], Values], grey: bool
) -> bytes | None:
    """The curve is an exponent or a function. None for chromaticities that span no colours."""
    import imagecodecs

    settings: dict[str, object] = {"whitepoint": chromaticities[:2]}
    if not grey:
        settings["primaries"] = chromaticities[2:]
    if callable(curve):
        light = np.minimum(curve(np.linspace(0, 1, _CURVE_POINTS)), 1)
        settings["transferfunction"] = np.rint(light * 65535).astype(np.uint16)
    else:
        settings["gamma"] = curve
    try:
        profile = bytearray(imagecodecs.cms_profile("gray" if grey else "rgb", **settings))  # type: ignore[arg-type]
    except (imagecodecs.CmsError, ValueError, ZeroDivisionError):
        return None
    profile[_PROFILE_DATE] = _FIXED_DATE
    return bytes(profile)
