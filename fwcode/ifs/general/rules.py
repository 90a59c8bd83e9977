"""How overlapping copies combine (Vrscay 2001, eq. 44; Cabrelli et al. 1992, section 2.3)."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats

Sampling = Literal["centre", "mean", "max"]
_PROBES = np.meshgrid(*[np.array([0.05, 0.2, 0.35, 0.6, 0.9])] * 3)


@dataclass(frozen=True)
class Rule:
    """A symmetric and associative operation on grey levels.

    Parameters
    ----------
    combine : function of two arrays
        Used only where both copies are present, so it needs no neutral element.
    sampling : {"centre", "mean", "max"}
        What a copy is worth on a cell that several of its own cells shrink into: the one at the
        centre, which suits any rule; their mean, which suits sums; or the greatest, which keeps
        thin sets.
    """

    combine: Callable[[Floats, Floats], Floats]
    sampling: Sampling = "centre"

    def __post_init__(self) -> None:
        if self.sampling not in ("centre", "mean", "max"):
            raise FwcodeError(f"sampling must be centre, mean or max, not {self.sampling!r}")
        S, (x, y, z) = self.combine, _PROBES
        try:
            is_symmetric = np.allclose(S(x, y), S(y, x))
            is_associative = np.allclose(S(S(x, y), z), S(x, S(y, z)))
        except (TypeError, ValueError):
            raise FwcodeError("a rule is a function of two arrays, such as np.minimum") from None
        if not (is_symmetric and is_associative):
            raise FwcodeError(
                f"the rule is not {'associative' if is_symmetric else 'symmetric'}, "
                "so the result would depend on the order of the maps"
            )


SUM = Rule(np.add, "mean")
"""The rule of functions and measures."""
SUPREMUM = Rule(np.maximum, "max")
"""The rule of sets and fuzzy sets."""


def p_norm(p: float) -> Rule:
    """min(1, (x^p + y^p)^(1/p)) on [0, 1] (Cabrelli et al. 1992, eqs. 16 and 17).

    Overlaps brighten, and less so as p grows; `math.inf` gives the supremum.
    """
    if not (isinstance(p, numbers.Real) and p >= 1):
        raise FwcodeError(f"p must be a number from 1 up, or math.inf, not {p!r}")

    def combine(x: Floats, y: Floats) -> Floats:
        larger = np.maximum(x, y)  # factored out, or a large p would underflow
        ratio = np.minimum(x, y) / np.where(larger > 0, larger, 1.0)
        return np.minimum(larger * (1 + ratio**p) ** (1 / p), 1.0)

    return SUPREMUM if p == math.inf else Rule(combine, "max")
