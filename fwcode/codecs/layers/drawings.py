"""What holds for a drawn array as a whole, whatever the codec made of its parts.

Its lossy file is never larger than its exact one, and a rate that blurs its text is warned of.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from fwcode.codecs.layers.decoder import decode_coded
from fwcode.codecs.layers.inner import Coded, ContentsCodec, size_of
from fwcode.codecs.layers.source import Source
from fwcode.codecs.layers.target import Target
from fwcode.core.errors import warn
from fwcode.core.goal import byte_budget
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.channels import has_alpha
from fwcode.images.drawn import is_drawn

_POLLED_FRAMES = 4  # enough to tell what most frames are


def lossy_or_exact(
    codec: ContentsCodec,
    source: Source,
    target: Target,
    ceiling: int | None,
    lossy: Coded,
    encode_exactly: Callable[[], Coded],
) -> Coded:
    """The `lossy` file, unless the source is drawn and its exact file is the better answer."""
    if not (target.is_lossy or (target.max_error and not target.on_grid)):
        return lossy  # the codec itself made no errors
    frames = source.filled
    # A codec that got the original in one piece has tried the exact file itself,
    # and so has the encoder of a paletted image.
    was_tried = frames is source.original and len(frames) == 1 and not _has_bands(source)
    was_tried |= source.metadata.palette is not None
    may_blur = target.bpp is not None or (target.is_open and ceiling is not None)
    if was_tried and not may_blur:
        return lossy
    looked_at = range(0, len(frames), 1 if may_blur else len(frames) // _POLLED_FRAMES + 1)
    drawn = [index for index in looked_at if is_drawn(frames[index])]
    exact = cache(encode_exactly)
    room = size_of(lossy) if target.bpp is None else byte_budget(target.bpp, source.pixels)
    if not was_tried and 2 * len(drawn) >= len(looked_at) and size_of(exact()) <= room:
        return exact()
    if drawn and may_blur:
        decoded = source.layout.as_frames(np.asarray(decode_coded(codec, lossy)))
        if source.holes is not None:
            decoded = np.where(source.holes, frames, decoded)
        if any(codec.harms_ink(frames[index], decoded[index]) for index in drawn):
            _warn_of_blur(size_of(exact()), source.pixels)
    return lossy


def _has_bands(source: Source) -> bool:
    channels = source.layout.channels
    return channels > MOST_CHANNELS or has_alpha(channels) != source.has_alpha


def _warn_of_blur(exact_size: int, pixels: int) -> None:
    warn(
        "at this size, text and fine lines are blurred and may be unreadable; --psnr (psnr=) keeps "
        f"them, and the exact file has {exact_size:,} bytes ({8 * exact_size / pixels:.3g} bpp)"
    )
