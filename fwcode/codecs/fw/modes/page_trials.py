"""Codes a page once, at a given setting. A trial depends on its arguments alone.

One knob, the *coarseness*, sets the step of both coders. It is the step of the pixel coder's
coarsest lattice, in the units of planes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.modes.page import Page, compose, wavelet_window
from fwcode.codecs.fw.modes.regions import wavelet_costs
from fwcode.codecs.fw.modes.slabs import join_slabs, slab_rows
from fwcode.codecs.pixel.encoder.ink import ink_blocks
from fwcode.codecs.pixel.encoder.kinds import Blocks, block_means, block_pixels, find_photographs
from fwcode.codecs.pixel.encoder.numberings import lossy_numbering
from fwcode.codecs.pixel.encoder.streams import STEP_ERROR_BITS, Errors, StreamEncoder
from fwcode.codecs.pixel.image import PixelImage
from fwcode.codecs.pixel.model.canvas import ABSENT, BLOCK, DRAWN
from fwcode.codecs.pixel.numbering import Numbering
from fwcode.codecs.pixel.stream import Decoded, coding_order
from fwcode.core.memory import release_freed_memory
from fwcode.images.channels import has_alpha
from fwcode.images.colour import SPAN, PlaneMapping
from fwcode.images.drawn import has_palette
from fwcode.images.holes import fill_smooth
from fwcode.images.psnr import psnr

EncodeAtPrice = Callable[[NDArray[Any], PlaneMapping, float], tuple[bytes, NDArray[Any]]]
"""Codes samples in wavelets, where a bit is worth this much squared error, and decodes them."""
_BIT_PRICE = 0.15  # in squared error, at a coarseness of 1
# As shares of the range. Past these, the tolerances of ink leave the pixel coder nothing to gain.
_WIDEST_STEP, _COARSEST_PRICE = 0.26, 5 / 4
_STRIP_ROWS = 512  # measured at a time, to bound the memory


@dataclass(frozen=True)
class Original:
    """The image to be coded as a page, and all that its trials have in common."""

    samples: NDArray[Any]
    """(H, W, C)"""
    colour: NDArray[Any]
    """The samples without alpha."""
    alpha: PixelImage | None
    """Coded already, as it is always exact."""
    mapping: PlaneMapping
    numbering: Numbering
    numbers: NDArray[Any]
    """The colour as the pixel coder takes it."""
    ink: Blocks
    """The blocks with text or lines, which never go to wavelets."""
    photographs: Blocks
    """The blocks that go to wavelets without a trial."""
    copies: bool
    encode_wavelets: EncodeAtPrice

    @classmethod
    def of(cls, samples: NDArray[Any], copies: bool, encode_wavelets: EncodeAtPrice) -> Self:
        colour, alpha = samples, None
        if has_alpha(samples.shape[2]):
            colour = samples[..., :-1]
            alpha = PixelImage.encode(samples[..., -1:], copies)
        channels = colour.shape[2]
        numbering = lossy_numbering(colour)
        numbers = numbering.numbers(colour)[..., coding_order(channels)]
        photographs = find_photographs(numbers, (numbering.highest,) * channels)
        ink = ink_blocks(numbers, numbering.highest, photographs)
        if has_palette(numbers):  # a picture in few colours may be cheaper in pixels
            photographs[:] = False
        return cls(
            samples,
            colour,
            alpha,
            PlaneMapping.fit(colour),
            numbering,
            numbers,
            ink,
            photographs & ~ink,
            copies,
            encode_wavelets,
        )

    @property
    def samples_per_unit(self) -> float:
        """The size of one unit of the planes, in the samples' own units."""
        return (self.mapping.high - self.mapping.low or 1.0) / SPAN

    @property
    def numbers_per_unit(self) -> float:
        """The same, in the whole numbers that the pixel coder takes."""
        spread = float(self.colour.max()) - float(self.colour.min())
        return self.samples_per_unit * self.numbering.highest / (spread or 1.0) or 1.0

    @property
    def coarsest_in_pixels(self) -> float:
        """The coarseness beyond which only the wavelet blocks change."""
        return _COARSEST_PRICE * max(self.numbering.highest, 1) / self.numbers_per_unit

    def wavelet_costs(self, coarseness: float) -> NDArray[np.float64]:
        """Roughly what each block would cost in wavelets, in bits plus priced errors."""
        planes = (self.mapping.to_planes(self.colour[strip]) for strip in self._strips())
        return np.vstack([wavelet_costs(strip, _BIT_PRICE * coarseness**2) for strip in planes])

    def squared_errors(self, decoded: NDArray[Any]) -> NDArray[np.float64]:
        """Summed over each block, in the units of planes."""
        sums = []
        for strip in self._strips():
            errors = np.subtract(decoded[strip], self.colour[strip], dtype=np.float64)
            errors /= self.samples_per_unit
            sums.append(BLOCK * BLOCK * block_means(np.einsum("ijk,ijk->ij", errors, errors)))
        return np.vstack(sums, dtype=np.float64)

    def _strips(self) -> list[slice]:
        return [slice(top, top + _STRIP_ROWS) for top in range(0, len(self.colour), _STRIP_ROWS)]


@dataclass(frozen=True)
class Division:
    """A page divided between the two coders."""

    in_wavelets: Blocks
    pixels: StreamEncoder
    slabs: list[NDArray[Any]]
    """Of the rectangle around the wavelet blocks, with the other blocks in it filled smoothly."""

    @classmethod
    def of(cls, original: Original, in_wavelets: Blocks) -> Self:
        kinds = np.where(in_wavelets, ABSENT, DRAWN).astype(np.uint8)
        highest = (original.numbering.highest,) * original.numbers.shape[2]
        pixels = StreamEncoder(original.numbers, highest, kinds, original.copies)
        window = wavelet_window(kinds, original.colour.shape)
        if window is None:
            return cls(in_wavelets, pixels, [])
        samples = original.colour[window]
        drawn = block_pixels(~in_wavelets[window.blocks], window.shape)
        holes = np.broadcast_to(drawn[..., None], samples.shape)
        slabs = [fill_smooth(samples[rows], holes[rows]) for rows in slab_rows(*window.shape)]
        return cls(in_wavelets, pixels, slabs)


class Setting(NamedTuple):
    """All that may differ between two trials of a page."""

    division: Division
    coarseness: float
    lattice_coarseness: float
    """What new colours are rounded to. It is near `coarseness`, which prices their errors."""
    keeps_palette: bool = False
    """Whether new colours are not rounded at all."""


class PageTrial(NamedTuple):
    setting: Setting
    payload: bytes
    psnr: float
    costs: NDArray[np.float64]
    """Of each block, in bits plus priced errors; for wavelet blocks, only the errors."""
    total_cost: float


def try_page(original: Original, setting: Setting) -> PageTrial:
    """Code the page, and measure what it decodes to."""
    division, dtype = setting.division, original.samples.dtype
    bit_price = _BIT_PRICE * setting.coarseness**2

    encoded = division.pixels.encode(_pixel_errors(original, setting))
    wavelets, decoded_window = _code_slabs(original, division, bit_price)
    payload = Page(dtype, original.alpha, original.numbering, encoded.stream, wavelets).to_bytes()

    drawn = Decoded(encoded.numbers, division.pixels.kinds)
    decoded = compose(original.numbering, dtype, drawn, decoded_window)
    del decoded_window
    alpha = original.samples[..., decoded.shape[2] :]
    quality = psnr(original.samples, np.dstack([decoded, alpha]) if alpha.size else decoded)
    error_costs = original.squared_errors(decoded) / bit_price
    total_cost = float(error_costs.sum() + 8 * len(payload))
    return PageTrial(setting, payload, quality, error_costs + encoded.block_bits, total_cost)


def _code_slabs(
    original: Original, division: Division, bit_price: float
) -> tuple[bytes, NDArray[Any] | None]:
    """The page's wavelet part, and the samples that it decodes to."""
    if not division.slabs:
        return b"", None
    coded = [original.encode_wavelets(slab, original.mapping, bit_price) for slab in division.slabs]
    payloads, decoded = zip(*coded, strict=True)
    if len(coded) > 1:
        release_freed_memory()
    return original.mapping.to_bytes() + join_slabs(payloads), np.vstack(decoded)


def _pixel_errors(original: Original, setting: Setting) -> Errors:
    unit = original.numbers_per_unit
    step = min(setting.lattice_coarseness * unit, _WIDEST_STEP * original.numbering.highest)
    weight = STEP_ERROR_BITS / (min(setting.coarseness, original.coarsest_in_pixels) * unit) ** 2
    highest = setting.division.pixels.highest
    return Errors.priced(highest, 1.0 if setting.keeps_palette else step, weight)
