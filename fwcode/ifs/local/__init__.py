"""Local IFSM (Forte and Vrscay 1995, section 4): each block is a copy of a larger one."""

from fwcode.ifs.local.fit import fit_local_ifsm
from fwcode.ifs.local.operator import LocalIFSM

__all__ = ["LocalIFSM", "fit_local_ifsm"]
