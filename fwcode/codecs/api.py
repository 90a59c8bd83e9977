"""The functions that users call: each finds the right codec and hands over."""

import math
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from fwcode.codecs.layers.budget import encode_with_what_fits
from fwcode.codecs.layers.decoder import CodedArray
from fwcode.codecs.layers.encoder import encode_picture
from fwcode.codecs.layers.inner import Request
from fwcode.codecs.layers.metadata_fields import metadata_in
from fwcode.codecs.layers.plain import SIGNAL_CODEC
from fwcode.codecs.layers.source import pixels_of
from fwcode.codecs.layers.target import Target
from fwcode.codecs.planes import PlaneCodec, split_framing
from fwcode.codecs.registry import codec_class, get_codec
from fwcode.core import container
from fwcode.core.codec import Enhance
from fwcode.core.container import Contents, Header
from fwcode.core.errors import FwcodeError
from fwcode.core.fields import Fields, Tag, is_required, label_of, pack_field
from fwcode.core.goal import byte_budget, check_target, too_small
from fwcode.images.files import check_frame
from fwcode.images.formats.picture import Picture, picture_from
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.facts import facts_of


def encode(
    image: Any,
    codec: str = "fw",
    *,
    bpp: float | None = None,
    psnr: float | None = None,
    lossless: bool = False,
    max_error: float | None = None,
    relative_error: float | None = None,
    peak: float | None = None,
    icc_profile: bytes | None = None,
    metadata: Metadata | None = None,
    **options: Any,
) -> bytes:
    """Compress an image, or a stack of them.

    Parameters
    ----------
    image : array or Picture
        (H, W), or (H, W, C) with channels or bands; any axes before those make it a stack. A 1-D
        array is coded as a signal. NaN, infinities and the mask of a masked array are kept.
    codec : str
        A name from `codec_names`, or a spec such as ``"fw:model=adaptive"``.
    bpp, psnr, lossless, max_error, relative_error
        At most one target: a ceiling on bits per pixel, a floor on PSNR in dB, exactness, the
        most by which any sample may be off, or that as a share of the sample, such as 0.001.
    peak : float, optional
        The full scale that `psnr` is taken against, as in `fwcode.psnr`.
    icc_profile : bytes, optional
        Stored in the file, and counted in its rate.
    metadata : Metadata, optional
        Likewise; by default that of the picture. What a `bpp` target has no room for is left
        out, with a warning.
    **options
        The codec's own options.

    Examples
    --------
    >>> import fwcode
    >>> image = fwcode.sample_image("camera")[:128, :128]
    >>> len(fwcode.encode(image, "spiht", bpp=0.5))
    1024
    """
    picture = picture_from(image, icc_profile, metadata)
    if codec == "fw" and getattr(picture.pixels, "ndim", None) == 1:
        codec = SIGNAL_CODEC
    if relative_error is not None and "relative_error" in get_codec(codec, **options).options:
        options["relative_error"], relative_error = relative_error, None  # it was the codec's first
    target = Target(bpp, psnr, lossless, max_error, peak, relative_error)
    return encode_picture(get_codec(codec, **options), picture, target)


def decode(
    data: bytes,
    *,
    zoom: int = 1,
    enhance: Enhance = False,
    partial: bool = False,
    reduce: int = 1,
    frame: int | None = None,
) -> NDArray[Any]:
    """Decompress a `.fwc` file to an array of the original shape and type.

    A file with a mask gives a masked array.

    Parameters
    ----------
    data : bytes
    zoom : int
        Decode this many times larger, where the codec can.
    enhance : bool, str or callable
        Post-process an embedded stream: True, a post-processor's name, or your own.
    partial : bool
        Accept an embedded stream that was cut short.
    reduce : int
        Decode a preview: each side divided by this power of two, and rounded up.
    frame : int, optional
        Decode only this frame of a stack, or this band of an image with over four; from 0.

    Examples
    --------
    >>> import fwcode
    >>> data = fwcode.encode(fwcode.sample_image("camera"), "spiht", bpp=0.25)
    >>> fwcode.decode(data).shape, fwcode.decode(data, reduce=4).shape
    ((512, 512), (128, 128))
    """
    coded, request = opened_for(data, Request(zoom, enhance, partial, reduce, frame))
    return coded.array(request)


def decode_picture(data: bytes, **request: Any) -> Picture:
    """As `decode`, but a `Picture`: the pixels with their metadata, ready for `write_image`.

    Parameters
    ----------
    data : bytes
    **request
        The arguments of `decode`. Resolution and georeferencing follow a zoom or a preview.

    Examples
    --------
    >>> import fwcode
    >>> scan, notes = fwcode.sample_image("camera"), Metadata(resolution=(300, 300))
    >>> data = fwcode.encode(scan, "spiht", bpp=0.25, metadata=notes)
    >>> decode_picture(data, reduce=2).metadata.resolution
    Resolution(x=150.0, y=150.0, unit='inch')
    """
    coded, asked = opened_for(data, Request(**request))
    return coded.picture(asked)


def open_file(data: bytes, *, partial: bool = False) -> CodedArray:
    """Check a file and find its codec. Nothing is decoded yet."""
    header, payload = container.unpack(data, partial=partial)
    return CodedArray(codec_class(header.codec)(), header, payload)


def opened_for(data: bytes, request: Request) -> tuple[CodedArray, Request]:
    """The file, and the request without a needless `partial` that would be refused."""
    check_frame(request.frame)
    coded = open_file(data, partial=request.partial)
    takes_partial = coded.codec.embedded and Tag.STACK not in coded.header.fields
    if request.partial and not takes_partial and container.is_whole(data):
        request = replace(request, partial=False)
    return coded, request


def truncate(data: bytes, *, bpp: float) -> bytes:
    """Cut a file of an embedded codec down to a valid one, without recoding.

    Parameters
    ----------
    data : bytes
    bpp : float
        The most bits per pixel to keep. Metadata that no longer fits goes, with a warning.

    Examples
    --------
    >>> import fwcode
    >>> data = fwcode.encode(fwcode.sample_image("camera"), "spiht", bpp=0.5)
    >>> len(fwcode.truncate(data, bpp=0.25))
    8192
    """
    check_target(0 if bpp is None else bpp, None, False)
    coded = open_file(data)
    codec, header, body = coded.codec, coded.header, coded.payload
    if not (codec.embedded and isinstance(codec, PlaneCodec)):
        raise FwcodeError(
            f"{codec.name} files cannot be truncated; those of spiht, bitplane and fw-bitplane can"
        )
    if Tag.STACK in header.fields:
        raise FwcodeError("a stack cannot be truncated; encode it again at the lower rate")
    framing, payload = split_framing(codec, Contents(header, body))
    pixels = math.prod(header.shape[:2])
    budget = byte_budget(bpp, pixels)
    shortest = len(body) - len(payload) + codec.shortest_payload(payload, framing.shape)
    needed = {tag: value for tag, value in header.fields.items() if is_required(tag) or not value}

    def cut(kept: Fields) -> bytes:
        shorter = replace(header, fields={**needed, **kept})
        if (room := shorter.payload_room(budget)) < shortest:
            raise too_small(shorter.file_size(shortest), pixels)
        return container.pack(shorter, body[:room])

    others = {tag: value for tag, value in header.fields.items() if tag not in needed}
    return encode_with_what_fits(cut, others, None if len(data) <= budget else budget)


def info(data: bytes) -> dict[str, Any]:
    """What a `.fwc` file holds.

    Under "metadata" is a summary of that, in plain values. Under "bytes" is the size of each part
    of the file; they add up to "size".

    Parameters
    ----------
    data : bytes

    Examples
    --------
    >>> import fwcode
    >>> facts = fwcode.info(fwcode.encode(fwcode.sample_image("camera"), "spiht", bpp=0.25))
    >>> facts["codec"], facts["shape"], facts["size"]
    ('spiht', (512, 512), 8192)
    """
    coded = open_file(data)
    header, facts = coded.header, coded.describe()
    if coded.has_layers:
        metadata, shape = coded.metadata, coded.layout.shape
        facts["bpp"] = 8 * len(data) / pixels_of(coded.layout, metadata)
    else:
        metadata, shape = metadata_in(header), header.shape
    parts = facts.pop("bytes", {"payload": len(coded.payload)}) | _sizes_of_metadata(header)
    return {
        "codec": header.codec,
        "stream_version": header.stream_version,
        "shape": shape,
        "dtype": header.dtype.name,
        "size": len(data),
        "bpp": 8 * len(data) / math.prod(header.shape[:2]),
        "icc_profile": header.icc_profile,
        "sample_rate": header.sample_rate,
        "metadata": facts_of(metadata),
        **facts,
        "bytes": {"header": len(data) - sum(parts.values()), **parts},
    }


def _sizes_of_metadata(header: Header) -> dict[str, int]:
    sizes = {}
    if header.icc_profile:
        bare = replace(header, fields={})
        sizes["ICC profile"] = bare.file_size(0) - replace(bare, icc_profile=None).file_size(0)
    return sizes | {label_of(tag): len(pack_field(tag, v)) for tag, v in header.fields.items()}
