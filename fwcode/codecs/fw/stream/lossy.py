"""Finds the quantiser step that meets a goal, and the model that suits the image."""

import math
from dataclasses import dataclass

import numpy as np

from fwcode.codecs.fw.coding.choices import BIT_PRICE
from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.models.library import adaptive_counterpart
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.payload import COARSEST_STEP, FINEST_STEP, Stream
from fwcode.core.errors import TargetError
from fwcode.core.goal import Goal
from fwcode.images.colour import SPAN, Planes

_SAMPLE = 1 << 15  # coefficients of a subband that the proxy looks at
# Medians over the training images, as shares of what the proxy's formulas give.
_LEARNED_SIZE, _STEP_FOR_AN_ERROR = 0.835, 0.6
_OCTAVES = np.arange(math.log2(FINEST_STEP), math.log2(COARSEST_STEP) + 0.1, 0.25)


@dataclass(frozen=True)
class Proxy:
    """The logarithms of rough sizes and errors at each of `_OCTAVES`, from a histogram."""

    sizes: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, source: Pyramid) -> "Proxy":
        counts = np.zeros(1 << 10)
        for level in source.details:
            for band in (band.ravel() for bands in level for band in bands):
                spacing = band.size // _SAMPLE | 1
                quarter_octaves = band[::spacing].view(np.uint32) >> 21 & 0x3FF
                counts += spacing * np.bincount(quarter_octaves, minlength=len(counts))
        used = np.flatnonzero(counts)
        squares = 4.0 ** ((used + 0.6) / 4 - 127)
        ratios = squares / 4.0 ** _OCTAVES[:, None]
        # Small coefficients cost no bits and are all error; large ones follow the step.
        bits = (0.5 * np.log2(1 + ratios) + 3.6 * ratios**2 / (0.2 + ratios**2)) @ counts[used]
        errors = (squares / (1 + 24 * ratios**1.5 / (0.3 + np.sqrt(ratios)))) @ counts[used]
        return cls(np.log(bits / 8 + 4), np.log(errors / math.prod(source.shape) + 1e-12) / 2)

    def guess(self, goal: Goal, learned: bool) -> tuple[float, float]:
        """A first step, and how fast log size or log error moves with its logarithm."""
        if goal.max_bytes is not None:
            size, share = max(goal.max_bytes, 1) / (_LEARNED_SIZE if learned else 1), 1.0
            curve, wanted = -self.sizes, -math.log(size)
        else:
            curve, wanted = self.errors, math.log(SPAN) - (goal.psnr or 0) * math.log(10) / 20
            share = _STEP_FOR_AN_ERROR
        octave = np.interp(wanted, np.maximum.accumulate(curve), _OCTAVES)
        below, above = np.interp([octave - 0.3, octave + 0.3], _OCTAVES, curve)
        return share * float(2**octave), max(float(above - below) / (0.6 * math.log(2)), 0.05)


def encode_lossy(planes: Planes, goal: Goal, model: Model) -> bytes:
    """Code with `model`, or with its adaptive counterpart where that does better."""
    source = Pyramid.of(planes)
    start, slope = Proxy.of(source).guess(goal, model.description.learned)
    if not model.description.learned:
        return _search(source, goal, model, start, slope)[0]
    fallback = adaptive_counterpart(model)
    try:
        payload, step, error = _search(source, goal, model, start, slope, planes)
    except TargetError:
        return _search(source, goal, fallback, start, slope)[0]
    rival, rebuilt = Stream.encode(source, fallback, step, True, polish=goal.psnr is not None)
    saved_bits = 8 * (len(payload) - len(rival.to_bytes()))
    if _squared_error(planes, rebuilt) - error >= BIT_PRICE * step**2 * saved_bits:
        return payload
    del rebuilt
    return _search(source, goal, fallback, step, slope)[0]


def _search(
    source: Pyramid,
    goal: Goal,
    model: Model,
    start: float,
    slope: float,
    planes: Planes | None = None,
) -> tuple[bytes, float, float]:
    """The payload, its step, and its squared error if there are `planes` to compare with."""
    trials: dict[bytes, tuple[float, float, float]] = {}
    measuring = goal.psnr is not None
    rebuild = measuring or planes is not None

    def encode_at(step: float) -> bytes:
        stream, rebuilt = Stream.encode(source, model, step, rebuild, polish=measuring)
        error = 0.0 if planes is None else _squared_error(planes, rebuilt)
        quality = goal.measure_planes(rebuilt) if measuring and goal.measure_planes else 0.0
        trials[payload := stream.to_bytes()] = stream.step, error, quality
        return payload

    payload = goal.search(
        encode_at, start, FINEST_STEP, COARSEST_STEP, slope=slope, measure=lambda p: trials[p][2]
    )
    return payload, *trials[payload][:2]


def _squared_error(planes: Planes, rebuilt: Planes) -> float:
    pairs = zip(planes, rebuilt, strict=True)
    return sum(float(np.square(one - other).sum(dtype=np.float64)) for one, other in pairs)
