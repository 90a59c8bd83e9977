"""How a picture stands for a measure: brightness is mass, x runs right and y runs up."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size
from fwcode.ifs.maps import Floats, finite_array
from fwcode.ifs.measures.system import IFS

Size = int | tuple[int, int]
_MARGIN = 0.02
_SLACK = 0.005  # a recovered system may stick out of the unit square by this much
_LEAST_FILL = 0.1
_MID_GREY = 0.4


class Window(NamedTuple):
    """The rectangle of the plane that a picture shows."""

    left: float = 0.0
    bottom: float = 0.0
    right: float = 1.0
    top: float = 1.0

    @property
    def corner(self) -> Floats:
        """The x and y of the bottom left corner."""
        return np.array([self.left, self.bottom])

    @property
    def extent(self) -> Floats:
        """The width and the height."""
        return np.array([self.right - self.left, self.top - self.bottom])


UNIT_SQUARE = Window()
"""The window from (0, 0) to (1, 1)."""


def picture_window(shape: tuple[int, ...]) -> Window:
    """Where a picture of this (height, width) lies: from the origin, with 1 as its longer side."""
    height, width = shape
    return Window(0.0, 0.0, width / max(shape), height / max(shape))


def default_window(system: IFS, shape: tuple[int, int] = (1, 1)) -> Window:
    """A window with the proportions of `shape`, which is (height, width), that shows a system.

    It starts at the origin and has 1 as its longer side, if the attractor lies well in that.
    Otherwise it is centred on the attractor.
    """
    low, high = system.bounds
    unit = picture_window(shape)
    extent = float(np.max((high - low) / unit.extent))
    is_inside = low.min() > -_SLACK and (high < unit.extent + _SLACK).all()
    if is_inside and not 0 < extent < _LEAST_FILL:
        return unit
    centre = (low + high) / 2
    half = max((0.5 + _MARGIN) * extent, 1e-9 * np.abs(centre).max()) * unit.extent
    return Window(*(centre - half).tolist(), *(centre + half).tolist())


def check_view(
    system: IFS, size: Size, window: Sequence[float] | None
) -> tuple[tuple[int, int], Window]:
    """The (height, width) and the window of a picture of `system`."""
    if not isinstance(system, IFS) or system.dimension != 2:
        raise FwcodeError("only an IFS of two dimensions has a picture")
    sides = tuple(size) if isinstance(size, tuple | list) else (size, size)
    if len(sides) != 2 or not all(isinstance(n, numbers.Integral) and n > 0 for n in sides):
        raise FwcodeError(f"size must be a positive whole number or (height, width), not {size!r}")
    shape = int(sides[0]), int(sides[1])
    check_size(shape, "the picture")
    if window is None:
        return shape, default_window(system)
    edges = finite_array(window, "the window")
    if edges.shape == (4,):
        view = Window(*edges.tolist())
        if all(1e-100 < side < 1e100 for side in view.extent):
            return shape, view
    raise FwcodeError("a window is left, bottom, right, top, with left < right and bottom < top")


def as_mass(picture: ArrayLike, dimensions: tuple[int, ...] = (2,)) -> Floats:
    """The masses of a picture's pixels: they sum to 1, and are indexed [x, y]."""
    values = finite_array(picture, "the picture")
    if values.ndim not in dimensions or not values.size:
        raise FwcodeError(
            f"expected a grey picture of shape (H, W), not {values.shape}; average its channels"
        )
    if values.min() < 0:
        raise FwcodeError("the picture has negative samples, so it is no measure; add an offset")
    if values.max() == 0:
        raise FwcodeError("the picture is black, so it is no measure")
    mass = np.ascontiguousarray(values[::-1].T if values.ndim == 2 else values) / values.max()
    return mass / mass.sum()


def as_picture(mass: NDArray[Any]) -> NDArray[Any]:
    """An array indexed [x, y] as an image, whose first row is the top."""
    return np.ascontiguousarray(mass.T[::-1])


def pooled(mass: NDArray[Any], most: int | tuple[int, ...]) -> Floats:
    """The masses of at most `most` equal cells a side, sharing out each pixel by area."""
    for axis, (pixels, most_cells) in enumerate(np.broadcast(mass.shape, most)):
        if pixels > most_cells:
            edges = np.linspace(0, pixels, most_cells + 1)
            whole = edges.astype(int)
            rows = np.moveaxis(mass, axis, -1)
            cut = rows.take(whole, -1, mode="clip") * (edges - whole)
            cells = np.add.reduceat(rows, whole[:-1], axis=-1) + np.diff(cut, axis=-1)
            mass = np.moveaxis(cells, -1, axis)
    return mass


def viewing_gamma(picture: Floats) -> float:
    """The gamma, from 1 up, that makes a typical lit pixel of a measure mid-grey."""
    lit = picture[picture > 1e-4 * picture.max()]
    typical = np.median(lit) / lit.max() if lit.size else 1.0
    return max(round(math.log(typical) / math.log(_MID_GREY), 1), 1.0)


def to_grey(picture: ArrayLike, *, bits: int = 16, gamma: float = 1.0) -> NDArray[Any]:
    """A picture of a measure as 8- or 16-bit samples, with its heaviest pixel white.

    A `gamma` above 1 lifts the faint parts; the samples are then no longer masses.
    """
    if bits not in (8, 16):
        raise FwcodeError(f"bits must be 8 or 16, not {bits!r}")
    if not (isinstance(gamma, numbers.Real) and 0 < gamma < math.inf):
        raise FwcodeError(f"gamma must be a positive number, not {gamma!r}")
    values = np.maximum(finite_array(picture, "the picture"), 0)
    brightness = (values / (values.max(initial=0) or 1.0)) ** (1 / gamma)
    return np.rint(brightness * (2**bits - 1)).astype(f"uint{bits}")
