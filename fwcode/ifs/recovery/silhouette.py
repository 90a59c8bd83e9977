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
_DETAIL_OF_ONE_MAP, _DETAIL_POWER = 20, 1.55  # grains of outline
_DOUBT = 0.01  # the misfit allowed where there is only just enough detail
_POLYGON_MISFIT, _POLYGON_MAPS, _POLYGON_SIZE = 0.001, 4, 500  # a filled square is an attractor
_BLOB = 40  # a squared perimeter over an area; a disc has 4 pi
_WIDEST_PEN = 0.02  # of the picture's side
_THINNEST_INK = 0.15  # the quantile of the ink's widths that shows the pen
_PATTERN_CELL, _PATTERN_BAND = 2, (0.8, 3.0)  # in grains, and in such cells
_GRAIN_QUANTILE = 0.9
_COARSEST_GRAIN = 8.0


class Silhouette:
    """The set that a mask of ink, indexed [x, y], shows, reduced `reduction` times or more.

    Attributes
    ----------
    grain : the usual gap between neighbouring points, 1 unless the points are few.
    body : every pixel of the set, once gaps of that size are closed.
    nearest : for each pixel [x, y], the nearest pixel of the body.
    targets : the ink that a system has to explain, mostly on the outline, in random order.
    landmarks : points of the outline; any first few of them are spread evenly.
    extremes : the farthest point in each of `DIRECTIONS` directions.
    is_blob : whether it is a solid shape with a smooth outline.
    moments : of (x, y, 1). They measure a change of a map by how far it moves the set's points.
    """

    def __init__(self, ink: Mask, reduction: int = 1) -> None:
        points = np.argwhere(ink)
        self.reduction = max(reduction, math.ceil(np.ptp(points, axis=0).max() / _LONGEST_SIDE))
        self.corner = points.min(axis=0) - _MARGIN * self.reduction
        ink = raster((points - self.corner) // self.reduction, _MARGIN)
        self.grain = _grain(np.argwhere(ink))
        closing = 1.5 * self.grain
        swollen = _depth(_depth(~ink) <= closing)
        body = ink | (swollen > closing)
        is_outline = ink & (_depth(body) <= self.grain)
        self._detail = np.count_nonzero(swollen == 1) / self.grain
        self.is_blob = _is_blob(swollen > 0, (2 * closing) ** 2)
        self._is_filled = np.count_nonzero(ink) > 0.999 * np.count_nonzero(body)

        self.shape = ink.shape
        self._pattern = self._pattern_of((points - self.corner + 0.5) / self.reduction)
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

    def convincing_misfit(self, maps: int) -> float:
        """The largest misfit that confirms so many maps, as enough of them will draw anything.

        The less detail the set has, the closer the fit must be. It is negative if none will do.
        """
        if self.is_blob:
            may_be_polygon = self._is_filled and self._detail > _POLYGON_SIZE
            return _POLYGON_MISFIT if may_be_polygon and maps <= _POLYGON_MAPS else -1
        evidence = self._detail / (_DETAIL_OF_ONE_MAP * maps**_DETAIL_POWER)
        return _DOUBT * evidence if evidence >= 1 else -1

    def likeness(self, points: Floats) -> float:
        """The correlation between the fine pattern of the ink and that of these points."""
        is_lit = np.zeros(self.shape, bool)
        is_lit.flat[_cells(points + 0.5, self.shape)] = True
        centres: np.ndarray = np.argwhere(is_lit) + 0.5
        return float(np.dot(self._pattern, self._pattern_of(centres)))

    def _pattern_of(self, points: Floats) -> Floats:
        """How the points crowd and thin out over a few grains, as a unit vector."""
        cell = _PATTERN_CELL * math.ceil(self.grain)
        grid = tuple(side // cell + 1 for side in self.shape)
        crowding = np.sqrt(np.bincount(_cells(points / cell, grid), minlength=math.prod(grid)))
        fine, coarse = (ndimage.gaussian_filter(crowding.reshape(grid), s) for s in _PATTERN_BAND)
        return (fine - coarse).ravel() / np.linalg.norm(fine - coarse)

    def radii(self, maps: Floats) -> Floats:
        """The root mean square radius of each map's copy."""
        rows = maps[:, :, :2].reshape(-1, 2) @ np.linalg.cholesky(self.covariance)
        return np.sqrt(np.square(rows).reshape(-1, 4) @ np.ones(4))

    def about_centre(self, matrices: Floats, centres: Floats) -> Floats:
        """Maps with these matrices that take the set's centre to `centres`."""
        return np.concatenate([matrices, (centres - matrices @ self.centre)[..., None]], axis=-1)

    def nearest_to(self, points: Floats) -> Floats:
        """The pixel of the body that is nearest to each point."""
        cells = _cells(points + 0.5, self.shape)
        return self.nearest.reshape(-1, 2).take(cells, axis=0).astype(float)

    def distances(self, points: Floats) -> Floats:
        """From each point to the nearest pixel of the body."""
        return np.sqrt(np.square(points - self.nearest_to(points)) @ np.ones(2))

    def in_picture(self, maps: Floats) -> Floats:
        """The same maps in the picture's pixels, counted from its bottom left corner."""
        return _reframed(maps, self.reduction, self.corner + self.reduction / 2)

    def from_picture(self, maps: Floats) -> Floats:
        """The inverse of `in_picture`."""
        return _reframed(maps, 1 / self.reduction, -self.corner / self.reduction - 0.5)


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


def _cells(points: Floats, grid: tuple[int, ...]) -> Indices:
    """The flat index of the cell that holds each point, or of the nearest."""
    return np.ravel_multi_index(tuple(points.T.astype(int)), grid, mode="clip")


def _reframed(maps: Floats, scale: float, origin: Floats) -> Floats:
    """The same maps, where the point p is now called scale p + origin."""
    matrices = maps[:, :, :2]
    offsets = scale * maps[:, :, 2] + origin - matrices @ origin
    return np.concatenate([matrices, offsets[..., None]], axis=-1)


def _depth(mask: Mask) -> Floats:
    return ndimage.distance_transform_edt(mask)


def pen_radius(ink: Mask) -> float:
    """Half the width of the thinnest dots and lines, in pixels; 1 if the ink is a solid shape."""
    depth = _depth(ink)
    is_ridge = ink & (depth == ndimage.maximum_filter(depth, 3))
    radius = float(np.quantile(depth[is_ridge], _THINNEST_INK))
    return radius if radius <= _WIDEST_PEN * max(ink.shape) else 1.0


def _is_blob(mask: Mask, pinhole: float) -> bool:
    """Whether the perimeter is short for the area, once holes under `pinhole` pixels are filled."""
    holes = ndimage.label(~mask)[0]
    mask = mask | (np.bincount(holes.ravel()) < pinhole)[holes]
    perimeter = np.count_nonzero(mask & ~ndimage.binary_erosion(mask))
    return bool(perimeter**2 < _BLOB * np.count_nonzero(mask))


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
