"""What each kind of self-prediction saves, and what other kinds of sent map could."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from patterned_images import patterned_images
from scipy import fft, ndimage

from benchmarks.common import Picture, load, table
from fwcode.codecs.fw.coding.steps import blurred
from fwcode.codecs.fw.encoding import steering
from fwcode.codecs.fw.encoding.lossy import encode_at_step
from fwcode.codecs.fw.encoding.plan import Settings
from fwcode.codecs.fw.encoding.steering import LEAST_MAP_SAVING, Reach
from fwcode.codecs.fw.encoding.survey import SIDE, map_saving
from fwcode.codecs.fw.models.library import shipped_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.modes.lossy_wavelets import REACHES
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.images.colour import PlaneMapping
from fwcode.images.psnr import psnr
from fwcode.wavelets.lifting import CDF97, analyse

CROP, STEP, BLOCKS, EVERY = 512, 14.0, 12, 3
NEAREST, NEAR = 8, 4  # pixels: the least shift up; the most that the model follows unaided
STEPS, HIGH = (16.0, 40.0), REACHES["high"]
KINDS = (
    "whole pixels, within a tile of half the image",
    "whole pixels, across the image",
    "half pixels, across the image",
    "the coarser scale, with 8 turns and flips, and a scaling",
)


class Parents:
    """All squares of one picture."""

    def __init__(self, picture: Picture) -> None:
        self.shape, self.spectrum = picture.shape, fft.rfft2(picture)
        self.energies = self._correlate(fft.rfft2(picture**2), np.ones((SIDE, SIDE), np.float32))

    def _correlate(self, spectrum: np.ndarray, child: np.ndarray) -> np.ndarray:
        products = fft.irfft2(spectrum * fft.rfft2(child, self.shape).conj(), self.shape)
        return products[: 1 - SIDE, : 1 - SIDE]

    def errors(self, child: np.ndarray, scaled: bool = False) -> np.ndarray:
        products = self._correlate(self.spectrum, child)
        explained = products**2 / (self.energies + 1) if scaled else 2 * products - self.energies
        return np.sum(child**2) - explained


def savings(image: Picture, random: np.random.Generator) -> Iterator[list[float]]:
    """For some blocks: the bits that the best map of each of `KINDS` would save."""
    picture = image[:CROP, :CROP].astype(np.float32) / STEP
    detail, low = picture - blurred(picture), analyse(picture, CDF97)[0] / 2
    shifts = (0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)
    whole, *halves = (Parents(ndimage.shift(detail, shift, mode="mirror")) for shift in shifts)
    coarser, half = Parents(low - blurred(low)), len(picture) // 2
    for top, left in SIDE * random.integers(1, np.array(picture.shape) // SIDE - 1, (BLOCKS, 2)):
        child = detail[top : top + SIDE, left : left + SIDE]
        errors = whole.errors(child)
        near = errors[top - NEAR : top : 2, left - NEAR : left + NEAR + 1 : 2].min()
        plain = min(np.sum(child**2), near, errors[top, left - NEAR : left : 2].min())
        above = np.s_[: top - NEAREST + 1]
        turns = (np.rot90(side, count) for side in (child, child.T) for count in range(4))
        least = (
            errors[above][half if top >= half else 0 :].min(initial=plain),
            errors[above].min(),
            min(errors[above].min(), *(other.errors(child)[above].min() for other in halves)),
            min(coarser.errors(turned, scaled=True).min() for turned in turns),
        )
        yield [map_saving.py_func(plain, max(error, 0)) for error in least]


def points(image: Picture, model: Model, reach: Reach | None) -> np.ndarray:
    """The logarithm of the size, and the PSNR, at each of `STEPS`."""
    mapping, found = PlaneMapping.fit(image), []
    for step in STEPS:
        planes = mapping.to_planes(image)
        payload = encode_at_step(planes, Settings(model, reach), step, mapping, False).finish()
        stream = replace(Stream.read(payload, planes.shape, exact=False), model=model)
        found.append((np.log(len(payload)), psnr(image, mapping.to_image(stream.decode()))))
    return np.transpose(found)


def shares(image: Picture) -> dict[str, float]:
    """By how much the file shrinks, at equal PSNR, when each part is added to all the others."""
    wide = shipped_model("photo-wide")
    roles = wide.description.roles

    def without(changed: dict) -> Model:
        return replace(wide, description=replace(wide.description, roles=roles | changed))

    one_pool = {r: replace(d, searches=d.searches[:1]) for r, d in roles.items() if r.refining}
    no_collage = {r: replace(d, collages=()) for r, d in roles.items() if r.chroma}
    with patch.object(steering, "LEAST_MAP_SAVING", np.inf):
        unmapped = points(image, wide, HIGH)
    lesser = {
        "all of it": points(image, wide, None),
        "parents on all sides, in refinement": points(image, without(one_pool), HIGH),
        "collages and maps in chroma": points(image, without(no_collage), HIGH),
        "sent maps": unmapped,
    }
    whole = points(image, wide, HIGH)
    slope = np.divide(*np.diff(whole).ravel())
    return {part: np.mean([1, -slope] @ (whole - less)) for part, less in lesser.items()}


def parts_table(groups: list[list[Picture]]) -> str:
    found = [[shares(image[:384, :CROP]) for image in images] for images in groups]
    rows = [
        (part, *(f"{np.mean([each[part] for each in group]):+.1%}" for group in found))
        for part in found[0][0]
    ]
    return table(["part", "training photographs", "made patterns"], rows)


def run(corpus: Path) -> str:
    random, paths = np.random.default_rng(0), sorted((corpus / "train").iterdir())[::EVERY]
    found = np.array([row for path in paths for row in savings(load(path, grey=True), random)])
    kept = np.where(found > LEAST_MAP_SAVING, found, 0)
    rows = [
        (kind, f"{np.mean(bits > 0):.1%}", f"{bits.mean() / SIDE**2:.4f}")
        for kind, bits in zip(KINDS, kept.T, strict=True)
    ]
    photographs = [load(path) for path in paths[::4]]
    patterns = patterned_images(photographs, 4, seed=99)
    return f"""
# Where the fractal gain comes from

The change in size, at equal PSNR, when each part joins the rest of the model of `effort=high`: on
crops of {len(photographs)} training images, and on {len(patterns)} tilings, copies and stripes
made from them. Each is coded at two steps. The trellis makes a figure vary by about 0.2 points.
The rest of the whole is due to the searches and collages that code luma.

{parts_table([photographs, patterns])}

## What other sent maps could save

A full search for the parents of {len(found)} blocks of {SIDE} x {SIDE} pixels, in every
third training image, in grey at a step of {STEP:g}. The savings are the encoder's estimates for the
finest level, not files, and include what the decoder's own searches would find anyway. `fw` sends
the first kind only.

{table(["parents", "blocks that would be mapped", "saving, bpp"], rows)}
"""
