"""The part of an embedded codec that does not depend on how its bit planes are scanned."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fwcode.codecs.embedded.layout import ScanLayout
from fwcode.codecs.embedded.scan import PLANES, Preamble, Scan
from fwcode.codecs.planes import PlaneCodec, Shape
from fwcode.core import progress
from fwcode.core.binary import Reader
from fwcode.core.codec import Enhance
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import Goal
from fwcode.core.threads import parallel_map
from fwcode.entropy import prefix
from fwcode.entropy.range_coder import POSITION, Coder, new_decoder
from fwcode.fractal.decoded_tree import (
    DecodedTree,
    PostProcessor,
    analyse_linearly,
    synthesise_linearly,
)
from fwcode.fractal.enhance import post_processor
from fwcode.images.channels import colour_count
from fwcode.images.colour import Planes
from fwcode.wavelets.previews import preview_of
from fwcode.wavelets.quadtree import Quadtree, full_depth
from fwcode.wavelets.stored import DEFAULT_WAVELET, facts_of, storable

_MOST_BYTES_PER_SAMPLE = 8
_MOST_DB_PER_PLANE = 7.0
_EXACT_BELOW = 0.25  # the first threshold at which an 8-bit image may come out exact


@dataclass(frozen=True)
class EmbeddedCodec(PlaneCodec):
    """Writes one stream for every target, and cuts it where the target is met."""

    embedded: ClassVar[bool] = True
    can_zoom: ClassVar[bool] = True
    can_enhance: ClassVar[bool] = True
    default_psnr: ClassVar[float] = 40.0

    wavelet: str = DEFAULT_WAVELET
    levels: int | None = None
    """The most levels of the transform; by default all."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "wavelet", storable(self.wavelet))
        super().__post_init__()

    def check_options(self) -> None:
        if self.levels is not None and self.levels < 0:
            raise FwcodeError(f"levels must be 0 or more, not {self.levels}")

    @abstractmethod
    def new_scan(self, preamble: Preamble, coder: Coder) -> Scan:
        """This codec's way through the bit planes."""

    @property
    def plain_bits(self) -> bool:
        """Whether the encoder skips arithmetic coding."""
        return False

    def decode_trees(self, data: bytes, *, partial: bool = False) -> list[DecodedTree]:
        """What a post-processor is given: each channel's coefficients, with their intervals."""
        frame, payload = self.open(data, partial=partial)
        scan = self.read_scan(payload, frame.shape)
        return [scan.decoded(channel) for channel in range(frame.shape[0])]

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        room = _MOST_BYTES_PER_SAMPLE * planes.size + 1024
        room = room if goal.max_bytes is None else max(min(room, goal.max_bytes), 0)
        scan = self.start_encoder(planes, room)
        preamble = scan.preamble.to_bytes()
        written = prefix.written_plain if self.plain_bits else prefix.written

        def payload() -> bytes:
            whole = preamble + written(scan.coder, ended=scan.planes_done == PLANES)
            return whole[: max(room, len(preamble))]

        if goal.psnr is None:
            while scan.advance():
                progress.report("coding bit planes", _share_used(scan))
                if scan.threshold <= _EXACT_BELOW and goal.measure(payload()) == math.inf:
                    break
            return payload()

        shortfall = 0.0  # at least, in dB: no need to decode while it is positive
        while scan.advance():
            progress.report("coding bit planes", scan.planes_done / PLANES)
            shortfall -= _MOST_DB_PER_PLANE
            if shortfall <= 0 and (shortfall := goal.psnr - goal.measure(payload())) <= 0:
                break
        whole = payload()
        return goal.search(
            lambda ratio: whole[: max(round(len(whole) / ratio), len(preamble))],
            start=1.4,
            finest=1.0,
            coarsest=len(whole),
        )

    def start_encoder(self, planes: Planes, room: int) -> Scan:
        """A scan of these planes that stops after `room` bytes."""
        count, height, width = planes.shape
        depth = full_depth((height, width))
        levels = depth if self.levels is None else min(self.levels, depth)
        trees = parallel_map(lambda plane: analyse_linearly(plane, self.wavelet, levels), planes)
        layout = ScanLayout((count, height, width), levels, self.wavelet)
        preamble = Preamble.fit(layout, trees, self.plain_bits)
        scan = self.new_scan(preamble, prefix.new_prefix_encoder(room))
        scan.load(trees)
        return scan

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        process = post_processor(enhance) if enhance else None
        scan = self.read_scan(payload, shape)
        trees = _improved_trees(scan, process) if process else map(scan.estimate, range(shape[0]))
        planes = np.empty(shape, np.float32)
        for plane, tree in zip(planes, trees, strict=True):
            plane[:] = synthesise_linearly(tree)
        if zoom == 1:
            return planes
        from fwcode.fractal.zoom import zoom_planes

        return zoom_planes(planes, zoom)

    def decode_planes_reduced(self, payload: bytes, shape: Shape, reduce: int) -> Planes | None:
        """Every bit plane holds all levels, so only the finer levels' synthesis is saved."""
        layout = Preamble.read(Reader(payload), shape).layout
        if layout.wavelet != DEFAULT_WAVELET:
            return None
        scan, depth = self.read_scan(payload, shape), min(reduce.bit_length() - 1, layout.levels)
        trees = map(scan.estimate, range(shape[0]))
        lows = np.stack([tree.approximation(layout.levels - depth) for tree in trees])
        return preview_of(lows, shape[1:], depth, reduce)

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        preamble = Preamble.read(reader := Reader(payload), shape)
        return {
            **facts_of(preamble.layout.wavelet),
            "levels": preamble.layout.levels,
            "arithmetic": not preamble.plain_bits,
            "bytes": {"preamble": reader.position, "bit planes": len(reader.rest())},
        }

    def shortest_payload(self, payload: bytes, shape: Shape) -> int:
        Preamble.read(reader := Reader(payload), shape)
        return reader.position

    def read_scan(self, payload: bytes, shape: Shape) -> Scan:
        """A scan that has decoded all that the payload determines."""
        scan = self.new_scan(*open_stream(payload, shape))
        while scan.advance():
            progress.report("decoding bit planes", _share_used(scan))
        return scan


def open_stream(payload: bytes, shape: Shape) -> tuple[Preamble, Coder]:
    """The preamble, and a decoder at the first bit plane."""
    preamble = Preamble.read(reader := Reader(payload), shape)
    new_coder = prefix.new_plain_decoder if preamble.plain_bits else new_decoder
    return preamble, new_coder(reader.rest())


def _improved_trees(scan: Scan, process: PostProcessor) -> Iterator[Quadtree]:
    """Each channel after a post-processor. The colour differences are shown the brightness."""
    channels = scan.layout.shape[0]
    yield (brightness := scan.decoded(0).improved_by(process))
    for channel in range(1, channels):
        is_alpha = channel == colour_count(channels)
        decoded = replace(scan.decoded(channel), brightness=None if is_alpha else brightness)
        yield decoded.improved_by(process)


def _share_used(scan: Scan) -> float:
    size = len(scan.coder.buffer) * (8 if scan.preamble.plain_bits else 1)
    return min(int(scan.coder.state[POSITION]) / max(size, 1), 1.0)
