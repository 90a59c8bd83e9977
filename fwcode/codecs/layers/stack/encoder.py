"""Codes the slices of a stack by a plan, in one pass, each part from what a decoder will have."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.stack.estimates import best_gain, shares_of, size_histogram
from fwcode.codecs.layers.stack.parts import UNIT_GAIN, Part, Slices
from fwcode.codecs.layers.target import Target
from fwcode.core import progress
from fwcode.core.binary import varint
from fwcode.core.codec import Codec
from fwcode.core.errors import TargetError
from fwcode.images.psnr import mean_square_error

KEY_INTERVAL = 24
"""Within so many slices one is not predicted, which bounds the work of decoding one frame."""
_PIXELS_OF_A_PART = 1 << 18  # small slices are put together, to share a codec's start-up
_USUAL_LEAST_FILE = 32


@dataclass(frozen=True)
class Plan:
    """How many slices go abreast, and whether they are predicted or else put one below another."""

    abreast: int
    predicts: bool


@dataclass(frozen=True)
class Demand:
    """What a stack's payload must meet: a size, an error for each slice, or else the target."""

    target: Target
    size: int | None = None
    errors: NDArray[np.float64] | None = None
    """Root mean square."""

    @property
    def is_open(self) -> bool:
        return self.target.is_lossy and self.size is None and self.errors is None


@dataclass(frozen=True)
class StackEncoder:
    codec: Codec
    slices: Slices
    run_length: int
    plan: Plan
    demand: Demand

    def parts(self) -> list[Part]:
        """`TargetError` if the demand cannot be met; its `smallest_size` is of the payload."""
        spans, parts = list(self._spans()), list[Part]()
        room, before = self.demand.size, None
        shares = None if room is None else self._shares(spans, room)
        least = np.array([len(empty.to_bytes()) for _, empty in spans])
        for index, (start, part) in enumerate(spans):
            progress.report("coding slices", start / len(self.slices))
            slices = self.slices[start : start + part.count]
            if self._may_predict(start, part) and before is not None:
                part = replace(part, gain=best_gain(slices, before)[0])
            if room is None or shares is None:
                part = self._meeting_quality(part, start, before)
            else:
                share = int(room * shares[index] / shares[index:].sum())
                spare = room - int(least[index + 1 :].sum())
                part = self._meeting_size(part, start, before, min(share, spare), spare)
                room -= len(part.to_bytes())
            parts.append(part)
            if index + 1 < len(spans) and (self.plan.predicts or room is not None):
                before = self._decoded(part, slices, before)[-1]
        return parts

    def _spans(self) -> Iterator[tuple[int, Part]]:
        """Where each part starts, and its shape."""
        area = self.slices.shape[1] * self.slices.shape[2]
        most_rows = 1 if self.plan.predicts else max(_PIXELS_OF_A_PART // area, 1)
        start = 0
        while start < len(self.slices):
            left = self.run_length - start % self.run_length
            abreast = min(self.plan.abreast, left)
            if abreast == 2 and self.demand.target.is_lossy:
                abreast = 1  # a codec would take the second for alpha
            count = abreast * min(most_rows, left // abreast)
            yield start, Part(count, abreast)
            start += count

    def _may_predict(self, start: int, part: Part) -> bool:
        holds_key = (start - 1) // KEY_INTERVAL != (start + part.count - 1) // KEY_INTERVAL
        return self.plan.predicts and not holds_key

    def _decoded(self, part: Part, slices: Slices, before: NDArray[Any] | None) -> Slices:
        is_exact = self.demand.target.lossless and not (part.gain and slices.dtype.kind == "f")
        return (
            slices if is_exact else part.decode(self.codec, before, slices.shape[1:], slices.dtype)
        )

    def _image_of(
        self, part: Part, slices: Slices, before: NDArray[Any] | None
    ) -> tuple[Part, NDArray[Any]]:
        """The part, with no prediction if its residual has no type, and its image."""
        with np.errstate(all="ignore"):
            image = part.image_of(slices, before)
        if image is None:
            return self._image_of(replace(part, gain=0), slices, before)
        return part, image

    def _meeting_quality(self, part: Part, start: int, before: NDArray[Any] | None) -> Part:
        slices, target = self.slices[start : start + part.count], self.demand.target
        errors = self.demand.errors
        error = None if errors is None else float(errors[start : start + part.count].min())
        copy = before if self._may_predict(start, part) else None
        if copy is not None and self._is_met(slices, np.broadcast_to(copy, slices.shape), error):
            return replace(part, gain=UNIT_GAIN)
        part, image = self._image_of(part, slices, before)
        wanted = target if error is None else Target.of_error(error, image)
        part = replace(part, file=wanted.encode(self.codec, image))
        may_have_rounded = part.gain and slices.dtype.kind == "f" and not target.is_lossy
        if may_have_rounded and not self._is_met(
            slices, self._decoded(part, slices, before), error
        ):
            return self._meeting_quality(replace(part, gain=0, file=b""), start, None)
        return part

    def _is_met(self, slices: Slices, decoded: Slices, error: float | None) -> bool:
        if error:
            return mean_square_error(slices, decoded, None, error) <= 1
        if bound := self.demand.target.max_error:
            return bool(np.abs(np.subtract(slices, decoded, dtype=np.float64)).max() <= bound)
        return slices.tobytes() == decoded.tobytes()

    def _shares(self, spans: list[tuple[int, Part]], size: int) -> NDArray[np.float64]:
        """Each part's bytes, judged on predictions from the original slices."""
        largest = max(abs(float(self.slices.min())), abs(float(self.slices.max())))
        histograms = []
        for start, part in spans:
            slices, before = self.slices[start : start + part.count], self.slices[start - 1]
            if self._may_predict(start, part):
                part = replace(part, gain=best_gain(slices, before)[0])
            histograms.append(size_histogram(self._image_of(part, slices, before)[1], largest))
        floor = min(_USUAL_LEAST_FILE, max(size, 1) / len(spans))
        return floor + shares_of(histograms, max(int(size - floor * len(spans)), 0))

    def _meeting_size(
        self, part: Part, start: int, before: NDArray[Any] | None, share: int, most: int
    ) -> Part:
        """The part in its share of the bytes, or else in its fewest, or else as a mere copy."""
        part, image = self._image_of(part, self.slices[start : start + part.count], before)
        framing = len(part.to_bytes()) + len(varint(max(most, 0))) - 1

        def in_bytes(size: int) -> Part:
            return replace(part, file=Target.of_size(size, image).encode(self.codec, image))

        try:
            return in_bytes(share - framing)
        except TargetError as error:
            if (smallest := error.smallest_size) is None:
                raise
        if smallest + framing <= most and not part.gain:
            return in_bytes(smallest)
        if before is None:
            shortfall = smallest + framing + 1 - most
            raise TargetError("the stack does not fit", (self.demand.size or 0) + shortfall)
        return replace(part, gain=UNIT_GAIN)
