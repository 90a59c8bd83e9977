"""Hashes and logarithms that give the same bits on every CPU."""

from fwcode.core.jit import inline
from fwcode.core.simd import float_bits

_MULTIPLIER = 0x2545F4914F6CDD1D
_FRACTION_BITS = 23
_BITS_OF_ONE = 127 << _FRACTION_BITS


@inline
def hashed(context: int, value: int) -> int:
    """Extend a hash by a value. The high bits of the result are the best mixed."""
    product = (context + value + 1) * _MULTIPLIER
    return product ^ ((product >> 32) & 0xFFFFFFFF)


@inline
def rough_log2(value: float) -> float:
    """Exact at powers of two, and linear between them."""
    return (float_bits(value) - _BITS_OF_ONE) * (1.0 / (1 << _FRACTION_BITS))


@inline
def octave(value: int, highest: int) -> int:
    """0 for 0, 1 for 1, 2 for 2 and 3, 3 for 4 to 7, and so on up to `highest`."""
    return min(max((float_bits(value) >> _FRACTION_BITS) - 126, 0), highest)
