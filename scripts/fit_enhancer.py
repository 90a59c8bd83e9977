#!/usr/bin/env python3
"""Fit a network of `enhance="learned"`. Needs PyTorch: pip install "fwcode[train]".

    scripts/fit_enhancer.py brightness PHOTOS SCREENS --steps 40000 --out brightness.npz
    scripts/fit_enhancer.py colour PHOTOS SCREENS --steps 1200 --out colour.npz

The weights in fwcode/fractal/learned had about so many steps, at ten a second on one core, and
the first had them in two fits, by `--start`. Every ninth photograph is held out, and the gain on
those is printed as the fit goes. No stream depends on the weights.
"""

import argparse
import math
import pickle
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from operator import attrgetter
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import torch
from benchmarks.common import Picture, load
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn

from fwcode import Quadtree
from fwcode.codecs.embedded.bitplane import Bitplane
from fwcode.codecs.embedded.spiht import Spiht
from fwcode.fractal.decoded_tree import DecodedTree, PostProcessor
from fwcode.fractal.enhance import fill_by_self_prediction
from fwcode.fractal.learned.fill import MOVED_LEVELS, corrected
from fwcode.fractal.learned.inputs import CONTRAST, SCALES, inputs_of
from fwcode.fractal.learned.network import EnhancerNetwork
from fwcode.wavelets.quadtree import DIAGONAL, HORIZONTAL, SUBBANDS, VERTICAL

WIDTHS = {"brightness": (24, 48, 48), "colour": (16, 24, 24)}
CODINGS = {"brightness": 5, "colour": 1}  # of each photograph, each turned and cut differently
PATCH, BATCH = 64, 8
GRID = 1 << MOVED_LEVELS  # a patch starts on a coefficient of every level that moves
SIDES, SCREEN_SIDE = {"brightness": 640, "colour": 320}, 384  # the most of an image that is used
HELD_OUT_EVERY, HELD_OUT_SIDE, HELD_OUT_RATES = 9, 256, (0.15, 0.4)
LEAST_ERROR = 0.3  # of a channel worth learning from: about that of rounding the samples
RATES, HIGH_RATES, HIGH_SHARE = (0.07, 0.7), (0.7, 2.5), 0.1
RATE, WEIGHT_DECAY = 0.002, 0.02
FAST, SLOW, REBASE_EVERY = 0.95, 0.99, 40  # how the optimiser's means fade; steps between bases
WARM_UP, COOL_DOWN = 0.02, 0.7  # shares of the time
STEPS_BETWEEN_REPORTS = 1000
EVENING = 0.3  # a patch's error is weighed against its own, plus this share of its image's
OUTPUT_UNIT = 1 / 16  # in thresholds


class Channel(NamedTuple):
    truth: Quadtree
    decoded: DecodedTree

    def error(self, estimate: Quadtree) -> float:
        return float(np.mean((estimate.coefficients - self.truth.coefficients) ** 2))

    def gain(self, estimate: Quadtree) -> float:
        """In dB, over the plain decoder."""
        return 10 * math.log10(self.error(self.decoded.tree) / self.error(estimate))


class Example(NamedTuple):
    """One channel or a batch of patches, with channels last."""

    pictures: np.ndarray
    intervals: list[np.ndarray]
    # For each level from the finest, (row, column, 4, subband): the true move from the
    # self-predicted coefficient, the least and the greatest move, and whether it is zeroed.
    moves: list[np.ndarray]
    error: np.ndarray  # the plain decoder's mean square, in squared thresholds


def channels_of(image: Picture, bpp: float, codec: Spiht | Bitplane) -> Iterator[Channel]:
    """A grey image gives one, and a colour image its two colour differences."""
    data = codec.encode(image, bpp=bpp)
    planes = codec.open(data)[0].mapping.to_planes(np.atleast_3d(image))
    trees = codec.decode_trees(data)
    brightness = fill_by_self_prediction(trees[0]) if len(trees) > 1 else None
    for plane, decoded in list(zip(planes, trees, strict=True))[-2:]:
        channel = Channel(Quadtree.from_image(plane), replace(decoded, brightness=brightness))
        if channel.error(decoded.tree) > LEAST_ERROR:
            yield channel


def example_of(channel: Channel, first_stage: PostProcessor) -> Example:
    truth, decoded = channel
    predicted = first_stage(decoded)
    pictures, intervals, threshold = inputs_of(decoded, predicted)
    trees = [
        truth.with_coefficients((tree.coefficients - predicted.coefficients) / threshold)
        for tree in (truth, decoded.lower, decoded.upper)
    ] + [decoded.zeroed]
    moves = [
        np.moveaxis([tree.bands(truth.levels - 1 - height) for tree in trees], (0, 1), (2, 3))
        for height in range(MOVED_LEVELS)
    ]
    return Example(
        np.float16(pictures),
        [np.float16(each) for each in intervals],
        [np.ascontiguousarray(each, np.float16) for each in moves],
        np.float32(channel.error(decoded.tree) / threshold**2),
    )


def split_photographs(folder: Path) -> tuple[list[Path], list[Path]]:
    """Those to fit on, and those held out. A crop and its half-size copy stay together."""
    paths = sorted(folder.glob("*.png"))
    scenes = {path: path.stem.removesuffix("_crop").removesuffix("_half") for path in paths}
    held = sorted(set(scenes.values()))[::HELD_OUT_EVERY]
    return [p for p in paths if scenes[p] not in held], [p for p in paths if scenes[p] in held]


def fitting_channels(kind: str, photographs: list[Path], screens: Path) -> Iterator[Channel]:
    random, is_grey = np.random.default_rng(0), kind == "brightness"
    for path in photographs:
        image = load(path, is_grey)
        for _ in range(CODINGS[kind]):
            yield from _random_coding(_cut(image, SIDES[kind], random), random)
    for path in sorted(screens.glob("*.png")):
        yield from _random_coding(_cut(load(path, is_grey), SCREEN_SIDE, random), random)


def held_out_channels(kind: str, photographs: list[Path]) -> Iterator[Channel]:
    random = np.random.default_rng(0)
    for path in photographs:
        image = load(path, kind == "brightness")
        for bpp in HELD_OUT_RATES:
            yield from channels_of(_cut(image, HELD_OUT_SIDE, random), bpp, Spiht())


def _random_coding(image: Picture, random: np.random.Generator) -> Iterator[Channel]:
    image = np.rot90(image, random.integers(4))
    rates = HIGH_RATES if random.random() < HIGH_SHARE else RATES
    bpp = math.exp(random.uniform(*np.log(rates))) * (1.5 if image.ndim == 3 else 1)
    if min(image.shape[:2]) >= 2 * PATCH:
        yield from channels_of(image, bpp, Bitplane() if random.random() < 0.25 else Spiht())


def _cut(image: Picture, most: int, random: np.random.Generator) -> Picture:
    """A random part whose sides are whole numbers of `GRID`."""
    height, width = (min((side - 1) // GRID * GRID, most) for side in image.shape[:2])
    top, left = random.integers(np.subtract(image.shape[:2], (height, width)) + 1)
    return image[top : top + height, left : left + width]


def random_patches(examples: list[Example], random: np.random.Generator) -> Iterator[Example]:
    """Most come from where there is something to gain: where the decoded picture has contrast."""
    places, chances = [], []
    for index, example in enumerate(examples):
        contrast = np.minimum(np.abs(example.pictures[..., CONTRAST], dtype=np.float32), 1)
        sums = sliding_window_view(
            contrast.reshape(len(contrast) // GRID, GRID, -1, GRID).mean(axis=(1, 3)),
            (PATCH // GRID, PATCH // GRID),
        ).mean(axis=(2, 3))
        places += [(index, GRID * row, GRID * column) for row, column in np.ndindex(sums.shape)]
        chances.append(sums.ravel() / (sums.sum(dtype=float) + 1e-9))
    chance = np.concatenate(chances, dtype=float)
    while True:
        for chosen in random.choice(len(places), 1 << 12, p=chance / chance.sum()):
            index, top, left = places[chosen]
            yield _patch(examples[index], top, left, random)


def _patch(example: Example, top: int, left: int, random: np.random.Generator) -> Example:
    """Transposed and negated at random: the codecs treat all four alike."""
    transposed, negated = random.random(2) < 0.5

    def part(array: np.ndarray, shift: int) -> np.ndarray:
        array = array[top >> shift : top + PATCH >> shift, left >> shift : left + PATCH >> shift]
        if not transposed:
            return array
        if shift:
            by_subband = array.reshape(*array.shape[:2], -1, len(SUBBANDS))
            array = by_subband[..., [VERTICAL, HORIZONTAL, DIAGONAL]].reshape(array.shape)
        return array.swapaxes(0, 1)

    pictures = part(example.pictures, 0)
    intervals = [part(each, height + 1) for height, each in enumerate(example.intervals)]
    moves = [part(each, height + 1) for height, each in enumerate(example.moves)]
    if negated:
        signs = np.float32([-1, -1, -1, 1])[:, None]
        pictures, moves = -pictures, [each[:, :, [0, 2, 1, 3]] * signs for each in moves]
    return Example(pictures, intervals, moves, example.error)


def batch_of(examples: list[Example]) -> Example:
    def stacked(arrays: tuple[np.ndarray, ...]) -> Tensor:
        return torch.from_numpy(np.stack(arrays, dtype=np.float32))

    pictures, intervals, moves, errors = zip(*examples, strict=True)
    return Example(
        stacked(pictures),
        [stacked(level) for level in zip(*intervals, strict=True)],
        [stacked(level) for level in zip(*moves, strict=True)],
        stacked(errors),
    )


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv2d(width, width, 3, padding=1) for _ in range(2))

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(self.first(features).relu_())


class Twin(nn.Module):
    """The network of fwcode/fractal/learned/network.py, in PyTorch."""

    def __init__(self, pictures: int, widths: tuple[int, ...]) -> None:
        super().__init__()
        finer, maps = (pictures, *widths[:-1]), 2 * len(SUBBANDS)
        self.down = nn.ModuleList(
            nn.Conv2d(4 * finer[scale] + maps, widths[scale], 1 if scale else 3, padding="same")
            for scale in range(SCALES)
        )
        self.before = nn.ModuleList(map(Residual, widths))
        self.after = nn.ModuleList(map(Residual, widths))
        self.up = nn.ModuleList(
            nn.Conv2d(widths[scale], 4 * finer[scale], 1)
            if scale
            else nn.Conv2d(widths[0], 4, 3, padding=1)
            for scale in range(SCALES)
        )
        nn.init.zeros_(self.up[0].weight)
        nn.init.zeros_(self.up[0].bias)
        # By level from the finest: how much of the correction a significant coefficient takes,
        # and how much a zeroed one does.
        self.shares = nn.Parameter(torch.tensor([[0.5, 1.0]] * MOVED_LEVELS))

    def forward(self, pictures: Tensor, intervals: list[Tensor]) -> Tensor:
        features, skipped = pictures.permute(0, 3, 1, 2), []
        for scale in range(SCALES):
            joined = torch.cat([_fold(features.permute(0, 2, 3, 1)), intervals[scale]], dim=3)
            features = self.before[scale](self.down[scale](joined.permute(0, 3, 1, 2)))
            skipped.append(features)
        for scale in reversed(range(SCALES)):
            features = _unfold(self.up[scale](self.after[scale](features)).permute(0, 2, 3, 1))
            features = features.permute(0, 3, 1, 2)
            if scale:
                features = features + skipped[scale - 1]
        return features[:, 0] * OUTPUT_UNIT


def _fold(features: Tensor) -> Tensor:
    count, height, width, depth = features.shape
    blocks = features.reshape(count, height // 2, 2, width // 2, 2 * depth).transpose(2, 3)
    return blocks.reshape(count, height // 2, width // 2, 4 * depth)


def _unfold(features: Tensor) -> Tensor:
    count, height, width, depth = features.shape
    blocks = features.reshape(count, height, width, 2, depth // 2).transpose(2, 3)
    return blocks.reshape(count, 2 * height, 2 * width, depth // 4)


@cache
def _analysis_matrix(side: int) -> Tensor:
    """One level of cdf97: a row times this is its low half, then its high half."""
    impulses = np.eye(side, dtype=np.float32)[:, None]
    rows = [Quadtree.from_image(impulse, levels=1).coefficients[0] for impulse in impulses]
    return torch.from_numpy(np.array(rows))


def error_change(network: Twin, batch: Example) -> Tensor:
    """The change in each example's squared error, in proportion to what it was."""
    low, after, before = network(batch.pictures, batch.intervals), 0, 0
    for shares, moves in zip(network.shares, batch.moves, strict=True):
        matrix, half = _analysis_matrix(low.shape[1]), low.shape[1] // 2
        split = matrix.T @ low @ matrix
        low = split[:, :half, :half]
        bands = split[:, half:, :half], split[:, :half, half:], split[:, half:, half:]
        truth, least, most, zeroed = moves.unbind(3)
        move = torch.stack(bands, dim=3) * torch.lerp(shares[0], shares[1], zeroed)
        after = after + (move.clamp(least, most) - truth).square().sum((1, 2, 3))
        before = before + truth.square().sum((1, 2, 3))
    whole = batch.error * math.prod(batch.pictures.shape[1:3])
    return (after - before) / (before + EVENING * whole)


class Soap(torch.optim.Optimizer):
    """SOAP (Vyas and others 2024): Adam, in the eigenbases of each kernel's gradients."""

    def __init__(self, kernels: list[Tensor], rate: float) -> None:
        super().__init__(kernels, {"lr": rate})
        self.steps = 0

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        self.steps += 1
        rate = group["lr"] * math.sqrt(1 - SLOW**self.steps) / (1 - FAST**self.steps)
        for kernel in group["params"]:
            gradient, state = kernel.grad.permute(0, 2, 3, 1).flatten(1), self.state[kernel]
            if not state:
                state["mean"], state["power"] = torch.zeros(2, *gradient.shape)
                state["grams"] = [torch.zeros(side, side) for side in gradient.shape]
                state["bases"] = [torch.eye(side) for side in gradient.shape]
            left, right = state["bases"]
            state["power"].lerp_((left.T @ gradient @ right).square_(), 1 - SLOW)
            mean = left.T @ state["mean"].lerp_(gradient, 1 - FAST) @ right
            update = left @ (mean / (state["power"].sqrt() + 1e-12)).clamp_(-3, 3) @ right.T
            view = kernel.mul_(1 - group["lr"] * WEIGHT_DECAY).permute(0, 2, 3, 1)
            view.sub_(update.reshape(view.shape), alpha=rate)
            for axis, rows in enumerate((gradient, gradient.T)):
                state["grams"][axis].addmm_(rows, rows.T, beta=SLOW)
                if self.steps % (REBASE_EVERY if self.steps > 10 * REBASE_EVERY else 10) == 3:
                    self._rebase(state, axis)

    @staticmethod
    def _rebase(state: dict[str, Any], axis: int) -> None:
        """One step of orthogonal iteration, with the strongest directions first."""
        basis = state["bases"][axis]
        turned = state["grams"][axis] @ basis
        order = (basis * turned).sum(0).argsort(descending=True)
        state["power"] = state["power"].index_select(axis, order)
        state["bases"][axis] = torch.linalg.qr(turned[:, order]).Q


def fit(network: Twin, fitting: list[Example], steps: int, seconds: float) -> Iterator[int]:
    """Take so many steps, or fewer if the clock demands it. Yields the step now and then."""
    kernels = [weights for weights in network.parameters() if weights.ndim == 4]
    rest = [weights for weights in network.parameters() if weights.ndim != 4]
    optimisers = Soap(kernels, RATE), torch.optim.Adam(rest, RATE)
    patches, start = random_patches(fitting, np.random.default_rng(1)), time.monotonic()
    step, done = 0, 0.0
    while done < 1:
        pace = min((done + 1e-3) / WARM_UP, 1, (1 - done) / COOL_DOWN)
        batch = batch_of(list(islice(patches, BATCH)))
        network.zero_grad()
        error_change(network, batch).mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * pace
            optimiser.step()
        step += 1
        done = max(step / steps, (time.monotonic() - start) / seconds)
        if done >= 1 or step % STEPS_BETWEEN_REPORTS == 0:
            yield step


def save(network: Twin, path: Path) -> None:
    """Kernels go as (row, column, input, output), in half precision."""
    weights = {
        name: (value.permute(2, 3, 1, 0) if value.ndim == 4 else value).numpy()
        for name, value in network.state_dict().items()
    }
    weights["shares"] = weights["shares"] * OUTPUT_UNIT
    np.savez_compressed(path, **{name: np.float16(value) for name, value in weights.items()})


def resume(network: Twin, path: Path) -> None:
    """The inverse of `save`."""
    weights = {
        name: torch.from_numpy(value.transpose(3, 2, 0, 1) if value.ndim == 4 else value)
        for name, value in EnhancerNetwork.load(path).weights.items()
    }
    network.load_state_dict(weights | {"shares": weights["shares"] / OUTPUT_UNIT})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=WIDTHS)
    parser.add_argument("photos", type=Path)
    parser.add_argument("screens", type=Path)
    parser.add_argument("--out", type=Path, required=True, help="rewritten at each report")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--minutes", type=float, default=math.inf, help="hurry to end in time")
    parser.add_argument("--start", type=Path, help="go on from these weights")
    parser.add_argument("--examples", type=Path, help="keep the examples here, for the next fit")
    parser.add_argument("--no-self-prediction", action="store_true", help="to see what it adds")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)

    first_stage = attrgetter("tree") if arguments.no_self_prediction else fill_by_self_prediction
    photographs, held = split_photographs(arguments.photos)
    if arguments.examples and arguments.examples.exists():
        fitting = pickle.loads(arguments.examples.read_bytes())
    else:
        channels = fitting_channels(arguments.kind, photographs, arguments.screens)
        fitting = [example_of(channel, first_stage) for channel in channels]
        if arguments.examples:
            arguments.examples.write_bytes(pickle.dumps(fitting))
    held_out = [
        (each, first_stage(each.decoded)) for each in held_out_channels(arguments.kind, held)
    ]
    print(f"before the network: {fmean(each.gain(tree) for each, tree in held_out):+.3f} dB")

    twin = Twin(fitting[0].pictures.shape[2], WIDTHS[arguments.kind])
    if arguments.start:
        resume(twin, arguments.start)
    twin = twin.to(memory_format=torch.channels_last)
    for step in fit(twin, fitting, arguments.steps, 60 * arguments.minutes):
        save(twin, arguments.out)
        network = EnhancerNetwork.load(arguments.out)
        gain = fmean(each.gain(corrected(each.decoded, tree, network)) for each, tree in held_out)
        print(f"{time.process_time():.0f} s, step {step}: {gain:+.3f} dB", flush=True)


if __name__ == "__main__":
    main()
