"""The generalised fractal transform, and its action on other spaces (Vrscay 2001, 2.4 and 3)."""

from fwcode.ifs.general.coefficients import Basis, CoefficientMap, coefficient_map
from fwcode.ifs.general.distributions import Distribution, invariant_distribution
from fwcode.ifs.general.integral import FourierOperator, LebesgueOperator
from fwcode.ifs.general.rules import SUM, SUPREMUM, Rule, p_norm
from fwcode.ifs.general.transform import FractalTransform
from fwcode.ifs.general.vector_measures import KOCH_CURVE, VectorIFS, VectorMeasure

__all__ = [
    "KOCH_CURVE",
    "SUM",
    "SUPREMUM",
    "Basis",
    "CoefficientMap",
    "Distribution",
    "FourierOperator",
    "FractalTransform",
    "LebesgueOperator",
    "Rule",
    "VectorIFS",
    "VectorMeasure",
    "coefficient_map",
    "invariant_distribution",
    "p_norm",
]
