"""A small U-shaped convolutional network, run as matrix products.

On the way down, each scale folds 2 x 2 positions into channels, joins them to the intervals of the
wavelet level that has its resolution, and applies a residual block. On the way up it applies
another, unfolds, and adds the result to the finer scale. Channels come last throughout.
"""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fwcode.core.arrays import Floats
from fwcode.core.threads import parallel_map
from fwcode.fractal.learned.inputs import SCALES, EnhancerInputs

_GRID = 1 << SCALES
_TILE = 1024  # pixels a side, which bounds the memory
_REACH = 72  # pixels: no input further away moves an output
# Winograd's F(4, 3) evaluates polynomials at 0, 1, -1, 2, -2 and infinity.
_MIX_ROWS = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ],
    np.float32,
)
_MIX_KERNEL = np.array(
    [[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], np.float32
) / np.float32(24)
_UNMIX = np.array(
    [[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]], np.float32
)
_ROWS_OUT, _ROWS_IN = _UNMIX.shape


@dataclass(frozen=True, eq=False)
class EnhancerNetwork:
    """Weights by the names that scripts/fit_enhancer.py gives them."""

    weights: dict[str, Floats]

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as stored:
            return cls({name: stored[name].astype(np.float32) for name in stored.files})

    def correction(self, inputs: EnhancerInputs) -> Floats:
        """One value for each pixel."""
        height, width, _ = inputs.pictures.shape
        rows, columns = height + -height % _GRID, width + -width % _GRID
        pictures = _continued(inputs.pictures, rows, columns)
        intervals = [
            _continued(maps, rows >> shift, columns >> shift)
            for shift, maps in enumerate(inputs.intervals, 1)
        ]
        correction = np.empty((rows, columns), np.float32)

        def correct_tile(corner: tuple[int, ...]) -> None:
            top, left = (max(start - _REACH, 0) for start in corner)
            bottom, right = (start + _TILE + _REACH for start in corner)
            parts = [
                array[top >> shift : bottom >> shift, left >> shift : right >> shift]
                for shift, array in enumerate([pictures, *intervals])
            ]
            result = self._run(parts[0], parts[1:])[corner[0] - top :, corner[1] - left :]
            correction[corner[0] :, corner[1] :][:_TILE, :_TILE] = result[:_TILE, :_TILE]

        parallel_map(correct_tile, list(product(range(0, rows, _TILE), range(0, columns, _TILE))))
        return correction[:height, :width]

    def _run(self, features: Floats, intervals: list[Floats]) -> Floats:
        skipped = []
        for scale in range(SCALES):
            joined = np.concatenate([_folded(features), intervals[scale]], axis=2)
            features = self._residual(f"before.{scale}", self._convolve(f"down.{scale}", joined))
            skipped.append(features)
        for scale in reversed(range(SCALES)):
            features = self._residual(f"after.{scale}", features)
            features = _unfolded(self._convolve(f"up.{scale}", features))
            if scale:
                features += skipped[scale - 1]
        return features[..., 0]

    def _residual(self, block: str, features: Floats) -> Floats:
        hidden = self._convolve(f"{block}.first", features)
        change = self._convolve(f"{block}.second", np.maximum(hidden, 0, out=hidden))
        change += features
        return change

    def _convolve(self, layer: str, features: Floats) -> Floats:
        kernel, bias = self.weights[f"{layer}.weight"], self.weights[f"{layer}.bias"]
        out = features @ kernel[0, 0] if len(kernel) == 1 else convolve_3x3(features, kernel)
        out += bias
        return out


def convolve_3x3(features: Floats, kernel: Floats) -> Floats:
    """With zeros beyond the border. The kernel is (row, column, input, output).

    Down the columns it uses Winograd's F(4, 3), as in Lavin and Gray 2016: four rows of the result
    take six matrix products, and not twelve.
    """
    height, width, depth = features.shape
    rows = height + -height % _ROWS_OUT
    padded = np.zeros((rows + 2, (width + 2) * depth), np.float32)
    padded[1 : 1 + height, depth:-depth] = features.reshape(height, -1)
    matrices = (_MIX_KERNEL @ kernel.reshape(3, -1)).reshape(_ROWS_IN, 3 * depth, -1)
    mixed = np.empty((_ROWS_IN, padded.shape[1]), np.float32)
    windows = sliding_window_view(mixed, 3 * depth, axis=1)[:, ::depth]
    out = np.empty((rows, width * kernel.shape[3]), np.float32)
    for top in range(0, rows, _ROWS_OUT):
        np.matmul(_MIX_ROWS, padded[top : top + _ROWS_IN], out=mixed)
        products = np.ascontiguousarray(windows) @ matrices
        np.matmul(_UNMIX, products.reshape(_ROWS_IN, -1), out=out[top : top + _ROWS_OUT])
    return out[:height].reshape(height, width, -1)


def _continued(array: Floats, rows: int, columns: int) -> Floats:
    return np.pad(array, [(0, rows - len(array)), (0, columns - array.shape[1]), (0, 0)], "edge")


def _folded(features: Floats) -> Floats:
    height, width, depth = features.shape
    blocks = features.reshape(height // 2, 2, width // 2, 2 * depth).swapaxes(1, 2)
    return blocks.reshape(height // 2, width // 2, 4 * depth)


def _unfolded(features: Floats) -> Floats:
    height, width, depth = features.shape
    blocks = features.reshape(height, width, 2, depth // 2).swapaxes(1, 2)
    return blocks.reshape(2 * height, 2 * width, depth // 4)
