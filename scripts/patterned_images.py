"""Makes images that repeat themselves, which photographs do too seldom to fit self-prediction."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates, zoom

SIDE = 448


def patterned_images(photographs: list[np.ndarray], count: int, seed: int) -> list[np.ndarray]:
    """Tilings, scattered copies and folded cloth, each laid over part of a photograph."""
    random, makers = np.random.default_rng(seed), (_tiling, _copies, _cloth, _cloth)
    images = []
    for index in range(count):
        ground, source = (_part(photographs, SIDE, random) for _ in range(2))
        pattern = makers[index % len(makers)](ground, source, random)
        shaded = pattern * (1 + 0.1 * _smooth(4, random))[..., None]
        cover = np.clip(8 * (_smooth(3, random) + 0.7), 0, 1)[..., None]
        noise = random.normal(0, random.uniform(0.5, 3), (SIDE, SIDE, 1))
        mixed = cover * (shaded + noise) + (1 - cover) * ground
        images.append(np.clip(np.rint(mixed), 0, 255).astype(np.uint8))
    return images


def _part(photographs: list[np.ndarray], side: int, random: np.random.Generator) -> np.ndarray:
    large = [image for image in photographs if image.ndim == 3 and min(image.shape[:2]) >= side]
    image = large[random.integers(len(large))]
    top, left = (random.integers(size - side + 1) for size in image.shape[:2])
    return image[top : top + side, left : left + side, :3].astype(float)


def _smooth(knots: int, random: np.random.Generator) -> np.ndarray:
    return zoom(random.normal(size=(knots, knots)), SIDE / knots, order=3)


def _tiling(ground: np.ndarray, source: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A patch on a lattice, either exact or slightly turned and warped."""
    periods, warp = random.integers(7, 90, 2), random.choice([0, 0, 0.3, 1.0])
    rows, columns = np.indices((SIDE, SIDE)) + warp * np.stack([_smooth(4, random) for _ in "yx"])
    turn = warp * random.uniform(-0.3, 0.3)
    places = rows + turn * columns, columns - turn * rows
    patches = [source[top : top + periods[0], top : top + periods[1]] for top in range(0, 350, 25)]
    patch = max(patches, key=lambda patch: np.abs(np.diff(patch, axis=0)).mean())
    planes = [map_coordinates(patch[..., c], places, mode="grid-wrap") for c in range(3)]
    return np.dstack(planes)


def _copies(ground: np.ndarray, source: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A few patches, each copied to many places."""
    image = gaussian_filter(ground, (3, 3, 0))
    corners = random.integers(SIDE - 120, size=(3, 2))
    patches = [source[y : y + random.integers(50, 120), x : x + 100] for y, x in corners]
    for _ in range(30):
        patch, (top, left) = patches[random.integers(3)], random.integers(SIDE - 120, size=2)
        image[top : top + len(patch), left : left + patch.shape[1]] = patch
    return image


def _cloth(ground: np.ndarray, source: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Stripes or checks that bend and fade, with a fold between two pieces."""
    rows, columns = np.indices((SIDE, SIDE))
    pieces = []
    for _ in range(2):
        weave = np.zeros((SIDE, SIDE))
        for _ in range(random.integers(1, 3)):
            angle, period = random.uniform(0, np.pi), np.exp(random.uniform(0.9, 2.3))
            across = rows * np.sin(angle) + columns * np.cos(angle)
            across += random.uniform(1, 10) * _smooth(6, random) + 0.4 * _smooth(28, random)
            weave += np.tanh(random.uniform(0.3, 2) * np.sin(2 * np.pi * across / period))
        pieces.append(gaussian_filter(weave, 0.5) * random.uniform(0.15, 0.6))
    weave = np.where(_smooth(7, random) > 0, *pieces) * (1 + 0.3 * _smooth(14, random))
    return ground * (1 + weave[..., None])
