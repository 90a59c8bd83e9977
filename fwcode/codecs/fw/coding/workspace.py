"""The working memory of one tile of one level: padded layers of equal shape in one flat array.

Kernels call that array `layers`, and an index into its first layer a place. A tap is then one
fixed offset from the place in hand, and no kernel tests for a border. `models.layers` says what
each layer holds.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.codecs.fw.models.description import Description
from fwcode.codecs.fw.models.layers import (
    BAND,
    DETAIL,
    ENERGY,
    GUIDE_LAYERS,
    GUIDES,
    LOW,
    LOW_GAIN,
    MEAN,
    PARENT,
    PARENT_DETAIL,
    PER_SCALE,
    REFINED,
    SCALE,
    SENT,
    SHRUNK_MEAN,
    SUBBANDS,
)
from fwcode.codecs.fw.models.taps import Tap
from fwcode.core.arrays import Floats, Offsets
from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import LANES, load, splat, store

_FILLED = 12  # how far past the tile LOW holds real values
_CACHE_LINE = 16  # floats
# Halves of symmetric filters, from the middle out: the analysis pair of CDF 9/7, and a blur.
_LOW_PASS = np.array([0.8526987, 0.3774029, -0.1106244, -0.0238495, 0.0378285], np.float32)
_HIGH_PASS = np.array([0.7884856, -0.4180923, -0.0406894, 0.0645389], np.float32)
_BLUR = np.array([0.5, 0.25], np.float32)


class WorkspaceGrid(NamedTuple):
    """The shape of a workspace."""

    rows: int
    columns: int
    margin: int  # rows above and below the tile
    stride: int  # from a row to the next
    layer: int  # from a layer to the next
    origin: int  # the place of the tile's first coefficient

    @classmethod
    def around(cls, tile: Tile, searching: bool) -> "WorkspaceGrid":
        """With margins that every tap, and if `searching` every window, stays inside."""
        margin, side = (20, 24) if searching else (10, 16)
        # Odd numbers of cache lines keep rows and layers from evicting one another.
        lines = -(-(tile.columns + 2 * side) // _CACHE_LINE) | 1
        rows = (tile.rows + 2 * margin) | 1
        stride = lines * _CACHE_LINE
        return cls(tile.rows, tile.columns, margin, stride, rows * stride, margin * stride + side)

    def offsets(self, taps: Iterable[Tap]) -> Offsets:
        """Where each tap lies from the place in hand."""
        size, stride = self.layer, self.stride
        return np.array([layer * size + y * stride + x for layer, y, x in taps], np.int64)


class Workspace:
    """The same memory as `layers` for kernels, as a `stack` of planes, and `inside` the margins."""

    def __init__(self, tile: Tile, description: Description, searching: bool = True) -> None:
        """Unless it is `searching`, half its layers are left unset until `open_for_searches`."""
        self.tile, self.grid = tile, WorkspaceGrid.around(tile, description.fractal)
        margin, side = divmod(self.grid.origin, self.grid.stride)
        self.layers = np.empty(description.layer_count * self.grid.layer, np.float32)
        self.stack = self.layers.reshape(description.layer_count, -1, self.grid.stride)
        self.inside = self.stack[:, margin : margin + tile.rows, side : side + tile.columns]
        self._unset = self.stack[SENT:]
        self.stack[:SENT] = 0
        if searching:
            self.open_for_searches()

    def open_for_searches(self) -> None:
        """Clear the layers that only searches and maps use, if that has not been done."""
        self._unset[:], self._unset = 0, self._unset[:0]

    def load_low(self, low: Floats, step: float, searching: bool) -> None:
        """Fill LOW from a level's whole low band, and the layers made from it."""
        self._load_mirrored(LOW, low, 1 / step)
        _analyse_low(self.layers, self.grid, searching)

    def load_mask(self, mask: Floats, searching: bool) -> None:
        """Change what was made from LOW to local steps, which are `mask` times the level's."""
        self._load_mirrored(LOW_GAIN, mask, 1)
        gains = self.stack[LOW_GAIN]
        np.divide(1, gains, out=gains, where=gains > 0)
        self.stack[DETAIL:BAND] *= gains
        if searching:
            self.stack[PARENT_DETAIL] *= gains
        gains -= 1

    def _load_mirrored(self, layer: int, plane: Floats, gain: float) -> None:
        corner = self.tile.top, self.tile.left
        _copy_mirrored(self.stack[layer].ravel(), self.grid, plane, corner, np.float32(gain))

    def load(self, first: int, planes: Sequence[Floats]) -> None:
        """Fill layers from `first` on with planes no larger than the tile, and zeros around."""
        for layer, plane in enumerate(planes, first):
            self.stack[layer] = 0
            self.inside[layer, : len(plane), : plane.shape[1]] = plane

    def clear_estimates(self, searched: bool) -> None:
        """Forget the results of regressions, and if `searched` those of searches."""
        self.stack[MEAN : MEAN + PER_SCALE] = 0
        if searched:
            self.stack[SHRUNK_MEAN:ENERGY] = 0

    def clear_maps(self) -> None:
        """Forget what the sent maps predicted for an earlier plane."""
        self.stack[SENT : SENT + len(SUBBANDS)] = 0

    def keep_as_guide(self, guide: int, refined: bool) -> None:
        """Put the finished plane where later ones look for it, and clear its own layers."""
        first = GUIDES[guide]
        self.stack[first] = self.stack[DETAIL]
        self.stack[first + 1 : first + GUIDE_LAYERS] = self.stack[BAND : BAND + len(SUBBANDS)]
        if refined:  # only inside the tile: REFINED also serves as scratch
            self.inside[first + 1 : first + GUIDE_LAYERS] = self.inside[REFINED:][: len(SUBBANDS)]
        self.stack[BAND:SCALE] = 0


@inline
def _mirror(index: int, size: int) -> int:
    index = abs(index) % max(2 * size - 2, 1)
    return index if index < size else 2 * size - 2 - index


@lean_kernel
def _copy_mirrored(
    layer: Floats, grid: WorkspaceGrid, plane: Floats, corner: tuple[int, int], gain: np.float32
) -> None:
    """Fill one flat `layer` with the tile of `plane` at `corner`, and with what lies around it."""
    (height, width), (top, left) = plane.shape, corner
    reach = min(grid.margin, _FILLED)
    for y in range(-reach, grid.rows + reach):
        row, start = plane[_mirror(top + y, height)], grid.origin + y * grid.stride
        for x in range(grid.columns):
            layer[np.uint64(start + x)] = row[np.uint64(left + x)] * gain
        for outside in range(_FILLED):
            for x in (-1 - outside, grid.columns + outside):
                layer[start + x] = row[_mirror(left + x, width)] * gain


@inline
def _span(grid: WorkspaceGrid, reach: int) -> tuple[int, int]:
    """The first and the last place, plus one, of the whole rows up to `reach` past the tile."""
    return (grid.margin - reach) * grid.stride, (grid.margin + grid.rows + reach) * grid.stride


@inline
def _filter(
    layers: Floats,
    grid: WorkspaceGrid,
    pair: tuple[int, int],
    weights: Floats,
    spacing: int,
    reach: int,
) -> None:
    """Filter the first layer of `pair` into the second, with taps `spacing` places apart.

    Inlined, it has constant `weights`, and LLVM unrolls the loop over them exactly.
    """
    (source, target), (start, stop) = pair, _span(grid, reach)
    for at in range(start, stop, LANES):
        middle = source * grid.layer + at
        sums = splat(weights[0]) * load(layers, middle)
        for tap in range(1, len(weights)):
            both = load(layers, middle - tap * spacing) + load(layers, middle + tap * spacing)
            sums += splat(weights[tap]) * both
        store(layers, target * grid.layer + at, sums)


@inline
def _less_blur(
    layers: Floats,
    grid: WorkspaceGrid,
    pair: tuple[int, int],
    spacing: int,
    reach: int,
) -> None:
    """Set the second layer of `pair` to the first less its blur, with taps `spacing` apart."""
    (source, target), (start, stop) = pair, _span(grid, reach)
    half_blurred, blurred = REFINED, REFINED + 1
    _filter(layers, grid, (source, half_blurred), _BLUR, spacing * grid.stride, reach)
    _filter(layers, grid, (half_blurred, blurred), _BLUR, spacing, reach)
    for at in range(start, stop, LANES):
        detail = load(layers, source * grid.layer + at) - load(layers, blurred * grid.layer + at)
        store(layers, target * grid.layer + at, detail)


@lean_kernel
def _analyse_low(layers: Floats, grid: WorkspaceGrid, searching: bool) -> None:
    """Make PARENT and DETAIL, and PARENT_DETAIL if `searching`. REFINED serves as scratch."""
    down, reach = grid.stride, 8 if searching else 4
    half_done, coarser = REFINED, REFINED + 2
    horizontal, vertical, diagonal = PARENT, PARENT + 1, PARENT + 2
    _filter(layers, grid, (LOW, half_done), _HIGH_PASS, down, reach)
    _filter(layers, grid, (half_done, horizontal), _LOW_PASS, 1, reach)
    _filter(layers, grid, (half_done, diagonal), _HIGH_PASS, 1, reach)
    _filter(layers, grid, (LOW, half_done), _LOW_PASS, down, reach)
    _filter(layers, grid, (half_done, vertical), _HIGH_PASS, 1, reach)
    if searching:
        _filter(layers, grid, (half_done, coarser), _LOW_PASS, 1, reach)
    _less_blur(layers, grid, (LOW, DETAIL), 1, reach)
    if searching:
        _less_blur(layers, grid, (coarser, PARENT_DETAIL), 2, reach - 2)
