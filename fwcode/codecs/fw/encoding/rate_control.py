"""Meets a size or a PSNR in one to two and a half passes, where a search would take several.

A forecast gives the cost of each job: its bytes, or its squared error. As jobs are coded the
forecast is corrected, and the step of those that remain is trimmed. If the end still misses the
goal, only as many of the last jobs are coded again as can make up for it.
"""

import math

import numpy as np

from fwcode.codecs.fw.coding.substream import TRIM_UNIT
from fwcode.codecs.fw.coding.walk import jobs_of
from fwcode.codecs.fw.encoding.attempt import Attempt
from fwcode.codecs.fw.encoding.plan import Plan
from fwcode.codecs.fw.encoding.proxy import Proxy
from fwcode.core.goal import PSNR_TOLERANCE, RATE_TOLERANCE, Goal

_FACTORS = np.geomspace(1 / 3, 3, 89)  # of a step, at which a forecast is tabulated
_DEEPEST_TRIMMED = 2
_LARGEST_TRIM = 0.18  # as a logarithm; a step that is off by more costs noticeably
_RESTART_AT = 0.07  # the same, for the base step
_MOST_RESTARTS, _MOST_ENDINGS = 3, 6
_PRIOR_WEIGHT = 0.03  # of the first cost ratio, as a share of all jobs
_CLEAR_CHANGE = 0.02  # of a cost, as a logarithm; a smaller one is lost in the trellis's jitter
_HEADER_BYTES = 36
_FILTER_BYTES, _FILTER_GAIN = 45, 1.015  # expected, until it is fitted


class Forecast:
    """Each job's cost at the step where it was last measured, and by the proxy at any other."""

    def __init__(self, goal: Goal, proxy: Proxy, plan: Plan) -> None:
        """At first it is the proxy's alone."""
        jobs = jobs_of(plan.side.coded_shape(plan.planes.shape), plan.settings.model)
        step = plan.step
        self.goal, self.proxy, self.depths = goal, proxy, np.array([job.depth for job in jobs])
        areas = np.array([job.tile.rows * job.tile.columns for job in jobs])
        shares = areas / np.bincount(self.depths, areas)[self.depths]
        self.costs = shares * [proxy.cost(goal, depth, step) for depth in self.depths]
        self.steps = np.full(len(jobs), step)
        self.elasticities = np.ones(len(jobs))  # how fast each cost moves, over the proxy's pace
        self.allowance = proxy.allowance(goal) * self.middle_of_window()
        """What all jobs together should cost."""
        self.allowance -= 0 if goal.max_bytes is None else _HEADER_BYTES
        self.expect_other_model(1.0)

    def middle_of_window(self) -> float:
        """The cost to aim at, as a share of the most that the goal allows."""
        return 1 - 0.4 * self.window()

    def window(self) -> float:
        """The share by which a cost may fall short of the most that the goal allows."""
        if self.goal.max_bytes is None:
            return 1 - 10 ** (-PSNR_TOLERANCE / 10)
        return 0.9 * RATE_TOLERANCE - 1 / (self.goal.max_bytes + 1)

    def expect_other_model(self, ratio: float) -> None:
        """The costs so far are not those of the model to come, which has about `ratio` times."""
        self._prior_ratio = self._ratio = ratio
        self._foreseen = np.zeros(len(self.costs))  # for each job that the model has coded since

    def measure(self, attempt: Attempt, indices: range, step: float) -> None:
        """Learn from jobs that have just been coded at this step."""
        for index in indices:
            foreseen = float(self._cost(index, step))
            cost = (attempt.errors if self.goal.max_bytes is None else attempt.sizes)[index]
            if not self._foreseen[index]:
                self._foreseen[index] = foreseen + 1e-9
            elif min(cost, foreseen, self.costs[index]) > 0:
                self._learn_elasticity(index, cost, foreseen)
            self.costs[index], self.steps[index] = cost, step
        recent = (self._foreseen > 0) & (self.depths <= self.depths[indices[0]] + 1)
        if not self._foreseen.all():
            weight = _PRIOR_WEIGHT * max(self.allowance, 1e-9)
            seen = self.costs[recent].sum() + weight * self._prior_ratio
            self._ratio = seen / (self._foreseen[recent].sum() + weight)

    def _learn_elasticity(self, index: int, cost: float, foreseen: float) -> None:
        moved, expected = (math.log(new / self.costs[index]) for new in (cost, foreseen))
        if abs(expected) > _CLEAR_CHANGE:
            self.elasticities[index] *= min(max(moved / expected, 0.5), 2)

    def _cost(self, index: int, steps: np.ndarray | float) -> np.ndarray:
        depth, measured_at = self.depths[index], self.steps[index]
        change = self.proxy.cost(self.goal, depth, steps) / self.proxy.cost(
            self.goal, depth, measured_at
        )
        return self.costs[index] * change ** self.elasticities[index]

    def step_for(self, first: int, near: float) -> float:
        """The step for all jobs from the `first` on that uses up the allowance."""
        steps, total = near * _FACTORS, np.full(len(_FACTORS), self.costs[:first].sum())
        for index in range(first, len(self.costs)):
            total += self._cost(index, steps) * (1 if self._foreseen[index] else self._ratio)
        order = np.s_[:] if self.goal.max_bytes is None else np.s_[::-1]
        return float(np.interp(self.allowance, total[order], steps[order]))

    def judge(self, attempt: Attempt) -> tuple[bytes, bool]:
        """A finished attempt's payload, and whether it meets the goal. Corrects the allowance."""
        goal, payload, spent = self.goal, attempt.finish(), self.costs.sum()
        if goal.max_bytes is not None:
            used = len(payload) / goal.max_bytes
            self.allowance = spent + goal.max_bytes * self.middle_of_window() - len(payload)
        else:
            assert goal.psnr is not None
            used = 10 ** np.clip((goal.psnr - attempt.psnr(goal)) / 10, -6, 6)
            self.allowance = spent * self.middle_of_window() / used
        return payload, 1 - self.window() <= used <= 1

    def expect_restoration(self) -> None:
        """Leave room for the filter's bytes, or count on its gain."""
        by_size = self.goal.max_bytes is not None
        self.allowance = (
            self.allowance - _FILTER_BYTES if by_size else self.allowance * _FILTER_GAIN
        )


def meet_goal(plan: Plan, forecast: Forecast, step: float) -> tuple[bytes | None, Attempt]:
    """The payload, or None if the forecasts kept missing; and the last attempt."""
    rebuild, restarts = forecast.goal.max_bytes is None, 0
    attempt, payload = Attempt(plan, step, rebuild), None
    for _ in range(_MOST_ENDINGS):
        while not _code_the_rest(attempt, forecast, may_stop=restarts < _MOST_RESTARTS):
            step, restarts = forecast.step_for(0, step), restarts + 1
            del attempt
            attempt = Attempt(plan, step, rebuild)
        payload, is_met = forecast.judge(attempt)
        if is_met:
            return payload, attempt
        if (first := _start_of_shortest_tail(forecast, step)) and attempt.walk.can_rewind(first):
            attempt.walk.rewind(first)
        else:
            step = forecast.step_for(0, step)
            del attempt
            attempt = Attempt(plan, step, rebuild)
    return None, attempt


def _code_the_rest(attempt: Attempt, forecast: Forecast, may_stop: bool) -> bool:
    """Gives False if it stopped before the finest level, on finding the base step too far off."""
    walk, base = attempt.walk, attempt.walk.steps.base
    while walk.done < len(walk.jobs):
        job, trim = walk.jobs[walk.done], 0
        if job.depth <= _DEEPEST_TRIMMED:
            is_early = job.number == 0 and job.depth == 1
            if may_stop and is_early and _distance(forecast.step_for(0, base), base) > _RESTART_AT:
                return False
            change = math.log(forecast.step_for(walk.done, base) / base)
            trim = round(TRIM_UNIT * math.expm1(min(max(change, -_LARGEST_TRIM), _LARGEST_TRIM)))
        forecast.measure(attempt, attempt.code_wave(trim), base * (1 + trim / TRIM_UNIT))
    return True


def _start_of_shortest_tail(forecast: Forecast, base: float) -> int:
    """The last job from which a modest trim can meet the allowance; 0 if there is none."""
    for first in reversed(np.flatnonzero(forecast.depths <= _DEEPEST_TRIMMED).tolist()):
        if _distance(forecast.step_for(first, base), base) < 0.8 * _LARGEST_TRIM:
            return first
    return 0


def _distance(step: float, other: float) -> float:
    return abs(math.log(step / other))
