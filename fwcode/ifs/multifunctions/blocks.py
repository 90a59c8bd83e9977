"""Block coding of interval-valued functions (La Torre, Mendivil and Vrscay, section 4.1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.ifs.local.blocks import Form
from fwcode.ifs.local.fit import BlockProblem, Search
from fwcode.ifs.local.grey_fit import GreyFit
from fwcode.ifs.local.operator import LocalIFSM
from fwcode.ifs.maps import Floats
from fwcode.ifs.multifunctions.multifunction import Multifunction


@dataclass(frozen=True, eq=False)
class IntervalIFSM:
    """A local IFSM whose two bands are the lower and upper ends of a multifunction.

    They share each parent and scaling. Their offsets are not an interval themselves, so the ends
    can cross; where they do, the result is the point halfway between them.
    """

    ends: LocalIFSM

    def __post_init__(self) -> None:
        if not (isinstance(self.ends, LocalIFSM) and self.ends.offsets.shape[:-2] == (2,)):
            raise FwcodeError("give a LocalIFSM with two bands of offsets: lower, then upper")

    def apply(self, function: Multifunction) -> Multifunction:
        """T(F), which maps the lower and the upper ends of F alike."""
        if not isinstance(function, Multifunction):
            raise FwcodeError("give a Multifunction, such as Multifunction.between(lower, upper)")
        return _ordered(self.ends.apply(np.stack([function.lower, function.upper])))

    def contractivity(self, p: float = math.inf) -> float:
        """A Lipschitz constant in d_p, from that of each end and corollary 4."""
        return self.ends.contractivity(p) * 2 ** (1 / p)

    def attractor(self) -> Multifunction:
        """The fixed point: the decoded interval of each sample."""
        return _ordered(self.ends.attractor())


def fit_interval_ifsm(
    lower: ArrayLike, upper: ArrayLike, block: int = 8, *, search: Search = "full"
) -> IntervalIFSM:
    """The maps with the least sum of the two ends' squared collage distances.

    Scalings lie in [0, 1], since a negative one would swap the ends.

    Parameters
    ----------
    lower, upper : array_like
        The ends of each sample's interval, in a signal or a grey image.
    block, search
        As for `fit_local_ifsm`.

    Examples
    --------
    >>> ramp = np.arange(32.0)
    >>> coded = fit_interval_ifsm(ramp - 1, ramp + 1).attractor()
    >>> np.allclose(coded.upper - coded.lower, 2)
    True
    """
    target = Multifunction.between(lower, upper)
    form = Form(tall=len(target.shape) == 2)
    problem = BlockProblem(target.shape, block, GreyFit(form, (0.0, 1.0)), form.turns)
    return IntervalIFSM(problem.solve(np.stack([target.lower, target.upper]), search, refine=False))


def _ordered(ends: Floats) -> Multifunction:
    middle = ends.mean(0)
    return Multifunction.between(np.minimum(ends[0], middle), np.maximum(ends[1], middle))
