"""One level of the CDF 9/7 and reversible 5/3 transforms by lifting, with symmetric borders.

The order of operations is fixed and nothing is fused, so every CPU gives the same bits.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, lean_kernel

Plane = NDArray[Any]


class LiftingScheme(NamedTuple):
    steps: tuple[float, ...]  # predict, update, predict, ...
    gain: float  # of the low band; the high band is divided by it
    rounded: bool


CDF97 = LiftingScheme(
    (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971),
    1.149604398860241,
    rounded=False,
)
CDF97_TRANSPOSED = LiftingScheme(
    (0.0, *(-step for step in CDF97.steps)), 1 / CDF97.gain, rounded=False
)
"""To analyse with this is to multiply by the transpose of CDF 9/7's synthesis, but at borders."""
CDF53 = LiftingScheme((-0.5, 0.25), 1.0, rounded=True)


def band_shapes(height: int, width: int) -> tuple[tuple[int, int], ...]:
    """The shapes of the low, horizontal, vertical and diagonal bands of a plane."""
    low_rows, low_columns = (height + 1) // 2, (width + 1) // 2
    rows, columns = height // 2, width // 2
    return (low_rows, low_columns), (rows, low_columns), (low_rows, columns), (rows, columns)


def analyse(plane: Plane, scheme: LiftingScheme) -> tuple[Plane, ...]:
    """Split a float32 or float64 plane into its low, horizontal, vertical and diagonal bands."""
    work = np.array(plane, order="C")
    bands = tuple(np.empty(shape, work.dtype) for shape in band_shapes(*work.shape))
    _analyse(work, *bands, *_constants(scheme, work), scheme.rounded)
    return bands


def synthesise(bands: tuple[Plane, ...], scheme: LiftingScheme, out: Plane | None = None) -> Plane:
    """Undo `analyse`, into `out` if one is given."""
    low, horizontal, vertical, diagonal = (np.ascontiguousarray(b, bands[0].dtype) for b in bands)
    shape = len(low) + len(horizontal), low.shape[1] + vertical.shape[1]
    plane = np.empty(shape, low.dtype) if out is None else out
    assert tuple(band.shape for band in bands) == band_shapes(*plane.shape)
    scratch = np.empty((2, low.shape[1]), low.dtype)
    steps, gains = _constants(scheme, plane)
    _synthesise(
        plane, low, horizontal, vertical, diagonal, scratch, steps, 1 / gains, scheme.rounded
    )
    return plane


def analyse_each(planes: Plane, bands: Sequence[Plane], scheme: LiftingScheme) -> None:
    """`analyse` a stack of small planes with little overhead, using them up, into four stacks."""
    steps, gains = _constants(scheme, planes[0])
    for arrays in zip(planes, *bands, strict=True):
        _analyse(*arrays, steps, gains, scheme.rounded)


def synthesise_each(bands: Sequence[Plane], planes: Plane, scheme: LiftingScheme) -> None:
    """Undo `analyse_each`. In both, every plane and band is contiguous float32."""
    steps, gains = _constants(scheme, planes[0])
    scratch, gains = np.empty((2, bands[0].shape[2]), np.float32), 1 / gains
    for arrays in zip(planes, *bands, strict=True):
        _synthesise(*arrays, scratch, steps, gains, scheme.rounded)


def _constants(scheme: LiftingScheme, plane: Plane) -> tuple[Plane, Plane]:
    down, across = (scheme.gain if size > 1 else 1.0 for size in plane.shape)
    gains = [down * across, across / down, down / across, 1 / (down * across)]
    return np.array(scheme.steps, plane.dtype), np.array(gains, plane.dtype)


@inline
def _lift(target: Plane, left: Plane, right: Plane, weight: Any, rounded: bool, undo: bool) -> None:
    if rounded:
        for i in range(len(target)):
            change = np.floor(weight * (left[i] + right[i]) + np.float32(0.5))
            target[i] += -change if undo else change
    else:
        signed = -weight if undo else weight
        for i in range(len(target)):
            target[i] += signed * (left[i] + right[i])


@inline
def _lift_columns(plane: Plane, steps: Plane, rounded: bool, undo: bool) -> None:
    """All steps in one sweep, each a row behind the last, so that rows stay in the cache."""
    height, count = len(plane), len(steps)
    for front in range(0 if undo else 1, height + count if height > 1 else 0, 2):
        for lag in range(count):
            row = front - lag
            if 0 <= row < height:
                below = row + 1 if row + 1 < height else row - 1
                weight = steps[count - 1 - lag if undo else lag]
                _lift(plane[row], plane[abs(row - 1)], plane[below], weight, rounded, undo)


@inline
def _lift_row(even: Plane, odd: Plane, steps: Plane, rounded: bool, undo: bool) -> None:
    for turn in range(len(steps) if len(odd) else 0):
        step = len(steps) - 1 - turn if undo else turn
        # Sample i of the target lies between samples i - lead and i - lead + 1 of the source.
        target, source, lead = (even, odd, 1) if step % 2 else (odd, even, 0)
        last = len(source) - 1
        for start, stop, left, right in (
            (0, lead, 0, 0),
            (lead, last + lead, 0, 1),
            (last + lead, len(target), last, last),
        ):
            _lift(target[start:stop], source[left:], source[right:], steps[step], rounded, undo)


@lean_kernel
def _analyse(
    plane: Plane,
    low: Plane,
    horizontal: Plane,
    vertical: Plane,
    diagonal: Plane,
    steps: Plane,
    gains: Plane,
    rounded: bool,
) -> None:
    _lift_columns(plane, steps, rounded, False)
    for y in range(len(plane)):
        row, left, right = plane[y], horizontal if y % 2 else low, diagonal if y % 2 else vertical
        even, odd = left[y // 2], right[y // 2]
        even[len(even) - 1] = row[2 * len(even) - 2]
        for x in range(len(odd)):
            even[x], odd[x] = row[2 * x], row[2 * x + 1]
        _lift_row(even, odd, steps, rounded, False)
        _scale(even, even, gains[y % 2])
        _scale(odd, odd, gains[2 + y % 2])


@lean_kernel
def _synthesise(
    plane: Plane,
    low: Plane,
    horizontal: Plane,
    vertical: Plane,
    diagonal: Plane,
    scratch: Plane,
    steps: Plane,
    gains: Plane,
    rounded: bool,
) -> None:
    even, odd = scratch[0], scratch[1, : vertical.shape[1]]
    for y in range(len(plane)):
        row, left, right = plane[y], horizontal if y % 2 else low, diagonal if y % 2 else vertical
        _scale(even, left[y // 2], gains[y % 2])
        _scale(odd, right[y // 2], gains[2 + y % 2])
        _lift_row(even, odd, steps, rounded, True)
        row[2 * len(even) - 2] = even[len(even) - 1]
        for x in range(len(odd)):
            row[2 * x], row[2 * x + 1] = even[x], odd[x]
    _lift_columns(plane, steps, rounded, True)


@inline
def _scale(target: Plane, source: Plane, gain: Any) -> None:
    for i in range(len(target)):
        target[i] = source[i] * gain
