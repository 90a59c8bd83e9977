"""The functions that users call: each finds the right codec and hands over."""

import math
from typing import Any

from numpy.typing import NDArray

from fwcode.codecs.planes import PlaneCodec
from fwcode.codecs.registry import codec_class, get_codec
from fwcode.core import container
from fwcode.core.codec import Codec, Enhance
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import byte_budget, check_target, too_small
from fwcode.core.preview import check_reduce, shrink


def encode(
    image: Any,
    codec: str = "fw",
    *,
    bpp: float | None = None,
    psnr: float | None = None,
    lossless: bool = False,
    max_error: float | None = None,
    icc_profile: bytes | None = None,
    **options: Any,
) -> bytes:
    """Compress an image.

    Parameters
    ----------
    image : array
        (H, W) or (H, W, C) with 1 to 4 channels. A 1-D array is coded as a signal.
    codec : str
        A name from `codec_names`, or a spec such as ``"fw:model=adaptive"``.
    bpp, psnr, lossless, max_error
        At most one target: a ceiling on bits per pixel, a floor on PSNR in dB, exactness, or
        the most by which any sample may be off.
    icc_profile : bytes, optional
        Stored in the file, and counted in its rate.
    **options
        The codec's own options.
    """
    if codec == "fw" and getattr(image, "ndim", None) == 1:
        codec = "fw-signal"
    chosen = get_codec(codec, **options)
    bound = chosen.bound_argument(max_error)
    return chosen.encode(
        image, bpp=bpp, psnr=psnr, lossless=lossless, icc_profile=icc_profile, **bound
    )


def decode(
    data: bytes, *, zoom: int = 1, enhance: Enhance = False, partial: bool = False, reduce: int = 1
) -> NDArray[Any]:
    """Decompress a `.fwc` file to an array of the original shape and type.

    Parameters
    ----------
    zoom : int
        Decode this many times larger, where the codec can.
    enhance : bool, str or callable
        Post-process an embedded stream: True, a post-processor's name, or your own.
    partial : bool
        Accept an embedded stream that was cut short.
    reduce : int
        Decode a preview: each side divided by this power of two, and rounded up.
    """
    codec = _codec_of(data, partial=partial)
    if partial and not codec.embedded and _is_whole(data):
        partial = False
    if (reduce := check_reduce(reduce)) == 1:
        return codec.decode(data, zoom=zoom, enhance=enhance, partial=partial)
    if zoom != 1:
        raise FwcodeError("give only one of zoom and reduce")
    if enhance or partial:
        return shrink(codec.decode(data, zoom=1, enhance=enhance, partial=partial), reduce)
    return codec.decode_reduced(data, reduce)


def truncate(data: bytes, *, bpp: float) -> bytes:
    """Cut a file of an embedded codec down to a valid one of at most `bpp`, without recoding."""
    check_target(0 if bpp is None else bpp, None, False)
    codec = _codec_of(data)
    if not (codec.embedded and isinstance(codec, PlaneCodec)):
        raise FwcodeError(
            f"{codec.name} files cannot be truncated; those of spiht, bitplane and fw-bitplane can"
        )
    header, body = container.unpack(data)
    frame, payload = codec.open(data)
    pixels = math.prod(header.shape[:2])
    room = header.payload_room(byte_budget(bpp, pixels))
    shortest = len(body) - len(payload) + codec.shortest_payload(payload, frame.shape)
    if room < shortest:
        raise too_small(header.file_size(shortest), pixels)
    return container.pack(header, body[:room])


def info(data: bytes) -> dict[str, Any]:
    """What a `.fwc` file holds. Under "bytes" is the size of each part; they add up to "size"."""
    header, payload = container.unpack(data)
    facts = _codec_of(data).describe(data)
    parts = facts.pop("bytes", {"payload": len(payload)})
    if header.icc_profile:
        bare = container.Header(header.codec, 1, header.shape, header.dtype)
        parts["ICC profile"] = header.file_size(0) - bare.file_size(0)
    return {
        "codec": header.codec,
        "stream_version": header.stream_version,
        "shape": header.shape,
        "dtype": header.dtype.name,
        "size": len(data),
        "bpp": 8 * len(data) / math.prod(header.shape[:2]),
        "icc_profile": header.icc_profile,
        "sample_rate": header.sample_rate,
        **facts,
        "bytes": {"header": len(data) - sum(parts.values()), **parts},
    }


def _codec_of(data: bytes, *, partial: bool = False) -> Codec:
    header, _ = container.unpack(data, partial=partial)
    return codec_class(header.codec)()


def _is_whole(data: bytes) -> bool:
    try:
        container.unseal(data)
    except FwcodeError:
        return False
    return True
