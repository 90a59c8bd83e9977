"""Models 0 to 5. They are released: files depend on every tap and constant here."""

from dataclasses import replace

from fwcode.codecs.fw.models.description import (
    ALL_BANDS,
    LOG_SPREAD,
    Description,
    Fading,
    GuideRegression,
    Input,
    JointCollage,
    ParentSearch,
    Phase,
    Role,
    RoleDescription,
    Squeezing,
    coding_roles,
)
from fwcode.codecs.fw.models.layers import (
    ACTIVITY,
    BAND,
    CENTRE,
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
    PARENT,
    PARENT_SCALE,
    PER_SCALE,
    RESIDUAL,
    SHRUNK_MEAN,
    SPREAD,
    SUBBANDS,
)
from fwcode.codecs.fw.models.taps import (
    HIGH_PASSED,
    Tap,
    causal,
    cross,
    estimates,
    here,
    patch,
    ring,
    shift_to,
)
from fwcode.codecs.fw.models.templates import (
    Falloff,
    guide_template,
    joint_collage,
    search_template,
)
from fwcode.fractal.self_prediction import Matching

_LOW_GAIN = 0.25  # the low band varies much more than the details do
_HORIZONTAL, _VERTICAL, _DIAGONAL = SUBBANDS
# Even columns, then odd. The three subbands' levels are coded together, when the first needs them.
_SCHEDULE = [
    Phase(subband, parity, parity, 2, awaits=_DIAGONAL if subband == _HORIZONTAL else subband)
    for parity in (0, 1)
    for subband in SUBBANDS
]
_MATCHING = Matching(ridge=0.02, damping=0.05, floor=0.02, slack=0.02, gate=0.07, sharpness=3)
_FADING = Fading(fresh_activity=0.05, older_activity=0.375, fresh_trend=0.25, floor=1e-6)
_SQUEEZING = Squeezing(norm_floor=0.15, strength=0.5, largest=24)


def describe(*, learned: bool, fractal: bool = False, exact: bool = False) -> Description:
    """One of the six."""
    variant = "lossless" if exact else "fractal" if fractal else "plain"
    refined = [] if exact else [ALL_BANDS] if learned else SUBBANDS
    roles = {}
    for chroma in (False, True):
        for role in [*coding_roles(chroma), *(Role(True, chroma, band) for band in refined)]:
            described = describe_role(role, learned, fractal and not chroma)
            roles[role] = (
                replace(described, hidden=(96, 64, 32)) if exact and learned else described
            )
    return Description(
        weights=f"{'learned' if learned else 'adaptive'}-{variant}",
        roles=roles,
        schedule=_SCHEDULE,
        skip_threshold=0.03 if learned else 0.06,
        prior_strength=120 if learned else 60,
        fading=_FADING,
        squeezing=_SQUEEZING,
        fallback=f"adaptive-{variant}",
        exact=exact,
        parent_maps=fractal and not learned,
    )


def describe_role(role: Role, learned: bool, fractal: bool) -> RoleDescription:
    """The taps, searches and network of one role."""
    if not role.refining:
        described = _coding_role(role.subband, role.chroma, fractal)
    elif learned:
        described = _network_refining_role(role.chroma, fractal)
    else:
        described = _linear_refining_role(role.subband, role.chroma, fractal)
    if not learned:
        described = replace(described, inputs=(), hidden=(), outputs=0)
    return replace(
        described,
        searches=_searches(role, learned) if fractal else (),
        regressions=_regressions(role) if role.chroma else (),
        collages=_collages(role) if fractal and learned and not role.refining else (),
    )


def network_inputs(signed: list[Tap], unsigned: list[Tap]) -> list[Input]:
    """Inputs that read the values of some taps, and the magnitudes of others."""
    values = [Input(tap, _LOW_GAIN if tap.layer == LOW else 1.0, 0.0) for tap in signed]
    return values + [Input(tap, 0.0, 1.0) for tap in unsigned]


def _coding_role(subband: int, chroma: bool, fractal: bool) -> RoleDescription:
    own, half = BAND + subband, HIGH_PASSED[subband]
    parents = patch(PARENT + subband, 0, 0, half)
    scale = causal(RESIDUAL + subband, 1, 1, 0) + here(ACTIVITY + subband) + parents
    centre = causal(own, 1, 1, 0) + parents
    centre += [Tap(PARENT + subband, y * half[0], y * half[1]) for y in (-1, 2)]
    signed = here(CENTRE) + parents
    unsigned = causal(RESIDUAL + subband, 1, 2, 1)
    unsigned += [Tap(ACTIVITY + subband, 0, x) for x in (-5, 0, 5)]
    for other in range(subband):
        shift = shift_to(subband, other)
        nearest = patch(RESIDUAL + other, 0, 0, shift)
        scale += [*nearest, Tap(ACTIVITY + other, 3)]
        centre += patch(BAND + other, 0, 0, shift)
        unsigned += [*nearest, Tap(ACTIVITY + other), Tap(ACTIVITY + other, 4)]
        signed += patch(BAND + other, not chroma, not chroma, shift)
    if chroma:
        luma, last = GUIDES
        guesses, guides = estimates(subband, MEAN), here(luma + 1 + subband, last + 1 + subband)
        scale += guides + guesses
        centre += guides + guesses
        signed += causal(own, 1, 1, 1) + patch(DETAIL, 1, 1, half) + guesses
        signed += patch(luma + 1 + subband, 1, 1) + patch(luma, 0, 0, half)
        signed += cross(last + 1 + subband, 1) + patch(last, 0, 0, half)
        unsigned += guides
    else:
        signed += causal(own, 3, 3, 2, 1, 0) + ring(LOW, 2, half)
        unsigned += here(*(PARENT + other for other in SUBBANDS))
    if fractal:
        scale += estimates(subband, MEAN, SPREAD, MISFIT)
        centre += estimates(subband, MEAN, SHRUNK_MEAN)
        signed += estimates(subband, MEAN, SHRUNK_MEAN, JOINT_MEAN)
        unsigned += estimates(subband, SPREAD, MISFIT, JOINT_MISFIT, JOINT_LEVERAGE)
    inputs, hidden = network_inputs(signed, unsigned), (80, 48) if chroma else (144, 80, 48)
    return RoleDescription(scale, centre, inputs, hidden=hidden, outputs=LOG_SPREAD)


def _linear_refining_role(subband: int, chroma: bool, fractal: bool) -> RoleDescription:
    scale = cross(RESIDUAL + subband, 1)
    centre = cross(BAND + subband, 2) + here(RESIDUAL + subband)
    centre += patch(PARENT + subband, 0, 0, HIGH_PASSED[subband])
    for other in SUBBANDS:
        if other != subband:
            centre += patch(BAND + other, 0, 0, shift_to(subband, other))
    if chroma:
        centre += estimates(subband, MEAN)
    if fractal:
        scale += estimates(subband, SPREAD)
        centre += estimates(subband, MEAN, SHRUNK_MEAN)
    return RoleDescription(scale, centre)


def _network_refining_role(chroma: bool, fractal: bool) -> RoleDescription:
    def subbands(first: int) -> list[Tap]:
        return here(*(first + subband for subband in SUBBANDS))

    bands = [BAND + subband for subband in SUBBANDS]
    scale = [tap for band in bands for tap in cross(band, 1)] + patch(DETAIL, 0, 0, (1, 1))
    signed = subbands(RESIDUAL)
    unsigned = subbands(RESIDUAL) + [Tap(ACTIVITY + subband, 3) for subband in SUBBANDS]
    if chroma:
        luma, last = GUIDES
        scale += subbands(MEAN)
        signed += here(*range(MEAN, MEAN + PER_SCALE)) + patch(DETAIL, 1, 1, (1, 1))
        signed += [tap for band in bands for tap in patch(band, 1, 1)]
        signed += [tap for subband in SUBBANDS for tap in cross(luma + 1 + subband, 1)]
        signed += patch(luma, 1, 1, (1, 1)) + here(*range(last, last + GUIDE_LAYERS))
    else:
        signed += [tap for band in bands for tap in patch(band, 2, 2)] + ring(LOW, 2, (1, 1))
    if fractal:
        signed += subbands(MEAN) + subbands(SHRUNK_MEAN)
        unsigned += subbands(SPREAD) + here(MISFIT)
    inputs, hidden = network_inputs(signed, unsigned), (80, 48) if chroma else (112, 64, 32)
    # The centre only chooses which way the inputs are turned.
    return RoleDescription(scale, here(DETAIL), inputs, hidden=hidden, outputs=len(SUBBANDS))


def _searches(role: Role, learned: bool) -> list[ParentSearch]:
    # In faint surroundings a network does as well without the parent scale. The child's own scale
    # keeps its low gate, because a faint pattern is carried forward by prediction alone.
    matching = _MATCHING._replace(
        damping=0.1 if role.refining else 0.06, floor=0.01, gate=0.06 if learned else 0.015
    )
    template = search_template(role, PARENT_SCALE, Falloff(4))
    coarser = ParentSearch(PARENT_SCALE, template, range(-3, 5), range(-3, 5), matching)
    if not role.refining:
        template = search_template(role, OWN_SCALE, Falloff(6, detail=0.7, sibling=0.7))
        return [
            coarser,
            ParentSearch(OWN_SCALE, template, range(-11, 0), range(-16, 16), _MATCHING),
        ]
    if learned:  # its network gains too little from the child's own scale to pay for the search
        return [coarser]
    template, matching = search_template(role, OWN_SCALE, Falloff(8)), _MATCHING._replace(gate=0.05)
    return [coarser, ParentSearch(OWN_SCALE, template, range(-6, 6), range(-8, 8), matching)]


def _regressions(role: Role) -> list[GuideRegression]:
    templates = [guide_template(role, guide, Falloff(8, detail=2.0)) for guide in (0, 1)]
    return [GuideRegression(guide, template, 0.1) for guide, template in enumerate(templates)]


def _collages(role: Role) -> list[JointCollage]:
    return [
        joint_collage(role, PARENT_SCALE, taps=15, newest_row=4, fade=0.88, sibling_distance=3),
        joint_collage(role, OWN_SCALE, taps=23, newest_row=-1, fade=0.9, sibling_distance=4),
    ]
