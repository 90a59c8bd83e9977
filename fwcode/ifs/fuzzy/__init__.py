"""Iterated fuzzy set systems (Cabrelli et al. 1992), on [0, 1] or its square.

A fuzzy set is an array of grey levels in [0, 1] over equal cells, indexed [x] or [y, x].
"""

from fwcode.ifs.fuzzy.distances import level_set, level_set_distance, symmetric_difference_distance
from fwcode.ifs.fuzzy.examples import FUZZY_EXAMPLES, render_fuzzy
from fwcode.ifs.fuzzy.grey import StepMap
from fwcode.ifs.fuzzy.inverse import fit_fuzzy
from fwcode.ifs.fuzzy.system import FuzzyIFS
from fwcode.ifs.general.rules import SUPREMUM, p_norm

__all__ = [
    "FUZZY_EXAMPLES",
    "SUPREMUM",
    "FuzzyIFS",
    "StepMap",
    "fit_fuzzy",
    "level_set",
    "level_set_distance",
    "p_norm",
    "render_fuzzy",
    "symmetric_difference_distance",
]
