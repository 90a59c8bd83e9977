"""Chooses the layers that a codec and an array can have, and remarks on the result."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers import remarks
from fwcode.codecs.layers.decoder import Request, decode_with
from fwcode.codecs.layers.encoder import ArrayEncoder
from fwcode.codecs.layers.plain import SIGNAL_CODEC, encode_foreign, encode_unchanged, is_image
from fwcode.codecs.layers.target import Target
from fwcode.codecs.planes import PlaneCodec
from fwcode.core.codec import Codec
from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import FwcodeError
from fwcode.core.samples import check_array
from fwcode.images.formats.picture import Picture
from fwcode.images.metadata.fitting import fitted


def encode_picture(codec: Codec, picture: Picture, target: Target) -> bytes:
    """`fwcode.encode`, with its arguments already made into objects."""
    codec.bound_argument(target.max_error)
    pixels, metadata = picture.pixels, picture.metadata
    if codec.name == SIGNAL_CODEC:
        signal = check_array(pixels, "signal")
        return encode_unchanged(codec, signal, metadata, target, signal.size)
    if not isinstance(codec, PlaneCodec) and not _is_storable(pixels):
        return encode_foreign(codec, pixels, metadata, target)
    array, not_data = check_array(pixels), None
    if is_peer(codec):
        data = encode_foreign(codec, array, metadata, target)
    elif not is_image(codec.name, array.shape):
        data = encode_unchanged(codec, array, metadata, target, math.prod(array.shape[1:3]))
    else:
        encoder = ArrayEncoder(codec, array, fitted(metadata, array), target)
        if encoder.source.not_data is not None:
            not_data = encoder.source.not_data.reshape(array.shape)
        data = encoder.encode()
    if target.psnr and not target.peak:
        remarks.warn_of_peak(array, not_data, target.psnr)
    if target.is_open and getattr(codec, "default_psnr", None) is None:  # else the quality is known
        with suppress(FwcodeError, NotImplementedError, TypeError):  # a codec may only encode
            remarks.warn_if_far(codec.name, array, _decoded(codec, data, array), not_data)
    return data


def is_peer(codec: Codec) -> bool:
    """Whether it is a reference codec. Ours are told apart without loading those."""
    if isinstance(codec, PlaneCodec):
        return False
    from fwcode.codecs.peers.base import Peer

    return isinstance(codec, Peer)


def _is_storable(pixels: Any) -> bool:
    """Whether the layers take it. A user's codec may take more, and gets that as it is."""
    return isinstance(pixels, np.ndarray) and pixels.ndim > 1 and pixels.dtype.name in SAMPLE_TYPES


def _decoded(codec: Codec, data: bytes, original: NDArray[Any]) -> NDArray[Any]:
    decoded = np.asarray(decode_with(codec, data, Request()))
    if not is_peer(codec):
        return decoded
    from fwcode.codecs.peers.base import restore_layout

    return restore_layout(decoded, original)
