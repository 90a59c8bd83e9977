"""Finds the page that meets a goal. One knob, the *coarseness*, sets the step of both coders."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.modes.page import Page, compose, wavelet_window
from fwcode.codecs.fw.modes.regions import Blocks, cheaper_as_wavelets, photographs, wavelet_costs
from fwcode.codecs.pixel.encoder.kinds import block_means, block_pixels
from fwcode.codecs.pixel.encoder.numberings import lossy_numbering
from fwcode.codecs.pixel.encoder.streams import STEP_ERROR_BITS, Errors, StreamEncoder
from fwcode.codecs.pixel.encoder.survey import has_palette
from fwcode.codecs.pixel.image import PixelImage
from fwcode.codecs.pixel.model.canvas import ABSENT, BLOCK, DRAWN, PHOTOGRAPHIC
from fwcode.codecs.pixel.stream import Decoded, coding_order
from fwcode.core.goal import Goal
from fwcode.images.colour import SPAN, PlaneMapping, Planes
from fwcode.images.holes import fill_smooth
from fwcode.images.psnr import psnr

EncodeAtPrice = Callable[[Planes, float], tuple[bytes, Planes]]
# Coarseness is the step of the coarsest lattice, in the units of planes.
_FINEST, _COARSEST = 0.3, 4000.0
_TYPICAL_COARSENESS, _TYPICAL_PSNR = 31.0, 45.0
_CLEAN_COARSENESS, _CLEAN_PSNR = 16.0, 42.0  # faint outlines keep their shape
_SIZE_SLOPE, _ERROR_SLOPE = 0.45, 1.4  # as `Goal.search` takes them
_BIT_PRICE = 0.15  # in squared error, at a coarseness of 1
_NEAR = math.log(1.25)  # a lattice is kept this near its coarseness, so that the search is smooth
_FAR = math.log(1.6)
_MOST_SURVEYS = 3
_STRIP_ROWS = 512  # measured at a time, to bound the memory
_PSNR_SLACK = 0.1  # dB, for each trial
_CLEAR_WIN = 0.7  # of the wavelet coder's rough cost


class Trial(NamedTuple):
    payload: bytes
    psnr: float
    costs: NDArray[np.float64]
    """Of each block, in bits plus priced errors; for wavelet blocks, only the errors."""
    total_cost: float


class PageSearch:
    def __init__(self, samples: NDArray[Any], copies: bool, wavelets: EncodeAtPrice) -> None:
        """For (H, W, C) samples. Alpha is exact."""
        self.samples, self.encode_wavelets = samples, wavelets
        has_alpha = samples.shape[2] % 2 == 0
        self.alpha = PixelImage.encode(samples[..., -1:], copies) if has_alpha else None
        self.colour = samples[..., :-1] if has_alpha else samples
        self.mapping, self.numbering = PlaneMapping.fit(self.colour), lossy_numbering(self.colour)
        numbers = self.numbering.numbers(self.colour)[..., coding_order(self.colour.shape[2])]
        self.pixels = StreamEncoder.of(
            numbers, (self.numbering.highest,) * numbers.shape[2], copies
        )
        span = float(self.colour.max()) - float(self.colour.min())
        self.plane_unit = (self.mapping.high - self.mapping.low or 1.0) / SPAN  # in samples
        self.numbers_per_unit = self.plane_unit * self.numbering.highest / (span or 1.0) or 1.0
        self.lattice_coarseness, self.keeps_palette = math.inf, False
        self.is_clear_win, self.coarsest = False, _COARSEST
        self.photographs = photographs(self.pixels.kinds == PHOTOGRAPHIC)
        self._give_to_wavelets(self.photographs)

    def _give_to_wavelets(self, blocks: Blocks) -> None:
        self.pixels = replace(self.pixels, kinds=np.where(blocks, ABSENT, DRAWN).astype(np.uint8))
        self.trials: dict[float, Trial] = {}
        self.wavelet_samples = None
        if window := wavelet_window(self.pixels.kinds, self.colour.shape):
            covered = block_pixels(~blocks[window.blocks], window.shape)
            holes = np.broadcast_to(covered[..., None], self.colour[window].shape)
            self.wavelet_samples = fill_smooth(self.colour[window], holes)

    def _errors(self, coarseness: float) -> Errors:
        if abs(math.log(coarseness) - math.log(self.lattice_coarseness)) > _NEAR:
            self.lattice_coarseness = coarseness
        step = 1.0 if self.keeps_palette else self.lattice_coarseness * self.numbers_per_unit
        weight = STEP_ERROR_BITS / (coarseness * self.numbers_per_unit) ** 2
        return Errors.priced(self.pixels.highest, step, weight)

    def _trial(self, coarseness: float) -> Trial:
        price, wavelets, rebuilt = _BIT_PRICE * coarseness**2, b"", None
        if self.wavelet_samples is not None:
            payload, planes = self.encode_wavelets(
                self.mapping.to_planes(self.wavelet_samples), price
            )
            wavelets, rebuilt = self.mapping.to_bytes() + payload, self.mapping.to_image(planes)
            del planes
        encoded = self.pixels.encode(self._errors(coarseness))
        dtype, drawn = self.samples.dtype, Decoded(encoded.numbers, self.pixels.kinds)
        image = compose(self.numbering, dtype, drawn, rebuilt)
        error_costs = self._squared_errors(image) / price
        payload = Page(dtype, self.alpha, self.numbering, encoded.stream, wavelets).to_bytes()
        quality = psnr(self.samples, np.dstack([image, self.samples[..., image.shape[2] :]]))
        costs, total = error_costs + encoded.block_bits, error_costs.sum() + 8 * len(payload)
        return Trial(payload, quality, costs, float(total))

    def _strips(self) -> list[slice]:
        return [slice(top, top + _STRIP_ROWS) for top in range(0, len(self.colour), _STRIP_ROWS)]

    def _squared_errors(self, image: NDArray[Any]) -> NDArray[np.float64]:
        """Of each block, in the units of planes."""
        sums = []
        for strip in self._strips():
            errors = (
                np.subtract(image[strip], self.colour[strip], dtype=np.float64) / self.plane_unit
            )
            sums.append(BLOCK * BLOCK * block_means(np.einsum("ijk,ijk->ij", errors, errors)))
        return np.vstack(sums, dtype=np.float64)

    def _at(self, coarseness: float) -> Trial:
        key = round(math.log(coarseness), 9)
        if key not in self.trials:
            self.trials[key] = self._trial(coarseness)
        return self.trials[key]

    def _survey(self, coarseness: float) -> None:
        """Choose the regions and the lattice from real costs at this coarseness."""
        strips = (self.mapping.to_planes(self.colour[strip]) for strip in self._strips())
        estimates = np.vstack([wavelet_costs(s, _BIT_PRICE * coarseness**2) for s in strips])
        trial = self._at(coarseness)
        if has_palette(self.pixels.numbers):  # rounding a few colours may only make more of them
            self.keeps_palette = True
            self.keeps_palette = (rival := self._trial(coarseness)).total_cost < trial.total_cost
            if self.keeps_palette:
                trial, self.trials = rival, {}
        blocks = cheaper_as_wavelets(trial.costs - estimates, self.photographs)
        if (blocks != self.photographs).any():
            self._give_to_wavelets(blocks)
            if blocks.all() or self._at(coarseness).total_cost < trial.total_cost:
                trial = trial if blocks.all() else self._at(coarseness)
            else:
                self._give_to_wavelets(self.photographs)
        self.is_clear_win = trial.total_cost < _CLEAR_WIN * estimates.sum()

    def _nearer(self, goal: Goal, coarseness: float) -> float:
        trial = self._at(coarseness)
        if goal.max_bytes is not None:
            factor = (len(trial.payload) / max(goal.max_bytes, 1)) ** (1 / _SIZE_SLOPE)
        else:
            factor = 10 ** (min(trial.psnr - (goal.psnr or 0), 12) / 20)
        return min(max(coarseness * factor, _FINEST), self.coarsest)

    def keep_shapes(self, psnr: float) -> None:
        """Stay as fine as this PSNR suggests, even where wide flat areas make it easy to reach."""
        self.coarsest = max(_CLEAN_COARSENESS * 10 ** ((_CLEAN_PSNR - psnr) / 20), _FINEST)

    def run(self, goal: Goal) -> bytes | None:
        """The payload, or None if every block is better off in wavelets."""
        if self.photographs.all():
            return None
        start = _TYPICAL_COARSENESS
        if goal.psnr is not None:
            start = min(
                max(start * 10 ** ((_TYPICAL_PSNR - goal.psnr) / 20), _FINEST), self.coarsest
            )
        for _ in range(_MOST_SURVEYS):
            tried, start = start, self._nearer(goal, start)
            if abs(math.log(start / tried)) < _FAR:
                break
        self._survey(tried)
        if (self.pixels.kinds == ABSENT).all():
            return None
        return self._meet(goal, self._nearer(goal, tried))

    def _meet(self, goal: Goal, start: float) -> bytes:
        """One changed pixel changes all its copies, so a PSNR is met ever more loosely."""
        qualities: dict[bytes, float] = {}

        def encode_at(coarseness: float) -> bytes:
            payload, quality, *_ = self._at(coarseness)
            target, slack = goal.psnr or 0.0, _PSNR_SLACK * max(len(qualities), 1)
            qualities[payload] = target if 0 <= quality - target <= slack else quality
            return payload

        slope = _SIZE_SLOPE if goal.psnr is None else _ERROR_SLOPE
        found = goal.search(
            encode_at, start, _FINEST, self.coarsest, slope=slope, measure=qualities.__getitem__
        )
        if goal.psnr is None:
            return found
        return min((t.payload for t in self.trials.values() if t.psnr >= goal.psnr), key=len)
