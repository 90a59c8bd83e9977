"""The examples of Cabrelli et al. 1992, section 3, and their pictures."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.ifs.functions.cells import grid_shape
from fwcode.ifs.fuzzy.grey import StepMap
from fwcode.ifs.fuzzy.system import FuzzyIFS
from fwcode.ifs.maps import AffineMap, Floats

_INVISIBLE = 1e-5  # a change of grey level

# The paper does not print its leaf's maps, so these are those of the usual maple leaf.
_LEAF = (
    AffineMap(0.8, [0.1, 0.04]),
    AffineMap(0.5, [0.25, 0.4]),
    AffineMap([[0.355, -0.355], [0.355, 0.355]], [0.266, 0.078]),
    AffineMap([[0.355, 0.355], [-0.355, 0.355]], [0.378, 0.434]),
)

FUZZY_EXAMPLES: Mapping[str, FuzzyIFS] = MappingProxyType(
    {
        "fuzzy-interval": FuzzyIFS(  # example 1
            [AffineMap(0.25, i / 4) for i in range(4)],
            [lambda t: np.where(t < 0.25, 0.25 * t, t - 0.18), (1, 0), (0.33, 0), np.sin],
        ),
        "fuzzy-square": FuzzyIFS(  # example 2
            [AffineMap(0.5, [x, y]) for y in (0, 0.5) for x in (0, 0.5)],
            [StepMap([0.2505, 0.505, 0.7505], [0.25, 0.5, 0.75]), (1, 0), (1, 0), (1, 0)],
        ),
        "fuzzy-plain-leaf": FuzzyIFS(_LEAF),  # example 3
        "fuzzy-leaf": FuzzyIFS(  # example 4
            _LEAF, [(0.85, 0), (1, 0), lambda t: 0.8 * np.sqrt(t), lambda t: 0.4 * (t * t + t)]
        ),
    }
)
"""The paper's four examples, by the names that `fwcode ifs render` takes."""


def render_fuzzy(example: str | FuzzyIFS, size: int | tuple[int, int] = 512) -> Floats:
    """A picture in [0, 1] of a system's attractor, with y upwards; on the line, of its graph.

    Parameters
    ----------
    example : str or FuzzyIFS
        A system, or a name in `FUZZY_EXAMPLES`.
    size : int or (int, int)
        A side, or (height, width).

    Examples
    --------
    >>> np.unique(render_fuzzy("fuzzy-square", 16)).tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """
    system = FUZZY_EXAMPLES.get(example) if isinstance(example, str) else example
    if not isinstance(system, FuzzyIFS):
        raise FwcodeError(f"give a FuzzyIFS or one of {', '.join(FUZZY_EXAMPLES)}, not {example!r}")
    height, width = grid_shape(size, 2)
    if system.dimension == 2:
        return system.attractor((height, width), tolerance=_INVISIBLE)[::-1].clip(0, 1)
    graph = height * system.attractor(width, tolerance=_INVISIBLE)
    return (graph - np.arange(height)[::-1, None]).clip(0, 1)
