"""Models 6 and up: the first generation's, with more context, and steered (see `Description`)."""

from dataclasses import replace

from fwcode.codecs.fw.models import first_generation
from fwcode.codecs.fw.models.description import (
    LOG_SPREAD,
    Description,
    Phase,
    Role,
    RoleDescription,
)
from fwcode.codecs.fw.models.first_generation import describe_role, network_inputs
from fwcode.codecs.fw.models.layers import BAND, RESIDUAL, SENT, SUBBANDS, TREND
from fwcode.codecs.fw.models.taps import beside, causal, here, patch, shift_to

_HORIZONTAL, _VERTICAL, _DIAGONAL = SUBBANDS
# Columns 0, then 2, modulo 4, then the odd ones, so that three in four see along their own row.
# Each phase awaits only its own subband, so the trellis can look ahead into the others.
_SCHEDULE = [
    Phase(subband, number, first_column, spacing, awaits=subband)
    for subband, number, first_column, spacing in [
        (_HORIZONTAL, 0, 0, 4),
        (_VERTICAL, 0, 0, 4),
        (_DIAGONAL, 0, 0, 2),
        (_HORIZONTAL, 1, 2, 4),
        (_VERTICAL, 1, 2, 4),
        (_HORIZONTAL, 2, 1, 2),
        (_VERTICAL, 2, 1, 2),
        (_DIAGONAL, 1, 1, 2),
    ]
]


def describe_learned(weights: str) -> Description:
    """The learned model, with the weights fitted for one aim or another."""
    first = first_generation.describe(learned=True)
    return Description(
        weights=weights,
        roles={role: _learned_role(role) for role in first.roles},
        schedule=_SCHEDULE,
        skip_threshold=0.03,
        prior_strength=120,
        fading=first.fading,
        squeezing=first.squeezing,
        fallback="quick",
        steered=True,
        faint_scale=0.05,
        column_codes=(0, 1, -1, 1),
    )


def describe_quick() -> Description:
    """The plain adaptive model, with its weights, in this generation's stream; it skips more."""
    plain = first_generation.describe(learned=False)
    return replace(plain, skip_threshold=0.11, fallback="quick", steered=True)


def _learned_role(role: Role) -> RoleDescription:
    plain = describe_role(role, learned=True, fractal=False)
    fractal = describe_role(role, learned=True, fractal=not role.chroma)
    described = replace(
        fractal,
        scale=plain.scale,
        centre=plain.centre,
        inputs=plain.inputs,
        search_scale=[tap for tap in fractal.scale if tap not in plain.scale],
        search_centre=[tap for tap in fractal.centre if tap not in plain.centre],
        search_inputs=[entry for entry in fractal.inputs if entry not in plain.inputs],
    )
    if role.refining:  # it refines the low band as well
        return replace(described, outputs=len(SUBBANDS) + 1)
    described = _with_longer_lines(described, role)
    described = described if role.chroma else with_sent_maps(described, role.subband)
    faint_hidden = (32, 16) if role.chroma else (64, 32)
    return replace(described, faint_hidden=faint_hidden, outputs=LOG_SPREAD + 1)


def _with_longer_lines(described: RoleDescription, role: Role) -> RoleDescription:
    """Taps along the row, which the third phase brings, and far up the column."""
    own, residual = BAND + role.subband, RESIDUAL + role.subband
    near = [] if role.subband == _DIAGONAL else [2]
    far = [5, 6] if role.subband == _HORIZONTAL and not role.chroma else []
    trend = here(TREND + role.subband)
    inputs = network_inputs(beside(own, *near, *far) + trend, beside(residual, *near))
    return replace(
        described,
        scale=[*described.scale, *beside(residual, *near)],
        centre=[*described.centre, *beside(own, *near), *trend],
        inputs=[*described.inputs, *inputs],
    )


def with_sent_maps(described: RoleDescription, subband: int) -> RoleDescription:
    """What a map predicts, and what it predicted for the neighbours that are known by now."""
    sent, neighbours = here(SENT + subband), causal(SENT + subband, 1, 1)
    siblings = [
        tap
        for other in range(subband)
        for tap in patch(SENT + other, 0, 0, shift_to(subband, other))[:2]
    ]
    return replace(
        described,
        search_scale=[*described.search_scale, *sent],
        search_centre=[*described.search_centre, *sent, *neighbours],
        search_inputs=[*described.search_inputs, *network_inputs(sent + neighbours + siblings, [])],
    )
