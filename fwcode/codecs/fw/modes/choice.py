"""Chooses the mode of `fw` for an image and a demand, and codes it so.

A mode's encoder is imported on first use, so that a lossy photograph does not wait for the others.
"""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.modes.mode import Mode
from fwcode.codecs.layers.target import Bound, Bytes, Demand, Error, Exact, Open, is_lossy
from fwcode.codecs.planes import encode_framed, split_framing
from fwcode.core.container import Contents, Header
from fwcode.core.errors import TargetError
from fwcode.core.goal import Goal
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.colour import Planes
from fwcode.images.drawn import has_drawn_edges, has_palette, is_drawn, is_mostly_flat
from fwcode.images.psnr import psnr as measure_psnr

if TYPE_CHECKING:
    from fwcode.codecs.fw.codec import FractalWavelet
    from fwcode.codecs.fw.modes.lossless import ExactEncoder

_WORTH_EXACTNESS = 1.25  # times the size of a lossy page that no one asked for
_WORTH_EXACTNESS_IF_SOFT = 1.5  # soft glyphs differ by little, and hide their errors
_FLAT_ALLOWANCE = 4  # a few rows show too little of what repeats
_NEAR_LOSSLESS_BITS = 1.5  # a sample; from here up, an exact file may be no larger
_NEAR_LOSSLESS_ERROR = 0.6  # root mean square, of whole numbers; likewise from here down
_LEAST_EXACT_OVER_FAST = 0.8


def encode_in_best_mode(
    codec: "FractalWavelet", image: NDArray[Any], header: Header, demand: Demand
) -> Contents:
    """A lossy demand gives an exact file where one fits the size, or is the smaller."""
    if image.ndim == 4 or (codec.effort == "fast" and not needs_pixel_coder(image, demand)):
        return _in_fast_mode(codec, image, header, demand)
    samples = np.atleast_3d(image)

    def exact() -> Contents:
        return Contents(header, _exact_encoder(codec).encode(samples))

    def exact_within(size: int) -> Contents | None:
        if is_page or _may_fit_exactly(codec, samples, size):
            contents = exact()
            return contents if contents.file_size <= size else None
        return None

    match demand:
        case Exact() | Bound(0):
            return exact()
        case Bound(max_error):
            payload, _ = _exact_encoder(codec).encode_bounded(samples, float(max_error))
            return Contents(header, payload)

    is_page = is_drawn(samples)
    encode_lossy = _page_or_wavelets if is_page else _wavelets
    if isinstance(demand, Bytes):
        return exact_within(demand.size) or encode_lossy(codec, image, header, demand)
    try:
        lossy = encode_lossy(codec, image, header, demand)
    except TargetError:
        return exact()
    allowance = _WORTH_EXACTNESS if is_page and isinstance(demand, Open) else 1.0
    if is_page and not has_drawn_edges(samples):
        allowance = _WORTH_EXACTNESS_IF_SOFT
    return exact_within(int(allowance * lossy.file_size)) or lossy


def encode_and_decode_bounded(
    codec: "FractalWavelet", image: NDArray[Any], header: Header, max_error: float
) -> tuple[Contents, NDArray[Any]]:
    """In the pixel coder, whose encoder knows what a decoder will get."""
    payload, coded = _exact_encoder(codec).encode_bounded(np.atleast_3d(image), float(max_error))
    return Contents(header, payload), image if coded is None else coded.decode()


def encode_and_decode_roughly(
    codec: "FractalWavelet", image: NDArray[Any], header: Header, demand: Error
) -> tuple[Contents, NDArray[Any]]:
    """One pass of the wavelets, at the step that is foreseen to give this error."""
    from fwcode.codecs.fw.modes.lossy_wavelets import encode_near_goal

    rebuilt = []

    def encode_planes(planes: Planes, goal: Goal) -> bytes:
        span = goal.mapping.high - goal.mapping.low or demand.rms
        over_span = replace(goal, psnr=20 * (math.log10(span) - math.log10(demand.rms)))
        payload, decoded = encode_near_goal(codec, planes, over_span)
        rebuilt.append(decoded)
        return payload

    contents = encode_framed(codec, image, header, demand, encode_planes)
    return contents, split_framing(codec, contents)[0].to_image(rebuilt[0])


def needs_pixel_coder(image: NDArray[Any], demand: Demand) -> bool:
    """Whether it is a drawing, which the fast coders would code poorly, or blur."""
    samples = np.atleast_3d(image)
    if isinstance(demand, Exact) and demand.of_measurements:
        return False
    if samples.shape[2] > MOST_CHANNELS or (samples.itemsize > 1 and not is_lossy(demand)):
        return False
    return is_drawn(samples) or (not is_lossy(demand) and has_palette(samples))


def _in_fast_mode(
    codec: "FractalWavelet", samples: NDArray[Any], header: Header, demand: Demand
) -> Contents:
    """Exact coding is tried beside lossy only where it is likely to win."""
    from fwcode.codecs.fw.modes.fast_exact import encode_fast_exact

    match demand:
        case Exact(of_measurements, has_time):  # a bounded field is wanted quickly
            return encode_fast_exact(samples, header, is_thorough=has_time or not of_measurements)
        case Bound(0):  # the layers may yet set more samples apart
            return encode_fast_exact(samples, replace(header, apart=None), is_thorough=True)
        case Bound(max_error):  # only as a rival: by itself, this effort keeps to the fixed grid
            from fwcode.codecs.fw.modes.corrected import encode_corrected

            return encode_corrected(samples, header, float(max_error))
    from fwcode.codecs.fw.modes.fast_lossy import encode_fast_lossy

    is_whole = samples.dtype.kind != "f"
    if isinstance(demand, Bytes):
        least_bits = _NEAR_LOSSLESS_BITS if is_whole else 2 * samples.itemsize
        if 8 * demand.size >= least_bits * samples.size:
            exact = encode_fast_exact(samples, header)
            if exact.file_size <= demand.size:
                return exact
    try:
        lossy = encode_fast_lossy(samples, header, demand, codec.default_psnr, codec.chosen_quality)
    except TargetError:
        if isinstance(demand, Bytes):
            raise
        return encode_fast_exact(samples, header)
    if isinstance(demand, Error) and is_whole and demand.rms < _NEAR_LOSSLESS_ERROR:
        return min(encode_fast_exact(samples, header), lossy, key=lambda each: each.file_size)
    return lossy


def _exact_encoder(codec: "FractalWavelet") -> "ExactEncoder":
    from fwcode.codecs.fw.modes.lossless import ExactEncoder

    return ExactEncoder(codec.fractal, codec.exact_wavelet_model(), codec.effort == "high")


def _may_fit_exactly(codec: "FractalWavelet", samples: NDArray[Any], size: int) -> bool:
    """Whether an exact file of this size is likely enough to be worth coding."""
    if is_mostly_flat(samples):
        size *= _FLAT_ALLOWANCE
    elif 8 * size < _NEAR_LOSSLESS_BITS * samples.size:
        return False
    if samples.itemsize > 1:  # deep samples are often at a high rate, and still far from exact
        from fwcode.codecs.fw.fast.exact.coder import encode_exact

        if _LEAST_EXACT_OVER_FAST * len(encode_exact(samples[None])) > size:
            return False
    return _exact_encoder(codec).may_fit(samples, size)


def _wavelets(
    codec: "FractalWavelet", image: NDArray[Any], header: Header, demand: Demand
) -> Contents:
    return encode_framed(codec, image, header, demand, codec.planes_encoder)


def _page_or_wavelets(
    codec: "FractalWavelet", image: NDArray[Any], header: Header, demand: Demand
) -> Contents:
    """Both are coded only if the page's lead is in doubt."""
    from fwcode.codecs.fw.modes.lossy_wavelets import encode_at_price
    from fwcode.codecs.fw.modes.page_search import encode_page

    mode = bytes([Mode.PAGE])

    def quality_of(contents: Contents) -> float:
        return measure_psnr(image, codec.decode_contents(contents, 1, False))

    goal = Goal(
        max_bytes=header.payload_room(demand.size) - 1 if isinstance(demand, Bytes) else None,
        psnr=demand.psnr_of(image) if isinstance(demand, Error) else None,
        measure=lambda page: quality_of(Contents(header, mode + page)),
        file_size=lambda size: header.file_size(len(mode) + size),
        pixels=math.prod(image.shape[:2]),
    )
    found = encode_page(
        np.atleast_3d(image),
        goal,
        codec.equivalent_psnr,
        codec.fractal,
        partial(encode_at_price, codec),
    )
    if found is None:
        return _wavelets(codec, image, header, demand)
    page = Contents(header, mode + found.payload)
    if found.is_clear_win:
        return page
    try:
        wavelets = _wavelets(codec, image, header, demand)
    except TargetError:
        return page
    if isinstance(demand, Bytes):
        return max(wavelets, page, key=quality_of)
    return min(wavelets, page, key=lambda contents: contents.file_size)
