"""Grey-level maps: what an IFSM does to the values of each shrunken copy."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats, finite_array

Coefficient = float | Callable[..., ArrayLike]
_PROBES = 257  # per axis, at which the largest value of a varying scaling is sought


@dataclass(frozen=True)
class AffineGreyMap:
    """φ(t) = scaling · t + offset (Forte and Vrscay 1995, eq. 41).

    Either may be a function of the place x (and y) that the value comes from (eq. 143).
    """

    scaling: Coefficient
    offset: Coefficient = 0.0

    def __post_init__(self) -> None:
        for name in ("scaling", "offset"):
            if not callable(value := getattr(self, name)):
                if finite_array(value, f"a grey map's {name}").ndim:
                    raise FwcodeError(f"a grey map's {name} must be one number, or a function")
                object.__setattr__(self, name, float(value))

    @property
    def place_dependent(self) -> bool:
        """Whether the scaling or the offset varies with the place."""
        return callable(self.scaling) or callable(self.offset)

    def apply(self, values: Floats, *place: Floats) -> Floats:
        """φ of values that come from these coordinates."""
        return _at(self.scaling, place) * values + _at(self.offset, place)


@dataclass(frozen=True)
class GreyMap:
    """Any `function(t)` with this Lipschitz constant (Forte and Vrscay 1995, eq. 25).

    If `place_dependent`, it is `function(t, x)` or `function(t, x, y)` (eq. 50). It takes arrays.
    """

    function: Callable[..., ArrayLike]
    lipschitz: float
    place_dependent: bool = False

    def __post_init__(self) -> None:
        is_bound = isinstance(self.lipschitz, numbers.Real) and self.lipschitz >= 0
        if not (callable(self.function) and is_bound):
            raise FwcodeError("a GreyMap takes a function and its Lipschitz constant, from 0 up")

    def apply(self, values: Floats, *place: Floats) -> Floats:
        """φ of values that come from these coordinates."""
        mapped = self.function(values, *place) if self.place_dependent else self.function(values)
        return np.broadcast_to(np.asarray(mapped, np.float64), np.shape(values))


AnyGreyMap = AffineGreyMap | GreyMap


def check_grey_maps(grey_maps: Sequence[Any], count: int) -> tuple[AnyGreyMap, ...]:
    """One for each of `count` maps. A pair (scaling, offset) stands for an affine one."""
    if not np.iterable(grey_maps) or len(grey_maps := tuple(grey_maps)) != count:
        raise FwcodeError(f"give one grey map for each of the {count} maps")
    checked = []
    for grey in grey_maps:
        if isinstance(grey, tuple | list | np.ndarray) and np.iterable(grey) and len(grey) == 2:
            grey = AffineGreyMap(*grey)
        if not isinstance(grey, AnyGreyMap):
            raise FwcodeError(
                f"{grey!r} is no grey map; give (scaling, offset) or GreyMap(function, lipschitz)"
            )
        checked.append(grey)
    return tuple(checked)


def lipschitz_constants(grey_maps: Sequence[AnyGreyMap], dimension: int) -> Floats:
    place = np.meshgrid(*[np.linspace(0, 1, _PROBES)] * dimension)
    return np.array(
        [
            grey.lipschitz if isinstance(grey, GreyMap) else np.abs(_at(grey.scaling, place)).max()
            for grey in grey_maps
        ],
        np.float64,
    )


def _at(coefficient: Coefficient, place: Sequence[Floats]) -> Any:
    return coefficient(*place) if callable(coefficient) else coefficient
