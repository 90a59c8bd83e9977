"""The Markov operator on pictures, and its fixed point (Rinaldo and Zakhor 1994, eqs. 3 and 4)."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import iterate
from fwcode.core.jit import inline, kernel, lean_kernel
from fwcode.core.limits import check_size
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.pictures import Size, Window, as_mass, as_picture, check_view
from fwcode.ifs.measures.system import IFS

_SETTLED = 1e-6  # the share of the mass that the last step may move
_MOST_STEPS = 400
_DETAIL = 2**21  # iteration goes on until the start has shrunk this many times
_PARTS = 2  # a pixel that turns is moved in this many parts a side
_LEAST_MASS = 1e-16
_LARGEST_CANVAS = 3000**2


def markov_operator(
    system: IFS, picture: ArrayLike, window: Sequence[float] | None = None
) -> Floats:
    """One step from the measure that `picture` shows; the result sums to 1.

    Each pixel's mass is shared among the pixels that its image covers, by area. Mass that would
    leave the window stays at its edge.
    """
    mass = as_mass(picture)
    _, view = check_view(system, mass.shape[::-1], window)
    return as_picture(_operator(system, mass.shape, view)(mass))


def invariant_measure(
    system: IFS, size: Size = 512, window: Sequence[float] | None = None
) -> Floats:
    """The mass of each pixel, by iterating the Markov operator.

    Parameters
    ----------
    system : IFS
        Of the plane.
    size : int or (int, int)
        A side, or (height, width).
    window : sequence of float, optional
        Left, bottom, right, top. By default the unit square if the attractor lies there, and
        otherwise a square around it. `default_window(system, size)` keeps the pixels square.

    Examples
    --------
    >>> from fwcode.ifs.measures import EXAMPLES
    >>> invariant_measure(EXAMPLES["sierpinski"], 2).round(2).tolist()
    [[0.33, 0.0], [0.33, 0.33]]
    """
    (height, width), view = check_view(system, size, window)
    used = system.pruned()
    # Mass passes through the whole attractor, so the canvas must hold all of it.
    pixel = view.extent / (width, height)
    low, high = ((corner - view.corner) / pixel for corner in used.bounds)
    before = np.ceil(np.maximum(-low - 0.5, 0))
    sides = before + np.ceil(np.maximum(high - 0.5, (width, height)))
    if sides.prod() > max(_LARGEST_CANVAS, 4 * width * height):
        raise FwcodeError(
            "the window shows too little of the attractor for the Markov operator; "
            "widen it, or use the chaos game"
        )
    corner = view.corner - before * pixel
    canvas = Window(*corner, *(corner + sides * pixel))
    shape, (x, y) = (int(sides[0]), int(sides[1])), before.astype(int)
    check_size(shape, "the attractor's picture")
    return as_picture(settled_mass(used, shape, canvas)[x : x + width, y : y + height])


def settled_mass(system: IFS, shape: tuple[int, int], window: Window) -> Floats:
    """The fixed point, indexed [x, y], for a window that holds the attractor."""
    step, done = _operator(system, shape, window), 0
    factor = min(max(system.contractivity, 0.1), 0.999)
    steps = min(math.ceil(math.log(_DETAIL) / -math.log(factor)), _MOST_STEPS)

    def reported_step(mass: Floats) -> Floats:
        nonlocal done
        progress.report("drawing the measure", done / steps)
        done += 1
        return step(mass)

    return iterate(
        reported_step,
        np.full(shape, 1 / math.prod(shape)),
        distance=_moved_mass,
        tolerance=_SETTLED,
        max_iterations=steps,
        must_converge=False,
    ).value


def _operator(system: IFS, shape: tuple[int, ...], window: Window) -> Callable[[Floats], Floats]:
    """The operator on masses indexed [x, y], with the maps put in units of pixels."""
    pixel, corner = window.extent / shape, window.corner
    matrices = system.matrices * (pixel / pixel[:, None])
    offsets = ((system.matrices * corner).sum(axis=2) + system.displacements - corner) / pixel
    is_upright = [m[0, 1] == m[1, 0] == 0 and np.abs(m).max() <= 1 for m in matrices]

    def step(mass: Floats) -> Floats:
        out = np.zeros(shape)
        for i, probability in enumerate(system.probabilities):
            add = _add_upright_copy if is_upright[i] else _add_turned_copy
            add(mass, matrices[i], offsets[i], probability, out)
        return out

    return step


@lean_kernel
def _moved_mass(before: Floats, after: Floats) -> float:
    total = 0.0
    for x in range(before.shape[0]):
        for y in range(before.shape[1]):
            total += abs(after[x, y] - before[x, y])
    return total


@inline
def _straddle(centre: float, width: float, cells: int) -> tuple[int, int, float]:
    """The two cells that an interval at most 1 wide can touch, and the share of the second."""
    end = min(max(centre + width / 2, 0.0), cells + 1.0)
    second = int(end)
    share = min((end - second) / width, 1.0) if width > 1e-9 else 1.0
    return min(max(second - 1, 0), cells - 1), min(second, cells - 1), share


@kernel
def _add_upright_copy(
    mass: Floats, matrix: Floats, offset: Floats, probability: float, out: Floats
) -> None:
    """Separable: shrink across into a strip, then shrink each column of the strip."""
    width, height = mass.shape
    x_scale, y_scale = matrix[0, 0], matrix[1, 1]
    leftmost = offset[0] + min(x_scale * (width - 0.5), x_scale * 0.5)
    start = max(_straddle(leftmost, abs(x_scale), width)[0] - 1, 0)
    strip = np.zeros((min(int(abs(x_scale) * width) + 5, width - start), height))
    for x in range(width):
        left, right, share = _straddle(x_scale * (x + 0.5) + offset[0], abs(x_scale), width)
        for cell, weight in ((left, 1 - share), (right, share)):
            if weight > 0:
                source, target = mass[x], strip[cell - start]
                for y in range(height):
                    target[y] += source[y] * (weight * probability)
    cells, shares = np.empty((2, height), np.uint64), np.empty(height)
    for y in range(height):
        centre = y_scale * (y + 0.5) + offset[1]
        cells[0, y], cells[1, y], shares[y] = _straddle(centre, abs(y_scale), height)
    for x in range(len(strip)):
        source, target = strip[x], out[start + x]
        for y in range(height):
            if source[y] != 0:
                target[cells[0, y]] += source[y] * (1 - shares[y])
                target[cells[1, y]] += source[y] * shares[y]


@lean_kernel
def _add_turned_copy(
    mass: Floats, matrix: Floats, offset: Floats, probability: float, out: Floats
) -> None:
    """Each part of a pixel lands as the upright box that has its image's spread."""
    width, height = mass.shape
    a, b, c, d = matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
    across = min(math.sqrt(a * a + b * b) / _PARTS, 1.0)
    up = min(math.sqrt(c * c + d * d) / _PARTS, 1.0)
    for x in range(width):
        for y in range(height):
            if mass[x, y] < _LEAST_MASS:
                continue
            weight = mass[x, y] * probability / _PARTS**2
            for part in range(_PARTS**2):
                u, v = x + (part % _PARTS + 0.5) / _PARTS, y + (part // _PARTS + 0.5) / _PARTS
                left, right, rightwards = _straddle(a * u + b * v + offset[0], across, width)
                below, above, upwards = _straddle(c * u + d * v + offset[1], up, height)
                out[left, below] += weight * (1 - rightwards) * (1 - upwards)
                out[left, above] += weight * (1 - rightwards) * upwards
                out[right, below] += weight * rightwards * (1 - upwards)
                out[right, above] += weight * rightwards * upwards
