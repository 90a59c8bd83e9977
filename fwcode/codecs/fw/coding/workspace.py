"""The working memory of one tile of one level: padded layers of equal shape in one flat array.

Everything that a model looks at is a tap: a layer, and a step down and across from the
coefficient in hand. So a tap is one fixed offset, and no kernel tests for a border. Values are in
units of the quantiser step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.core.simd import LANES, load, splat, store
from fwcode.fractal.self_prediction import Flat, Offsets

# Layers. Those marked (3) are followed by the vertical and diagonal subbands' own.
LOW = 0  # the decoded low band
DETAIL = 1  # LOW less its local mean
PARENT = 2  # (3) LOW analysed one level further, at every shift
BAND = 5  # (3) decoded coefficients
RESIDUAL = 8  # (3) BAND less the centre that was predicted
WIDE = 11  # (3) a wide mean of |RESIDUAL| over the rows above
SCALE = 14  # (3) the expected |RESIDUAL|
CENTRE = 17  # (3) the linear prediction
STATUS = 20  # (3) of each coefficient: SKIPPED, LIVE or WOKEN
TARGET = REFINED = 23  # (3) an encoder's true coefficients; later, BAND after refinement
GUIDE = 26  # for a later plane: DETAIL and BAND of the first plane, then of the one before it
GUIDE_LAYERS = 4
MEANS = 34  # (3) for each of two pools
SURES = 40  # the same; from here on only for self-prediction
SPREADS = 46
MISFITS = 52
ENERGIES = 58  # by pool, subband and phase
POOL_DETAIL = 70  # DETAIL one level further
SENT = 71  # (3) what the sent maps predict
JOINT = 74  # (3) predictions of the two joint collages, then their misfits, then their novelties
_ALL_LAYERS = 92

SKIPPED, LIVE, WOKEN = range(3)
_FILLED = 12  # how far past the tile LOW holds real values
_LOW_PASS = np.array([0.8526987, 0.3774029, -0.1106244, -0.0238495, 0.0378285], np.float32)
_HIGH_PASS = np.array([0.7884856, -0.4180923, -0.0406894, 0.0645389], np.float32)
_BLUR = np.array([0.5, 0.25], np.float32)


class Grid(NamedTuple):
    """The shape of a sheet."""

    rows: int
    columns: int
    margin: int  # rows above and below
    stride: int
    layer: int
    origin: int

    def offsets(self, taps: NDArray[np.int64]) -> Offsets:
        return taps @ np.array([self.layer, self.stride, 1])


class Own(NamedTuple):
    """The offsets of one subband's layers."""

    band: int
    residual: int
    wide: int
    scale: int
    centre: int
    status: int
    target: int
    sent: int

    @classmethod
    def of(cls, subband: int, grid: Grid) -> "Own":
        firsts = BAND, RESIDUAL, WIDE, SCALE, CENTRE, STATUS, TARGET, SENT
        return cls(*((first + subband) * grid.layer for first in firsts))


def _grid_for(rows: int, columns: int, searching: bool) -> Grid:
    margin, side = (20, 24) if searching else (10, 16)
    # Odd numbers of cache lines keep rows and layers from evicting one another.
    stride = (-(-(columns + 2 * side) // 16) | 1) * 16
    return Grid(
        rows, columns, margin, stride, (rows + 2 * margin | 1) * stride, margin * stride + side
    )


class Sheet:
    def __init__(self, rows: int, columns: int, guided: bool, searching: bool) -> None:
        self.grid = grid = _grid_for(rows, columns, searching)
        layers = _ALL_LAYERS if searching else SURES if guided else GUIDE
        self.flat = np.zeros(layers * grid.layer, np.float32)
        self.layers = self.flat.reshape(layers, -1, grid.stride)
        side = grid.origin % grid.stride
        self.inside = self.layers[:, grid.margin : grid.margin + grid.rows, side:]

    def load_low(self, low: Flat, top: int, left: int, step: float, searching: bool) -> None:
        """Fill LOW, and the layers made from it."""
        _copy_mirrored(self.flat, self.grid, low, top, left, np.float32(1 / step))
        _analyse_low(self.flat, self.grid, _LOW_PASS, _HIGH_PASS, _BLUR, searching)

    def load_targets(self, bands: tuple[Flat, ...]) -> None:
        for layer, band in enumerate(bands, TARGET):
            self.layers[layer] = 0
            self.inside[layer, : len(band), : band.shape[1]] = band

    def clear_estimates(self, searched: bool) -> None:
        self.layers[MEANS : ENERGIES if searched else SURES] = 0

    def keep_as_guide(self, slot: int) -> None:
        """Put the finished plane where later ones look for it, and clear its own layers."""
        first = GUIDE + slot * GUIDE_LAYERS
        self.layers[first] = self.layers[DETAIL]
        self.layers[first + 1 : first + GUIDE_LAYERS] = self.layers[BAND : BAND + 3]
        self.layers[BAND : WIDE + 3] = 0


@inline
def _mirror(index: int, size: int) -> int:
    index = abs(index) % max(2 * size - 2, 1)
    return index if index < size else 2 * size - 2 - index


@lean_kernel
def _copy_mirrored(
    flat: Flat, grid: Grid, low: Flat, top: int, left: int, gain: np.float32
) -> None:
    height, width = low.shape
    reach = min(grid.margin, _FILLED)
    for y in range(-reach, grid.rows + reach):
        row, start = low[_mirror(top + y, height)], grid.origin + y * grid.stride
        for x in range(grid.columns):
            flat[np.uint64(start + x)] = row[np.uint64(left + x)] * gain
        for outside in range(_FILLED):
            for x in (-1 - outside, grid.columns + outside):
                flat[start + x] = row[_mirror(left + x, width)] * gain


@subroutine
def _filter(
    flat: Flat, grid: Grid, source: int, target: int, weights: Flat, spacing: int, reach: int
) -> None:
    """A symmetric filter with taps `spacing` apart, up to `reach` rows past the tile."""
    first = (grid.margin - reach) * grid.stride
    for at in range(first, first + (grid.rows + 2 * reach) * grid.stride, LANES):
        middle = source * grid.layer + at
        sums = splat(weights[0]) * load(flat, middle)
        for tap in range(1, len(weights)):
            pair = load(flat, middle - tap * spacing) + load(flat, middle + tap * spacing)
            sums += splat(weights[tap]) * pair
        store(flat, target * grid.layer + at, sums)


@lean_kernel
def _analyse_low(
    flat: Flat, grid: Grid, low_pass: Flat, high_pass: Flat, blur: Flat, searching: bool
) -> None:
    down, reach = grid.stride, 8 if searching else 4
    spare, blurred, coarser = REFINED, REFINED + 1, REFINED + 2
    _filter(flat, grid, LOW, spare, high_pass, down, reach)
    _filter(flat, grid, spare, PARENT, low_pass, 1, reach)
    _filter(flat, grid, spare, PARENT + 2, high_pass, 1, reach)
    _filter(flat, grid, LOW, spare, low_pass, down, reach)
    _filter(flat, grid, spare, PARENT + 1, high_pass, 1, reach)
    if searching:
        _filter(flat, grid, spare, coarser, low_pass, 1, reach)
    for spacing in range(1, 2 + searching):
        source, target = (LOW, DETAIL) if spacing == 1 else (coarser, POOL_DETAIL)
        reach -= 2 * spacing - 2
        _filter(flat, grid, source, spare, blur, spacing * down, reach)
        _filter(flat, grid, spare, blurred, blur, spacing, reach)
        for at in range(
            (grid.margin - reach) * down, (grid.margin + grid.rows + reach) * down, LANES
        ):
            detail = load(flat, source * grid.layer + at) - load(flat, blurred * grid.layer + at)
            store(flat, target * grid.layer + at, detail)
