"""Tells a file's format from its content, and hands it to the right reader."""

import logging
import re
from dataclasses import replace

import numpy as np

from fwcode.core.container import MAGIC
from fwcode.core.errors import FwcodeError
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.formats import npy, pnm
from fwcode.images.formats.inks import in_rgb
from fwcode.images.formats.picture import Picture, choose_frame
from fwcode.images.layout import Layout
from fwcode.images.metadata import exif
from fwcode.images.metadata.colour_space import with_exif_colour
from fwcode.images.metadata.fitting import fitted

HEAD_BYTES = 132  # DICOM's mark ends here
_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "GIF": rb"GIF8[79]a",
    "BMP": rb"BM.{13}\0\0\0",
    "WEBP": rb"RIFF....WEBP",
    "AVIF": rb"....ftyp(....){0,8}?avi[fs]",
    "JPEG2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "JXL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "HEIF": rb"....ftyp(he[iv]|mif1|msf1)",
    "QOI": rb"qoif",
    "SUN": rb"\x59\xa6\x6a\x95",
    "PCX": rb"\x0a[\0\2\3\5]\x01",
    "NPY": rb"\x93NUMPY",
    "TGA": rb".(\0[\2\3\x0a\x0b]|\x01[\1\x09]).{13}[\1\x08\x0f\x10\x18\x20]",  # it has no magic
}
_ARRAY_SIGNATURES = {
    "DICOM": rb".{128}DICM|[\2\x08]\0[\0\5\x08]\0(UL|CS|[\4-\x20]\0\0\0)",  # or with no preamble
    "FITS": rb"SIMPLE  =",
    "NetCDF": rb"CDF[\1\2\5]",
    "NetCDF-4 or HDF5": rb"\x89HDF\r\n",
}
ARRAY_LIBRARIES = {
    "DICOM": "pydicom",
    "FITS": "astropy.io.fits",
    "NetCDF": "xarray",
    "NetCDF-4 or HDF5": "xarray or h5py",
}
"""Formats of arrays that we do not read, and the library that does."""
_OTHER_FILES = {
    re.escape(MAGIC): "it is a .fwc file already; `fwcode decode` turns it into an image",
    rb"RIFF....WAVE": "it is a sound file, not an image",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the image with `git lfs pull`",
    rb"\Z": "it is empty",
}
_LOSSY_FORMATS = ("JPEG", "WEBP", "AVIF", "HEIF", "JXL", "JPEG2000")
_COMPRESSION = 259  # the tag
_LOSSY_COMPRESSIONS = (6, 7, 33003, 33004, 33005, 34712, 34892, 34927, 50001, 50002, 52546)
"""TIFF's codes for JPEG, JPEG 2000, WebP and JPEG XL."""

# Python would print their remarks on files that they read well, such as any interlaced PNG.
for _library in ("imagecodecs", "tifffile"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def format_of(head: bytes) -> str | None:
    """The format of a file that starts with `head`, if we read it."""
    if pnm.is_pnm(head):
        return "PNM"
    kind = _first_match(_SIGNATURES, head)
    return None if kind == "TGA" and array_format_of(head) else kind


def array_format_of(head: bytes) -> str | None:
    """The format of a file that starts with `head`, if it is one of `ARRAY_LIBRARIES`."""
    return _first_match(_ARRAY_SIGNATURES, head)


def _first_match(signatures: dict[str, bytes], head: bytes) -> str | None:
    return next((kind for kind, sign in signatures.items() if re.match(sign, head, re.S)), None)


def is_lossy(data: bytes) -> bool:
    """Whether the file's format, or a TIFF file's compression, is one that is usually lossy."""
    if (kind := format_of(data[:HEAD_BYTES])) == "TIFF":
        return exif.number_in(exif.tags_of(data), _COMPRESSION) in _LOSSY_COMPRESSIONS
    if kind == "WEBP":
        return b"VP8 " in data  # the name of its lossy chunk
    return kind in _LOSSY_FORMATS


def parse(data: bytes, frame: int | None, *, whole: bool = False, exact: bool = False) -> Picture:
    """The picture in a file; if `whole`, it may be a stack, or have any number of bands.

    If `exact`, its samples are to be kept as they are stored, so inks are not turned into RGB.
    A refusal calls the file "it", for the caller to name.
    """
    head = data[:HEAD_BYTES]
    if (kind := format_of(head)) is None:
        if other := array_format_of(head):
            raise FwcodeError(
                f"it is a {other} file; read it into an array with {ARRAY_LIBRARIES[other]}, and "
                "give that to fwcode.encode or save it as .npy"
            )
        for signature, reason in _OTHER_FILES.items():
            if re.match(signature, head, re.S):
                raise FwcodeError(reason)
        raise FwcodeError(f"it is not an image in a known format (PNM, {', '.join(_SIGNATURES)})")
    try:
        picture = _read_as(kind, data, frame, whole, exact)
    except (FwcodeError, MemoryError, Warning):
        raise
    except Exception as error:  # on damaged files the libraries raise nearly every type
        detail = "its header is not valid" if "cannot identify" in str(error) else str(error)
        detail = " ".join(detail.split()) or type(error).__name__
        raise FwcodeError(f"it is a damaged or unusual {kind} file ({detail})") from error
    if not exact:
        picture = in_rgb(picture, "--lossless (exact=True) keeps them")
    pixels, metadata = picture.pixels, with_exif_colour(picture.metadata)
    if pixels.ndim < 2 or not pixels.size:
        raise FwcodeError(f"its samples have shape {pixels.shape}, not (H, W) or (H, W, C)")
    layout = Layout.of(pixels.shape, metadata.axes)
    if layout.channels > MOST_CHANNELS and not whole:
        raise FwcodeError(
            f"it has {layout.channels} channels; an image has 1 to {MOST_CHANNELS} "
            "(encode and read_stack take any number)"
        )
    if layout.image[2:] == (1,) and not (whole and kind == "NPY"):
        pixels = pixels[..., 0]
        metadata = replace(metadata, axes=metadata.axes and metadata.axes[:-1])
    pixels = np.require(pixels, pixels.dtype.newbyteorder("="), ["C", "W"])
    return Picture(pixels, metadata=fitted(metadata, pixels))


def _read_as(kind: str, data: bytes, frame: int | None, whole: bool, exact: bool) -> Picture:
    """Imports each library only for a file that needs it."""
    if kind == "PNM":
        picture = pnm.read(data, frame)
        return Picture(picture.pixels, metadata=replace(picture.metadata, axes="YXS"))
    if kind == "NPY":
        return _frame_of(npy.read(data), frame, whole)
    if kind == "TIFF":
        from fwcode.images.formats.tiff import reading

        return reading.read(data, frame, whole=whole, exact=exact)
    if kind == "JXL":
        from fwcode.images.formats import jpeg_xl

        return jpeg_xl.read(data, frame)
    from fwcode.images.formats import common_formats, heif

    if kind == "HEIF":
        return heif.read(data, frame)
    return common_formats.read_as(kind, data, frame, exact=exact)


def _frame_of(array: Picture, frame: int | None, whole: bool) -> Picture:
    if array.pixels.ndim < 2 or not array.pixels.size or (whole and frame is None):
        return array
    layout = Layout.of(array.pixels.shape)
    index = choose_frame(layout.frames, frame, "slice")
    return Picture(array.pixels.reshape(-1, *layout.image)[index])
