"""Collages of small overlapping windows of one wavelet level, from parents close by.

A window is 3 by 3 positions of the three subbands and of the low band's local contrast. Each is
replaced by a weighted mean of scaled parents, which are cut from the same image transformed at
all four shifts. A parent on another grid has lost other coefficients than the child, and one at
the coarser scale has lost fewer, so the collage holds detail that the child lacks.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from fwcode.core.jit import inline, lean_kernel
from fwcode.core.threads import parallel_map
from fwcode.fractal.decoded_tree import HEADROOM
from fwcode.wavelets.transform import analyse

Field = NDArray[np.float32]
"""(4, rows, columns): the low band's contrast and the three subbands, inside a margin."""
_MARGIN = 6
_SHIFTS = tuple(product(range(2), repeat=2))
_CONTRAST_SIDE = 5
_RUN = 512  # windows handled at once; their scores stay in the cache
_STRIP = 64  # rows of one job


@dataclass(frozen=True)
class Pool:
    """Where parents come from, and how they are weighted. Errors are in squared thresholds."""

    coarser: bool  # parents are twice the child's size and scaled to fit, or else plain copies
    reach: int  # in samples of the plane that the parents were analysed from
    contrast_weight: float
    tolerance: float  # a parent that much worse than the best has about a third of its weight
    relative_tolerance: float  # added to it, for each unit of the best parent's error
    doubt: float  # the best parent's error at which a window's say is halved

    def pull(self, fine: NDArray[Any], low: NDArray[Any], wavelet: str) -> Field:
        """The collage minus the subbands of `fine`, whose low band is `low`; (3, *low.shape).

        The planes and the result are in units of the threshold.
        """
        steps = list(product(range(-self.reach, self.reach + 1), repeat=2))
        if self.coarser:
            children = self._field(fine, (0, 0), wavelet)
            parents = self._undecimated(low, wavelet)[None]
            places = [(0, down, across) for down, across in steps]
        else:
            parents = np.empty((4, 4, *np.add(low.shape, 2 * _MARGIN)), np.float32)
            for field, shift in zip(parents, _SHIFTS, strict=True):
                field[:] = self._field(fine, shift, wavelet)
            children = parents[0]
            places = [(y % 2 * 2 + x % 2, y // 2, x // 2) for y, x in steps if y or x]
        rows, columns = low.shape
        settings = np.array([self.tolerance, self.relative_tolerance, self.doubt], np.float32)

        def strip(top: int) -> Field:
            out = np.zeros((3, min(_STRIP, rows - top) + 4, columns + 4), np.float32)
            scratch = np.empty((2 * len(places) + 3, _RUN), np.float32)
            _pull(children, parents, np.array(places), self.coarser, settings, top, scratch, out)
            return out[:, 2:-2, 2:-2]

        return np.concatenate(parallel_map(strip, range(0, rows, _STRIP)), axis=1)

    def _field(self, plane: NDArray[Any], shift: tuple[int, ...], wavelet: str) -> Field:
        pads = [
            (2 * _MARGIN - by, 2 * _MARGIN + by + side % 2)
            for by, side in zip(shift, plane.shape, strict=True)
        ]
        low, *details = analyse(np.pad(plane, pads, mode="reflect") * HEADROOM, wavelet)
        contrast = low - uniform_filter(low, _CONTRAST_SIDE, mode="mirror")
        return np.stack([self.contrast_weight * contrast, *details], dtype=np.float32) / HEADROOM

    def _undecimated(self, plane: NDArray[Any], wavelet: str) -> Field:
        out = np.empty((4, *np.add(plane.shape, 2 * _MARGIN)), np.float32)
        for down, across in _SHIFTS:
            part, skip = out[:, down::2, across::2], _MARGIN // 2
            field = self._field(plane, (down, across), wavelet)[:, skip:, skip:]
            part[:] = field[:, : part.shape[1], : part.shape[2]]
        return out


@inline
def _compare(child: Field, parent: Field, spacing: int, products: Field, energies: Field) -> None:
    """Add one row of a run of windows to their inner products and their parents' energies."""
    middle, right = parent[spacing:], parent[2 * spacing :]
    for x in range(len(products)):
        products[x] += child[x] * parent[x] + child[x + 1] * middle[x] + child[x + 2] * right[x]
        energies[x] += parent[x] * parent[x] + middle[x] * middle[x] + right[x] * right[x]


@inline
def _add_scaled(target: Field, scalings: Field, source: Field) -> None:
    for x in range(len(scalings)):
        target[x] += scalings[x] * source[x]


@inline
def _weigh(errors: Field, scalings: Field, count: int, settings: Field, work: Field) -> None:
    """Multiply the scalings by the parents' weights, and leave minus their sum in `work[0]`."""
    one, say, best, totals = np.float32(1), work[0], work[1], work[2]
    tolerance, relative_tolerance, doubt = settings[0], settings[1], settings[2]
    for x in range(count):
        best[x], totals[x] = np.inf, 0
    for error in errors:
        for x in range(count):
            best[x] = min(best[x], error[x])
    for error in errors:
        for x in range(count):
            # (1 + t / 8) ** -8 stands in for exp(-t): it is faster, and the same on every CPU.
            width = np.float32(8) * (tolerance + relative_tolerance * best[x])
            weight = width / (width + error[x] - best[x])
            weight = max(weight * weight, np.float32(1e-4))
            weight *= weight
            error[x] = weight * weight
            totals[x] += error[x]
    for x in range(count):
        say[x] = -one / (np.float32(9) * (one + best[x] / doubt))  # nine windows overlap
    for parent in range(len(errors)):
        weights, scaling = errors[parent], scalings[parent]
        for x in range(count):
            scaling[x] *= -say[x] * weights[x] / totals[x]


@lean_kernel
def _pull(
    children: Field,
    parents: NDArray[np.float32],
    places: NDArray[np.int64],
    coarser: bool,
    settings: NDArray[np.float32],
    top: int,
    scratch: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Fill `out`, which starts 2 rows above `top` and 2 columns left of the band."""
    one, spacing, total = np.float32(1), 1 + coarser, len(places)
    errors, scalings, work = scratch[:total], scratch[total : 2 * total], scratch[2 * total :]
    for row in range(out.shape[1] - 2):
        for column in range(0, out.shape[2] - 2, _RUN):
            count = min(_RUN, out.shape[2] - 2 - column)
            y, x = _MARGIN + top + row - 1, _MARGIN + column - 1  # the first window's centre
            own = work[0, :count]
            # The child is compared with itself first, for its energy.
            for p in range(-1, total):
                products, energies = scalings[max(p, 0), :count], errors[max(p, 0), :count]
                for i in range(count):
                    products[i] = energies[i] = 0
                for band in range(4):
                    for i in range(-1, 2):
                        child = children[band, y + i, x - 1 :]
                        if p < 0:
                            _compare(child, child, 1, products, energies)
                            continue
                        source = parents[places[p, 0], band, y + places[p, 1] + spacing * i]
                        parent = source[x + places[p, 2] - spacing :]
                        _compare(child, parent, spacing, products, energies)
                for i in range(count):
                    if p < 0:
                        own[i] = energies[i]
                        continue
                    fitted = min(max(products[i] / (energies[i] + np.float32(0.01)), -one), one)
                    scaling = fitted if coarser else one
                    fall = scaling * (products[i] + products[i] - scaling * energies[i])
                    products[i], energies[i] = scaling, max(own[i] - fall, np.float32(0))
            _weigh(errors, scalings, count, settings, work)
            for band in range(1, 4):
                for i in range(-1, 2):
                    for j in range(-1, 2):
                        target = out[band - 1, row + 1 + i, column + 1 + j :]
                        _add_scaled(target, work[0, :count], children[band, y + i, x + j :])
                        for p in range(total):
                            source = parents[places[p, 0], band, y + places[p, 1] + spacing * i]
                            parent = source[x + places[p, 2] + spacing * j :]
                            _add_scaled(target, scalings[p, :count], parent)
