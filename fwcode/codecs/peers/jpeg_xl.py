"""JPEG XL through imagecodecs."""

from dataclasses import dataclass

import numpy as np

from fwcode.codecs.peers.base import Knob, Peer, Pixels
from fwcode.core.errors import DamagedFileError
from fwcode.core.limits import check_size

_CODESTREAM = b"\xff\x0a"
_SIDE_BITS = (9, 13, 18, 30)
_ASPECTS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


@dataclass(frozen=True)
class JpegXl(Peer):
    """JPEG XL (libjxl), for comparisons."""

    name = "jxl"
    file_suffix = ".jxl"
    knob = Knob("distance", worst=25, best=0.01, usual=1, proportional=True)
    sample_types = ("uint8", "uint16", "float16", "float32")
    can_be_lossless = True

    distance: float | None = None
    effort: int = 7
    threads: int = 1

    def check_options(self) -> None:
        super().check_options()
        self.check_range("effort", 1, 10)
        self.check_range("threads", 1, 64)

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        import imagecodecs

        data = imagecodecs.jpegxl_encode(
            image,
            distance=setting,
            lossless=setting is None,
            effort=self.effort,
            planar=False,
            numthreads=self.threads,
        )
        return bytes(data)

    def read(self, data: bytes) -> Pixels:
        import imagecodecs

        check_size(stated_size(data), "the file's image")
        return np.asarray(imagecodecs.jpegxl_decode(data, numthreads=self.threads))


def stated_size(data: bytes) -> tuple[int, int]:
    """Height and width from the SizeHeader of ISO/IEC 18181-1, which imagecodecs does not show."""
    start = _codestream_start(data) + len(_CODESTREAM)
    bits = int.from_bytes(data[start : start + 9], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 1 << count)
        return value

    in_eights = take(1)

    def side() -> int:
        return 8 * (1 + take(5)) if in_eights else 1 + take(_SIDE_BITS[take(2)])

    height = side()
    if aspect := take(3):
        across, down = _ASPECTS[aspect - 1]
        return height, height * across // down
    return height, side()


def _codestream_start(data: bytes) -> int:
    if data.startswith(_CODESTREAM):
        return 0
    at = 0
    while at < len(data):
        size, kind = int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
        content = at + 8
        if size == 1:
            size, content = int.from_bytes(data[content : content + 8]), content + 8
        if kind in (b"jxlc", b"jxlp"):
            return content + 4 * (kind == b"jxlp")
        at += max(size, 8)
    raise DamagedFileError("it holds no JPEG XL codestream")
