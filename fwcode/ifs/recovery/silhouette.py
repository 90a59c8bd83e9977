"""A picture's ink as a set of points, with the tables that the search looks things up in.

Coordinates are pixels, x right and y up. A map is the 2 x 3 array [matrix | offset].
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from fwcode.ifs.maps import Floats

Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

DIRECTIONS = 256
_LONGEST_SIDE = 600  # larger figures are reduced
_MARGIN = 24
_MOST_OUTLINE_TARGETS = 4000
_MOST_INNER_TARGETS = 1000
_LANDMARKS = 400
_PEN_RADII = (1.9, 2.5, 3.2, 4.0, 5.0, 6.5)
_LOST_BY_PEN = 0.06  # of the outline: what a round pen of the right size cannot redraw
_GRAIN_QUANTILE = 0.9
_COARSEST_GRAIN = 8.0


class Silhouette:
    """The set that a mask of ink, indexed [x, y], shows.

    Attributes
    ----------
    grain : the usual gap between neighbouring points, 1 unless the points are few.
    body : every pixel of the set, once gaps of that size are closed.
    nearest : for each pixel [x, y], the nearest pixel of the body.
    targets : the ink that a system has to explain, mostly on the outline, in random order.
    landmarks : points of the outline; any first few of them are spread evenly.
    extremes : the farthest point in each of `DIRECTIONS` directions.
    moments : of (x, y, 1). They measure a change of a map by how far it moves the set's points.
    """

    def __init__(self, ink: Mask) -> None:
        points = np.argwhere(ink)
        self.reduction = math.ceil((np.ptp(points, axis=0).max() + 1) / _LONGEST_SIDE)
        self.corner = points.min(axis=0) - _MARGIN * self.reduction
        ink = _pen_centres(raster((points - self.corner) // self.reduction, _MARGIN))
        self.grain = _grain(np.argwhere(ink))
        closing = 1.5 * self.grain
        body = ink | (_depth(_depth(~ink) <= closing) > closing)
        is_outline = ink & (_depth(body) <= self.grain)

        self.shape = ink.shape
        self.body = np.argwhere(body).astype(float)
        nearest = ndimage.distance_transform_edt(~body, return_distances=False, return_indices=True)
        self.nearest = np.ascontiguousarray(np.moveaxis(nearest, 0, -1), np.int16)
        random = np.random.default_rng(0)
        outline = random.permutation(np.argwhere(is_outline)).astype(float)
        inner = random.permutation(np.argwhere(ink & ~is_outline)).astype(float)
        self.outline_length = len(outline)
        outline = outline[:_MOST_OUTLINE_TARGETS]
        inner = inner[: min(_MOST_INNER_TARGETS, len(outline) // 4, len(inner) // 8)]
        self.targets = np.vstack([outline, inner])
        self.is_outline = np.arange(len(self.targets)) < len(outline)
        self.landmarks = _spread_out(outline, _LANDMARKS)
        self.extremes = extreme_points(np.argwhere(is_outline).astype(float), DIRECTIONS)
        self.centre, self.covariance = outline.mean(axis=0), covariance(outline)
        self.radius = math.sqrt(np.trace(self.covariance))
        mean = np.append(self.centre, 1)
        self.moments = np.outer(mean, mean) + np.pad(self.covariance + 4 * np.eye(2), (0, 1))

    def radii(self, maps: Floats) -> Floats:
        """The root mean square radius of each map's copy."""
        rows = maps[:, :, :2].reshape(-1, 2) @ np.linalg.cholesky(self.covariance)
        return np.sqrt(np.square(rows).reshape(-1, 4) @ np.ones(4))

    def about_centre(self, matrices: Floats, centres: Floats) -> Floats:
        """Maps with these matrices that take the set's centre to `centres`."""
        return np.concatenate([matrices, (centres - matrices @ self.centre)[..., None]], axis=-1)

    def nearest_to(self, points: Floats) -> Floats:
        """The pixel of the body that is nearest to each point."""
        cells = np.ravel_multi_index(tuple((points.T + 0.5).astype(int)), self.shape, mode="clip")
        return self.nearest.reshape(-1, 2).take(cells, axis=0).astype(float)

    def distances(self, points: Floats) -> Floats:
        """From each point to the nearest pixel of the body."""
        return np.sqrt(np.square(points - self.nearest_to(points)) @ np.ones(2))

    def in_picture(self, maps: Floats) -> Floats:
        """The same maps in the picture's pixels, counted from its bottom left corner."""
        origin, matrices = self.corner + self.reduction / 2, maps[:, :, :2]
        offsets = self.reduction * maps[:, :, 2] + origin - matrices @ origin
        return np.concatenate([matrices, offsets[..., None]], axis=-1)


def moved(points: Floats, by: Floats) -> Floats:
    """The images of points under one map."""
    return points @ by[:, :2].T + by[:, 2]


def raster(cells: NDArray[Any], margin: int = 0) -> Mask:
    """A mask in which these cells are set."""
    mask = np.zeros(cells.max(axis=0) + 1 + margin, bool)
    mask[tuple(cells.T)] = True
    return mask


def covariance(points: Floats) -> Floats:
    """Of points that are a pixel wide, so that it is never singular."""
    centred = points - points.mean(axis=0)
    return centred.T @ centred / len(points) + np.eye(2) / 12


def unit_vectors(count: int) -> Floats:
    """Evenly spaced directions, anticlockwise from the x axis."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def extreme_points(points: Floats, count: int) -> Floats:
    """The farthest of the points in each of `count` directions."""
    return points[np.argmax(unit_vectors(count) @ points.T, axis=1)]


def _depth(mask: Mask) -> Floats:
    return ndimage.distance_transform_edt(mask)


def _pen_centres(ink: Mask) -> Mask:
    """Where the pen went, if all of the ink is discs of one size: copies would shrink them."""
    depth, centres = _depth(ink), ink
    for radius in _PEN_RADII:
        if not (inside := depth >= radius).any():
            break
        is_lost = _depth(~inside)[depth == 1] > radius + 0.5
        if is_lost.mean() > _LOST_BY_PEN:
            break
        centres = inside
    return centres


def _grain(points: Indices) -> float:
    """How far a further point of the set would fall from these, judged by leaving each out."""
    sample = points[:: len(points) // 2000 + 1]
    gaps = KDTree(points).query(sample, k=[2])[0]
    return float(np.clip(np.quantile(np.minimum(gaps, 1e6), _GRAIN_QUANTILE), 1, _COARSEST_GRAIN))


def _spread_out(points: Floats, count: int) -> Floats:
    """Farthest-point sampling."""
    places = points[:, 0] + 1j * points[:, 1]
    gaps, chosen = np.abs(places - places.mean()), []
    for _ in range(min(count, len(points))):
        chosen.append(int(np.argmax(gaps)))
        gaps = np.minimum(gaps if len(chosen) > 1 else np.inf, np.abs(places - places[chosen[-1]]))
    return points[chosen]
