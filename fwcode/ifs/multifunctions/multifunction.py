"""Set-valued functions on a grid, whose values are finite unions of closed intervals."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.ifs.functions.cells import Shape, check_function, lp_norm
from fwcode.ifs.maps import Floats, finite_array


@dataclass(frozen=True, eq=False)
class Multifunction:
    """F(x) for each cell x of the unit interval or square.

    `pieces` has the grid's axes, then one for the intervals whose union is F(x), then one for
    their two ends. They are kept sorted and disjoint; a cell with fewer repeats its last.

    >>> Multifunction.between([0, 1], [2, 1]).distance(Multifunction.between([0, 0], [1, 4]))
    3.0
    """

    pieces: Floats

    def __post_init__(self) -> None:
        pieces = finite_array(self.pieces, "a multifunction's intervals")
        if pieces.ndim not in (3, 4) or pieces.shape[-1] != 2 or not pieces.size:
            raise FwcodeError(
                f"pieces have shape (N, P, 2) or (H, W, P, 2), not {pieces.shape}; "
                "Multifunction.between makes one of two arrays"
            )
        if (pieces[..., 0] > pieces[..., 1]).any():
            raise FwcodeError("the lower end of an interval must not be above its upper end")
        object.__setattr__(self, "pieces", merged(pieces, pieces.shape[-2]))

    @classmethod
    def between(cls, lower: ArrayLike, upper: ArrayLike) -> Self:
        """The interval-valued function [lower(x), upper(x)]."""
        low, high = check_function(lower, "lower"), check_function(upper, "upper")
        if low.shape != high.shape:
            raise FwcodeError(f"lower has shape {low.shape}, but upper has {high.shape}")
        return cls(np.stack([low, high], -1)[..., None, :])

    @property
    def shape(self) -> Shape:
        """The shape of the grid."""
        return self.pieces.shape[:-2]

    @property
    def lower(self) -> Floats:
        """The least value in each cell."""
        return self.pieces[..., 0, 0]

    @property
    def upper(self) -> Floats:
        """The greatest value in each cell."""
        return self.pieces[..., -1, 1]

    def distance(self, other: "Multifunction", p: float = math.inf) -> float:
        """d_∞ or d_p: the supremum, or the L^p norm, of the Hausdorff distance at each point."""
        if not isinstance(other, Multifunction) or other.shape != self.shape:
            raise FwcodeError(f"the other must be a Multifunction of shape {self.shape}")
        return lp_norm(hausdorff(self.pieces, other.pieces), p)


def hausdorff(first: Floats, second: Floats) -> Floats:
    return np.maximum(_excess(first, second), _excess(second, first))


def merged(pieces: Floats, most: int) -> Floats:
    """The same unions in order, without overlaps; past `most` pieces, the narrowest gaps close."""
    if pieces.shape[-2] == 1:
        return pieces
    # Sorting the ends apart keeps the union, and puts each gap between an end and the next start.
    starts, ends = np.sort(pieces[..., 0]), np.sort(pieces[..., 1])
    gaps = starts[..., 1:] - ends[..., :-1]
    count = min(int((gaps > 0).sum(-1).max()), most - 1)
    widest = np.argsort(-gaps, kind="stable")[..., :count]
    last = gaps.shape[-1]
    cuts = np.sort(np.where(np.take_along_axis(gaps, widest, -1) > 0, widest, last))
    edge = np.zeros((*cuts.shape[:-1], 1), int)
    firsts = np.maximum.accumulate(np.concatenate([edge, (cuts + 1) % (last + 1)], -1), -1)
    lasts = np.concatenate([cuts, edge + last], -1)
    return np.stack(
        [np.take_along_axis(starts, firsts, -1), np.take_along_axis(ends, lasts, -1)], -1
    )


def _excess(pieces: Floats, other: Floats) -> Floats:
    """How far a point of `pieces` can be from `other`: past its ends, or inside one of its gaps."""
    starts, ends = pieces[..., 0], pieces[..., 1]
    excess = np.maximum(other[..., 0, 0] - starts[..., 0], ends[..., -1] - other[..., -1, 1]).clip(
        0
    )
    for gap in range(other.shape[-2] - 1):
        left, right = other[..., gap, 1:], other[..., gap + 1, :1]
        deepest = np.clip((left + right) / 2, starts, ends)
        excess = np.maximum(excess, np.minimum(deepest - left, right - deepest).max(-1))
    return excess
