"""PNG and JPEG-LS, the usual yardsticks of lossless and bounded-error coding."""

import struct
from dataclasses import dataclass

import numpy as np

from fwcode.codecs.peers.base import Knob, Peer, Pixels
from fwcode.codecs.peers.formats import open_header, save_with_pillow
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.goal import byte_budget, check_target, too_small
from fwcode.core.limits import check_size

_START_OF_IMAGE, _JPEG_LS_FRAME = b"\xff\xd8", b"\xff\xf7"
_LARGEST_NEAR = {"uint8": 127, "uint16": 255}  # ITU-T T.87, C.2.3
_HEADER_ROOM = 1024


@dataclass(frozen=True)
class Png(Peer):
    """PNG (zlib), for lossless comparisons."""

    name = "png"
    file_suffix = ".png"
    sample_types = ("uint8", "uint16")
    can_be_lossless = True

    level: int = 9

    @property
    def fixed_setting(self) -> None:
        return None

    @property
    def has_one_setting(self) -> bool:
        return True

    def check_options(self) -> None:
        self.check_range("level", 0, 9)

    def search(
        self,
        image: Pixels,
        bpp: float | None,
        psnr: float | None = None,
        icc_profile: bytes | None = None,
    ) -> tuple[None, bytes]:
        """There is one file: it has any quality, and it fits a rate or it does not."""
        data = self.write_or_refuse(image, None, icc_profile)
        pixels = image.shape[0] * image.shape[1]
        if bpp is not None and len(data) > byte_budget(bpp, pixels):
            raise too_small(len(data), pixels)
        return None, data

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        if image.dtype == np.uint8:  # Pillow's files are the smaller, but it has no 16-bit colour
            options = {"compress_level": self.level, "optimize": self.level == 9}
            return save_with_pillow(image, "PNG", options)
        import imagecodecs

        return bytes(imagecodecs.png_encode(image, self.level))

    def read(self, data: bytes) -> Pixels:
        import imagecodecs

        open_header(data, "PNG")  # for the pixel limit
        return imagecodecs.png_decode(data)


@dataclass(frozen=True)
class JpegLs(Peer):
    """JPEG-LS (CharLS), for lossless and bounded-error comparisons."""

    name = "jpegls"
    file_suffix = ".jls"
    knob = Knob("near", worst=255, best=0, usual=0, whole=True)
    sample_types = ("uint8", "uint16")
    channel_counts = (1, 3, 4)
    longest_side = 65535
    can_be_lossless = True
    can_bound_error = True

    near: int | None = None

    def knob_for(self, image: Pixels, bpp: float | None) -> Knob:
        return Knob("near", _LARGEST_NEAR[image.dtype.name], best=0, usual=0, whole=True)

    def setting_for_bound(self, image: Pixels, max_error: float) -> int:
        return min(int(max_error), _LARGEST_NEAR[image.dtype.name])

    def encode(
        self,
        image: Pixels,
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        max_error: float | None = None,
        icc_profile: bytes | None = None,
    ) -> bytes:
        check_target(bpp, psnr, lossless, max_error)
        if max_error is None:
            return super().encode(
                image, bpp=bpp, psnr=psnr, lossless=lossless, icc_profile=icc_profile
            )
        if self.near is not None:
            raise FwcodeError("give jpegls either a target or near, not both")
        near = self.setting_for_bound(self.accept(image), max_error)
        return JpegLs(near).encode(image, icc_profile=icc_profile)

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        import imagecodecs

        near, largest = int(setting or 0), _LARGEST_NEAR[image.dtype.name]
        if near > largest:
            raise FwcodeError(f"jpegls takes near up to {largest} for {image.dtype}, not {near}")
        # Noise grows, and outgrows the buffer that imagecodecs would choose.
        data = bytes(imagecodecs.jpegls_encode(image, near, out=4 * image.nbytes + _HEADER_ROOM))
        # The SPIFF header before the stream is optional, and would count against the codec.
        return data[max(data.find(_START_OF_IMAGE + _JPEG_LS_FRAME, 0, _HEADER_ROOM), 0) :]

    def read(self, data: bytes) -> Pixels:
        import imagecodecs

        check_size(_stated_size(data), "the file's image")
        return imagecodecs.jpegls_decode(data)


def _stated_size(data: bytes) -> tuple[int, int]:
    """Height and width from the frame header, which may follow other marker segments."""
    at = len(_START_OF_IMAGE)
    while data[at : at + 1] == b"\xff":
        if data.startswith(_JPEG_LS_FRAME, at):
            _, _, _, height, width = struct.unpack_from(">HHBHH", data, at)
            if height and width:
                return height, width
        at += 2 + int.from_bytes(data[at + 2 : at + 4])
    raise DamagedFileError("it has no JPEG-LS frame header with a size")
