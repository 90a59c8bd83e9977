"""Chooses how to code a stack, by trying each plan on a small piece of it."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.inner import rival_of
from fwcode.codecs.layers.stack.encoder import StackEncoder, StackPlan
from fwcode.codecs.layers.stack.estimates import best_gain, busiest_window
from fwcode.codecs.layers.stack.order import Order
from fwcode.codecs.layers.stack.parts import Slices, decode_parts
from fwcode.codecs.layers.target import Bytes, Demand, Error, Open, is_lossy
from fwcode.core.codec import Codec
from fwcode.core.errors import TargetError
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.channels import has_alpha
from fwcode.images.psnr import mean_square_error

_COLOURS = 3  # a lossy codec would take a fourth channel for alpha
_TRIED_GROUPS = 3
_TRIED_SHARE = 1 / 32  # of the samples, for each plan
_TRIED_SIDES = (48, 96)
_LEAST_TRIED_SIZE = 400  # bytes; below that, headers would decide


def best_order(order: Order, frames: NDArray[Any]) -> Order:
    """The order whose runs go along the axis on which neighbours are most alike."""
    orders = [replace(order, axis=axis) for axis, size in enumerate(order.grid) if size > 1]
    if len(orders) < 2:
        return orders[0] if orders else order
    piece = frames[:, *busiest_window(frames[len(frames) // 2], _TRIED_SIDES[1])]
    layout = replace(order.layout, image=piece.shape[1:3] + order.layout.image[2:])

    def share_left(order: Order) -> float:
        slices = replace(order, layout=layout).slices_of(piece)
        runs = slices.reshape(-1, order.run_length, *slices.shape[1:])
        run, at = runs[len(runs) // 2], order.run_length // 2
        return best_gain(run[at : at + 1], run[at - 1])[1]

    return min(orders, key=lambda order: (share_left(order), -order.run_length))


def best_plan(codec: Codec, slices: Slices, run_length: int, demand: Demand) -> StackPlan:
    """For slices in the order of coding."""
    plans = _plans(slices, run_length, demand)
    return plans[0] if len(plans) == 1 else _best_of(plans, codec, slices, run_length, demand)


def _plans(slices: Slices, run_length: int, demand: Demand) -> list[StackPlan]:
    """The plainest comes first."""
    channels, lossy = slices.shape[-1], is_lossy(demand)
    if run_length == 1 or isinstance(demand, Open):
        return [StackPlan(1, predicts=False)]
    abreast = [1, _COLOURS if lossy else MOST_CHANNELS] if channels == 1 else [1]
    has_no_residual = slices.dtype == bool or (lossy and has_alpha(channels))
    predicts = [False] if has_no_residual else [False, True]
    plans = itertools.starmap(StackPlan, itertools.product(abreast, predicts))
    return [plan for plan in plans if not plan.predicts or run_length > plan.abreast]


def _best_of(
    plans: list[StackPlan], codec: Codec, slices: Slices, run_length: int, demand: Demand
) -> StackPlan:
    count = min(run_length, _TRIED_GROUPS * max(_COLOURS, *(plan.abreast for plan in plans)))
    start = len(slices) // run_length // 2 * run_length + (run_length - count) // 2
    tried = slice(start, start + count)
    side = math.sqrt(_TRIED_SHARE * slices[..., 0].size / count)
    window = busiest_window(slices[start + count // 2], int(np.clip(side, *_TRIED_SIDES)))
    piece = slices[tried, *window]
    # A lossy coder spends long on any image, however small, and its rival ranks the plans alike.
    if is_lossy(demand) and (rival := rival_of(codec, slices, demand)):
        codec = rival.codec
    if isinstance(demand, Bytes):
        demand = Bytes(max(demand.size * piece.size // slices.size, _LEAST_TRIED_SIZE))
    elif isinstance(demand, Error) and demand.by_slice is not None:
        demand = replace(demand, by_slice=demand.by_slice[tried])

    def cost(plan: StackPlan) -> float:
        try:
            parts = StackEncoder(codec, piece, count, plan, demand).parts()
        except TargetError:
            return math.inf
        if not isinstance(demand, Bytes):
            return sum(len(part.to_bytes()) for part in parts)
        decoded = np.concatenate(list(decode_parts(codec, parts, piece.shape[1:], piece.dtype)))
        return mean_square_error(piece, decoded, None, abs(float(piece.max())) or 1.0)

    return min(plans, key=cost)
