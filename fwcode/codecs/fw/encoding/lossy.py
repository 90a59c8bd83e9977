"""Lossy wavelet coding from end to end: plans the image, finds the step, and checks the model.

Given a `PlaneMapping`, these functions may change the samples of the planes that it would clip.
"""

import math
from dataclasses import replace

from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.encoding import perceptual
from fwcode.codecs.fw.encoding.attempt import Attempt
from fwcode.codecs.fw.encoding.highlights import let_overshoot
from fwcode.codecs.fw.encoding.plan import Plan, Settings
from fwcode.codecs.fw.encoding.proxy import Proxy
from fwcode.codecs.fw.encoding.quality import step_for, suited_step
from fwcode.codecs.fw.encoding.rate_control import Forecast, meet_goal
from fwcode.codecs.fw.encoding.trials import best_plan
from fwcode.codecs.fw.models.library import adaptive_counterpart, pilot_for
from fwcode.codecs.fw.stream.margins import Margins
from fwcode.codecs.fw.stream.payload import COARSEST_STEP, FINEST_STEP
from fwcode.codecs.fw.stream.side_data import SideData
from fwcode.core.errors import TargetError
from fwcode.core.goal import Goal
from fwcode.images.colour import PlaneMapping, Planes

# A learned model's cost over an adaptive one's at the same step: medians over the training images.
_LEARNED_SIZE, _LEARNED_ERROR = 0.87, 0.83
_FEWEST_PIXELS, _FEWEST_BYTES = 1 << 14, 400  # below these, chance outweighs any forecast
# In squared steps, as the step changes. The trellis prices a bit lower, for its use as context.
_ERROR_PER_BIT = 0.085
_PILOT_REACH, _MOST_PILOTS = 1.2, 3  # a pilot's step is good for others within this factor


def encode_at_step(
    planes: Planes, settings: Settings, step: float, mapping: PlaneMapping | None, rebuild: bool
) -> Attempt:
    """One pass, ready to `finish`. With `rebuild` it can then say what it decodes to."""
    side = _first_side_data(planes, settings, mapping)
    plan = _fitted(Plan(planes, settings, side, step), mapping)
    plan = best_plan(plan) if _tries_plans(settings) else plan
    return Attempt(plan, step, rebuild).run()


def encode_at_quality(
    planes: Planes, settings: Settings, quality: float, mapping: PlaneMapping | None
) -> bytes:
    """The payload of one pass, at a quality from 0 to 100."""
    step = step_for(quality, settings.perceptual)
    if settings.perceptual:
        side = _first_side_data(planes, settings, mapping)
        proxy = Proxy.of(Pyramid.of(side.to_coded(planes)), side.steps(1, settings.model))
        step = suited_step(step, proxy, pixels=planes[0].size)
    return encode_at_step(planes, settings, step, mapping, rebuild=False).finish()


def encode_lossy(planes: Planes, goal: Goal, settings: Settings) -> bytes:
    """Code with the settings' model, or with its adaptive counterpart where that does better."""
    model, side = settings.model, _first_side_data(planes, settings, goal.mapping)
    learned, pyramid = model.description.learned, Pyramid.of(side.to_coded(planes))
    proxy = Proxy.of(pyramid, side.steps(1, model))
    ratio = 1 if not learned else _LEARNED_ERROR if goal.max_bytes is None else _LEARNED_SIZE
    step = proxy.guess(goal, ratio)[0]
    plan = _fitted(Plan(planes, settings, side, step, None if learned else pyramid), goal.mapping)
    del pyramid
    if not learned:
        return _meet(plan, goal, proxy, _forecast(plan, goal, proxy))[0]

    if _tries_plans(settings):
        plan = best_plan(replace(plan, step=_pilot(plan, goal, proxy, ratio)[0]))
    step, forecast, (rival_bits, rival_error) = _pilot(plan, goal, proxy, ratio)
    try:
        payload, attempt = _meet(plan, goal, proxy, forecast, step)
        (bits, error), step = attempt.outcome(), attempt.walk.steps.base
        del attempt
        if rival_error - error >= _ERROR_PER_BIT * step**2 * (bits - rival_bits):
            return payload
    except TargetError:
        pass  # the adaptive model's smallest file may be smaller
    rival = plan.for_model(adaptive_counterpart(model))
    return _meet(rival, goal, proxy, _forecast(rival, goal, proxy), step)[0]


def _tries_plans(settings: Settings) -> bool:
    return settings.thorough and settings.model.description.steered


def _first_side_data(planes: Planes, settings: Settings, mapping: PlaneMapping | None) -> SideData:
    return perceptual.side_data_for(len(planes), mapping) if settings.perceptual else SideData()


def _fitted(plan: Plan, mapping: PlaneMapping | None) -> Plan:
    """With the image's flat margins found, and its clipped samples set free."""
    settings, step = plan.settings, plan.steps(plan.step).at(1, 0)
    if not settings.model.description.steered:
        return plan
    if margins := Margins.find(plan.planes, step):
        plan = replace(plan, side=replace(plan.side, margins=margins), pyramid=None)
    if settings.model.description.learned and mapping is not None:
        let_overshoot(plan.planes, mapping, step)
    return plan


def _forecast(plan: Plan, goal: Goal, proxy: Proxy) -> Forecast | None:
    """None for a model that cannot be trimmed, or an image too small to foresee."""
    few_bytes = goal.max_bytes is not None and goal.max_bytes < _FEWEST_BYTES
    if few_bytes or goal.pixels < _FEWEST_PIXELS or not plan.settings.model.description.steered:
        return None
    return Forecast(goal, proxy, plan)


def _pilot(
    plan: Plan, goal: Goal, proxy: Proxy, ratio: float
) -> tuple[float, Forecast | None, tuple[float, float]]:
    """Run the adaptive model: for a better step, for a forecast, and for its bits and error."""
    rival, step = plan.for_model(pilot_for(plan.settings.model)), plan.step
    for _ in range(_MOST_PILOTS):
        forecast, tried = _forecast(rival, goal, proxy), step
        attempt = Attempt(rival, step, rebuild=goal.psnr is not None).run()
        outcome = attempt.outcome()
        if forecast is None:
            break
        forecast.measure(attempt, range(attempt.walk.done), step)
        forecast.judge(attempt)
        del attempt
        forecast.expect_other_model(ratio)
        forecast.expect_restoration()
        step = forecast.step_for(0, step)
        if abs(math.log(step / tried)) < math.log(_PILOT_REACH):
            break
    return step, forecast, outcome


def _meet(
    plan: Plan, goal: Goal, proxy: Proxy, forecast: Forecast | None, step: float | None = None
) -> tuple[bytes, Attempt]:
    """By the forecast if there is one and it holds, and else by a search over whole passes."""
    step = step or plan.step
    if forecast is not None:
        payload, attempt = meet_goal(plan, forecast, step)
        if payload is not None:
            return payload, attempt
        step = attempt.walk.steps.base
        del attempt
    latest: list[Attempt] = []
    qualities: dict[bytes, float] = {}

    def encode_at(step: float) -> bytes:
        latest.clear()
        latest.append(Attempt(plan, step, rebuild=goal.psnr is not None).run())
        payload = latest[0].finish()
        if goal.psnr is not None and goal.measure_planes:
            qualities[payload] = latest[0].psnr(goal)
        return payload

    slope, measure = proxy.guess(goal)[1], qualities.__getitem__ if goal.measure_planes else None
    payload = goal.search(encode_at, step, FINEST_STEP, COARSEST_STEP, slope=slope, measure=measure)
    return payload, latest[0]
