"""Well-known systems."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from fwcode.ifs.maps import AffineMap
from fwcode.ifs.measures.system import IFS, grid_system


def similitude(factor: complex, shift: complex, *, flip: bool = False) -> AffineMap:
    """The map z -> factor z + shift of the complex plane, after z -> conj(z) if `flip`."""
    turn = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    return AffineMap(turn * [1, -1 if flip else 1], [shift.real, shift.imag])


def dragon_system(s: complex, a: complex = 1) -> IFS:
    """The maps sz + (1 - s)a and sz - (1 - s)a of the complex plane (Vrscay 2001, 4.3.1)."""
    s, shift = complex(s), complex((1 - s) * a)
    return IFS([similitude(s, shift), similitude(s, -shift)])


_PEAK = 0.5 + 0.5j / 3**0.5  # of the Koch curve over [0, 1]

# Rinaldo and Zakhor 1994, table II(a), in thousandths.
_STROKE = np.array(
    [
        [112, 20, 40, 0, 60, 40, 20],
        [0, 38, 0, 0, 0, 34, 25],
        [30, 30, 50, 0, 25, 30, 20],
        [0, 25, 0, 98, 0, 25, 40],
        [0, 0, 0, 30, 50, 30, 38],
        [0, 45, 0, 0, 0, 0, 45],
    ]
)

EXAMPLES: Mapping[str, IFS] = MappingProxyType(
    {
        "sierpinski": IFS.homogeneous(1 / 2, np.array([[0, 0], [1, 0], [0, 1]]) / 2),
        "snowflake": IFS.homogeneous(
            1 / 3,
            np.array([[1, 0], [0, 1], [1, 1], [1, 2], [2, 1]]) / 3,
            [0.15, 0.15, 0.40, 0.15, 0.15],
        ),
        "stroke": grid_system(
            (0.54, 0.41),
            np.array([0.01, 0.10, 0.18, 0.20, 0.31, 0.46]),
            np.array([0.01, 0.10, 0.25, 0.30, 0.40, 0.50, 0.59]),
            _STROKE,
        ),
        "fern": IFS(  # Barnsley 1988
            [
                AffineMap([0, 0.16], [0, 0]),
                AffineMap([[0.85, 0.04], [-0.04, 0.85]], [0, 1.6]),
                AffineMap([[0.2, -0.26], [0.23, 0.22]], [0, 1.6]),
                AffineMap([[-0.15, 0.28], [0.26, 0.24]], [0, 0.44]),
            ],
            [0.01, 0.85, 0.07, 0.07],
        ),
        "twin-dragon": dragon_system((1 + 1j) / 2),
        "heighway-dragon": IFS([similitude(0.5 + 0.5j, 0), similitude(-0.5 + 0.5j, 1)]),
        "levy": IFS([similitude(0.5 + 0.5j, 0), similitude(0.5 - 0.5j, 0.5 + 0.5j)]),
        "koch": IFS(  # from 0 to 3
            [similitude(_PEAK, 0, flip=True), similitude(1 - _PEAK, 3 * _PEAK, flip=True)]
        ),
    }
)
"""Well-known systems, by the names that `fwcode ifs render` takes."""
