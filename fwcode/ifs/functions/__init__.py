"""Iterated function systems with grey-level maps (Forte and Vrscay 1995), on [0, 1] or [0, 1]^2.

A function is an array of its means over equal cells, indexed [x] or [y, x].
"""

from fwcode.ifs.functions.cells import lp_distance, sample_function
from fwcode.ifs.functions.dyadic import DyadicIFSM, dyadic_maps, fit_dyadic_ifsm
from fwcode.ifs.functions.grey import AffineGreyMap, GreyMap
from fwcode.ifs.functions.ifsm import IFSM
from fwcode.ifs.functions.inverse import fit_ifsm
from fwcode.ifs.functions.scaling import scaling_function_ifsm

__all__ = [
    "IFSM",
    "AffineGreyMap",
    "DyadicIFSM",
    "GreyMap",
    "dyadic_maps",
    "fit_dyadic_ifsm",
    "fit_ifsm",
    "lp_distance",
    "sample_function",
    "scaling_function_ifsm",
]
