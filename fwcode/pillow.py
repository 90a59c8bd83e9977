"""Teaches Pillow the `.fwc` format. Importing this module is all it takes.

>>> import fwcode.pillow
>>> from PIL import Image
>>> Image.fromarray(fwcode.sample_image("coffee")).save("coffee.fwc", bpp=0.5)
>>> Image.open("coffee.fwc").size
(600, 400)

`save` takes the arguments of `fwcode.encode`, and `strip`, `exif`, `xmp` and `dpi`. With `save_all`
it writes a stack.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, ImageMode, ImagePalette, ImageSequence

import fwcode
from fwcode.codecs.api import open_file
from fwcode.codecs.layers.decoder import CodedArray
from fwcode.codecs.layers.plain import INTERVAL_CODEC, SIGNAL_CODEC
from fwcode.core import container
from fwcode.core.errors import FwcodeError, warn
from fwcode.core.preview import reduced_side
from fwcode.images.channels import has_alpha
from fwcode.images.formats.common_formats import indexed_image, picture_of
from fwcode.images.formats.inks import has_inks, in_rgb
from fwcode.images.formats.picture import Picture
from fwcode.images.formats.pillow_notes import SIZE_NOTE, metadata_to_save, notes_of
from fwcode.images.formats.stacking import stacked
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.palette import Palette, colours_of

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
        if self.mode == "P":
            self._show_palette()

    def _show_palette(self) -> None:
        """Pillow expects the palette and its transparency before the pixels are loaded."""
        assert self._coded.metadata.palette
        tables = colours_of(self._coded.metadata.palette)
        sample = indexed_image(Palette(tables[self._frame % len(tables)], np.zeros((1, 1), int)))
        self.palette = ImagePalette.raw("RGB", bytes(sample.getpalette() or ()))
        self.info |= sample.info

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
            if self.mode == "P":
                self._show_palette()

    def tell(self) -> int:
        return self._frame

    def load_seek(self, position: int) -> None:
        """Having this tells Pillow's incremental parser to wait for the whole file."""

    def load(self) -> Any:
        if self.tile:
            with _as_pillow_expects():
                self.im = (self._indexed_frame() if self.mode == "P" else self._plain_frame()).im
            self.tile = []
            if self._exclusive_fp and self.fp:
                self.fp.close()
            self.fp = None
        return Image.Image.load(self)

    def _plain_frame(self) -> Image.Image:
        pixels = fwcode.decode(self._data, frame=self._frame, reduce=self._reduce)
        raw = np.asarray(pixels, ImageMode.getmode(self.mode).typestr).tobytes()
        return Image.frombytes(
            self.mode, self.size, raw, "raw", "1;8" if self.mode == "1" else self.mode
        )

    def _indexed_frame(self) -> Image.Image:
        with warnings.catch_warnings():  # about notes of the whole stack, which are not used here
            warnings.simplefilter("ignore", fwcode.FwcodeWarning)
            palette = fwcode.decode_picture(self._data, frame=self._frame).metadata.palette
        if palette is None:
            raise FwcodeError("its pixels do not match its palette")
        return indexed_image(palette)

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Decode the smallest preview that is at least `size`. `thumbnail` calls this."""
        if not size or not self.tile or self._reduce > 1 or self.mode == "P":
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
    if (
        (palette := coded.metadata.palette)
        and dtype == np.uint8
        and palette.entries.shape[-2] <= 256
    ):
        return "P"
    if has_inks(coded.metadata) and (dtype.name, channels) == ("uint8", 4):
        return "CMYK"
    if (mode := _MODES.get((dtype.name, channels))) is None:
        raise FwcodeError(
            f"Pillow has no mode for {channels} channels of {dtype}; use fwcode.decode"
        )
    if has_alpha(channels) and coded.metadata.meanings(channels)[-1] != "alpha":
        raise FwcodeError("Pillow would take its last band for alpha; use fwcode.decode")
    return mode


def _save(image: Image.Image, file: IO[bytes], _: str | bytes, *, all_frames: bool = False) -> None:
    options = dict(image.encoderinfo)
    options.pop("optimize", None)
    appended = options.pop("append_images", None) or ()
    notes = {key: options.pop(key) for key in _NOTES if key in options}
    metadata = options.pop("metadata", None) or metadata_to_save(image, notes)
    metadata = metadata.stripped() if options.pop("strip", False) else metadata
    picture = _stack_of([image, *appended], metadata) if all_frames else _page_of(image, metadata)
    if not options.get("lossless") and options.get("max_error") is None:
        picture = in_rgb(picture, "lossless=True keeps them")
    file.write(fwcode.encode(picture, **options))


def _page_of(image: Image.Image, metadata: Metadata) -> Picture:
    picture = picture_of(image, metadata)
    if image.mode == "1" and picture.pixels.ndim == 2:
        return Picture(picture.pixels != 0, metadata=picture.metadata)
    if picture.metadata.palette and metadata.nodata is not None:  # which is then an index
        palette = replace(picture.metadata.palette, nodata=metadata.nodata)
        return Picture(
            picture.pixels, metadata=replace(picture.metadata, palette=palette, nodata=None)
        )
    return picture


def _stack_of(images: list[Image.Image], metadata: Metadata) -> Picture:
    """Every frame of every image, with the first one's metadata."""
    pages = []
    for image in images:
        shown = image.tell()
        pages += [_page_of(frame, metadata) for frame in ImageSequence.Iterator(image)]
        image.seek(shown)
    first = pages[0]
    if len(pages) == 1:
        return first
    if len({(page.pixels.dtype, page.pixels.shape[2:], page.metadata.bands) for page in pages}) > 1:
        raise FwcodeError("the frames of a stack must have one mode; convert them first")
    if "duration" in images[0].info:
        warn("a stack cannot keep the timing of an animation")
    axes = "IYXS"[: 1 + first.pixels.ndim]
    return stacked(pages, (len(pages),), replace(first.metadata, axes=axes))


Image.register_open(_FORMAT, _FwcFile, lambda start: start.startswith(container.MAGIC))
Image.register_save(_FORMAT, _save)
Image.register_save_all(_FORMAT, partial(_save, all_frames=True))
Image.register_extension(_FORMAT, ".fwc")
Image.register_mime(_FORMAT, "image/x-fwc")
