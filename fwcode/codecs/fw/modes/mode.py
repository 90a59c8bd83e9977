"""The modes of `fw`."""

from enum import IntEnum


class Mode(IntEnum):
    """The first byte of a payload. These numbers are in files: add to them, never change them."""

    LOSSY_WAVELETS = 0
    EXACT_WAVELETS = 1
    PACKED = 2
    PACKED_DIFFERENCES = 3
    ALPHA_APART = 4
    EXACT_PIXELS = 5
    BOUNDED_PIXELS = 6
    PAGE = 7
