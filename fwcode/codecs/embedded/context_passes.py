"""The passes of the bit-plane coder (Vrscay 2001, section 4.3.2).

Each plane is coded in several passes, those coefficients first that are likeliest to be
significant, because their bits lower the error most. So a cut inside a plane loses little.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.embedded.contexts import (
    INPUTS,
    NEW_STRENGTH,
    Inputs,
    Neighbourhood,
    age,
    announce,
    log_activity,
    sign_inputs,
    significance_inputs,
)
from fwcode.codecs.embedded.layout import (
    CHANNEL,
    COLUMNS,
    HEIGHT,
    PARENT,
    ROWS,
    SUBBAND,
    WAKE_PLACE,
    index_of,
)
from fwcode.codecs.embedded.priors import PRIOR_BITS, PRIORS
from fwcode.codecs.embedded.scan import MAGNITUDE, PLANES, Depths, Preamble, Scan, Values
from fwcode.core.errors import DamagedFileError
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import LONGEST_MEMORY, MEMORY, Cells, new_cells
from fwcode.entropy.logistic import WEIGHT_BITS, code_logistic
from fwcode.entropy.meter import charge
from fwcode.entropy.prefix import STOP, code_adaptive
from fwcode.entropy.range_coder import Coder

_REFINE = -1
_PASSES = np.array([64, 42, 28, 18, 11, 7, _REFINE, 4, 2, 0])  # the least activity of each
_SIGNIFICANCE, _SIGN = range(2)
_LEARNING_RATES = (64, 100)  # for significance and for signs
_HEIGHT_CLASSES = 3
# The first cell of each kind of decision; the last kind has three for every band.
_WAKE_CELLS, _REFINEMENT_CELLS, _QUIET_CELLS = 0, 2, 9


class PassModel(NamedTuple):
    cells: Cells
    weights: NDArray[np.int64]  # by group of bands, by significance or sign, by input
    groups: NDArray[np.int64]  # of each band
    rates: tuple[int, int]
    inputs: Inputs
    awake: NDArray[np.bool_]  # whether each band has had a significant coefficient


class ContextScan(Scan):
    def __init__(self, preamble: Preamble, coder: Coder) -> None:
        if preamble.plain_bits:
            raise DamagedFileError("only spiht has raw bits")
        super().__init__(preamble, coder)
        bands, size = self.layout.bands, self.layout.size
        self._near = Neighbourhood(
            bands, self.depths, np.zeros(size, np.int8), np.zeros(size, np.uint16)
        )
        heights = np.minimum(bands[:, HEIGHT], _HEIGHT_CLASSES - 1)
        priors = np.array(PRIORS, np.int64) << (WEIGHT_BITS - PRIOR_BITS)
        self.model = PassModel(
            cells=np.append(new_cells(_QUIET_CELLS), new_cells(3 * len(bands), 0.01, 30)),
            weights=np.tile(priors, (_HEIGHT_CLASSES * self.layout.shape[0], 1, 1)),
            groups=(bands[:, CHANNEL] * _HEIGHT_CLASSES + heights) * 4 + bands[:, SUBBAND],
            rates=_LEARNING_RATES,
            inputs=np.zeros(INPUTS, np.int64),
            awake=np.zeros(len(bands), np.bool_),
        )

    def code_plane(self) -> bool:
        state, plane = (self.coder, self.model, self._near), self.planes_done
        return bool(
            _open_plane(*state, self.band_bits, self.band_depths, plane)
            and _code_passes(*state, self.values, plane)
        )


@lean_kernel
def _open_plane(
    coder: Coder,
    model: PassModel,
    near: Neighbourhood,
    band_bits: Values,
    band_depths: Depths,
    plane: int,
) -> bool:
    """A band takes one bit a plane, and no time, until it has a significant coefficient."""
    for band in range(1, len(near.bands)):
        if model.awake[band]:
            age(near, band)
            continue
        context = _WAKE_CELLS + model.awake[near.bands[band, PARENT]]
        wakes = band_bits[band] >> (PLANES - 1 - plane) & 1
        wakes = code_adaptive(coder, model.cells, context, MEMORY, wakes)
        charge(coder, WAKE_PLACE)
        if wakes == STOP:
            return False
        model.awake[band] = wakes
        band_depths[band] = plane + 1 - wakes
    return True


@lean_kernel
def _code_passes(
    coder: Coder, model: PassModel, near: Neighbourhood, values: Values, plane: int
) -> bool:
    bands = near.bands
    for least in _PASSES:
        for band in range(1, len(bands)):
            for y in range(bands[band, ROWS] if model.awake[band] else 0):
                start = index_of(bands, band, y, 0)
                activities, strengths = near.activities[start:], near.strengths[start:]
                told = near.depths[start:]
                for x in range(bands[band, COLUMNS]):
                    if least == _REFINE:
                        if strengths[x] == 0 or told[x] > plane:
                            continue
                        bit = _refine(coder, model, near, values, start + x, plane)
                    elif (activities[x] >= least) & (told[x] <= plane) & (strengths[x] == 0):
                        bit = _test(coder, model, near, values, band, y, x, plane)
                    else:
                        continue
                    charge(coder, start + x)
                    if bit == STOP:
                        return False
                    told[x] = plane + 1
    return True


@inline
def _refine(
    coder: Coder, model: PassModel, near: Neighbourhood, values: Values, at: int, plane: int
) -> int:
    shift = PLANES - 1 - plane
    is_first = (values[at] & MAGNITUDE) >> shift < 4
    context = _REFINEMENT_CELLS + (1 + max(log_activity(near, at), 0) // 2 if is_first else 0)
    bit = code_adaptive(coder, model.cells, context, LONGEST_MEMORY, values[at] >> shift & 1)
    values[at] |= (bit == 1) << shift
    return bit


@inline
def _test(
    coder: Coder,
    model: PassModel,
    near: Neighbourhood,
    values: Values,
    band: int,
    y: int,
    x: int,
    plane: int,
) -> int:
    """Code whether a coefficient has become significant, and if so its sign."""
    bands, weights, inputs = near.bands, model.weights[model.groups[band]], model.inputs
    at, shift = index_of(bands, band, y, x), PLANES - 1 - plane
    found = values[at] >> shift & 1
    if near.activities[at] == 0:  # most are, so they get a cheaper model
        above = near.activities[index_of(bands, bands[band, PARENT], y >> 1, x >> 1)]
        stirred = (above > 0) + (above > 8) if bands[band, PARENT] else 0
        context = _QUIET_CELLS + 3 * band + stirred
        found = code_adaptive(coder, model.cells, context, LONGEST_MEMORY, found)
    else:
        significance_inputs(near, band, y, x, plane, inputs)
        found = code_logistic(coder, weights[_SIGNIFICANCE], inputs, model.rates[0], found)
    if found != 1:
        return found
    sign_inputs(near, band, y, x, inputs)
    negative = code_logistic(coder, weights[_SIGN], inputs, model.rates[1], values[at] >> PLANES)
    if negative != STOP:
        values[at] |= 1 << shift | negative << PLANES
        near.strengths[at] = -NEW_STRENGTH if negative else NEW_STRENGTH
        announce(near, band, y, x)
    return negative
