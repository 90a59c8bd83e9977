"""The table of the modes of `fw`. The first byte of a payload says which one wrote the rest.

A mode's module is imported on first use, so that no file waits for the kernels of another.
"""

import pkgutil
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, Self

from numpy.typing import NDArray

from fwcode.codecs.planes import PlaneCodec, channels_of
from fwcode.core.container import UPGRADE, Contents, Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.images.layout import check_stack


class Mode(IntEnum):
    """These numbers are in files: add to them, never change them."""

    LOSSY_WAVELETS = 0
    EXACT_WAVELETS = 1
    PACKED = 2
    PACKED_DIFFERENCES = 3
    ALPHA_APART = 4
    EXACT_PIXELS = 5
    BOUNDED_PIXELS = 6
    PAGE = 7
    FAST_EXACT = 8
    FAST_LOSSY = 9
    CORRECTED = 10


class Payload(Protocol):
    """What follows the mode's byte, parsed but not decoded.

    A mode that has a quick way to a smaller image also has `preview(reduce)`. One that takes
    volumes also has `part(wanted)`, for an index of slices.
    """

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self: ...

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        """New samples, in any shape that reshapes to the header's."""

    def describe(self) -> dict[str, Any]: ...


class Entry(NamedTuple):
    payload: str
    """Its `Payload` class, as `module:name` within `fwcode.codecs.fw`."""
    takes_volumes: bool = False
    """Whether the header's shape may also be (frames, H, W, C)."""


MODES = {
    # LOSSY_WAVELETS is the mode that any `PlaneCodec` has, and is read by that class's methods.
    Mode.EXACT_WAVELETS: Entry("modes.exact_wavelets:ExactWavelets"),
    Mode.PACKED: Entry("modes.lossless:Packed"),
    Mode.PACKED_DIFFERENCES: Entry("modes.retired:PackedDifferences"),
    Mode.ALPHA_APART: Entry("modes.lossless:AlphaApart"),
    Mode.EXACT_PIXELS: Entry("modes.lossless:ExactPixels"),
    Mode.BOUNDED_PIXELS: Entry("modes.lossless:BoundedPixels"),
    Mode.PAGE: Entry("modes.page:Page"),
    Mode.FAST_EXACT: Entry("modes.fast_exact:FastExact", takes_volumes=True),
    Mode.FAST_LOSSY: Entry("modes.fast_lossy:FastLossy", takes_volumes=True),
    Mode.CORRECTED: Entry("modes.corrected:Corrected", takes_volumes=True),
}


def mode_of(payload: bytes) -> Mode:
    if not payload:
        raise DamagedFileError("it has no payload")
    if payload[0] > max(Mode):
        raise FwcodeError(f"the file uses a mode from a newer version; {UPGRADE}")
    return Mode(payload[0])


def read_payload(contents: Contents) -> Payload:
    """Of any mode in the table."""
    header, entry = contents.header, MODES[mode_of(contents.payload)]
    if entry.takes_volumes and len(header.shape) == 4:
        check_stack(header.shape[:1], header.shape[1:])
    else:
        channels_of(header)  # refuses what is not an image
    payload_class = pkgutil.resolve_name(f"fwcode.codecs.fw.{entry.payload}")
    return payload_class.read(contents.payload[1:], header)
