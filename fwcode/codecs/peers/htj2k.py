"""High-throughput JPEG 2000 (ISO/IEC 15444-15) through imagecodecs."""

import struct
from dataclasses import dataclass

import numpy as np

from fwcode.codecs.peers.base import Knob, Peer, Pixels
from fwcode.codecs.peers.formats import open_header
from fwcode.core.errors import DamagedFileError

_CODESTREAM = b"\xff\x4f\xff\x51"  # the markers SOC and SIZ
_COMPONENT_COUNT_AT, _COMPONENTS_AT, _COMPONENT_BYTES = 40, 42, 3
_CODING_STYLE, _TRANSFORM_AT = b"\xff\x52", 13
_IRREVERSIBLE = 0
_EXTRA_BITS = 7


@dataclass(frozen=True)
class Htj2k(Peer):
    """High-throughput JPEG 2000 (OpenJPH), for comparisons of speed."""

    name = "htj2k"
    file_suffix = ".j2c"
    knob = Knob("step", worst=1, best=2e-5, usual=0.01, proportional=True)
    sample_types = ("uint8", "uint16")
    can_be_lossless = True

    step: float | None = None

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        import imagecodecs

        is_colour = image.ndim == 3 and image.shape[2] >= 3
        data = imagecodecs.htj2k_encode(
            image, setting, reversible=setting is None, rgb=is_colour, planar=False
        )
        return bytes(data)

    def read(self, data: bytes) -> Pixels:
        import imagecodecs

        if not data.startswith(_CODESTREAM):
            raise DamagedFileError("it is not a JPEG 2000 codestream")
        open_header(data, "JPEG2000")  # for the pixel limit
        (components,) = struct.unpack_from(">H", data, _COMPONENT_COUNT_AT)
        end = _COMPONENTS_AT + _COMPONENT_BYTES * components
        if data[data.index(_CODING_STYLE, end) + _TRANSFORM_AT] != _IRREVERSIBLE:
            return imagecodecs.htj2k_decode(data, planar=False)
        # The decoder rounds the brightest samples up to 2**depth, which wraps to black. Steps are
        # relative to the range, so we claim a greater depth, and do the rounding ourselves.
        depth, deeper = data[_COMPONENTS_AT] + 1, bytearray(data)
        deeper[_COMPONENTS_AT:end:_COMPONENT_BYTES] = [depth + _EXTRA_BITS - 1] * components
        samples = imagecodecs.htj2k_decode(deeper, planar=False)
        samples += 1 << (_EXTRA_BITS - 1)
        samples >>= _EXTRA_BITS
        brightest = (1 << depth) - 1
        return samples.clip(0, brightest, out=samples).astype(np.min_scalar_type(brightest))
