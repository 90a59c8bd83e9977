"""Banach iteration, shared by every fractal transform."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from fwcode.core.errors import FwcodeError

__all__ = ["collage_bounds", "iterate"]

Point = TypeVar("Point")
MOST_ITERATIONS = 100_000


@dataclass(frozen=True)
class FixedPoint(Generic[Point]):
    """Where an iteration ended, and how far its last step moved."""

    value: Point
    iterations: int
    last_step: float
    converged: bool


def sup_distance(first: Any, second: Any) -> float:
    return float(np.max(np.abs(np.subtract(first, second)), initial=0.0))


def iterate(
    operator: Callable[[Point], Point],
    start: Point,
    *,
    distance: Callable[[Point, Point], float] = sup_distance,
    tolerance: float = 1e-10,
    max_iterations: int = 1000,
    must_converge: bool = True,
) -> FixedPoint[Point]:
    """Apply `operator` until a step moves by at most `tolerance`."""
    if not (isinstance(max_iterations, numbers.Integral) and 0 < max_iterations <= MOST_ITERATIONS):
        raise FwcodeError(
            f"the number of iterations must be from 1 to {MOST_ITERATIONS:,}, not {max_iterations}"
        )
    value, step, count = start, math.inf, 0
    while count < max_iterations and not step <= tolerance:
        previous, value = value, operator(value)
        step, count = distance(previous, value), count + 1
        if math.isnan(step):
            break
    converged = step <= tolerance
    if must_converge and not converged:
        raise FwcodeError(
            f"no fixed point after {count} iterations (the last moved by {step:.3g}); "
            "the transform may not be contractive"
        )
    return FixedPoint(value, count, step, converged)


def collage_bounds(collage_distance: float, contractivity: float) -> tuple[float, float]:
    """The anti-collage and collage bounds on the distance from a target to the fixed point."""
    upper = collage_distance / (1 - contractivity) if contractivity < 1 else math.inf
    return collage_distance / (1 + contractivity), upper
