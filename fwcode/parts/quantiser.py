"""The uniform quantiser with a dead zone."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError


def quantise(values: ArrayLike, step: float, dead_zone: float = 0.15) -> NDArray[np.int32]:
    """Each value as a whole number of steps.

    Parameters
    ----------
    values : array
        Real and finite.
    step : float
        The distance between levels.
    dead_zone : float
        How far each threshold lies beyond the midpoint between two levels, from 0 to 0.5 steps.
        0 gives the least error; more gives more zeros, which cost fewer bits.

    Examples
    --------
    >>> quantise([-9, 2.4, 2.8, 6.4], step=4).tolist()
    [-2, 0, 1, 1]
    """
    check_step(step)
    if not (isinstance(dead_zone, numbers.Real) and 0 <= dead_zone <= 0.5):
        raise FwcodeError(f"dead_zone must be from 0 to 0.5, not {dead_zone!r}")
    reals = _finite(values, "values")
    magnitudes = np.floor(np.abs(reals) / step + (0.5 - dead_zone))
    if magnitudes.max(initial=0) > np.iinfo(np.int32).max:
        raise FwcodeError(f"the step {step:g} is too fine: the levels would not fit 32 bits")
    return np.copysign(magnitudes, reals).astype(np.int32)


def dequantise(levels: ArrayLike, step: float) -> NDArray[np.float64]:
    """The value that each of `quantise`'s levels stands for."""
    check_step(step)
    return _finite(levels, "levels") * step


def check_step(step: Any) -> None:
    if not (isinstance(step, numbers.Real) and 0 < float(step) < math.inf):
        raise FwcodeError(f"step must be a positive number, not {step!r}")


def _finite(values: ArrayLike, name: str) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise FwcodeError(f"{name} must be real and finite")
    return array.astype(np.float64)
