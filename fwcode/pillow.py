"""Teaches Pillow the `.fwc` format. Importing this module is all it takes.

>>> import fwcode.pillow
>>> from PIL import Image
>>> Image.fromarray(fwcode.sample_image("coffee")).save("coffee.fwc", bpp=0.5)
>>> Image.open("coffee.fwc").size
(600, 400)

`save` takes the arguments of `fwcode.encode`.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, ImageMode

import fwcode
from fwcode.core import container
from fwcode.core.errors import FwcodeError
from fwcode.core.preview import reduced_side
from fwcode.images.formats.common_formats import picture_of

__all__: list[str] = []

_FORMAT = "FWC"
_MODES = {
    ("bool", 1): "1",
    ("uint8", 1): "L",
    ("uint8", 2): "LA",
    ("uint8", 3): "RGB",
    ("uint8", 4): "RGBA",
    ("uint16", 1): "I;16",
    ("int8", 1): "I",
    ("int16", 1): "I",
    ("int32", 1): "I",
    ("float16", 1): "F",
    ("float32", 1): "F",
}
_NOT_FOR_US = ("dpi", "optimize")  # programs pass these to every format


class _UnreadableError(FwcodeError, OSError):
    """Code written for Pillow expects an OSError from a file that cannot be read."""


@contextmanager
def _as_pillow_expects() -> Iterator[None]:
    try:
        yield
    except FwcodeError as error:
        raise _UnreadableError(str(error)) from error


class _FwcFile(ImageFile.ImageFile):
    format = _FORMAT
    format_description = "fwcode fractal-wavelet image"

    def _open(self) -> None:
        assert self.fp is not None
        with _as_pillow_expects():
            header, _ = container.unpack(self.fp.read())
            self._mode = _mode_for(header)
        self._size = header.shape[1], header.shape[0]
        self.info["codec"] = header.codec
        if header.icc_profile:
            self.info["icc_profile"] = header.icc_profile
        self.tile = [ImageFile._Tile(_FORMAT, (0, 0, *self.size), 0, (1,))]

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Decode the smallest preview that is at least `size`. `thumbnail` calls this."""
        if not size or len(self.tile) != 1 or self.tile[0].args != (1,):
            return None
        width, height = self.size
        ratio = min(width // max(size[0], 1), height // max(size[1], 1))
        reduce = 1 << max(int(ratio).bit_length() - 1, 0)
        self._size = reduced_side(width, reduce), reduced_side(height, reduce)
        self.tile = [ImageFile._Tile(_FORMAT, (0, 0, *self.size), 0, (reduce,))]
        return self.mode, (0, 0, width / reduce, height / reduce)


def _mode_for(header: container.Header) -> str:
    if header.codec in ("fw-signal", "interval") or len(header.shape) not in (2, 3):
        raise FwcodeError(f"this {header.codec} file is not one image; use fwcode.decode")
    channels = math.prod(header.shape[2:])
    if (mode := _MODES.get((header.dtype.name, channels))) is None:
        raise FwcodeError(
            f"Pillow has no mode for {channels} channels of {header.dtype}; use fwcode.decode"
        )
    return mode


class _FwcDecoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: Any) -> tuple[int, int]:
        assert self.fd is not None
        with _as_pillow_expects():
            pixels = fwcode.decode(self.fd.read(), reduce=self.args[0])
        raw = np.asarray(pixels, ImageMode.getmode(self.mode).typestr).tobytes()
        self.set_as_raw(raw, "1;8" if self.mode == "1" else self.mode)
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], _: str | bytes) -> None:
    options = {key: value for key, value in image.encoderinfo.items() if key not in _NOT_FOR_US}
    pixels, profile = picture_of(image, options.pop("icc_profile", image.info.get("icc_profile")))
    if image.mode == "1" and pixels.ndim == 2:
        pixels = pixels != 0
    file.write(fwcode.encode(pixels, icc_profile=profile or None, **options))


Image.register_open(_FORMAT, _FwcFile, lambda start: start.startswith(container.MAGIC))
Image.register_decoder(_FORMAT, _FwcDecoder)
Image.register_save(_FORMAT, _save)
Image.register_extension(_FORMAT, ".fwc")
Image.register_mime(_FORMAT, "image/x-fwc")
