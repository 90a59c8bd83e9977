"""Finds the page that meets a goal, from a few trials."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import NDArray

from fwcode.codecs.fw.modes.page_trials import (
    Division,
    EncodeAtPrice,
    Original,
    PageTrial,
    Setting,
    try_page,
)
from fwcode.codecs.fw.modes.regions import cheaper_as_wavelets
from fwcode.codecs.planes import over_used_range
from fwcode.core.errors import TargetError
from fwcode.core.goal import Goal
from fwcode.images.drawn import has_palette

_FINEST, _COARSEST = 0.3, 4000.0
_TYPICAL_COARSENESS, _TYPICAL_PSNR = 31.0, 45.0
_CLEAN_COARSENESS, _CLEAN_PSNR = 16.0, 42.0  # faint outlines keep their shape
_SIZE_SLOPE, _ERROR_SLOPE = 0.45, 1.4  # as `Goal.search` takes them
_NEAR = math.log(1.25)  # a lattice is kept this near its coarseness, so that the search is smooth
_FAR = math.log(1.6)
_MOST_APPROACHES = 3
_LARGEST_LEAP = 12.0  # dB
_PSNR_SLACK = 0.1  # dB, for each trial
_CLEAR_WIN = 0.7  # of the wavelet coder's rough cost


class FoundPage(NamedTuple):
    payload: bytes
    is_clear_win: bool
    """Whether plain wavelets are not worth a try, as they would lose or would blur its ink."""


class _NearEnoughError(Exception):
    """Ends a search at a PSNR that the solver itself would still improve on."""


def encode_page(
    samples: NDArray[Any],
    goal: Goal,
    default_psnr: float,
    copies: bool,
    encode_wavelets: EncodeAtPrice,
) -> FoundPage | None:
    """The page of (H, W, C) samples that meets the goal, or `default_psnr` if the goal is open.

    None if no page meets it, or if every block is better off in wavelets.
    """
    original = Original.of(samples, copies, encode_wavelets)
    photographs = original.photographs
    if photographs.all():
        return None
    coarsest = _COARSEST
    if goal.is_open:  # wide flat areas make a PSNR easy to reach, so it also limits the step
        goal = replace(goal, psnr=over_used_range(default_psnr, samples, original.mapping))
        coarsest = max(_CLEAN_COARSENESS * 10 ** ((_CLEAN_PSNR - default_psnr) / 20), _FINEST)

    trials = _approach(original, Division.of(original, photographs), goal, coarsest)
    best = trials[-1]
    if has_palette(original.numbers):  # rounding a few colours may only make more of them
        best = _cheaper(best, try_page(original, best.setting._replace(keeps_palette=True)))
        if best.setting.keeps_palette:
            trials = []

    estimates = original.wavelet_costs(best.setting.coarseness)
    in_wavelets = cheaper_as_wavelets(best.costs - estimates, photographs, original.ink)
    if in_wavelets.all():
        return None
    if (in_wavelets != photographs).any():
        division = Division.of(original, in_wavelets)
        best = _cheaper(best, try_page(original, best.setting._replace(division=division)))
        trials = []

    if not best.setting.division.in_wavelets.any():
        coarsest = min(coarsest, max(original.coarsest_in_pixels, _FINEST))
    try:
        payload = _meet(original, goal, trials or [best], coarsest)
    except TargetError:
        return None
    is_far_ahead = best.total_cost < _CLEAR_WIN * estimates.sum()
    return FoundPage(payload, is_far_ahead or bool(original.ink.any()))


def _cheaper(trial: PageTrial, rival: PageTrial) -> PageTrial:
    return rival if rival.total_cost < trial.total_cost else trial


def _moved(setting: Setting, coarseness: float) -> Setting:
    """The setting at another coarseness. It keeps its lattice while that stays near."""
    if abs(math.log(coarseness / setting.lattice_coarseness)) > _NEAR:
        return setting._replace(coarseness=coarseness, lattice_coarseness=coarseness)
    return setting._replace(coarseness=coarseness)


def _next_coarseness(trial: PageTrial, goal: Goal, coarsest: float) -> float:
    """Where a typical page would meet the goal, judging by this trial."""
    if goal.max_bytes is not None:
        factor = (len(trial.payload) / max(goal.max_bytes, 1)) ** (1 / _SIZE_SLOPE)
    else:
        factor = 10 ** (min(trial.psnr - (goal.psnr or 0), _LARGEST_LEAP) / 20)
    return min(max(trial.setting.coarseness * factor, _FINEST), coarsest)


def _approach(
    original: Original, division: Division, goal: Goal, coarsest: float
) -> list[PageTrial]:
    """A few trials, of which the last is near enough to the goal to choose regions by."""
    start = _TYPICAL_COARSENESS
    if goal.psnr is not None:
        start = min(max(start * 10 ** ((_TYPICAL_PSNR - goal.psnr) / 20), _FINEST), coarsest)
    trials = [try_page(original, Setting(division, start, start))]
    while len(trials) < _MOST_APPROACHES:
        setting = trials[-1].setting
        coarseness = _next_coarseness(trials[-1], goal, coarsest)
        if abs(math.log(coarseness / setting.coarseness)) < _FAR:
            break
        trials.append(try_page(original, _moved(setting, coarseness)))
    return trials


def _meet(original: Original, goal: Goal, earlier: list[PageTrial], coarsest: float) -> bytes:
    """Go on from the last of the `earlier` trials, and change only its coarseness.

    One changed pixel changes all its copies, so a PSNR is met more loosely with each trial.
    """
    trials = list(earlier)
    qualities: dict[bytes, float] = {}

    def encode_at(coarseness: float) -> bytes:
        known = [trial for trial in trials if math.isclose(trial.setting.coarseness, coarseness)]
        if not known:
            trials.append(try_page(original, _moved(trials[-1].setting, coarseness)))
        trial = known[0] if known else trials[-1]
        slack = _PSNR_SLACK * max(len(qualities), 1)
        if goal.psnr is not None and 0 <= trial.psnr - goal.psnr <= slack:
            raise _NearEnoughError
        qualities[trial.payload] = trial.psnr
        return trial.payload

    start = _next_coarseness(trials[-1], goal, coarsest)
    if goal.psnr is None:
        return goal.search(encode_at, start, _FINEST, coarsest, slope=_SIZE_SLOPE)
    with suppress(_NearEnoughError):
        goal.search(
            encode_at, start, _FINEST, coarsest, slope=_ERROR_SLOPE, measure=qualities.__getitem__
        )
    return min((trial.payload for trial in trials if trial.psnr >= goal.psnr), key=len)
