"""Codes the slices of a stack by a plan, in one pass, each part from what a decoder will have."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.inner import encode_image, file_of, is_direct
from fwcode.codecs.layers.stack.estimates import best_gain, shares_of, size_histogram
from fwcode.codecs.layers.stack.pacer import Pacer
from fwcode.codecs.layers.stack.parts import UNIT_GAIN, Part, Slices
from fwcode.codecs.layers.target import Bound, Bytes, Demand, Error, Exact, is_lossy
from fwcode.core import progress
from fwcode.core.binary import varint
from fwcode.core.codec import Codec
from fwcode.core.errors import TargetError
from fwcode.images.channels import has_alpha
from fwcode.images.drawn import is_drawn
from fwcode.images.psnr import mean_square_error

KEY_INTERVAL = 24
"""Within so many slices one is not predicted, which bounds the work of decoding one frame."""
_PIXELS_OF_A_PART = 1 << 18  # small slices are put together, to share a codec's start-up
_USUAL_LEAST_FILE = 32
_FEWEST_PACED_PARTS = 4


@dataclass(frozen=True)
class StackPlan:
    """How many slices go abreast, and whether they are predicted or else put one below another."""

    abreast: int
    predicts: bool


@dataclass(frozen=True)
class StackEncoder:
    codec: Codec
    slices: Slices
    run_length: int
    plan: StackPlan
    demand: Demand
    """`Bytes` are those of the payload, and an `Error` has one for each slice."""
    pacer: Pacer | None = None
    """If there is one, an `Error` is that of the whole stack, and it sets that of each part."""

    def parts(self) -> list[Part]:
        """`TargetError` if the demand cannot be met; its `smallest_size` is of the payload."""
        spans, parts = list(self._spans()), list[Part]()
        room = self.demand.size if isinstance(self.demand, Bytes) else None
        before = None
        shares = None if room is None else self._shares(spans, room)
        least = np.array([len(empty.to_bytes()) for _, empty in spans])
        for index, (start, part) in enumerate(spans):
            progress.report("coding slices", start / len(self.slices))
            slices = self.slices[start : start + part.count]
            if self._may_predict(start, part) and before is not None:
                part = replace(part, gain=best_gain(slices, before)[0])
            if self.pacer is not None:
                part = self._paced(part, start, before, self.pacer)
            elif room is None or shares is None:
                part = self._meeting_quality(part, start, before, self._demand_of(part, start))
            else:
                share = int(room * shares[index] / shares[index:].sum())
                spare = room - int(least[index + 1 :].sum())
                part = self._meeting_size(part, start, before, min(share, spare), spare)
                room -= len(part.to_bytes())
            parts.append(replace(part, image=None))
            if index + 1 < len(spans) and (self.plan.predicts or room is not None):
                before = self._decoded(part, slices, before)[-1]
        return parts

    @cached_property
    def _is_drawn(self) -> NDArray[np.bool_]:
        """The slices whose text an error could replace by that of a similar slice."""
        is_exact = self.demand in (Exact(), Bound(0))
        return np.array([not is_exact and is_drawn(image) for image in self.slices])

    def _spans(self) -> Iterator[tuple[int, Part]]:
        """Where each part starts, and its shape."""
        area = self.slices.shape[1] * self.slices.shape[2]
        most_rows = 1 if self.plan.predicts else max(_PIXELS_OF_A_PART // area, 1)
        if self.pacer is not None:
            paced_rows = len(self.slices) // self.plan.abreast // _FEWEST_PACED_PARTS
            most_rows = min(most_rows, max(paced_rows, 1))
        start = 0
        while start < len(self.slices):
            left = self.run_length - start % self.run_length
            is_other_kind = self._is_drawn[start : start + left] != self._is_drawn[start]
            if is_other_kind.any():  # a part is drawn throughout, or nowhere
                left = int(is_other_kind.argmax())
            abreast = 1 if self._is_drawn[start] else min(self.plan.abreast, left)
            if has_alpha(abreast) and is_lossy(self.demand):
                abreast = 1  # a codec would take the last for alpha
            count = abreast * min(most_rows, left // abreast)
            yield start, Part(count, abreast)
            start += count

    def _may_predict(self, start: int, part: Part) -> bool:
        holds_key = (start - 1) // KEY_INTERVAL != (start + part.count - 1) // KEY_INTERVAL
        if holds_key or not self.plan.predicts:
            return False
        if not self._is_drawn[start - 1 : start + 1].any():
            return True
        # Given bytes, a repeated page would get a lossy correction, which nothing guards.
        span = self.slices[start : start + part.count]
        return not isinstance(self.demand, Bytes) and bool((span == self.slices[start - 1]).all())

    def _decoded(self, part: Part, slices: Slices, before: NDArray[Any] | None) -> Slices:
        if self.demand == Exact() and not _may_round(part, slices):
            return slices
        return part.decode(self.codec, before, slices.shape[1:], slices.dtype)

    def _image_of(
        self, part: Part, slices: Slices, before: NDArray[Any] | None
    ) -> tuple[Part, NDArray[Any]]:
        """The part, with no prediction if its residual has no type, and its image."""
        with np.errstate(all="ignore"):
            image = part.image_of(slices, before)
        if image is None:
            return self._image_of(replace(part, gain=0), slices, before)
        return part, image

    def _demand_of(self, part: Part, start: int) -> Demand:
        if isinstance(self.demand, Error) and self.demand.by_slice is not None:
            return Error(float(self.demand.by_slice[start : start + part.count].min()))
        return self.demand

    def _paced(self, part: Part, start: int, before: NDArray[Any] | None, pacer: Pacer) -> Part:
        slices = self.slices[start : start + part.count]

        def coded_at(demand: Error) -> tuple[Part, float]:
            coded = self._meeting_quality(part, start, before, demand)
            decoded = self._decoded(coded, slices, before)
            return coded, pacer.rms * math.sqrt(mean_square_error(slices, decoded, None, pacer.rms))

        demand = pacer.next_demand()
        if self._is_drawn[start]:  # one pass of wavelets would not do for it
            demand = Error(min(pacer.rms, pacer.allowance()))
        coded, error = coded_at(demand)
        if pacer.is_overdrawn_by(part.count, error):
            coded, error = coded_at(Error(pacer.allowance()))
        pacer.record(part.count, error, demand.rms if demand.is_rough and coded.file else None)
        return coded

    def _meeting_quality(
        self, part: Part, start: int, before: NDArray[Any] | None, demand: Demand
    ) -> Part:
        """The part as a mere copy of the slice before, if that will do, or else coded."""
        slices = self.slices[start : start + part.count]
        copy = before if self._may_predict(start, part) else None
        if copy is not None and _is_met(demand, slices, np.broadcast_to(copy, slices.shape)):
            return replace(part, gain=UNIT_GAIN)
        part, image = self._image_of(part, slices, before)
        part = self._coded(part, image, demand)
        if is_lossy(demand) or not _may_round(part, slices):
            return part
        if _is_met(demand, slices, self._decoded(part, slices, before)):
            return part
        return self._meeting_quality(replace(part, gain=0, file=b""), start, None, demand)

    def _coded(self, part: Part, image: NDArray[Any], demand: Demand) -> Part:
        codec = self.codec
        is_decoded_next = self.pacer is not None or (self.plan.predicts and demand != Exact())
        if not (is_decoded_next and is_direct(codec, "encode", "decode")):
            return replace(part, file=file_of(encode_image(codec, image, demand)))
        contents, decoded = codec.encode_and_decode(image, codec.header_for(image, None), demand)
        return replace(part, file=file_of(contents), image=decoded)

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
            return replace(part, file=file_of(encode_image(self.codec, image, Bytes(max(size, 0)))))

        try:
            return in_bytes(share - framing)
        except TargetError as error:
            if (smallest := error.smallest_size) is None:
                raise
        if smallest + framing <= most and not part.gain:
            return in_bytes(smallest)
        if before is None:
            assert isinstance(self.demand, Bytes)
            shortfall = smallest + framing + 1 - most
            raise TargetError("the stack does not fit", self.demand.size + shortfall)
        return replace(part, gain=UNIT_GAIN)


def _may_round(part: Part, slices: Slices) -> bool:
    """Whether adding the prediction back may change a sample, however exact the codec is."""
    return bool(part.gain) and slices.dtype.kind == "f"


def _is_met(demand: Demand, slices: Slices, decoded: Slices) -> bool:
    match demand:
        case Error(rms) if rms:
            return mean_square_error(slices, decoded, None, rms) <= 1
        case Bound(max_error) if max_error:
            return bool(np.abs(np.subtract(slices, decoded, dtype=np.float64)).max() <= max_error)
    return slices.tobytes() == decoded.tobytes()
