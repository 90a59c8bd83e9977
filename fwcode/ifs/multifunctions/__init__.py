"""Iterated function systems on multifunctions (La Torre, Mendivil and Vrscay)."""

from fwcode.ifs.multifunctions.blocks import IntervalIFSM, fit_interval_ifsm
from fwcode.ifs.multifunctions.multifunction import Multifunction
from fwcode.ifs.multifunctions.operators import SumIFSMF, UnionIFSMF

__all__ = ["IntervalIFSM", "Multifunction", "SumIFSMF", "UnionIFSMF", "fit_interval_ifsm"]
