"""Moment methods: recover an IFS from its picture, or approximate any measure by one."""

from fwcode.ifs.measures.examples import dragon_system
from fwcode.ifs.moments.collage import (
    complex_moment,
    fit_dragon,
    moment_collage,
    moment_distance,
    moment_operator,
)
from fwcode.ifs.moments.evidence import evidence_figure
from fwcode.ifs.moments.hankel import SingularScaling, admissible_scalings, singular_scalings
from fwcode.ifs.moments.matching import match_moments, recover_from_moments
from fwcode.ifs.moments.overdetermined import fit_moments
from fwcode.ifs.moments.recovery import Recovery, recover
from fwcode.ifs.moments.table import MomentTable, exact_moments, picture_moments
from fwcode.ifs.moments.wavelet import ScalingEstimate, estimate_scaling, mexican_hat_transform

__all__ = [
    "MomentTable",
    "Recovery",
    "ScalingEstimate",
    "SingularScaling",
    "admissible_scalings",
    "complex_moment",
    "dragon_system",
    "estimate_scaling",
    "evidence_figure",
    "exact_moments",
    "fit_dragon",
    "fit_moments",
    "match_moments",
    "mexican_hat_transform",
    "moment_collage",
    "moment_distance",
    "moment_operator",
    "picture_moments",
    "recover",
    "recover_from_moments",
    "singular_scalings",
]
