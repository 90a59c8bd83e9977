"""Crops to fit on: photographs as they are, and as other sources of images would give them."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import gaussian_filter

Array = NDArray[Any]


def crop(image: Array, side: int, chance: Generator) -> Array:
    top, left = (chance.integers(max(length - side, 0) + 1) for length in image.shape[:2])
    image = image[top : top + side, left : left + side]
    return np.ascontiguousarray(image)


def _through_jpeg(image: Image.Image, chance: Generator) -> Image.Image:
    quality, subsampling = int(chance.integers(75, 99)), int(chance.choice((0, 2, 2)))
    image.save(data := io.BytesIO(), "JPEG", quality=quality, subsampling=subsampling)
    return Image.open(data)


def _resized(image: Image.Image, factor: float, chance: Generator) -> Image.Image:
    size = (round(factor * image.width), round(factor * image.height))
    return image.resize(size, chance.choice((Image.Resampling.LANCZOS, Image.Resampling.BICUBIC)))


def _sensor(image: Image.Image, chance: Generator) -> Array:
    """Counts of a 16-bit detector: blurred by optics, with shot noise and read noise."""
    light = np.asarray(image, np.float64).mean(axis=2) / 255
    light = gaussian_filter(light ** chance.uniform(1, 4), chance.uniform(0, 2.5))
    electrons = chance.poisson(light * 10 ** chance.uniform(2, 4.7))
    electrons = electrons + chance.normal(40, chance.uniform(0.5, 8), light.shape)
    counts = gaussian_filter(electrons, chance.choice((0, 0, 0.5))) * chance.uniform(0.2, 1.3)
    return np.rint(counts).clip(0, 65535).astype(np.uint16)


def photograph(path: Path, side: int, chance: Generator) -> Array:
    with Image.open(path) as file:
        image = Image.fromarray(crop(np.asarray(file.convert("RGB")), 2 * side, chance))
    if chance.random() < 0.5:
        image = image.transpose(Image.Transpose(chance.integers(7)))
    if chance.random() < 0.2:
        image = _through_jpeg(image, chance)
    if chance.random() < 0.3:
        image = _resized(image, chance.uniform(0.5, 0.8) if chance.random() < 0.8 else 1.5, chance)
    if chance.random() < 0.2:
        return crop(_sensor(image, chance), side, chance)
    if chance.random() < 0.2:
        image = image.convert("L").convert("RGB" if chance.random() < 0.1 else "L")
    return crop(np.asarray(image), side, chance)


def screen(path: Path, side: int, chance: Generator) -> Array:
    """Some are turned, inverted or recoloured, so that no font or theme is learned by heart."""
    with Image.open(path) as file:
        has_alpha = file.mode == "RGBA" and chance.random() < 0.5
        grey = file.mode == "L" or chance.random() < 0.08
        image = np.array(file.convert("L" if grey else "RGBA" if has_alpha else "RGB"))
    if chance.random() < 0.2:
        image = 255 - image
    if image.ndim == 3 and chance.random() < 0.3:
        image[..., :3] = image[..., 2::-1]
    return crop(image[:, ::-1] if chance.random() < 0.3 else image, side, chance)


def reduced(path: Path, side: int, chance: Generator) -> Array:
    """A photograph with a palette, or in black and white; dithered or not."""
    with Image.open(path) as file:
        image = Image.fromarray(crop(np.asarray(file.convert("RGB")), side, chance))
    dither = Image.Dither.FLOYDSTEINBERG if chance.random() < 0.5 else Image.Dither.NONE
    if chance.random() < 0.15:
        return np.asarray(image.convert("1", dither=dither).convert("L"))
    palette = image.quantize(int(chance.choice((16, 64, 256))))
    return np.asarray(image.quantize(palette=palette, dither=dither).convert("RGB"))
