"""The local IFSM operator: every child block is a grey-mapped copy of a larger parent block."""

import itertools
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import FixedPoint, collage_bounds, iterate
from fwcode.ifs.functions.cells import (
    Shape,
    check_exponent,
    grid_shape,
    lp_distance,
    unless_clipped,
)
from fwcode.ifs.local import kernels
from fwcode.ifs.local.blocks import boxed_bands, coverage
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.local.painting import paint, scatter
from fwcode.ifs.maps import Floats, finite_array

OVERLAP = 0.25
"""How far a block reaches past its edge in `deblocked`, as a share of its side."""


@dataclass(frozen=True, eq=False)
class LocalIFSM:
    """(Tu)(x) = φ_k(u(w_k⁻¹(x))) on child block k (Forte and Vrscay 1995, eqs. 90, 95 and 114).

    Parameters
    ----------
    shape : tuple
        Of the signal (N,) or the image (H, W), in samples.
    children, parents : integer arrays (K, D)
        The first sample of each block, in the order of `shape`. Children must not overlap.
    sizes : integer or array (K,)
        The sides of the children. A parent's side is `ratio` times its child's.
    isometries : integer or array (K,)
        Bit 1 mirrors x, bit 2 mirrors y, and bit 4 swaps the axes.
    scalings : array (K,), (K, I) or (K, I, P)
        With I > 1, the copies under isometries `isometry ^ i` add up (section 4.4).
    offsets : array (K,), (K, P) or (B, K, P)
        With P = 1 + D, scalings and offsets are the coefficients of 1, x and y, which run from
        -1/2 to 1/2 across the child (eq. 114). B bands share everything but their offsets.
    centred : bool
        Copies lose their mean, so that an offset is its child's mean. Iteration then converges
        much sooner: exactly, and for any scalings, if parents are unions of equal children.
    """

    shape: Shape
    children: Integers
    sizes: Integers
    parents: Integers
    isometries: Integers
    scalings: Floats
    offsets: Floats
    ratio: int = 2
    centred: bool = False
    _blocks: Integers = field(init=False, repr=False)  # as the kernels take them

    def __post_init__(self) -> None:
        dimension = np.size(self.shape)
        if (
            dimension not in (1, 2)
            or not isinstance(self.ratio, numbers.Integral)
            or self.ratio < 2
        ):
            raise FwcodeError("a local IFSM has one or two axes, and a whole ratio from 2 up")
        count = np.size(self.children) // dimension
        fields = {
            "shape": grid_shape(self.shape, dimension),
            "ratio": int(self.ratio),
            "centred": bool(self.centred),
            "scalings": _with_axes(self.scalings, 3, "the scalings"),
            "offsets": _with_axes(self.offsets, 2, "the offsets"),
        }
        blocks, first = np.zeros((count, 6), np.int64), 2 - dimension
        columns = {
            "children": blocks[:, kernels.Y + first : kernels.X + 1],
            "sizes": blocks[:, kernels.SIZE],
            "parents": blocks[:, kernels.PARENT_Y + first : kernels.PARENT_X + 1],
            "isometries": blocks[:, kernels.ISOMETRY],
        }
        for name, column in columns.items():
            _fill(column, getattr(self, name), name)
        for name, value in (fields | columns | {"_blocks": blocks}).items():
            object.__setattr__(self, name, value)
        self._check_blocks(count, dimension)

    def apply(self, function: ArrayLike) -> Floats:
        """Tu, for u of this `shape`, behind an axis of bands if the offsets have one."""
        return self._stepper()(self._check(function))

    def contractivity(self, p: float = 2) -> float:
        """A Lipschitz constant of T in L^p: eq. 91, summed only over parents that share a point."""
        p, spans = check_exponent(p), [1.0, 0.5, 0.5][: self.scalings.shape[2]]
        slopes = np.abs(self.scalings).sum(1) @ spans
        centring = 2 ** abs(1 - 2 / p) if self.centred else 1.0
        centring **= 1 + (len(spans) > 1)
        if p == math.inf or not slopes.any():
            return float(centring * slopes.max())
        used = slopes > 0
        shares = (slopes[used] / slopes.max()) ** p / self.ratio ** len(self.shape)
        crowding = coverage(self.shape, self.parents[used], self.ratio * self.sizes[used], shares)
        return float(centring * slopes.max() * crowding.max() ** (1 / p))

    def attractor(self, *, tolerance: float = 1e-9, max_iterations: int = 1000) -> Floats:
        """The fixed point. `tolerance` bounds the last step, relative to the largest offset."""
        found = self.settle(tolerance * np.abs(self.offsets).max(), max_iterations)
        if not found.converged:
            raise FwcodeError(
                f"no fixed point after {found.iterations} iterations; use smaller scalings"
            )
        return found.value

    def settle(
        self,
        tolerance: float,
        max_iterations: int,
        *,
        bound: float = 1e100,
        start: ArrayLike | None = None,
    ) -> FixedPoint[Floats]:
        """Iterate, within ±`bound`, until no sample moves by more than `tolerance`, or give up."""
        found = iterate(
            self._stepper(),
            np.zeros(self._full_shape) if start is None else self._check(start),
            distance=lambda old, new: kernels.confine(new.ravel(), float(bound), old.ravel()),
            tolerance=tolerance,
            max_iterations=max_iterations,
            must_converge=False,
        )
        return unless_clipped(found, bound)

    def collage_distance(self, target: ArrayLike, p: float = 2) -> float:
        """The L^p distance from the target to its own image under T."""
        return lp_distance(self.apply(target), target, p)

    def collage_bounds(self, target: ArrayLike, p: float = 2) -> tuple[float, float]:
        """The anti-collage and collage bounds on the L^p distance from target to attractor."""
        return collage_bounds(self.collage_distance(target, p), self.contractivity(p))

    def zoomed(self, zoom: int) -> Self:
        """The same maps on a grid `zoom` times as fine."""
        if not isinstance(zoom, numbers.Integral) or zoom < 1:
            raise FwcodeError(f"zoom must be a whole number from 1 up, not {zoom!r}")
        lengths = {name: zoom * getattr(self, name) for name in ("children", "sizes", "parents")}
        return replace(self, shape=tuple(zoom * size for size in self.shape), **lengths)

    def deblocked(self, function: ArrayLike) -> Floats:
        """Tu with each copy continued past its child's edge, and blended with its neighbours."""
        bands = self._planes(self._check(function))
        tall = len(self.shape) == 2
        edge = self.ratio * (int(self.sizes.max() * OVERLAP) + 1)
        shift = np.zeros(6, np.int64)
        shift[[kernels.PARENT_Y, kernels.PARENT_X]] = edge * tall, edge
        blocks = self._blocks + shift
        out = np.zeros(bands.shape)
        for band, offsets, plane in zip(bands, self._band_offsets, out, strict=True):
            padded = np.pad(band, ((edge * tall,) * 2, (edge, edge)), "edge")
            weights = np.zeros(band.shape)
            boxed = boxed_bands(padded[None], self.ratio, tall)[0]
            self._paint(boxed, padded.shape[1], blocks, offsets, OVERLAP, plane, weights)
            np.divide(plane, weights, out=plane, where=weights > 0)
        return out.reshape(self._full_shape)

    def influence(self, residual: ArrayLike, depth: int = 4) -> Floats:
        """r + A*r + A*A*r + ..., for A the linear part of T and r = target - attractor.

        It is how a change to each sample of the collage would lower the attractor's squared
        error, counting the copies that are made of that sample (Vrscay 2001, section 4.2.1).
        """
        tall, first = len(self.shape) == 2, self._planes(self._check(residual))
        total, edge = first.copy(), self.ratio - 1
        for start, plane in zip(first, total, strict=True):
            for _ in range(depth):
                spread = np.zeros(plane.shape)
                maps = self._blocks, self.scalings, self.ratio, tall, self.centred
                scatter(plane.ravel(), self.shape[-1], *maps, spread.ravel())
                # The transpose of a box is a box that starts earlier.
                padded = np.pad(spread, ((edge * tall, 0), (edge, 0)))
                kernels.box(padded, self.ratio, tall, spread)
                np.add(start, spread, out=plane)
        return total.reshape(self._full_shape)

    @property
    def _full_shape(self) -> Shape:
        return self.offsets.shape[:-2] + self.shape

    @property
    def _band_offsets(self) -> Floats:
        return self.offsets.reshape(-1, *self.offsets.shape[-2:])

    def _planes(self, u: Floats) -> Floats:
        return u.reshape(len(self._band_offsets), -1, self.shape[-1])

    def _stepper(self) -> Callable[[Floats], Floats]:
        """T, writing to two arrays in turn, since fresh ones would cost as much as the work."""
        boxed = np.zeros(self.shape).reshape(-1, self.shape[-1])
        outputs = itertools.cycle(np.zeros(self._full_shape) for _ in range(2))

        def step(u: Floats) -> Floats:
            out = next(outputs)
            planes = zip(self._planes(u), self._band_offsets, self._planes(out), strict=True)
            for band, offsets, plane in planes:
                kernels.box(band, self.ratio, len(self.shape) == 2, boxed)
                self._paint(boxed.ravel(), self.shape[-1], self._blocks, offsets, 0.0, plane, plane)
            return out

        return step

    def _paint(
        self,
        boxed: Floats,
        width: int,
        blocks: Integers,
        offsets: Floats,
        reach: float,
        *out: Floats,
    ) -> None:
        side = int(self.sizes.max() * (1 + 2 * reach)) + 2
        patch = np.empty(side ** len(self.shape) + side)
        form = self.ratio, len(self.shape) == 2, self.centred
        paint(boxed, width, blocks, self.scalings, offsets, *form, reach, patch, *out)

    def _check(self, function: ArrayLike) -> Floats:
        u = finite_array(function, "the function")
        if u.shape != self._full_shape:
            raise FwcodeError(f"this operator acts on shape {self._full_shape}, not {u.shape}")
        return np.require(u, requirements=["C", "W"])

    def _check_blocks(self, count: int, dimension: int) -> None:
        turns, places = (2, 8)[dimension - 1], (1, 1 + dimension)
        scalings = [(count, terms, place) for terms in (1, turns) for place in places]
        offsets_fit = self.offsets.shape[-2:] in [(count, place) for place in places]
        if self.scalings.shape not in scalings or not offsets_fit or not self.offsets.size:
            raise FwcodeError(
                f"{count} blocks cannot have scalings of shape {self.scalings.shape} "
                f"and offsets of shape {self.offsets.shape}"
            )
        if self.isometries.min() < 0 or self.isometries.max() >= turns:
            raise FwcodeError(f"isometries must be from 0 to {turns - 1}")
        used, sides = self.scalings.any(axis=(1, 2)), self.sizes[:, None]
        for corners, side in (
            (self.children, sides),
            (self.parents[used], self.ratio * sides[used]),
        ):
            if (side < 1).any() or (corners < 0).any() or (corners > self.shape - side).any():
                raise FwcodeError(f"every child and parent block must lie within {self.shape}")
        taken = np.zeros(self.shape, bool).reshape(-1, self.shape[-1])
        if kernels.children_overlap(self._blocks, dimension == 2, taken):
            raise FwcodeError("child blocks must not overlap")


def _fill(column: Integers, values: Any, what: str) -> None:
    array = np.asarray(values)
    if array.dtype.kind not in "iu" or (array.ndim and array.size != column.size):
        raise FwcodeError(f"{what} must be whole numbers, in an array of shape {column.shape}")
    column[:] = array.reshape(column.shape) if array.ndim else array
    column.flags.writeable = False  # the kernels rely on the checks made of it


def _with_axes(values: ArrayLike, axes: int, what: str) -> Floats:
    array = finite_array(np.ascontiguousarray(values), what)
    return array.reshape(array.shape + (1,) * (axes - array.ndim))
