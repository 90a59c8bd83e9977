"""Builds the templates of searches, regressions and joint collages from a few numbers."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fwcode.codecs.fw.models.description import JointCollage, Role, Template
from fwcode.codecs.fw.models.layers import (
    BAND,
    DETAIL,
    GUIDES,
    OWN_SCALE,
    PARENT,
    PARENT_DETAIL,
    SUBBANDS,
)
from fwcode.codecs.fw.models.taps import HIGH_PASSED, Tap, causal, cross, patch, shift_to

_COLLAGE_REACH = 3
_HEAVIEST_TAP = 1000


class Falloff(NamedTuple):
    """How the taps of a template are weighted, beside 1 for the child's own subband."""

    half_distance: int  # at which a weight is halved, as `_squared_distance` measures
    detail: float = 1.0  # for the low band's taps
    sibling: float = 1.0  # for those of the other subbands


def in_own_row(tap: Tap, subband: int) -> bool:
    """Whether a tap is a coefficient of the row being coded, which the first phase lacks."""
    return tap.layer == BAND + subband and tap.down == 0


def search_template(role: Role, scale: int, falloff: Falloff) -> Template:
    """For a search in luma. The child's own scale, with its wider window, matches more taps."""
    taps = _surroundings(role, wide=scale == OWN_SCALE)
    return _template(role, taps, partial(_at_scale, scale), falloff)


def guide_template(role: Role, guide: int, falloff: Falloff) -> Template:
    """For a regression of chroma on an earlier plane."""
    return _template(role, _surroundings(role, wide=False), partial(_in_guide, guide), falloff)


def joint_collage(
    role: Role, scale: int, *, taps: int, newest_row: int, fade: float, sibling_distance: int
) -> JointCollage:
    """Over the nearest known taps, with other subbands `sibling_distance` times as far off."""
    own, reach = BAND + role.subband, _COLLAGE_REACH
    known = causal(own, *[reach] * (reach + 1)) + patch(DETAIL, reach, reach)
    known += [tap for layer in range(BAND, own) for tap in patch(layer, reach, reach)]

    def remoteness(tap: Tap) -> int:
        is_sibling = BAND <= tap.layer < own
        return (_squared_distance(tap, role) + 2) * (sibling_distance if is_sibling else 1)

    child = sorted(known, key=remoteness)[:taps]
    child.sort(key=lambda tap: in_own_row(tap, role.subband))
    parent = [_at_scale(scale, tap) for tap in [*child, Tap(own)]]
    return JointCollage(scale, child, parent, newest_row, fade)


def guided_collage(role: Role, *, fade: float) -> JointCollage:
    """For chroma, from the rows above: each child's template has the earlier planes around it."""
    own, (luma, last) = BAND + role.subband, (guide + 1 + role.subband for guide in GUIDES)
    down, across = HIGH_PASSED[role.subband]
    child = [*cross(luma, 1), Tap(last), Tap(DETAIL), Tap(DETAIL, down, across)]
    child += [Tap(own, -2), *causal(own, 1, 1)[::-1], Tap(GUIDES[0])]
    child.sort(key=lambda tap: in_own_row(tap, role.subband))
    return JointCollage(OWN_SCALE, child, [*child, Tap(own)], -1, fade)


def _surroundings(role: Role, wide: bool) -> list[Tap]:
    if role.refining:
        bands = [patch(BAND + b, 1, 1) if wide else cross(BAND + b, 1) for b in SUBBANDS]
        return [tap for band in bands for tap in band] + patch(DETAIL, 1, 1, (1, 1))
    own, half = BAND + role.subband, HIGH_PASSED[role.subband]
    taps = causal(own, 3, 2, 2, 0) if wide else causal(own, 1, 1)
    for other in range(role.subband):
        shift = shift_to(role.subband, other)
        taps += patch(BAND + other, wide and not shift[0], wide and not shift[1], shift)
    small = wide or role.chroma
    return taps + patch(DETAIL, not (small and half[0]), not (small and half[1]), half)


def _template(
    role: Role, taps: list[Tap], counterpart: Callable[[Tap], Tap], falloff: Falloff
) -> Template:
    weights = [[_weight(tap, role, falloff) for tap in taps]]
    if not role.refining:
        pairs = zip(taps, weights[0], strict=True)
        weights.insert(0, [0 if in_own_row(tap, role.subband) else weight for tap, weight in pairs])
    predicted = SUBBANDS if role.refining else [role.subband]
    sources = {subband: counterpart(Tap(BAND + subband)) for subband in predicted}
    return Template(taps, [counterpart(tap) for tap in taps], weights, sources)


def _at_scale(scale: int, tap: Tap) -> Tap:
    """The tap of a parent that answers to this tap of a child."""
    if scale == OWN_SCALE:
        return tap
    if tap.layer == DETAIL:
        return Tap(PARENT_DETAIL, 2 * tap.down, 2 * tap.across)
    subband = tap.layer - BAND
    down, across = HIGH_PASSED[subband]
    return Tap(PARENT + subband, 2 * tap.down + down, 2 * tap.across + across)


def _in_guide(guide: int, tap: Tap) -> Tap:
    """The tap of an earlier plane that answers to this tap of chroma."""
    return tap._replace(layer=GUIDES[guide] + (0 if tap.layer == DETAIL else 1 + tap.layer - BAND))


def _squared_distance(tap: Tap, role: Role) -> int:
    """From the child, in half samples."""
    own = (1, 1) if role.refining else HIGH_PASSED[role.subband]
    if tap.layer == DETAIL:
        theirs = (0, 0)
    else:
        theirs = own if role.refining else HIGH_PASSED[tap.layer - BAND]
    return (2 * tap.down + theirs[0] - own[0]) ** 2 + (2 * tap.across + theirs[1] - own[1]) ** 2


def _weight(tap: Tap, role: Role, falloff: Falloff) -> int:
    """A whole number, so that no rounding can differ between machines."""
    is_own = role.refining or tap.layer == BAND + role.subband
    share = falloff.detail if tap.layer == DETAIL else 1.0 if is_own else falloff.sibling
    half = falloff.half_distance
    return int(_HEAVIEST_TAP * share * half / (half + _squared_distance(tap, role)))
