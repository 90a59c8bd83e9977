"""The numbers of an affine IFSM on [0, 1], which is what the linear representations act on."""

from typing import NamedTuple

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.ifs.functions.grey import AffineGreyMap
from fwcode.ifs.functions.ifsm import IFSM


class Term(NamedTuple):
    """w(x) = s x + a and φ(t) = alpha t + beta (Vrscay 2001, eq. 19)."""

    s: float
    a: float
    alpha: float
    beta: float


def affine_terms(system: IFSM) -> list[Term]:
    if not (isinstance(system, IFSM) and system.dimension == 1):
        raise FwcodeError("this needs an IFSM of fwcode.ifs.functions, on the line")
    is_affine = (isinstance(g, AffineGreyMap) and not g.place_dependent for g in system.grey_maps)
    if not all(is_affine) or callable(system.condensation) or np.any(system.condensation):
        raise FwcodeError("this needs grey maps of the form (scaling, offset), and no condensation")
    return [
        Term(float(w.matrix[0, 0]), float(w.offset[0]), grey.scaling, grey.offset)
        for w, grey in zip(system.maps, system.grey_maps, strict=True)
    ]
