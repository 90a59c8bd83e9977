"""The global IFSM codec, as specified in docs/formats/ifsm.md."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fwcode.codecs.lifsm.means import MeanCoder, MeanPyramid, pyramid_grids
from fwcode.codecs.lifsm.step import (
    FINEST_FOR_RATE,
    FINEST_STEP,
    check_step,
    pack_step,
    read_step,
    search_step,
)
from fwcode.codecs.planes import PlaneCodec, Shape
from fwcode.core import progress
from fwcode.core.binary import Reader
from fwcode.core.codec import Enhance
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.goal import Goal
from fwcode.core.jit import lean_kernel
from fwcode.entropy.adaptive import INTEGER_CELLS, Cells, code_unsigned, new_cells
from fwcode.entropy.range_coder import Coder, encode_with, new_decoder
from fwcode.ifs.functions.dyadic import (
    DyadicIFSM,
    dyadic_grids,
    fit_dyadic_ifsm,
    shrunken_copies,
    tile_means,
)
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.maps import Floats
from fwcode.images.colour import Planes

_DEEPEST = 30
_DEFAULT_DEPTH = 6
_BOUND, _TOLERANCE = 1024.0, 1 / 8
_BITS_A_TILE = 2.0  # at most, before the next depth spends them better
_HEADROOM = 0.7  # dB that quantising the means may cost
_ROUNDING = 0.25  # low, so that maps that add little are dropped
_LARGEST_INDEX = 1 << 30


@dataclass(frozen=True)
class Tiling:
    """The finest tiles at a depth. An axis stops halving where its tiles are single pixels."""

    shape: Shape
    depth: int

    @property
    def depths(self) -> tuple[int, ...]:
        return tuple(min(self.depth, (size - 1).bit_length()) for size in self.shape[1:])

    @property
    def grid(self) -> tuple[int, int]:
        return 1 << self.depths[0], 1 << self.depths[1]

    @property
    def tile(self) -> tuple[int, int]:
        return -(-self.shape[1] // self.grid[0]), -(-self.shape[2] // self.grid[1])

    @property
    def canvas(self) -> tuple[int, int]:
        return self.tile[0] * self.grid[0], self.tile[1] * self.grid[1]

    def code(
        self, coder: Coder, step: float, means: MeanPyramid | None, indices: list[Integers] | None
    ) -> list[DyadicIFSM]:
        """Write these, or without them read. Each of `indices` is (plane, 1 + tiles of a level)."""
        count, grids = self.shape[0], pyramid_grids(*self.grid)
        mean_step = step / math.sqrt(math.prod(self.tile))
        walk = MeanCoder(coder, count, mean_step, 1 << len(grids) - 1, means)
        for level in range(len(grids) - 1, 0, -1):
            walk.descend(np.ones(grids[level], bool), grids[level - 1])
        scalings, cells = [], new_cells(3 * INTEGER_CELLS)
        for level, grid in enumerate(dyadic_grids(self.grid)):
            rows = indices[level] if indices else np.zeros((count, 1 + math.prod(grid)), np.int64)
            _code_scalings(coder, cells, rows)
            scalings.append((rows[:, 1:] / rows[:, :1].clip(min=1)).reshape(count, *grid))
        return [DyadicIFSM([s[n] for s in scalings], means) for n, means in enumerate(walk.means)]


@dataclass(frozen=True)
class Ifsm(PlaneCodec):
    """Global IFSM: the image as a sum of shrunken copies of all of itself (Forte and Vrscay 1995).

    Parameters
    ----------
    depth : int, optional
        Use the dyadic maps that shrink by up to 2^depth. By default a target sets it, or it is 6.
    step : float
        The quantiser step, in grey levels, when there is no target.
    """

    name: ClassVar[str] = "ifsm"
    can_zoom: ClassVar[bool] = True

    depth: int | None = None
    step: float = 16.0

    def check_options(self) -> None:
        check_step(self.name, self.step)
        if self.depth is not None and not 1 <= self.depth <= _DEEPEST:
            raise FwcodeError(f"depth of ifsm must be from 1 to {_DEEPEST}, not {self.depth}")

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        tiling = Tiling(planes.shape, self.depth or _depth_for(planes, goal))  # type: ignore[arg-type]
        padded = _padded(planes, tiling)
        means, levels = _tile_means(padded, tiling), _fit_levels(padded, tiling)
        finest = FINEST_STEP if goal.max_bytes is None else FINEST_FOR_RATE
        steps = self.step, finest
        payload = search_step(goal, lambda step: _write(tiling, step, means, levels), *steps)
        _, systems = _read(payload, tiling.shape)
        if all(system.settle(tiling.canvas, _TOLERANCE, _BOUND).converged for system in systems):
            return payload
        return search_step(
            goal, lambda step: _write(tiling, step, means, []), *steps
        )  # ends at once

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        tiling, systems = _read(payload, shape)
        canvas = tuple(zoom * size for size in tiling.canvas)
        planes = np.array([system.settle(canvas, _TOLERANCE, _BOUND).value for system in systems])
        return planes[:, : zoom * shape[1], : zoom * shape[2]].astype(np.float32)

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        tiling, systems = _read(payload, shape)
        kept = sum(np.count_nonzero(level) for system in systems for level in system.scalings)
        return {"depth": max(tiling.depths), "maps": int(kept)}


class _Level(NamedTuple):
    scalings: Floats  # (plane, tile)
    norms: Floats  # (plane,): of the detail that a scaling of 1 adds


def _fit_levels(padded: Floats, tiling: Tiling) -> list[_Level]:
    scalings, norms = [], []
    for index, plane in enumerate(padded):
        progress.report("fitting", index / len(padded))
        system = fit_dyadic_ifsm(plane - plane.min(), tiling.depths)
        scalings.append([level.ravel() for level in system.scalings])
        norms.append([_detail(copy, tiling.tile) for copy in shrunken_copies(plane, tiling.grid)])
    levels = zip(zip(*scalings, strict=True), np.transpose(norms), strict=True)
    return [_Level(np.array(rows), norm) for rows, norm in levels]


def _write(tiling: Tiling, step: float, means: MeanPyramid, levels: list[_Level]) -> bytes:
    indices = []
    for scalings, norms in levels:
        divisors = np.rint(norms / step)[:, None].clip(max=_LARGEST_INDEX)  # an index moves a step
        rows = np.floor((scalings * divisors).clip(max=_LARGEST_INDEX) + _ROUNDING)
        indices.append(np.hstack([divisors * rows.any(1, keepdims=True), rows]).astype(np.int64))
    body = encode_with(lambda coder: tiling.code(coder, step, means, indices))
    return bytes([tiling.depth]) + pack_step(step) + body


def _read(payload: bytes, shape: Shape) -> tuple[Tiling, list[DyadicIFSM]]:
    reader = Reader(payload)
    tiling, step = Tiling(shape, reader.byte()), read_step(reader)
    if not 1 <= tiling.depth <= _DEEPEST:
        raise DamagedFileError("its depth is out of range")
    return tiling, tiling.code(new_decoder(reader.rest()), step, None, None)


def _padded(planes: Planes, tiling: Tiling) -> Floats:
    margins = np.subtract((len(planes), *tiling.canvas), planes.shape)
    return np.pad(planes.astype(np.float64), [(0, margin) for margin in margins], "edge")


def _tile_means(padded: Floats, tiling: Tiling) -> MeanPyramid:
    return MeanPyramid(np.array([tile_means(plane, tiling.grid) for plane in padded]))


def _detail(image: Floats, tile: tuple[int, ...]) -> float:
    """The norm of what the means of its tiles leave of an image."""
    means = tile_means(image, (len(image) // tile[0], image.shape[1] // tile[1]))
    return math.sqrt(max(np.sum(image**2) - math.prod(tile) * np.sum(means**2), 0.0))


def _depth_for(planes: Planes, goal: Goal) -> int:
    """The least depth whose tiles can take the bits, or whose means alone pass the quality."""
    if goal.is_open:
        return _DEFAULT_DEPTH
    for depth in range(1, _DEEPEST):
        tiling = Tiling(planes.shape, depth)  # type: ignore[arg-type]
        if tiling.tile == (1, 1):
            break
        if goal.max_bytes is not None:
            if 8 * goal.max_bytes <= _BITS_A_TILE * math.prod(tiling.grid):
                break
        elif goal.psnr is not None:
            steps_only = _write(tiling, 1.0, _tile_means(_padded(planes, tiling), tiling), [])
            if goal.measure(steps_only) >= goal.psnr + _HEADROOM:
                break
    return depth


@lean_kernel
def _code_scalings(coder: Coder, cells: Cells, rows: Integers) -> None:
    """A row is a divisor, or 0 if it has no scalings, and then their indices."""
    for row in rows:
        row[0] = code_unsigned(coder, cells, 0, row[0])
        for k in range(1, len(row) if row[0] else 0):
            context = 1 + (k > 1 and row[k - 1] > 0)
            row[k] = code_unsigned(coder, cells, context * INTEGER_CELLS, row[k])
