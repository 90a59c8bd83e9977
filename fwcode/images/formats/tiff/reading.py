"""Finds the frames of a TIFF file: its pages, or the slices that ImageJ puts behind one page."""

import io
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import tifffile

from fwcode.core.errors import FwcodeError, warn
from fwcode.images.formats.picture import Picture, Pixels, choose_frame, warn_left_out
from fwcode.images.formats.stacking import padded, stacked
from fwcode.images.formats.tiff import ome, samples, segments, tags
from fwcode.images.layout import check_stack
from fwcode.images.metadata.changes import of_one_frame, turned, upright
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.directories import Directories

_MASK_PAGES = "mask, which does not match its image,"
_OPTIONS: dict[str, Any] = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}
"""One file only. Micro-Manager's own index is not checked; its OME or ImageJ notes say the same."""


def read(data: bytes, frame: int | None, *, whole: bool, exact: bool) -> Picture:
    """One frame; or, if `whole` and none is asked for, all of them as a stack."""
    Directories(data).check_chain()
    with tifffile.TiffFile(io.BytesIO(data), **_OPTIONS) as file:
        frames = _Frames(file, data, exact)
        if whole and frame is None and (frames.count > 1 or frames.stated_layout):
            return frames.stack()
        if frame is None and len(frames.pages) == 1 < frames.count:
            warn(f"only the first of its {frames.count} slices is read; read_stack reads all")
            frame = 0
        return frames.one(choose_frame(frames.count, frame, "page"), is_to_be_kept=whole)


@dataclass(frozen=True)
class _Frames:
    file: Any
    data: bytes
    exact: bool

    @cached_property
    def _every_page(self) -> list[Any]:
        if not (pages := [page.aspage() for page in self.file.pages]):
            raise ValueError("it has no pages")
        return pages

    @cached_property
    def _full_size_pages(self) -> list[Any]:
        return [page for page in self._every_page if not page.is_reduced]

    @cached_property
    def pages(self) -> list[Any]:
        if not (images := [page for page in self._full_size_pages if not page.is_mask]):
            raise FwcodeError("its pages are only previews, as in a raw photo; export it first")
        return images

    @cached_property
    def _masks(self) -> list[Any]:
        return [page for page in self._full_size_pages if page.is_mask]

    @cached_property
    def _ome_declares_more(self) -> bool:
        pages = self._every_page
        description = self.file.ome_metadata
        largest = max(page.size for page in pages)
        return bool(description) and ome.declares_more(description, len(pages), largest)

    @cached_property
    def _series(self) -> Any:
        """What tifffile makes of the file's conventions, if it is about all the pages in order."""
        if self._ome_declares_more:
            self.file.is_ome = False
        try:
            every = self.file.series
        except Exception:  # notes that it cannot follow do not harm the pages
            return None
        series = next((s for s in every if s.keyframe.offset == self.pages[0].offset), None)
        if series is None or len(self.pages) == 1:
            return series
        offsets = [page and page.offset for page in series.pages]
        return series if offsets == [page.offset for page in self.pages] else None

    @cached_property
    def count(self) -> int:
        first = self.pages[0]
        if len(self.pages) > 1 and any(page.imagedepth > 1 for page in self.pages):
            raise FwcodeError("it has several volumes; save their slices as pages")
        count = len(self.pages) * first.imagedepth
        if count == 1 and self._series and self._series.is_truncated:
            count = self._series.size // first.size
        return count

    def _lacks_stated_images(self) -> bool:
        """Whether its description is that of a longer stack: cut short, or copied from it."""
        first = self.pages[0]
        if self._ome_declares_more:
            return not ome.names_other_files(first.description)
        stated = self.file.imagej_metadata.get("images", 1) if first.is_imagej else 1
        return isinstance(stated, int) and self.count < stated != self.count * first.samplesperpixel

    @cached_property
    def stated_layout(self) -> tuple[tuple[int, ...], str] | None:
        """The sizes and letters of the axes before the image's own, where the file has some."""
        if (series := self._series) is None or "Y" not in series.axes:
            return None
        axes = series.axes[: series.axes.index("Y")].removesuffix("S")
        sizes = series.shape[: len(axes)]
        is_usable = axes.isalpha() and axes.isupper() and math.prod(sizes) == self.count
        return (sizes, axes) if is_usable else None

    @cached_property
    def _slices(self) -> Pixels:
        """All that is behind a lone page, as (slices, planes, 1, H, W, channels)."""
        page = self.pages[0]
        check_stack((self.count,), (page.imagelength, page.imagewidth, page.samplesperpixel))
        if page.imagedepth > 1:
            return segments.stored(page, self.data).swapaxes(0, 1)[:, :, None]
        if self.count * page.nbytes > len(self.data):  # such slices are never compressed
            raise FwcodeError(f"it is too short for the {self.count:,} slices that it declares")
        return self._series.asarray(maxworkers=1).reshape(-1, *page.shaped)

    def _page_of(self, index: int) -> Any:
        return self.pages[min(index, len(self.pages) - 1)]

    def _read(self, index: int) -> tuple[Picture, Pixels | None]:
        """A frame as it stands upright, and its mask."""
        page = self._page_of(index)
        segments.check_page(page, self.data)
        stored = self._slices[index] if self.count > len(self.pages) else None
        picture = samples.read(page, self.data, stored, exact=self.exact)
        masks = self._masks
        if len(masks) != self.count or masks[index].shape != (page.imagelength, page.imagewidth):
            return picture, None
        segments.check_page(masks[index], self.data)
        valid = segments.stored(masks[index], self.data).reshape(masks[index].shape)
        return picture, upright(valid == 0, samples.orientation_of(page))

    def _described(self, index: int, first: Picture, has_mask: bool) -> tuple[Metadata, list[str]]:
        page = self._page_of(index)
        metadata, left_out = tags.describe(page, self.data)
        metadata = samples.with_meaning(metadata, page, first, exact=self.exact)
        if self.exact:
            left_out += samples.conversions_of(page)
        if not has_mask and self._masks:
            left_out.append(_MASK_PAGES)
        if self._lacks_stated_images():
            warn(f"it has only {self.count} of the images that it declares; is it cut short?")
            metadata = of_one_frame(metadata, warns=False)
        return turned(metadata, samples.orientation_of(page), first.pixels.shape), left_out

    def one(self, index: int, *, is_to_be_kept: bool) -> Picture:
        picture, mask = self._read(index)
        metadata, left_out = self._described(index, picture, mask is not None)
        warn_left_out(left_out + tags.pictures_below(self._page_of(index), self.data))
        metadata = of_one_frame(metadata, warns=is_to_be_kept) if self.count > 1 else metadata
        return Picture(picture.pixels, metadata=replace(metadata, mask=mask, axes="YXS"))

    def stack(self) -> Picture:
        sizes, axes = self.stated_layout or ((self.count,), "I")
        longest = [max(page.shaped[axis] for page in self.pages) for axis in (2, 3)]
        check_stack(sizes, (*longest, self.pages[0].samplesperpixel))
        pictures, masks = zip(*map(self._read, range(self.count)), strict=True)
        forms = {(picture.pixels.dtype, picture.pixels.shape[2]) for picture in pictures}
        have_inks = {page.photometric == tifffile.PHOTOMETRIC.SEPARATED for page in self.pages}
        if len(forms) > 1 or len(have_inks) > 1:
            raise FwcodeError(
                f"its {self.count} pages differ in type or channels; choose one with --frame "
                f"(frame=), from 0 to {self.count - 1}"
            )
        has_mask = all(mask is not None for mask in masks)
        metadata, left_out = self._described(0, pictures[0], has_mask)
        left_out += [name for page in self.pages for name in tags.pictures_below(page, self.data)]
        warn_left_out(left_out + ["later pages' own tags"] * self._later_pages_say_more())
        mask = padded(list(masks), sizes) if has_mask else None
        return stacked(list(pictures), sizes, replace(metadata, axes=axes + "YXS", mask=mask))

    def _later_pages_say_more(self) -> bool:
        first = tags.own_tags(self.pages[0], self.data)
        later = (tags.own_tags(page, self.data) for page in self.pages[1:])
        return any(tag != first.get(code) for own in later for code, tag in own.items())
