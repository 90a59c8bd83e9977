"""JPEG, JPEG 2000, WebP and AVIF through Pillow, whose own defaults cost up to several dB."""

import io
import threading
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from PIL import AvifImagePlugin, Image, ImageFile

from fwcode.codecs.peers.base import Knob, Peer, Pixels
from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size

Subsampling = Literal["4:4:4", "4:2:2", "4:2:0"]
_GREY_CHUNK = b"GREY\0\0\0\0"  # WebP has no grey mode; other readers skip unknown chunks
_AV1_SETTINGS, _AV1_FLAGS_AT, _MONOCHROME = b"av1C", 6, 0x10
_resizing_buffer, _limiting_threads = threading.Lock(), threading.Lock()


@dataclass(frozen=True)
class Jpeg(Peer):
    """JPEG (libjpeg-turbo), for comparisons."""

    name = "jpeg"
    file_suffix = ".jpg"
    knob = Knob("quality", worst=1, best=100, usual=75, whole=True)
    channel_counts = (1, 3)
    longest_side = 65500
    holds_icc_profile = True

    quality: int | None = None
    subsampling: Subsampling = "4:2:0"
    progressive: bool = False
    optimize: bool = True

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        options = self.options | {"quality": setting, "icc_profile": icc_profile}
        if image.ndim == 2:
            options["subsampling"] = "4:4:4"
        # Optimised files must fit Pillow's buffer whole, and its guess is too small for noise.
        with _resizing_buffer:
            usual = ImageFile.MAXBLOCK
            ImageFile.MAXBLOCK = usual + 2 * image.size + len(icc_profile or b"")
            try:
                return save_with_pillow(image, "JPEG", options)
            finally:
                ImageFile.MAXBLOCK = usual

    def read(self, data: bytes) -> Pixels:
        picture = open_header(data, "JPEG")
        return np.array(picture if picture.mode in ("L", "RGB") else picture.convert("RGB"))


@dataclass(frozen=True)
class Jpeg2000(Peer):
    """JPEG 2000 (OpenJPEG), for comparisons."""

    name = "jpeg2000"
    file_suffix = ".j2k"
    knob = Knob("ratio", worst=1e6, best=1, usual=20, proportional=True)
    # Pillow cannot write 16-bit colour, and imagecodecs takes a PSNR instead of a ratio.
    deep_colour_knob: ClassVar[Knob] = Knob("psnr", worst=1, best=110, usual=40)
    sample_types = ("uint8", "uint16")
    can_be_lossless = True

    ratio: float | None = None
    wavelet: Literal["9/7", "5/3"] = "9/7"
    colour_transform: bool = True
    container: bool = False

    def knob_for(self, image: Pixels, bpp: float | None) -> Knob:
        if _is_deep_colour(image):
            return self.deep_colour_knob
        bits = 8 * image[0, 0].nbytes
        return replace(self.knob, usual=bits / bpp) if bpp else self.knob

    def accept(self, image: Any) -> Pixels:
        image = super().accept(image)
        if self.ratio is not None and _is_deep_colour(image):
            raise FwcodeError("jpeg2000 takes no ratio for 16-bit colour; give bpp or psnr")
        return image

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        reversible = setting is None or self.wavelet == "5/3"
        mct = self.colour_transform and image.ndim == 3 and image.shape[2] >= 3
        if _is_deep_colour(image):
            import imagecodecs

            options: dict[str, Any] = {"reversible": reversible, "mct": mct, "planar": False}
            options |= {"level": setting, "codecformat": "jp2" if self.container else "j2k"}
            return bytes(imagecodecs.jpeg2k_encode(image, numthreads=1, **options))
        options = {"irreversible": not reversible, "mct": int(mct), "no_jp2": not self.container}
        if setting is not None:
            options |= {"quality_mode": "rates", "quality_layers": [setting]}
        return save_with_pillow(image, "JPEG2000", options)

    def read(self, data: bytes) -> Pixels:
        import imagecodecs

        open_header(data, "JPEG2000")  # for the pixel limit
        return imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1)


@dataclass(frozen=True)
class Webp(Peer):
    """WebP (libwebp), for comparisons."""

    name = "webp"
    file_suffix = ".webp"
    knob = Knob("quality", worst=0, best=100, usual=75)
    longest_side = 16383
    can_be_lossless = True
    holds_icc_profile = True

    quality: float | None = None
    method: int = 6

    def check_options(self) -> None:
        super().check_options()
        self.check_range("method", 0, 6)

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        options: dict[str, Any] = {"lossless": True} if setting is None else {"quality": setting}
        # `exact` keeps the colour under transparent pixels, which only a lossless file must.
        options |= {"method": self.method, "exact": setting is None, "icc_profile": icc_profile}
        data = save_with_pillow(image, "WEBP", options)
        if image.ndim == 3 and image.shape[2] >= 3:
            return data
        body = data[8:] + _GREY_CHUNK
        return b"RIFF" + len(body).to_bytes(4, "little") + body

    def read(self, data: bytes) -> Pixels:
        picture = open_header(data, "WEBP")
        if data.endswith(_GREY_CHUNK):
            return np.array(picture.convert("LA" if picture.mode == "RGBA" else "L"))
        return np.array(picture)


@dataclass(frozen=True)
class Avif(Peer):
    """AVIF (libavif with libaom), for comparisons."""

    name = "avif"
    file_suffix = ".avif"
    knob = Knob("quality", worst=0, best=100, usual=60, whole=True)
    channel_counts = (1, 3, 4)
    longest_side = 32768
    holds_icc_profile = True

    quality: int | None = None
    speed: int = 6
    subsampling: Subsampling = "4:4:4"
    tune: Literal["psnr", "ssim", "iq"] = "psnr"
    threads: int = 1

    def check_options(self) -> None:
        super().check_options()
        self.check_range("speed", 0, 10)
        self.check_range("threads", 1, 64)

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        options = {
            "quality": setting,
            "speed": self.speed,
            "subsampling": "4:0:0" if image.ndim == 2 else self.subsampling,
            # Quality 100 is libaom's lossless mode, which refuses tune=iq.
            "advanced": {"tune": "psnr" if setting == self.knob.best else self.tune},
            "max_threads": self.threads,
            "icc_profile": icc_profile,
        }
        return save_with_pillow(image, "AVIF", options)

    def read(self, data: bytes) -> Pixels:
        with _limiting_threads:  # Pillow takes every core, and has only this way to say otherwise
            usual = AvifImagePlugin.DEFAULT_MAX_THREADS
            AvifImagePlugin.DEFAULT_MAX_THREADS = self.threads
            try:
                picture = open_header(data, "AVIF")
            finally:
                AvifImagePlugin.DEFAULT_MAX_THREADS = usual
        is_grey = data[data.index(_AV1_SETTINGS) + _AV1_FLAGS_AT] & _MONOCHROME
        if is_grey and picture.mode == "RGB":  # as Pillow decodes grey before version 13
            return np.array(picture.getchannel("G"))
        return np.array(picture)


def _is_deep_colour(image: Pixels) -> bool:
    return image.ndim == 3 and image.dtype == np.uint16


def save_with_pillow(image: Pixels, kind: str, options: dict[str, Any]) -> bytes:
    _require(kind)
    out = io.BytesIO()
    Image.fromarray(image).save(out, kind, **options)
    return out.getvalue()


def open_header(data: bytes, kind: str) -> ImageFile.ImageFile:
    """Reads the header only. Unlike `Image.open`, it applies our pixel limit, not Pillow's."""
    _require(kind)
    picture = Image.OPEN[kind][0](io.BytesIO(data), "")
    check_size((picture.height, picture.width), "the file's image")
    return picture


def _require(kind: str) -> None:
    Image.init()
    if kind not in Image.SAVE:
        raise FwcodeError(f"this build of Pillow has no {kind} support; install one from PyPI")
