"""`fwcode.inspect`: decodes a file, and has its codec's reader say what else it holds."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.api import info, open_file
from fwcode.codecs.layers.decoder import CodedArray
from fwcode.codecs.layers.inner import Request
from fwcode.codecs.planes import PlaneCodec, split_framing
from fwcode.core.container import Contents
from fwcode.core.display import on_screen
from fwcode.core.errors import FwcodeError
from fwcode.images.files import check_frame
from fwcode.images.formats.picture import Picture
from fwcode.inspection.findings import Findings
from fwcode.inspection.result import Inspection
from fwcode.wavelets.quadtree import Quadtree

_ONLY_SIZES = "Only the picture and the sizes can be shown of this kind of file."
_NO_SUBBANDS = "The file holds no subbands: those shown are the decoded picture's, in cdf97."


def inspect(data: bytes, original: Any = None, *, frame: int | None = None) -> Inspection:
    """Look inside a `.fwc` file: its picture, subbands, bits, and the structure that it sends.

    Files of `fw`, `fw-collage`, `lifsm` and the embedded coders give all that. Any other file,
    `effort="fast"`, a stack and a volume give the picture and the sizes.

    Parameters
    ----------
    data : bytes
    original : array or Picture, optional
        What was coded, to measure the error against: all of it, or the frame that is shown.
    frame : int, optional
        Which frame of a stack, or band of an image with over four, to show; by default the
        middle one.

    Examples
    --------
    >>> import fwcode
    >>> image = fwcode.sample_image("camera")[:128, :128]
    >>> inside = fwcode.inspect(fwcode.encode(image, "spiht", bpp=0.5), image)
    >>> inside.bits.map.shape, inside.error.shape, inside.stages[-1].size
    ((16, 16), (128, 128), 1024)
    """
    check_frame(frame)
    coded = open_file(data)
    if frame is None and coded.has_layers:
        count = coded.layout.channels if coded.has_bands_for_frames else coded.layout.frames
        frame = count // 2 if count > 1 else None
    picture = coded.array(Request(frame=frame))
    if original is not None:
        original = _matching(original, picture, coded, frame)
    findings = _read(coded, len(data)) or Findings([_ONLY_SIZES])
    if findings.bits and not findings.trees:
        grey = np.atleast_3d(on_screen(picture)).mean(axis=2, dtype=np.float32)
        notes, trees = [*findings.notes, _NO_SUBBANDS], [Quadtree.from_image(grey)]
        findings = replace(findings, notes=notes, trees=trees)
    return Inspection(info(data), picture, original, frame, **vars(findings))


def _read(coded: CodedArray, file_size: int) -> Findings | None:
    """A reader is imported only for a file of its own, as each brings its codec's kernels."""
    codec, name, contents = coded.codec, coded.header.codec, Contents(coded.header, coded.payload)
    if not isinstance(codec, PlaneCodec) or coded.arrangement or coded.grid:
        return None
    if name == "fw":
        from fwcode.inspection.readers import fw

        return fw.read(codec, contents)
    if name == "fw-collage":
        from fwcode.inspection.readers import collage

        return collage.read(*split_framing(codec, contents))
    if name == "lifsm":
        from fwcode.inspection.readers import lifsm

        return lifsm.read(*split_framing(codec, contents))
    if name in ("spiht", "bitplane", "fw-bitplane"):
        from fwcode.inspection.readers import embedded

        return embedded.read(cast(Any, codec), *split_framing(codec, contents), file_size)
    return None


def _matching(
    original: Any, picture: NDArray[Any], coded: CodedArray, frame: int | None
) -> NDArray[Any]:
    """The part of the original that the picture stands for."""
    array = np.asanyarray(original.pixels if isinstance(original, Picture) else original)
    if array.dtype.kind not in "uifb":
        raise FwcodeError(
            f"the original must be an array of numbers, not {type(original).__name__}"
        )
    if frame is not None and coded.has_layers and array.shape == coded.layout.shape:
        frames = coded.layout.as_frames(array)
        part = frames[0, ..., frame] if coded.has_bands_for_frames else frames[frame]
        array = part[: picture.shape[0], : picture.shape[1]].reshape(picture.shape)
    if array.shape != picture.shape or array.dtype.name != picture.dtype.name:
        raise FwcodeError(
            f"the original is {array.dtype} of shape {array.shape}, but the file holds "
            f"{picture.dtype} of shape {picture.shape}"
        )
    return array
