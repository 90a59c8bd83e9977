"""Registers a set against its own parts: finds maps w whose copy w(S) lies in S and fills a part.

Distances count both ways. Landmarks of S are mapped forwards, and must land in S. Targets are
mapped backwards, and draw the copy towards them if it is near; the others belong to other copies.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, kernel, lean_kernel, subroutine
from fwcode.ifs.maps import Floats
from fwcode.ifs.recovery.silhouette import Indices, Silhouette

Table = NDArray[np.int16]

HALF_PIXEL = 0.5
_LARGEST_EIGENVALUE = 0.975
_LARGEST_AREA = 0.92
_LEAST_AREA = 1e-4  # a flatter map has no useful inverse
_SPILL_POWER = 6  # how much more it matters that a copy lies inside than that it is large
_HOPELESS_SPILL = 0.4
_DAMPING = 0.02
_SIZE_CLASSES_PER_OCTAVE = 2.5  # of the logarithm of the scaling, so finer among large copies


class RegistrationStage(NamedTuple):
    """One step from coarse to fine. Tolerances are shares of the copy's radius."""

    tolerances: tuple[float, ...]
    """One for each Gauss-Newton step; the last also judges the result."""
    points: int
    survivors: int


_SCREENING = RegistrationStage((0.12,), 40, 320)
_STAGES = (
    RegistrationStage((0.15, 0.12, 0.1, 0.08, 0.06, 0.05), 56, 64),
    RegistrationStage((0.05, 0.04, 0.04, 0.03, 0.03, 0.02, 0.02, 0.015), 128, 16),
    RegistrationStage((0.015, 0.01, 0.01, 0.005, 0.005, 0.0, 0.0, 0.0), 400, 8),
)


def screened(shape: Silhouette, starts: Floats, targets: Floats) -> Floats:
    """The few of many maps that are worth registering."""
    return _survivors(shape, starts, targets, _SCREENING)


def registered(shape: Silhouette, starts: Floats, targets: Floats) -> Floats:
    """The best few copies that can be reached from these maps."""
    maps = starts
    for stage in _STAGES:
        maps = _survivors(shape, _stepped(shape, maps, targets, stage), targets, stage)
    return maps


def settled(shape: Silhouette, maps: Floats, targets: Floats) -> Floats:
    """Each of these maps, which are nearly right already, at its best."""
    for stage in _STAGES[1:]:
        maps = _stepped(shape, maps, targets, stage)
    return maps


def shrinks(maps: Floats) -> NDArray[np.bool_]:
    """Whether each map contracts clearly: one near the identity would fit any picture."""
    (a, b), (c, d) = maps[:, 0, :2].T, maps[:, 1, :2].T
    area, half_trace = a * d - b * c, (a + d) / 2
    largest_real = np.abs(half_trace) + np.sqrt(np.maximum(half_trace**2 - area, 0))
    return (largest_real < _LARGEST_EIGENVALUE) & (np.abs(area) < _LARGEST_AREA)


def _stepped(shape: Silhouette, maps: Floats, targets: Floats, stage: RegistrationStage) -> Floats:
    maps, landmarks = maps.copy(), shape.landmarks[: stage.points]
    tolerances = np.maximum(np.outer(shape.radii(maps), stage.tolerances), shape.grain)
    damping = np.kron(np.eye(2), shape.moments) * _DAMPING * len(landmarks)
    _descend(maps, tolerances, landmarks, targets[: 3 * stage.points], shape.nearest, damping)
    return maps[shrinks(maps)]


def _survivors(
    shape: Silhouette, maps: Floats, targets: Floats, stage: RegistrationStage
) -> Floats:
    """The best of each size in turn, since a rough fit says little across sizes."""
    radii, merits = shape.radii(maps), np.empty(len(maps))
    tolerances = np.maximum(radii * stage.tolerances[-1], shape.grain)
    landmarks = shape.landmarks[: stage.points]
    _judge(maps, tolerances, landmarks, targets[: 2 * stage.points], shape.nearest, merits)
    hopeful = np.flatnonzero(merits > 0)
    order = hopeful[np.argsort(-merits[hopeful])][: 16 * stage.survivors]
    if stage is not _SCREENING:
        order = order[distinct(shape, maps[order], tolerances[order])]
    shrinkage = np.maximum(np.log(shape.radius / radii[order]), 0.05)
    sizes = np.floor(_SIZE_CLASSES_PER_OCTAVE * np.log2(shrinkage))
    ranks = np.empty(len(order))
    for size in np.unique(sizes):
        ranks[sizes == size] = np.arange(1, np.count_nonzero(sizes == size) + 1)
    return maps[order[np.argsort(ranks / np.sqrt(merits[order]))[: stage.survivors]]]


def distinct(shape: Silhouette, maps: Floats, tolerances: Floats | float) -> NDArray[np.bool_]:
    """Whether each map moves the set further than its tolerance from every earlier one."""
    spread = maps[:, :, :2] @ np.linalg.cholesky(shape.covariance)
    places = np.hstack([spread.reshape(-1, 4), maps @ np.append(shape.centre, 1)])
    lengths = np.square(places).sum(axis=1)
    gaps = lengths[:, None] + lengths - 2 * places @ places.T
    return ~np.triu(gaps < np.square(tolerances), 1).any(axis=0)


@inline
def _apply(w: Floats, x: float, y: float) -> tuple[float, float]:
    return w[0, 0] * x + w[0, 1] * y + w[0, 2], w[1, 0] * x + w[1, 1] * y + w[1, 2]


@inline
def _nearest_pixel(nearest: Table, x: float, y: float) -> tuple[float, float]:
    column = int(min(x + 0.5, nearest.shape[0] - 1)) if x > 0 else 0
    row = int(min(y + 0.5, nearest.shape[1] - 1)) if y > 0 else 0
    return float(nearest[column, row, 0]), float(nearest[column, row, 1])


@inline
def _nearest_source(w: Floats, nearest: Table, x: float, y: float) -> tuple[float, float]:
    """The pixel of the set whose image is nearest to (x, y); exactly so for a similitude."""
    scale = 1 / _area(w)
    x, y = (x - w[0, 2]) * scale, (y - w[1, 2]) * scale
    return _nearest_pixel(nearest, w[1, 1] * x - w[0, 1] * y, w[0, 0] * y - w[1, 0] * x)


@inline
def _area(w: Floats) -> float:
    return w[0, 0] * w[1, 1] - w[0, 1] * w[1, 0]


@inline
def _closeness(dx: float, dy: float, tolerance: float) -> float:
    """1 at no distance, and falling to 0 well beyond the tolerance."""
    return tolerance**2 / (tolerance**2 + max(dx * dx + dy * dy - HALF_PIXEL, 0.0))


@lean_kernel
def _judge(
    maps: Floats,
    tolerances: Floats,
    landmarks: Floats,
    targets: Floats,
    nearest: Table,
    merits: Floats,
) -> None:
    """Set each merit: the share of targets on the copy, cut down by the copy's share outside."""
    for i in range(len(maps)):
        w, spill, filled = maps[i], 0.0, 0.0
        is_hopeless = abs(_area(w)) < _LEAST_AREA
        for n in range(len(landmarks)):
            x, y = _apply(w, landmarks[n, 0], landmarks[n, 1])
            u, v = _nearest_pixel(nearest, x, y)
            spill += 1 - _closeness(u - x, v - y, tolerances[i])
            is_hopeless |= spill > _HOPELESS_SPILL * n + 1.5
            if is_hopeless:
                break
        for n in range(0 if is_hopeless else len(targets)):
            u, v = _nearest_source(w, nearest, targets[n, 0], targets[n, 1])
            x, y = _apply(w, u, v)
            filled += _closeness(targets[n, 0] - x, targets[n, 1] - y, tolerances[i]) ** 2
        merits[i] = filled / len(targets) * (1 - spill / len(landmarks)) ** _SPILL_POWER


@kernel
def _descend(
    maps: Floats,
    tolerances: Floats,
    landmarks: Floats,
    targets: Floats,
    nearest: Table,
    damping: Floats,
) -> None:
    """Move each map in place, by a reweighted Gauss-Newton step for each of its tolerances."""
    equations = np.empty((6, 7))  # the normal equations, with their right side
    for i in range(len(maps)):
        w = maps[i]
        for tolerance in tolerances[i]:
            for row in range(6):
                equations[row, 6] = 0.0
                for column in range(6):
                    equations[row, column] = damping[row, column]
            for n in range(len(landmarks)):
                u, v = landmarks[n, 0], landmarks[n, 1]
                x, y = _apply(w, u, v)
                goal_x, goal_y = _nearest_pixel(nearest, x, y)
                weight = _closeness(goal_x - x, goal_y - y, 2 * tolerance)
                _add_pull(equations, u, v, goal_x - x, goal_y - y, weight)
            for n in range(len(targets) if abs(_area(w)) > _LEAST_AREA else 0):
                u, v = _nearest_source(w, nearest, targets[n, 0], targets[n, 1])
                x, y = _apply(w, u, v)
                dx, dy = targets[n, 0] - x, targets[n, 1] - y
                if dx * dx + dy * dy < (3 * tolerance) ** 2:
                    _add_pull(equations, u, v, dx, dy, _closeness(dx, dy, tolerance) ** 2)
            _solve(equations)
            for row in range(6):
                w[row // 3, row % 3] += equations[row, 6]


@inline
def _add_pull(equations: Floats, u: float, v: float, dx: float, dy: float, weight: float) -> None:
    """Ask that the image of (u, v) move by (dx, dy), up to the edge of the pixel there."""
    distance = math.sqrt(dx * dx + dy * dy)
    if distance > HALF_PIXEL:
        dx, dy = dx / distance, dy / distance
        terms = (dx * u, dx * v, dx, dy * u, dy * v, dy, distance - HALF_PIXEL)
        for row in range(6):
            for column in range(row, 7):
                equations[row, column] += weight * terms[row] * terms[column]


@subroutine
def _solve(equations: Floats) -> None:
    """Gaussian elimination on the upper triangle; the solution replaces the last column."""
    for pivot in range(6):
        for row in range(pivot + 1, 6):
            factor = equations[pivot, row] / equations[pivot, pivot]
            for column in range(row, 7):
                equations[row, column] -= factor * equations[pivot, column]
    for row in range(5, -1, -1):
        for column in range(row + 1, 6):
            equations[row, 6] -= equations[row, column] * equations[column, 6]
        equations[row, 6] /= equations[row, row]


def nearest_within(
    shape: Silhouette, points: Floats, targets: Floats, reach: float
) -> tuple[Indices, Floats]:
    """For each target, the nearest of many points and its distance; infinite beyond `reach`."""
    holders = np.full(shape.shape, -1, np.int32)
    indices, distances = np.zeros(len(targets), np.int64), np.full(len(targets), np.inf)
    _look_around(points, targets, math.ceil(reach), holders, indices, distances)
    return indices, distances


@lean_kernel
def _look_around(
    points: Floats,
    targets: Floats,
    reach: int,
    holders: NDArray[np.int32],
    indices: Indices,
    distances: Floats,
) -> None:
    """`holders` gets one point for each pixel, and is searched in a window about each target."""
    width, height = holders.shape
    for n in range(len(points)):
        if 0 <= points[n, 0] < width - 1 and 0 <= points[n, 1] < height - 1:
            holders[int(points[n, 0] + 0.5), int(points[n, 1] + 0.5)] = n
    for n in range(len(targets)):
        x, y = int(targets[n, 0]), int(targets[n, 1])
        indices[n], distances[n] = _nearest_held(points, holders, x, y, 1)
        if distances[n] > 1.5:  # a nearer point could lie outside so small a window
            indices[n], distances[n] = _nearest_held(points, holders, x, y, reach)


@inline
def _nearest_held(
    points: Floats, holders: NDArray[np.int32], x: int, y: int, reach: int
) -> tuple[int, float]:
    best, least = 0, math.inf
    for column in range(max(x - reach, 0), min(x + reach + 1, holders.shape[0])):
        for row in range(max(y - reach, 0), min(y + reach + 1, holders.shape[1])):
            held = holders[column, row]
            if held >= 0:
                square = (points[held, 0] - x) ** 2 + (points[held, 1] - y) ** 2
                if square < least:
                    best, least = held, square
    return best, math.sqrt(least)
