"""The two joint collages that a learned model sees: from the parent scale, and the child's own."""

from functools import cache
from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.workspace import BAND, DETAIL, JOINT, Grid
from fwcode.codecs.fw.models.searches import counterpart, squared_distance
from fwcode.codecs.fw.models.taps import Role, Tap, causal, here, patch, table
from fwcode.fractal.joint_collage import Collage

_REACH = 3


class _Source(NamedTuple):
    taps: int  # with the value itself
    newest_row: int  # of its parents, from the child's
    fade: float
    sibling: int  # how much further off the taps of other subbands are taken to be


_SOURCES = _Source(16, 4, 0.88, 3), _Source(24, -1, 0.9, 4)


def collages_for(role: Role, used: bool, grid: Grid) -> tuple[Collage, ...]:
    collages = []
    for index, source in enumerate(_SOURCES):
        taps = _template(role, source) if used else []
        parent = [counterpart(tap, False, index) for tap in taps]
        outputs = here(*(JOINT + 6 * kind + 3 * index + role.slot for kind in range(3)))
        collage = Collage(
            child=grid.offsets(table(taps[:-1])),
            known=sum(not _in_own_row(tap, role) for tap in taps),
            parent=grid.offsets(table(parent)) + source.newest_row * grid.stride,
            lead=max(source.newest_row, 0),
            fade=np.float32(source.fade),
            outputs=grid.offsets(table(outputs)),
        )
        collages.append(collage)
    return tuple(collages)


@cache
def _template(role: Role, source: _Source) -> list[Tap]:
    """The nearest known taps, with those that phase 0 lacks last; and then the child itself."""
    own = BAND + role.subband
    known = causal(own, *[_REACH] * (_REACH + 1)) + patch(DETAIL, _REACH, _REACH)
    known += [tap for layer in range(BAND, own) for tap in patch(layer, _REACH, _REACH)]

    def remoteness(tap: Tap) -> int:
        return (squared_distance(tap, role) + 2) * (source.sibling if BAND <= tap[0] < own else 1)

    nearest = sorted(known, key=remoteness)[: source.taps - 1]
    return sorted(nearest, key=lambda tap: _in_own_row(tap, role)) + here(own)


def _in_own_row(tap: Tap, role: Role) -> bool:
    return tap[:2] == (BAND + role.subband, 0)
