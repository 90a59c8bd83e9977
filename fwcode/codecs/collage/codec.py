"""The codec: options in, a partition of each plane out."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fwcode.codecs.collage import stream
from fwcode.codecs.collage.stream import CollageStream
from fwcode.codecs.planes import PlaneCodec, Shape
from fwcode.core.codec import Enhance
from fwcode.core.errors import FwcodeError, TargetError
from fwcode.core.goal import RATE_TOLERANCE, Goal
from fwcode.fractal.collage import DEFAULT_TILE, choose_levels
from fwcode.fractal.partition import MAPPED, PRUNED, SPLIT, Partition, Scheme, usual_map_levels
from fwcode.fractal.partition_search import PartitionSearch
from fwcode.images.colour import Planes
from fwcode.wavelets.quadtree import Quadtree
from fwcode.wavelets.stored import DEFAULT_WAVELET, facts_of, storable

_FEWEST_STORED_LEVELS = 3
_HEADROOM = 1024  # makes the rounding in cdf53 negligible


@dataclass(frozen=True)
class Collage(PlaneCodec):
    """The fractal-wavelet transform of Vrscay 2001, with no residual.

    With no target, the coarse levels are stored and every subtree below is a scaled copy of a
    parent (eq. 70). With a target, each node is pruned, mapped or split by rate and distortion;
    if a level is given too, maps stay at that level and only pruning adapts.
    """

    name: ClassVar[str] = "fw-collage"
    can_zoom: ClassVar[bool] = True

    wavelet: str = DEFAULT_WAVELET
    parent_level: int | None = None
    """By default one above the children."""
    child_level: int | None = None
    """By default the level of 8 by 8 pixels: 6 for a 512 by 512 image."""
    common: bool = False
    """One parent and scaling for all three subbands (eq. 72)."""
    tile: int = DEFAULT_TILE
    """A child searches the square of this many parents a side that lies over it."""
    step: float = 8.0
    """The quantiser step of stored coefficients, in 8-bit units, when there is no target."""
    scaling_bits: int = 4
    """Scalings are multiples of 2**-scaling_bits."""
    max_scaling: float = 2.0
    """Below 2**(parent_level - child_level), the transform is contractive by eq. 71."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "wavelet", storable(self.wavelet))
        super().__post_init__()

    def check_options(self) -> None:
        for option, least, most in (
            ("parent_level", 0, math.inf),
            ("child_level", (self.parent_level or 0) + 1, math.inf),
            ("tile", 1, stream.LARGEST_TILE),
            ("step", stream.FINEST_STEP, stream.COARSEST_STEP),
            ("scaling_bits", 0, stream.MOST_SCALING_BITS),
            ("max_scaling", 0, math.inf),
        ):
            value = getattr(self, option)
            if value is not None and not least <= value <= most:
                bounds = f"from {least:.10g} " + (f"to {most:.10g}" if most < math.inf else "up")
                raise FwcodeError(f"option {option} of {self.name} must be {bounds}, not {value}")

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        trees = [_to_tree(plane, self.wavelet) for plane in planes]
        scheme = self._scheme(trees[0], adapt=not goal.is_open)
        searches = [PartitionSearch(tree, self.common, self.max_scaling) for tree in trees]
        fit = PartitionSearch.fixed if goal.is_open else PartitionSearch.adaptive

        oversized: list[tuple[int, float]] = []

        def partitions_at(step: float) -> list[Partition]:
            stepped = replace(scheme, step=float(np.float32(step)))
            return [fit(search, stepped) for search in searches]

        def encode_at(step: float) -> bytes:
            payload = CollageStream(trees[0], partitions_at(step)).to_bytes()
            if goal.max_bytes is not None and len(payload) > goal.max_bytes:
                oversized.append((len(payload), step))
            return payload

        start = self.step if goal.is_open else _first_step(goal)
        payload = goal.search(encode_at, start, stream.FINEST_STEP, stream.COARSEST_STEP)
        if oversized and len(payload) < (1 - RATE_TOLERANCE) * (goal.max_bytes or 0) + 1:
            return max(payload, _thin(goal, trees[0], partitions_at(min(oversized)[1])), key=len)
        return payload

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        code, _ = CollageStream.read(payload, shape)
        planes = np.stack([to_plane(each.attractor(code.layout)) for each in code.partitions])
        if zoom == 1:
            return planes
        from fwcode.fractal.zoom import zoom_planes

        return zoom_planes(planes, zoom)

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        code, parts = CollageStream.read(payload, shape)
        scheme = code.partitions[0].scheme
        levels = {each.child_level for part in code.partitions for each in part.maps()}
        return {
            **facts_of(code.layout.wavelet),
            "common": scheme.common,
            "step": scheme.step,
            "parent_levels": [level - scheme.gap for level in sorted(levels)],
            "child_levels": sorted(levels),
            "maps": _count(code.partitions, MAPPED),
            "pruned": _count(code.partitions, PRUNED),
            "split": _count(code.partitions, SPLIT),
            "contractivity": max(partition.contractivity for partition in code.partitions),
            "bytes": parts,
        }

    def _scheme(self, tree: Quadtree, adapt: bool) -> Scheme:
        chosen = (self.parent_level, self.child_level) != (None, None)
        if not chosen and (adapt or tree.levels <= _FEWEST_STORED_LEVELS):
            maps = usual_map_levels(tree.levels)
            split_levels, gap = tree.levels, 1
        else:
            parent_level, split_levels = choose_levels(tree, self.parent_level, self.child_level)
            maps, gap = range(split_levels, split_levels + 1), split_levels - parent_level
        scaling_step = 2.0**-self.scaling_bits
        maps = maps if self.max_scaling >= scaling_step else range(0)
        return Scheme(self.step, scaling_step, maps, split_levels, gap, self.tile, self.common)


def _to_tree(plane: Planes, wavelet: str) -> Quadtree:
    """A tree in which an error weighs about the same at every level."""
    tree = Quadtree.from_image(plane * _HEADROOM if wavelet == "cdf53" else plane, wavelet)
    return tree.with_coefficients(tree.coefficients * _gains(tree))


def to_plane(tree: Quadtree) -> Planes:
    plane = tree.with_coefficients(tree.coefficients / _gains(tree)).to_image()
    return plane * np.float32(1 / _HEADROOM) if tree.wavelet == "cdf53" else plane


def _gains(tree: Quadtree) -> Planes | float:
    """Only cdf53 lacks the usual gain, the square root of 2 each time that an axis is split."""
    if tree.wavelet != "cdf53":
        return 1.0
    gains = np.full(tree.shape, 1 / _HEADROOM, np.float32)
    for level in range(tree.levels):
        rows, columns = tree.low_shape(level)
        gains[:rows, :columns] *= 2.0 if min(tree.low_shape(level + 1)) > 1 else math.sqrt(2)
    return gains


def _thin(goal: Goal, layout: Quadtree, partitions: list[Partition]) -> bytes:
    """Cut a code that is too large down to the goal.

    In noise or a regular pattern, like nodes all change at one step, and so the size jumps.
    """
    places = 1 + sum(nodes.kinds[0].size for nodes in partitions[0].levels)

    def encode_at(thinning: float) -> bytes:
        kept = int(places / thinning)
        return CollageStream(layout, [each.thinned(kept) for each in partitions]).to_bytes()

    try:
        return goal.search(encode_at, 1.1, 1.0, 2.0 * places, slope=0.5)
    except TargetError:
        return b""


def _first_step(goal: Goal) -> float:
    """The step that would meet the goal on a typical photograph."""
    if goal.max_bytes is not None:
        return 12 * (goal.pixels / (8 * max(goal.max_bytes, 1))) ** 0.7
    assert goal.psnr is not None
    return 1100 * 10 ** (-min(goal.psnr, 200) / 20)


def _count(partitions: list[Partition], kind: int) -> int:
    return sum(int((nodes.kinds == kind).sum()) for each in partitions for nodes in each.levels)
