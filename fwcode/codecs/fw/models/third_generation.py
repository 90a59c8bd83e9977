"""Models 9 and up: steered as the second generation's, and quantised by `entropy.ranks`.

Each network reads the nearest taps of one long list, so a model's size is a few numbers.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from fwcode.codecs.fw.models.description import (
    RANKED_OUTPUTS,
    Description,
    Input,
    ParentSearch,
    Role,
    RoleDescription,
    Tiling,
)
from fwcode.codecs.fw.models.first_generation import network_inputs
from fwcode.codecs.fw.models.layers import (
    BAND,
    DETAIL,
    GUIDE_LAYERS,
    GUIDES,
    JOINT_LEVERAGE,
    JOINT_MEAN,
    JOINT_MISFIT,
    LOW,
    MEAN,
    MISFIT,
    OWN_SCALE,
    RESIDUAL,
    SHRUNK_MEAN,
    SPREAD,
    SUBBANDS,
    layer_of,
)
from fwcode.codecs.fw.models.second_generation import describe_learned, with_sent_maps
from fwcode.codecs.fw.models.taps import HIGH_PASSED, Tap, causal, here, patch, ring
from fwcode.codecs.fw.models.templates import Falloff, guided_collage, search_template
from fwcode.fractal.self_prediction import Matching

_REACH = 3
_STEP_SHARES = (1.0, 1.06, 1.03, 0.95), (1.1, 1.1, 1.05, 0.95)
_TILING = Tiling(widest=512, worth_halving=1 << 14)
_WHOLE_TILING = Tiling(widest=512, worth_halving=1 << 17)  # searches and maps reach further
_MIDDLE = 1, 1  # of the four coefficients that a refinement network moves, in half samples
_MATCHING = Matching(ridge=0.02, damping=0.05, floor=0.02, slack=0.02, gate=0.1, sharpness=3)


class Shape(NamedTuple):
    """Of one network."""

    taps: int  # a multiple of eight
    hidden: tuple[int, ...]


class Shapes(NamedTuple):
    """Of the networks of luma, or of chroma."""

    coding: Shape
    faint: Shape
    refining: Shape


def describe_lean() -> Description:
    """For the default effort. Most bits lie where the scale is large, and so does most work."""
    luma = Shapes(Shape(88, (112, 48, 32)), Shape(48, (48, 32)), Shape(64, (64, 32, 16)))
    chroma = Shapes(Shape(72, (80, 48)), Shape(32, (32, 16)), Shape(56, (64, 32)))
    return replace(_describe("photo-2", luma, chroma), faint_scale=0.07, skip_threshold=0.025)


def describe_perceptual() -> Description:
    """For `tune=perceptual`. Errors show most in faint places, so it works more there."""
    return replace(describe_lean(), weights="perceptual-2", faint_scale=0.045, skip_threshold=0.02)


def describe_wide() -> Description:
    """For `effort=high`: larger networks, and self-prediction in chroma and in refinement too."""
    luma = Shapes(Shape(152, (224, 128, 64)), Shape(72, (64, 32)), Shape(120, (128, 64, 32)))
    chroma = Shapes(Shape(104, (128, 64)), Shape(48, (48, 16)), Shape(96, (128, 64)))
    described = _describe("photo-wide", luma, chroma)
    roles = {role: _with_more_parents(each, role) for role, each in described.roles.items()}
    return replace(
        described, roles=roles, faint_scale=0.04, trellis_states=4096, tiling=_WHOLE_TILING
    )


def _describe(weights: str, luma: Shapes, chroma: Shapes) -> Description:
    second = describe_learned(weights)
    roles = {
        role: _sized(described, role, chroma if role.chroma else luma)
        for role, described in second.roles.items()
    }
    return replace(
        second,
        roles=roles,
        searched_faint_scale=0.04,
        prior_strength=400,
        ranked=True,
        step_shares=_STEP_SHARES,
        trellis_states=1024,
        tiling=_TILING,
        refined_guides=True,
    )


def _sized(described: RoleDescription, role: Role, shapes: Shapes) -> RoleDescription:
    candidates = dict.fromkeys([*described.inputs, *_further_inputs(role)])
    shape = shapes.refining if role.refining else shapes.coding
    inputs = sorted(candidates, key=partial(_remoteness, role))[: shape.taps]
    described = replace(described, inputs=inputs, hidden=shape.hidden)
    if role.refining:
        return described
    faint_inputs, faint_hidden = shapes.faint
    return replace(
        described, faint_inputs=faint_inputs, faint_hidden=faint_hidden, outputs=RANKED_OUTPUTS
    )


def _further_inputs(role: Role) -> list[Input]:
    known = SUBBANDS if role.refining else range(role.subband)
    signed = [tap for subband in known for tap in patch(BAND + subband, _REACH, _REACH)]
    unsigned = [tap for subband in known for tap in patch(RESIDUAL + subband, 1, 1)]
    if not role.refining:
        signed += causal(BAND + role.subband, *[_REACH + 1] * (_REACH + 2))
    if role.chroma:
        signed += patch(DETAIL, _REACH, _REACH)
        signed += [tap for layer in range(GUIDE_LAYERS) for tap in patch(GUIDES[0] + layer, 2, 2)]
    else:
        signed += ring(LOW, _REACH, _MIDDLE)
    return network_inputs(signed, unsigned)


def _remoteness(role: Role, entry: Input) -> int:
    """A squared distance in half samples, stretched for the layers that tell less."""
    (layer, down, across), stretch = entry.tap, 2
    for guide, first in enumerate(GUIDES):
        if first <= layer < first + GUIDE_LAYERS:
            layer = DETAIL if layer == first else BAND + layer - first - 1
            stretch *= (2 + guide) * (2 if role.refining else 1)
    if layer in (LOW, DETAIL):
        theirs = (0, 0)
    elif BAND <= layer < RESIDUAL + len(SUBBANDS):
        subband = (layer - BAND) % len(SUBBANDS)
        theirs = HIGH_PASSED[subband]
        is_near_kin = theirs != (1, 1) if role.refining else subband == role.subband
        stretch = stretch * (3 if is_near_kin else 6) // 2 * (1 if layer < RESIDUAL else 2)
    else:
        return 0  # it sums up many taps
    own = _MIDDLE if role.refining else HIGH_PASSED[role.subband]
    rows, columns = 2 * down + theirs[0] - own[0], 2 * across + theirs[1] - own[1]
    # An edge runs along the direction that its subband does not high-pass.
    return stretch * ((1 + own[0]) * rows**2 + (1 + own[1]) * columns**2 + 2)


def _with_more_parents(described: RoleDescription, role: Role) -> RoleDescription:
    if role.refining:
        return described if role.chroma else _with_parents_on_all_sides(described, role)
    return _with_collage_and_maps(described, role) if role.chroma else described


def _with_parents_on_all_sides(described: RoleDescription, role: Role) -> RoleDescription:
    def results(*firsts: int) -> list[Tap]:
        return here(*(layer_of(first, OWN_SCALE, b) for first in firsts for b in SUBBANDS))

    template = search_template(role, OWN_SCALE, Falloff(8))
    search = ParentSearch(OWN_SCALE, template, range(-10, 10), range(-16, 16), _MATCHING)
    inputs = network_inputs(results(MEAN, SHRUNK_MEAN), results(SPREAD) + results(MISFIT)[:1])
    return replace(
        described,
        searches=[*described.searches, search],
        search_inputs=[*described.search_inputs, *inputs],
    )


def _with_collage_and_maps(described: RoleDescription, role: Role) -> RoleDescription:
    mean, *doubts = here(
        *(
            layer_of(first, OWN_SCALE, role.subband)
            for first in (JOINT_MEAN, JOINT_MISFIT, JOINT_LEVERAGE)
        )
    )
    described = replace(
        described,
        collages=[guided_collage(role, fade=0.92)],
        search_centre=[mean],
        search_inputs=network_inputs([mean], doubts),
    )
    return with_sent_maps(described, role.subband)
