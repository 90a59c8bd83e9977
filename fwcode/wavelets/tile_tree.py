"""The Haar transform on the fractal tiles of a complex base (Vrscay 2001, section 4.4)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.wavelets.dilation import Dilation
from fwcode.wavelets.tree import Floats, WaveletTree, real_samples

_LEAVES_A_PIXEL, _FEW_LEAVES = 64, 1 << 22


@dataclass(frozen=True, eq=False)
class TileTree(WaveletTree):
    """Pixel x + iy is written in the base, and pixels that share leading digits share a tile.

    The transform is orthonormal for an image of any shape, because each tile is weighed by the
    pixels in it. So a partial sum is the mean over each tile, and nodes outside the image are 0.

    >>> TileTree.from_image(np.ones((8, 8)), -1 + 1j).levels
    6
    """

    addresses: NDArray[np.intp]
    """Each pixel's leaf. Its tile at level k is `addresses // q**(levels - k)`, for q digits."""
    _counts: tuple[Floats, ...]  # for each level, the pixels under each child: (q, nodes)

    @classmethod
    def from_image(
        cls, image: ArrayLike, base: complex = -1 + 1j, digits: Sequence[complex] | None = None
    ) -> Self:
        """Transform a grey image.

        `base` is a Gaussian integer, with |base|² digits; by default 0, 1, 2, ... where these
        serve. -1 + 1j gives twin dragons. 2 + 1j gives dust, or with the digits 0, ±1 and ±i,
        solid crosses.
        """
        pixels, dilation = real_samples(image, 2), _number_system(base, digits)
        branching = len(dilation.digits)
        addresses, levels = _addresses(pixels.shape, dilation)
        sums, sizes = np.zeros((2, branching**levels))
        sums[addresses], sizes[addresses] = pixels, 1
        details, counts = [], []
        for _ in range(levels):
            parts, count = sums.reshape(-1, branching).T, sizes.reshape(-1, branching).T
            # Subband j sets child j + 1 against all the children before it.
            joined, reach = parts.cumsum(axis=0), count.cumsum(axis=0)
            contrast = _ratio(joined[:-1], reach[:-1]) - _ratio(parts[1:], count[1:])
            details.append(_gains(count) * contrast)
            counts.append(count)
            sums, sizes = joined[-1], reach[-1]
        return cls(sums / np.sqrt(sizes), tuple(details[::-1]), addresses, tuple(counts[::-1]))

    def synthesise(self) -> Floats:
        means = self.low / np.sqrt(self.addresses.size)
        for detail, count in zip(self.details, self._counts, strict=True):
            contrast, reach = _ratio(detail, _gains(count)), count.cumsum(axis=0)
            children = np.empty(count.shape)
            for child in range(len(detail), 0, -1):
                means = means + contrast[child - 1] * _ratio(count[child], reach[child])
                children[child] = means - contrast[child - 1]
            children[0] = means
            means = children.T.ravel()
        return means[self.addresses]

    def with_details(self, details: Iterable[Floats]) -> Self:
        pairs = zip(details, self._counts, strict=True)
        return super().with_details(detail * _is_inside(count) for detail, count in pairs)


def _number_system(base: Any, digits: Any) -> Dilation:
    try:
        b = complex(base)
        pairs = None if digits is None else [(z.real, z.imag) for z in map(complex, digits)]
    except (TypeError, ValueError):
        raise FwcodeError("the base and its digits must be numbers, such as -1 + 1j") from None
    if not (b.real.is_integer() and b.imag.is_integer() and abs(b) > 1):
        raise FwcodeError(f"the base must have whole parts and modulus over 1, not be {base!r}")
    return Dilation([[b.real, -b.imag], [b.imag, b.real]], pairs)


def _addresses(shape: tuple[int, ...], dilation: Dilation) -> tuple[NDArray[np.intp], int]:
    """The fewest last digits that tell the pixels apart. A full expansion need not end."""
    points = np.indices(shape)[::-1].reshape(2, -1).T
    addresses, leaves, levels = np.zeros(len(points), np.intp), 1, 0
    while leaves < len(points) or np.bincount(addresses).max() > 1:
        points, indices = dilation.divide(points)
        addresses += leaves * indices
        leaves, levels = leaves * len(dilation.digits), levels + 1
        if leaves > max(_LEAVES_A_PIXEL * len(points), _FEW_LEAVES):
            raise FwcodeError(
                f"an image of shape {shape} fills too little of a tile; cut it into squarer pieces"
            )
    return addresses.reshape(shape), levels


def _gains(count: Floats) -> Floats:
    reach = count.cumsum(axis=0)
    return np.sqrt(_ratio(reach[:-1] * count[1:], reach[1:]))


def _is_inside(count: Floats) -> NDArray[np.bool_]:
    return (count[1:] > 0) & np.logical_or.accumulate(count[:-1] > 0)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 for an empty tile."""
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)
