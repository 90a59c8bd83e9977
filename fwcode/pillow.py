"""Teaches Pillow the `.fwc` format. Importing this module is all it takes.

>>> import fwcode.pillow
>>> from PIL import Image
>>> Image.fromarray(fwcode.sample_image("coffee")).save("coffee.fwc", bpp=0.5)
>>> Image.open("coffee.fwc").size
(600, 400)

`save` takes the arguments of `fwcode.encode`, and `strip`, `exif`, `xmp` and `dpi`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, ImageMode

import fwcode
from fwcode.codecs.api import open_file
from fwcode.codecs.layers.decoder import CodedArray
from fwcode.codecs.layers.plain import INTERVAL_CODEC, SIGNAL_CODEC
from fwcode.core import container
from fwcode.core.errors import FwcodeError
from fwcode.core.preview import reduced_side
from fwcode.images.channels import has_alpha
from fwcode.images.formats.common_formats import picture_of
from fwcode.images.formats.pillow_notes import SIZE_NOTE, metadata_to_save, notes_of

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
_NOTES = ("icc_profile", "exif", "xmp", "dpi", "comment")  # programs pass these to every format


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
            self._data = self.fp.read()
            self._coded = _one_image_or_stack(self._data)
            self._mode = _mode_for(self._coded)
            self.info = notes_of(self._coded.metadata, self.mode) | {
                "codec": self._coded.header.codec
            }
        self.n_frames = self._coded.layout.frames
        self.is_animated = self.n_frames > 1
        self._prepare(frame=0, reduce=1)
        self.info[SIZE_NOTE] = self.size

    def _prepare(self, frame: int, reduce: int) -> None:
        self._frame, self._reduce = frame, reduce
        sizes = self._coded.metadata.page_sizes
        height, width = sizes[frame] if sizes else self._coded.layout.image[:2]
        self._size = reduced_side(width, reduce), reduced_side(height, reduce)
        self._im = None
        self.tile = [ImageFile._Tile(_FORMAT, (0, 0, *self.size))]

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._prepare(frame, self._reduce)

    def tell(self) -> int:
        return self._frame

    def load_seek(self, position: int) -> None:
        """Having this tells Pillow's incremental parser to wait for the whole file."""

    def load(self) -> Any:
        if self.tile:
            with _as_pillow_expects():
                pixels = fwcode.decode(self._data, frame=self._frame, reduce=self._reduce)
            raw = np.asarray(pixels, ImageMode.getmode(self.mode).typestr).tobytes()
            layout = "1;8" if self.mode == "1" else self.mode
            self.im = Image.frombytes(self.mode, self.size, raw, "raw", layout).im
            self.tile = []
            if self._exclusive_fp and self.fp:
                self.fp.close()
            self.fp = None
        return Image.Image.load(self)

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Decode the smallest preview that is at least `size`. `thumbnail` calls this."""
        if not size or not self.tile or self._reduce > 1:
            return None
        width, height = self.size
        ratio = min(width // max(size[0], 1), height // max(size[1], 1))
        reduce = 1 << max(int(ratio).bit_length() - 1, 0)
        self._prepare(self._frame, reduce)
        return self.mode, (0, 0, width / reduce, height / reduce)


def _one_image_or_stack(data: bytes) -> CodedArray:
    coded = open_file(data)
    if coded.header.codec in (SIGNAL_CODEC, INTERVAL_CODEC):
        raise FwcodeError(f"this {coded.header.codec} file is not one image; use fwcode.decode")
    return coded


def _mode_for(coded: CodedArray) -> str:
    channels, dtype = coded.layout.channels, coded.header.dtype
    if (mode := _MODES.get((dtype.name, channels))) is None:
        raise FwcodeError(
            f"Pillow has no mode for {channels} channels of {dtype}; use fwcode.decode"
        )
    if has_alpha(channels) and coded.metadata.meanings(channels)[-1] != "alpha":
        raise FwcodeError("Pillow would take its last band for alpha; use fwcode.decode")
    return mode


def _save(image: Image.Image, file: IO[bytes], _: str | bytes) -> None:
    options = dict(image.encoderinfo)
    options.pop("optimize", None)
    notes = {key: options.pop(key) for key in _NOTES if key in options}
    metadata = options.pop("metadata", None) or metadata_to_save(image, notes)
    metadata = metadata.stripped() if options.pop("strip", False) else metadata
    pixels, profile = picture_of(image, metadata.icc_profile)
    if image.mode == "1" and pixels.ndim == 2:
        pixels = pixels != 0
    file.write(fwcode.encode(pixels, metadata=replace(metadata, icc_profile=profile), **options))


Image.register_open(_FORMAT, _FwcFile, lambda start: start.startswith(container.MAGIC))
Image.register_save(_FORMAT, _save)
Image.register_extension(_FORMAT, ".fwc")
Image.register_mime(_FORMAT, "image/x-fwc")
