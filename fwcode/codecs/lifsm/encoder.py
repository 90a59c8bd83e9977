"""Plans, refines and writes a payload that meets a goal, and whose decoding converges."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fwcode.codecs.lifsm.decoder import FULL_STRENGTH, MOST_ITERATIONS, LifsmPayload, mix, settle
from fwcode.codecs.lifsm.means import MeanPyramid
from fwcode.codecs.lifsm.planner import Planner
from fwcode.codecs.lifsm.step import (
    FINEST_FOR_RATE,
    FINEST_STEP,
    RATE_SLOPE,
    enough_bytes,
    search_step,
    storable,
)
from fwcode.codecs.lifsm.stream import BlockLevel, Leaves, code_tree, operator_of
from fwcode.core.goal import RATE_TOLERANCE, Goal
from fwcode.entropy.range_coder import encode_with
from fwcode.ifs.local.blocks import boxed_bands
from fwcode.ifs.local.operator import LocalIFSM
from fwcode.ifs.maps import Floats

_ROUGH_ITERATIONS = 4  # from the image, which is near the attractor
_STRIDES = (0.7, 0.5)


@dataclass(frozen=True)
class Draft:
    """A written tree, not yet deblocked."""

    payload: LifsmPayload
    levels: list[BlockLevel]
    leaves: list[Leaves]

    @property
    def size(self) -> int:
        return len(self.payload.to_bytes())

    @cached_property
    def operator(self) -> LocalIFSM:
        return operator_of(self.payload.layout, self.payload.step, self.leaves)


class Result(NamedTuple):
    """A payload, and what a decoder makes of it."""

    data: bytes
    attractor: Floats
    picture: Floats
    converged: bool


@dataclass(frozen=True)
class Encoder:
    planner: Planner
    refine: bool
    deblock: bool

    def encode(self, goal: Goal, step: float) -> tuple[bytes, bool]:
        """The payload, and whether a decoder's iteration settles on it."""
        if goal.max_bytes is not None:
            result = self._fill(goal, goal.max_bytes)
            return result.data, result.converged
        converged = {}

        def encode_at(step: float) -> bytes:
            result = self._polish(self._draft(step, self._source(step)[0]), 0, math.inf)
            converged[result.data] = result.converged
            return result.data

        start = step if goal.psnr is None else 4 * 255 * 10 ** (-min(goal.psnr, 200) / 20)
        data = search_step(goal, encode_at, start, FINEST_STEP)
        return data, converged[data]

    def _fill(self, goal: Goal, budget: int) -> Result:
        """Polishing hardly moves the size, so the search leaves it to the end."""
        finest = FINEST_FOR_RATE * self.planner.layout.smallest
        start = max(self.planner.pyramid.step_for(8 * budget), finest)
        source, size = self._source(start)
        if size and budget > 0:
            start *= (size / budget / (1 - RATE_TOLERANCE / 3)) ** (1 / RATE_SLOPE)
        drafts: list[Draft] = []  # the largest that fits

        def encode_at(step: float) -> bytes:
            draft = self._draft(step, source)
            fitting = [each for each in (*drafts, draft) if each.size <= budget]
            drafts[:] = sorted(fitting, key=lambda each: each.size)[-1:]
            return draft.payload.to_bytes()

        search_step(goal, encode_at, start, finest)
        return self._polish(drafts[0], min(drafts[0].size, enough_bytes(goal, budget)), budget)

    def _source(self, step: float) -> tuple[Floats, int]:
        """The boxed image to read parents from, and the size of any draft that it took to make.

        A decoder copies from the attractor, not the image. Planning halfway between them beats
        either, because the plan changes the attractor in turn.
        """
        bands = self.planner.bands
        boxed = boxed_bands(bands, 2, True)
        if not self.refine:
            return boxed, 0
        draft = self._draft(step, boxed)
        attractor = settle(draft.operator, _ROUGH_ITERATIONS, bands).value
        return boxed_bands((bands + attractor) / 2, 2, True), draft.size

    def _draft(self, step: float, source: Floats) -> Draft:
        step = storable(step)
        return self._write(self.planner.plan(step, source), step, self.planner.pyramid)

    def _write(self, levels: list[BlockLevel], step: float, means: MeanPyramid) -> Draft:
        layout, found = self.planner.layout, []
        tree = encode_with(
            lambda coder: found.append(code_tree(coder, layout, step, levels, means)),
            self.planner.bands.size // 2 + 64,
        )
        return Draft(LifsmPayload(layout, step, bytes(layout.shape[0]), tree), levels, found[-1])

    def _polish(self, draft: Draft, fewest_bytes: float, most_bytes: float) -> Result:
        """Take a gradient step on the decoded picture's error (Vrscay 2001, section 4.2.1)."""
        if not self.refine:
            return self._finish(draft)
        rough = self._finish(draft, _ROUGH_ITERATIONS, self.planner.bands)
        bands, step = self.planner.bands, draft.payload.step
        descent = draft.operator.influence(bands - rough.picture, depth=2)
        for stride in _STRIDES:
            aim = rough.attractor + stride * descent
            levels = self.planner.refit(draft.levels, step, aim, rough.attractor)
            moved = self._write(levels, step, MeanPyramid(aim))
            if fewest_bytes <= moved.size <= most_bytes:
                trial = self._finish(moved)
                if trial.converged and self._error(trial) < self._error(rough):
                    return trial
        return self._finish(draft)

    def _finish(
        self, draft: Draft, iterations: int = MOST_ITERATIONS, start: Floats | None = None
    ) -> Result:
        """Decode, and deblock each band as strongly as lowers its error most."""
        found, payload = settle(draft.operator, iterations, start), draft.payload
        picture = attractor = found.value
        if self.deblock:
            change = draft.operator.deblocked(attractor)
            change -= attractor
            seen = [self._visible(u) for u in (self.planner.bands, attractor, change)]
            wanted, had, norm = (np.einsum("byx,byx->b", seen[2], u) for u in seen)
            shares = np.clip((wanted - had) / np.maximum(norm, 1e-9), 0, 1)
            payload = replace(payload, strengths=bytes(round(FULL_STRENGTH * s) for s in shares))
            picture = mix(attractor, change, payload.strengths)
        return Result(payload.to_bytes(), attractor, picture, found.converged)

    def _error(self, result: Result) -> float:
        miss = self._visible(result.picture - self.planner.bands)
        return float(np.einsum("byx,byx->", miss, miss))

    def _visible(self, bands: Floats) -> Floats:
        _, height, width = self.planner.layout.shape
        return bands[:, :height, :width]
