"""For `effort=high`: codes the image by several plans, and keeps each change that pays."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fwcode.codecs.fw.encoding.attempt import Attempt
from fwcode.codecs.fw.encoding.plan import Plan
from fwcode.codecs.fw.stream.side_data import SHARE_UNIT, SHARED_DEPTHS

Change = Callable[[Plan], Plan]
_LARGEST_SIDE = 1280  # of the middle part of an image that is tried
_SLOPE_STEP = 1.15
_TILT, _CHROMA = 1.07, 1.12  # of the step: from each level to the next coarser; beside luma's
_TILTED_DEPTHS = 3
_COUNTED_ON = np.float32(0.7)  # of what the filter added in a trial


def best_plan(plan: Plan) -> Plan:
    """The plan that gives the least error plus priced bits, one change at a time."""
    trial = _middle_of(_quicker(plan))
    (bits, error), (fewer_bits, more_error) = (
        _outcome(trial, k * plan.step) for k in (1, _SLOPE_STEP)
    )
    if not (fewer_bits < bits and more_error > error):
        return plan
    price = (more_error - error) / (bits - fewer_bits) / _SLOPE_STEP
    least = error + price * bits
    for alternatives in _changes(plan):
        for change in alternatives:
            changed = change(trial)
            bits, error = _outcome(changed, plan.step)
            if error + price * bits < least:
                least, trial, plan = error + price * bits, changed, change(plan)
                break
    return _counting_on_restoration(plan)


def _counting_on_restoration(plan: Plan) -> Plan:
    attempt = Attempt(_quicker(plan), plan.step, rebuild=False)
    if not attempt.restores:
        return plan
    attempt.run().finish()
    if attempt.side.restoration is None:
        return plan
    decoded, restored = attempt.walk.planes(), attempt.walk.planes()
    attempt.side.restoration.apply(restored)
    return replace(plan, restored=_COUNTED_ON * (restored - decoded))


def _quicker(plan: Plan) -> Plan:
    """With no searches and a lean model, trials take a fraction of the time."""
    model = plan.settings.trial_model or plan.settings.model
    return replace(plan, settings=plan.settings._replace(model=model, reach=None))


def _middle_of(plan: Plan) -> Plan:
    if max(plan.planes.shape) <= _LARGEST_SIDE:
        return plan
    top, left = (max(side - _LARGEST_SIDE, 0) // 2 for side in plan.planes.shape[1:])
    middle = plan.planes[:, top : top + _LARGEST_SIDE, left : left + _LARGEST_SIDE]
    return replace(plan, planes=middle.copy(), side=replace(plan.side, margins=None))


def _outcome(plan: Plan, step: float) -> tuple[float, float]:
    """The bits, and the error that the tuning cares for."""
    attempt = Attempt(plan, step, rebuild=True).run()
    if plan.settings.perceptual:
        return attempt.outcome()
    bits = 8 * len(attempt.finish())
    return bits, float(np.square(plan.planes - attempt.planes()).sum(dtype=np.float64))


def _changes(plan: Plan) -> Iterator[list[Change]]:
    """Groups of changes, of which at most one is kept."""
    yield [lambda plan: replace(plan, side=replace(plan.side, transposed=True))]
    if plan.settings.perceptual:
        return
    tilt = _TILT ** (1.0 - np.minimum(np.arange(SHARED_DEPTHS), _TILTED_DEPTHS))
    yield [_scaling_shares(tilt), _scaling_shares(1 / tilt)]
    if len(plan.planes) >= 3:
        chroma = np.where(np.arange(len(plan.planes)) > 0, _CHROMA, 1)[:, None]
        yield [_scaling_shares(1 / chroma), _scaling_shares(chroma)]


def _scaling_shares(factors: np.ndarray) -> Change:
    def change(plan: Plan) -> Plan:
        steps = plan.steps(SHARE_UNIT)
        planes, depths = range(len(plan.planes)), range(SHARED_DEPTHS)
        shares = factors * [[steps.at(depth, plane) for depth in depths] for plane in planes]
        return replace(plan, side=replace(plan.side, shares=np.rint(shares).astype(np.int64)))

    return change
