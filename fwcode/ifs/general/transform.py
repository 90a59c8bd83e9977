"""Maps, grey maps and a combining rule (Vrscay 2001, eqs. 43 to 45)."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.core.fixed_point import iterate
from fwcode.ifs.functions import cells
from fwcode.ifs.functions.grey import GreyMap, check_grey_maps
from fwcode.ifs.general.rules import SUM, SUPREMUM, Rule, Sampling
from fwcode.ifs.maps import AffineMap, Floats

Operator = Callable[[Floats], Floats]
Cells = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class FractalTransform:
    """(Tu)(x) combines φ_i(u(w_i⁻¹(x))) over the maps that reach x, and is 0 where none does.

    A function is an array over equal cells of [0, 1] or its square, indexed [x] or [y, x].

    Parameters
    ----------
    maps : sequence of AffineMap
        Whatever they take out of the interval or square is dropped.
    grey_maps : sequence, optional
        Each a function of an array, a pair (scaling, offset), or a grey map of
        `fwcode.ifs.functions`. By default the identity.
    rule : Rule, or a function of two arrays
        `SUM` gives an IFSM. `SUPREMUM` gives fuzzy sets and, with no grey maps, sets.

    Examples
    --------
    >>> thirds = [AffineMap(1 / 3, 0), AffineMap(1 / 3, 2 / 3)]
    >>> FractalTransform(thirds, rule=np.maximum).attractor(9).tolist()
    [1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0]
    """

    maps: Sequence[AffineMap]
    grey_maps: Sequence[Any] | None = None
    rule: Rule | Callable[[Floats, Floats], Floats] = SUM

    def __post_init__(self) -> None:
        object.__setattr__(self, "maps", check_maps(self.maps))
        if not isinstance(self.rule, Rule):
            usual = (rule for rule in (SUM, SUPREMUM) if rule.combine is self.rule)
            object.__setattr__(self, "rule", next(usual, None) or Rule(self.rule))
        if isinstance(self.grey_maps, Iterable):
            object.__setattr__(self, "grey_maps", tuple(self.grey_maps))
        self._grey_operators()

    @property
    def dimension(self) -> int:
        """1 on the line, and 2 on the plane."""
        return self.maps[0].dimension

    def apply(self, function: ArrayLike) -> Floats:
        """Tu, on the grid of u."""
        u = cells.check_function(function, "the function", self.dimension)
        return self._on_grid(u.shape)(u)

    def attractor(
        self, shape: int | Sequence[int], *, tolerance: float = 1e-12, max_iterations: int = 1000
    ) -> Floats:
        """The fixed point on a grid, from u = 1, once no cell moves by more than `tolerance`."""
        return self._iterate(shape, tolerance, max_iterations, must_converge=True)

    def _iterate(
        self, shape: int | Sequence[int], tolerance: float, max_iterations: int, must_converge: bool
    ) -> Floats:
        grid = cells.grid_shape(shape, self.dimension)
        operator, steps = self._on_grid(grid), itertools.count()

        def step(u: Floats) -> Floats:
            progress.report("iterating", 1 - 0.95 ** next(steps))
            return operator(u)

        with np.errstate(over="ignore", invalid="ignore"):
            return iterate(
                step,
                np.ones(grid),
                tolerance=tolerance,
                max_iterations=max_iterations,
                must_converge=must_converge,
            ).value

    def _grey_operators(self) -> tuple[Any, ...]:
        given: Any = [(1, 0)] * len(self.maps) if self.grey_maps is None else self.grey_maps
        if isinstance(given, Iterable):
            given = [GreyMap(grey, math.inf) if callable(grey) else grey for grey in given]
        return check_grey_maps(given, len(self.maps))

    def _on_grid(self, shape: cells.Shape) -> Operator:
        assert isinstance(self.rule, Rule)
        rule, place, grey_maps = self.rule, cells.midpoints(shape), self._grey_operators()
        copies = [shrunken_copy(w, shape, rule.sampling) for w in self.maps]
        reached, overlaps = np.zeros(math.prod(shape), bool), []
        for covered, _ in copies:
            overlaps.append(np.flatnonzero(reached[covered]))
            reached[covered] = True

        def operator(u: Floats) -> Floats:
            result = np.zeros(u.size)
            for grey, (covered, shrink), shared in zip(grey_maps, copies, overlaps, strict=True):
                component = shrink(grey.apply(u, *place))
                component[shared] = rule.combine(result[covered[shared]], component[shared])
                result[covered] = component
            return result.reshape(shape)

        return operator


def check_maps(maps: Iterable[AffineMap]) -> tuple[AffineMap, ...]:
    given = tuple(maps) if isinstance(maps, Iterable) else ()
    if {w.dimension if isinstance(w, AffineMap) else 0 for w in given} not in ({1}, {2}):
        raise FwcodeError("give a sequence of AffineMap, all on the line or all on the plane")
    return given


def shrunken_copy(w: AffineMap, shape: cells.Shape, sampling: Sampling) -> tuple[Cells, Operator]:
    """The flat cells that w reaches, and what takes u to the values of u∘w⁻¹ on them."""
    is_singular = np.linalg.matrix_rank(w.matrix) < w.dimension
    if is_singular and sampling != "max":
        raise FwcodeError(f'{w} is not one-to-one, so it needs a rule with sampling="max"')
    if sampling == "mean":
        shrink = cells.shrinker(w, shape)
        covered = np.flatnonzero(shrink(np.ones(shape)))
        return covered, lambda u: shrink(u).ravel()[covered]
    if sampling == "centre":
        covered, sources = cells.preimage_cells(w, shape)
        return covered, lambda u: u.ravel()[sources]
    pairs = np.array(_image_cells(w, shape))
    if not is_singular:  # going forwards misses no source cell, but can leave holes
        backwards = np.array(cells.preimage_cells(w, shape))
        pairs = np.hstack([pairs, backwards[:, ~np.isin(backwards[0], pairs[0])]])
    targets, sources = pairs
    order = np.argsort(targets, kind="stable")
    (covered, starts), sources = np.unique(targets[order], return_index=True), sources[order]
    return covered, lambda u: np.maximum.reduceat(u.ravel()[sources], starts)


def _image_cells(w: AffineMap, shape: cells.Shape) -> tuple[Cells, Cells]:
    """The flat cells into which the centres of cells fall; and those cells."""
    images = w.apply(np.stack([axis.ravel() for axis in cells.midpoints(shape)], axis=1))
    sources = np.flatnonzero(((images >= 0) & (images <= 1)).all(axis=1))
    indices = (images[sources, ::-1] * shape).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(indices.T), shape, mode="clip")), sources
