"""Decodes a stack, or only the parts that some of its slices need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.stack.order import Order
from fwcode.codecs.layers.stack.parts import read_parts
from fwcode.core.codec import Codec
from fwcode.core.container import Contents


def decode_stack(
    codec: Codec, contents: Contents, order: Order, places: NDArray[np.int64]
) -> NDArray[Any]:
    """(frames, H, W, C) samples, from some rows and columns of `order.places`."""
    parts, dtype = read_parts(contents.payload, order), contents.header.dtype
    starts = np.cumsum([0, *(part.count for part in parts)])
    is_needed = np.zeros(len(parts), bool)
    is_needed[np.searchsorted(starts, places, "right") - 1] = True
    for index in reversed(range(1, len(parts))):
        is_needed[index - 1] |= is_needed[index] and parts[index].gain > 0
    destinations = np.full(order.count, -1)
    destinations[places.ravel()] = np.arange(places.size)
    wanted, before = np.empty((places.size, *order.slice_shape), dtype), None
    for index in np.flatnonzero(is_needed).tolist():
        slices = parts[index].decode(codec, before, order.slice_shape, dtype)
        into = destinations[starts[index] : starts[index + 1]]
        wanted[into[into >= 0]], before = slices[into >= 0], slices[-1]
    frames = np.moveaxis(wanted.reshape(*places.shape, *order.slice_shape), 1, -2)
    return frames.reshape(len(places), *order.slice_shape[:2], -1)


def describe_stack(payload: bytes, order: Order) -> dict[str, Any]:
    parts = read_parts(payload, order)
    sizes = {
        name: sum(len(part.file) for part in parts if bool(part.gain) == is_predicted)
        for name, is_predicted in (("key slices", False), ("predicted slices", True))
    }
    return {
        "lossless": order.is_lossless,
        "frames": order.layout.frames,
        "parts": len(parts),
        "predicted_slices": sum(part.count for part in parts if part.gain),
        "bytes": {name: size for name, size in sizes.items() if size},
    }
