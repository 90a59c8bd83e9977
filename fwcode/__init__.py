"""Wavelet-domain fractal image coding.

Start with `encode` and `decode`, and with `read_image` and `write_image` for files. `info`
describes a compressed file, `inspect` looks inside it, and `compare` measures codecs against each
other. To add a codec, subclass `PlaneCodec` or `Codec`. Bad input raises `FwcodeError`.

>>> import fwcode
>>> image = fwcode.sample_image("camera")
>>> data = fwcode.encode(image, bpp=0.5)
>>> fwcode.decode(data).shape
(512, 512)
"""

import importlib
from typing import TYPE_CHECKING, Any

from fwcode.core.lazy import load_name

__version__ = "1.2.0"

# Names load on first use, so that `fwcode --help` does not wait for NumPy and Numba.
_HOMES = {
    "Codec": "core.codec",
    "FwcodeError": "core.errors",
    "FwcodeWarning": "core.errors",
    "Goal": "core.goal",
    "Metadata": "images.metadata.description",
    "Palette": "images.metadata.palette",
    "Picture": "images.formats.picture",
    "PlaneCodec": "codecs.planes",
    "Quadtree": "wavelets.quadtree",
    "codec_names": "codecs.registry",
    "decode": "codecs.api",
    "decode_picture": "codecs.api",
    "encode": "codecs.api",
    "fit_model": "codecs.fw.fitting.tuning",
    "get_codec": "codecs.registry",
    "info": "codecs.api",
    "inspect": "inspection.api",
    "psnr": "images.psnr",
    "read_image": "images.files",
    "read_picture": "images.files",
    "read_stack": "images.files",
    "register_codec": "codecs.registry",
    "sample_image": "images.samples",
    "set_pixel_limit": "core.limits",
    "truncate": "codecs.api",
    "write_image": "images.files",
}

__all__ = [
    "Codec",
    "FwcodeError",
    "FwcodeWarning",
    "Goal",
    "Metadata",
    "Palette",
    "Picture",
    "PlaneCodec",
    "Quadtree",
    "codec_names",
    "compare",
    "decode",
    "decode_picture",
    "encode",
    "fit_model",
    "get_codec",
    "info",
    "inspect",
    "psnr",
    "read_image",
    "read_picture",
    "read_stack",
    "register_codec",
    "sample_image",
    "set_pixel_limit",
    "truncate",
    "write_image",
]

if TYPE_CHECKING:
    from fwcode.codecs.api import decode, decode_picture, encode, info, truncate
    from fwcode.codecs.fw.fitting.tuning import fit_model
    from fwcode.codecs.planes import PlaneCodec
    from fwcode.codecs.registry import codec_names, get_codec, register_codec
    from fwcode.core.codec import Codec
    from fwcode.core.errors import FwcodeError, FwcodeWarning
    from fwcode.core.goal import Goal
    from fwcode.core.limits import set_pixel_limit
    from fwcode.images.files import read_image, read_picture, read_stack, write_image
    from fwcode.images.formats.picture import Picture
    from fwcode.images.metadata.description import Metadata
    from fwcode.images.metadata.palette import Palette
    from fwcode.images.psnr import psnr
    from fwcode.images.samples import sample_image
    from fwcode.wavelets.quadtree import Quadtree

    compare: Any
    inspect: Any


def __getattr__(name: str) -> Any:
    if name == "compare":  # a callable package
        return importlib.import_module("fwcode.compare")
    return load_name(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
