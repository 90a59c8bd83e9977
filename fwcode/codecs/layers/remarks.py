"""Warns where a target, or the lack of one, will not give what the user meant."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.decoder import decode_coded
from fwcode.codecs.layers.inner import Coded, ContentsCodec
from fwcode.codecs.layers.outliers import FAR_FENCE, outliers_in
from fwcode.codecs.layers.plain import SIGNAL_CODEC, is_peer
from fwcode.codecs.layers.target import Target, error_at
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError, warn
from fwcode.core.preview import shrink
from fwcode.images.holes import Mask
from fwcode.images.layout import Layout
from fwcode.images.psnr import mean_square_error, peak_of_data, range_of

_NAME_THE_PEAK = "if that is not meant, give their full scale with --peak (peak=)"
_UNUSED_BITS = 2
_RUINOUS_ERROR = 0.1  # of the spread
# A result is judged on the means of blocks, since a fractal that is drawn anew has other dots.
_BLOCK, _LEAST_BLOCKS = 8, 8  # pixels a side; blocks a side
_LEAST_PSNR, _LEAST_PSNR_OF_BLOCKS = 12.0, 24.0
_MOST_VARIANCE_MISSED = 0.4  # of the blocks; a blank picture misses all
_UNSEEN_PSNR = 35.0


def remark_on(
    codec: Codec, array: NDArray[Any], not_data: Mask | None, target: Target, coded: Coded
) -> None:
    """Issue what warnings there are about this encoding of the array."""
    if codec.name == SIGNAL_CODEC:
        return
    not_data = None if not_data is None else not_data.reshape(array.shape)
    if target.psnr and not target.peak:
        _warn_of_peak(array, not_data, target.psnr)
    has_scale = isinstance(codec, ContentsCodec) and codec.has_quality_scale
    if target.is_open and not has_scale and getattr(codec, "default_psnr", None) is None:
        with suppress(FwcodeError, NotImplementedError, TypeError):  # a codec may only encode
            _warn_if_far(codec.name, array, _decoded_like(array, codec, coded), not_data)


def _decoded_like(original: NDArray[Any], codec: Codec, coded: Coded) -> NDArray[Any]:
    decoded = decode_coded(codec, coded)
    if not is_peer(codec):
        return decoded
    from fwcode.codecs.peers.base import restore_layout

    return restore_layout(decoded, original)


def _warn_of_peak(samples: NDArray[Any], not_data: Mask | None, psnr: float) -> None:
    """Where the peak that a PSNR is taken against lies far above the picture."""
    if samples.itemsize == 1:
        return
    peak = peak_of_data(samples, not_data)
    if samples.dtype.kind == "f" and outliers_in(samples, not_data, FAR_FENCE) is not None:
        warn(f"a few far samples set the peak that the PSNR is taken against; {_NAME_THE_PEAK}")
        return
    low, high = range_of(samples, not_data)
    is_small = samples.dtype.kind != "f" and max(high, 0) - min(low, 0) < peak / 2**_UNUSED_BITS
    is_drowned = high - low < min(peak / 2**_UNUSED_BITS, error_at(psnr, peak) / _RUINOUS_ERROR)
    if high > low and (is_small or is_drowned):
        warn(
            f"the PSNR is taken against a peak of {peak:.10g}, and the samples use a small part "
            f"of that range; {_NAME_THE_PEAK}"
        )


def _warn_if_far(
    codec: str, samples: NDArray[Any], decoded: NDArray[Any], not_data: Mask | None
) -> None:
    """Where a codec, left to choose the quality, has lost the picture."""
    low, high = range_of(samples, not_data)
    if decoded.shape != samples.shape or not 0 < high - low < math.inf:
        return
    span = 255.0 if samples.dtype == np.uint8 else high - low
    error = mean_square_error(samples, decoded, not_data, span)
    if (psnr := -10 * math.log10(error) if error else math.inf) >= _UNSEEN_PSNR:
        return
    wanted, got = (_block_means(array, not_data, span) for array in (samples, decoded))
    tolerated = min(_MOST_VARIANCE_MISSED * np.var(wanted), error_at(_LEAST_PSNR_OF_BLOCKS, 1) ** 2)
    if psnr < _LEAST_PSNR or np.mean((wanted - got) ** 2) > tolerated:
        warn(
            f"the result of {codec} is far from its input ({psnr:.1f} dB); "
            "give a target such as --psnr (psnr=), or use another codec"
        )


def _block_means(array: NDArray[Any], not_data: Mask | None, span: float) -> NDArray[np.float64]:
    data = array if not_data is None else np.where(not_data, array[~not_data][0], array)
    frames = Layout.of(array.shape).as_frames(data)
    side = int(np.clip(min(frames.shape[1:3]) // _LEAST_BLOCKS, 1, _BLOCK))
    return np.stack([shrink(frame / np.float64(span), side) for frame in frames])
