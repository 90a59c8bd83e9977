"""The `moments` codec, as specified in docs/formats/moments.md."""

import contextlib
import math
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fwcode.codecs.moments.drawing import DRAWING_MARK, TINT_MARK, Drawing, Tint
from fwcode.codecs.moments.pruning import BIT_PRICE, CandidateTiles
from fwcode.codecs.moments.systems import MOST_BLOCKS, Layer
from fwcode.codecs.moments.tiles import code_tiles
from fwcode.codecs.planes import PlaneCodec, Shape
from fwcode.core import progress
from fwcode.core.binary import Reader
from fwcode.core.codec import Enhance
from fwcode.core.errors import DamagedFileError, FwcodeError, TargetError
from fwcode.core.goal import RATE_TOLERANCE, Goal
from fwcode.entropy.range_coder import encode_with, new_decoder
from fwcode.ifs.measures.pictures import pooled
from fwcode.images.colour import Planes

FirstLayer = Layer | Tint
_SMALLEST_QUARTERED = 96
_EXPLAINED = 0.9  # of a plane's variance; one system that explains this much is the answer
_LEFT_FOR_A_DRAWING = 0.02  # of the variance; with less unexplained, none is looked for
_STEPS = (2.0**-9, 6e4)
# Where a small file jumps over the rate's narrow band, another price per bit lands in it.
_PRICE_FACTORS = (1.0, 0.85, 1.2, 0.7, 1.45, 0.55, 1.8, 0.4, 2.4, 0.25, 0.1)


@dataclass(frozen=True)
class Moments(PlaneCodec):
    """Iterated function systems: tiny files, for pictures of fractals only.

    Rinaldo and Zakhor 1994. With no target the file is the affine system that drew the picture,
    or else one that matches each plane's moments. With a target, small systems fitted block by
    block correct it.

    Parameters
    ----------
    order : int or str, optional
        Match the moments at this order, such as 3 or "8x3" (across by up), each from 2 to 8. By
        default the system that drew the picture is recovered, or else the best order is taken.
    blocks : int, optional
        Cut the picture into this many blocks a side, from 1 to 16, each with its own IFS.
    """

    name: ClassVar[str] = "moments"
    stream_version: ClassVar[int] = 2
    can_zoom: ClassVar[bool] = True

    order: int | str | None = None
    blocks: int | None = None

    def check_options(self) -> None:
        if self.order is not None and not re.fullmatch(r"[2-8](x[2-8])?", str(self.order)):
            raise FwcodeError(
                f"option order of moments is like 3 or 8x3, from 2 to 8, not {self.order!r}"
            )
        if self.blocks is not None and not 1 <= self.blocks <= MOST_BLOCKS:
            raise FwcodeError(
                f"option blocks of moments is from 1 to {MOST_BLOCKS}, not {self.blocks}"
            )

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        candidates: list[list[FirstLayer]] = [[*self._layers(plane, goal)] for plane in planes]
        if self.order is None and self.blocks is None:
            for layers, tint in zip(candidates, _winning_tints(planes, candidates), strict=False):
                layers.insert(0, tint)
        whole = _joined([layers[0] for layers in candidates])
        if goal.is_open:
            return whole
        payloads = [whole, _joined([layers[:2][-1] for layers in candidates])]
        enough = math.inf if goal.psnr is None else goal.psnr
        with contextlib.suppress(TargetError):
            if goal.measure(alone := _best(payloads, goal)) >= enough:
                return alone
        if self.blocks is None:
            candidates = [[Layer(), *layers] for layers in candidates]

        # The step decides which first layers pay, and they in turn change the step.
        chosen, refusal = [layers[0] for layers in candidates], None
        tried: list[list[FirstLayer]] = []
        while chosen not in tried and len(tried) < 3:
            tried.append(chosen)
            try:
                payload, step = _corrected(planes, chosen, goal)
            except TargetError as error:
                refusal = error
                break
            payloads.append(payload)
            chosen = [_cheapest(*pair, step) for pair in zip(planes, candidates, strict=True)]
        try:
            return _best(payloads, goal)
        except TargetError as error:
            raise refusal or error from None

    def _layers(self, plane: np.ndarray, goal: Goal) -> list[Layer]:
        from fwcode.codecs.moments.fitting import fit_layers  # decoding needs no solvers

        counts = [int(count) for count in str(self.order).split("x") if self.order]
        order = (counts[0], counts[-1]) if counts else None
        layers = fit_layers(plane, min(self.blocks or 1, *plane.shape), order)
        if self.blocks or goal.is_open or min(plane.shape) < _SMALLEST_QUARTERED:
            return layers
        is_explained = np.var(plane - layers[0].draw(plane.shape)) <= (1 - _EXPLAINED) * plane.var()
        return layers if is_explained else layers + fit_layers(plane, 2, order)

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        layers, step, stream = _split(payload, shape)
        planes = np.array([layer.draw(shape[1:], zoom) for layer in layers])
        coder, doublings = new_decoder(stream), (zoom - 1).bit_length()
        for plane in planes if step else ():
            tiles = code_tiles(coder, shape[1:], step, doublings=doublings)
            plane += pooled(tiles, plane.shape) * (plane.size / tiles.size)
        return planes

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        layers, step, _ = _split(payload, shape)
        blocks = [block for layer in layers if isinstance(layer, Layer) for block in layer.blocks]
        systems = [block.system.as_ifs() for block in blocks if block.system]
        systems += [drawing.as_ifs() for drawing in _drawings(layers)]
        first_layers = len(_joined(layers))
        facts: dict[str, Any] = {"systems": len(systems), "maps": sum(len(s.maps) for s in systems)}
        if len(systems) == 1 and systems[0].scaling:
            facts["scaling"] = systems[0].scaling
        if step:
            facts["step"] = step
        return facts | {"bytes": {"systems": first_layers, "tiles": len(payload) - first_layers}}


def _winning_tints(planes: Planes, rivals: list[list[FirstLayer]]) -> list[Tint]:
    """A layer for each plane, if a general affine system draws them better than their first."""
    from fwcode.codecs.moments.fitting import fit_tints  # decoding needs no solvers

    def error(layers: Iterable[FirstLayer]) -> float:
        pairs = zip(planes, layers, strict=True)
        return sum(float(np.mean((p - layer.draw(p.shape)) ** 2)) for p, layer in pairs)

    to_beat = error(layers[0] for layers in rivals)
    if to_beat <= _LEFT_FOR_A_DRAWING * planes.var(axis=(1, 2)).sum():
        return []
    tints = fit_tints(planes)
    return tints if tints and error(tints) < to_beat else []


def _drawings(layers: list[FirstLayer]) -> set[Drawing]:
    """The one drawing that the layers share, or none."""
    return {layer.drawing for layer in layers if isinstance(layer, Tint)}


def _joined(layers: list[FirstLayer]) -> bytes:
    return b"".join(part.to_bytes() for part in (*_drawings(layers), *layers))


def _split(payload: bytes, shape: Shape) -> tuple[list[FirstLayer], float, bytes]:
    """Each plane's first layer, the tiles' step (0 if there are none), and their stream."""
    reader = Reader(payload)
    drawing = Drawing.read(reader) if payload.startswith(DRAWING_MARK) else None
    layers: list[FirstLayer] = [
        Tint.read(reader, drawing)
        if drawing and payload.startswith(TINT_MARK, reader.position)
        else Layer.read(reader, shape[1:])
        for _ in range(shape[0])
    ]
    if reader.position == len(payload):
        return layers, 0.0, b""
    (step,) = reader.unpack("<e")
    if not 0 < step < math.inf:
        raise DamagedFileError("its quantiser step is not valid")
    return layers, step, reader.rest()


def _best(payloads: list[bytes], goal: Goal) -> bytes:
    """The best-looking payload within a rate, or the shortest that reaches a quality."""
    payloads = sorted(set(payloads), key=lambda payload: (len(payload), payload))
    if goal.max_bytes is not None:
        if fitting := [payload for payload in payloads if len(payload) <= goal.max_bytes]:
            return max(fitting, key=goal.measure)
        raise goal.too_small(len(payloads[0]))
    for payload in payloads:
        if goal.psnr is None or goal.measure(payload) >= goal.psnr:
            return payload
    raise TargetError("the psnr target is too high for this codec on this image")


def _cheapest(plane: np.ndarray, layers: list[FirstLayer], step: float) -> FirstLayer:
    def cost(layer: FirstLayer) -> float:
        _, tiles = CandidateTiles(plane - layer.draw(plane.shape)).prune(step)
        return tiles + 8 * len(layer.to_bytes()) * BIT_PRICE * step**2

    return min(layers, key=cost)


def _corrected(planes: Planes, layers: list[FirstLayer], goal: Goal) -> tuple[bytes, float]:
    """These first layers and the tiles that bring them to the goal, with the tiles' step."""
    shape = planes.shape[1:]
    tilings = [
        CandidateTiles(p - layer.draw(shape)) for p, layer in zip(planes, layers, strict=True)
    ]
    head = _joined(layers)

    def encode_at(coarseness: float, price: float) -> bytes:
        if coarseness > 0.999 * _STEPS[1]:
            return head
        step, plans = float(np.float16(coarseness)), []
        for done, tiling in enumerate(tilings):
            progress.report("choosing tiles", done / len(tilings))
            plans.append(tiling.prune(step, price * (coarseness / step) ** 2)[0])
        stream = encode_with(lambda coder: [code_tiles(coder, shape, step, plan) for plan in plans])
        return head + struct.pack("<e", step) + stream

    def step_of(payload: bytes) -> float:
        return _split(payload, planes.shape)[1] or _STEPS[1]

    best, step = b"", 40.0
    for factor in _PRICE_FACTORS:
        payload = goal.search(partial(encode_at, price=factor * BIT_PRICE), step, *_STEPS)
        best, step = max(best, payload, key=len), step_of(payload)
        if goal.max_bytes is None or step < 2 * _STEPS[0]:
            break
        if goal.file_size(len(best)) >= (1 - RATE_TOLERANCE) * (goal.file_size(goal.max_bytes) + 1):
            break
        if len(best) == goal.max_bytes:
            break
    return best, step_of(best)
