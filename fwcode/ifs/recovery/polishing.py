"""Fits all maps together, so that their attractor, and not just their collage, meets the set."""

from dataclasses import dataclass, replace

import numpy as np

from fwcode.core.jit import lean_kernel
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.points import follow_orbit
from fwcode.ifs.recovery.cover import beyond
from fwcode.ifs.recovery.registration import HALF_PIXEL, nearest_within, shrinks
from fwcode.ifs.recovery.silhouette import Indices, Silhouette, moved

_TOLERANCES = (4, 3, 2, 2, 1.5, 1, 1, 1)  # grains, for each step
_POINTS_PER_PIXEL = 5
_ORBIT_LENGTHS = (40_000, 300_000)
_WARM_UP = 400
_FORWARD_POINTS = 12_000
_LEAST_PROBABILITY = 0.01
_FORGOTTEN = 0.01  # a map this far back in a point's address no longer moves it
_DAMPING = 0.01
_MISFIT_TOLERANCE = 1.5  # grains
_STRAY_TOLERANCE = 2.2  # wider, because a chaos game seldom reaches the tips
_WIDEST_PEN = 1.5
_LEAST_LIKENESS = 0.65


@dataclass(frozen=True, eq=False)
class SystemFit:
    """A system in the silhouette's pixels, and how far its attractor is from the set."""

    maps: Floats
    probabilities: Floats
    missed: float
    """The share of the targets that the attractor does not reach."""
    stray: float
    """The attractor's pixels that lie off the set, as a share of the set's outline."""
    likeness: float = 0.0
    """The correlation of their detail, once polished. A dense texture is near to any attractor."""

    @property
    def misfit(self) -> float:
        return min(self.missed + self.stray, 1.0)

    @property
    def is_alike(self) -> bool:
        return self.likeness >= _LEAST_LIKENESS


class Orbit:
    """A chaos game whose choices stay the same while the maps change."""

    def __init__(self, shape: Silhouette, maps: Floats) -> None:
        self.shape, self.probabilities = shape, _even_probabilities(shape, maps)
        length = int(np.clip(_POINTS_PER_PIXEL * len(shape.body), *_ORBIT_LENGTHS))
        self.choices = np.random.default_rng(0).choice(len(maps), length, p=self.probabilities)

    def points(self, maps: Floats) -> Floats:
        points = np.empty((len(self.choices), 2))
        matrices, offsets = maps[:, :, :2].copy(), maps[:, :, 2].copy()
        follow_orbit(matrices, offsets, self.choices, self.shape.landmarks[0], points)
        return np.clip(np.nan_to_num(points, copy=False), -1e6, 1e6, out=points)

    def judged(self, maps: Floats) -> SystemFit:
        shape, points = self.shape, self.points(maps)[_WARM_UP:]
        tolerance = _MISFIT_TOLERANCE * shape.grain
        gaps = nearest_within(shape, points, shape.targets, 2 * tolerance + _WIDEST_PEN)[1]
        missed = beyond(gaps - _pen(gaps[shape.is_outline]), tolerance).mean()
        off = beyond(shape.distances(points), _STRAY_TOLERANCE * shape.grain)
        pixels = np.rint(points[off > 0]) @ [1, 1e7]
        firsts = np.unique(pixels, return_index=True)[1]
        stray = off[off > 0][firsts].sum() / (shape.outline_length * shape.grain**2)
        return SystemFit(maps, self.probabilities, float(missed), float(stray))

    def step(self, maps: Floats, tolerance: float) -> Floats:
        """A Gauss-Newton step on the distances from the outline to the orbit, and back."""
        shape, points = self.shape, self.points(maps)
        outline = shape.targets[shape.is_outline]
        nearest, gaps = nearest_within(shape, points, outline, min(3 * tolerance, 12))
        is_near = np.isfinite(gaps) & (gaps > 0)
        sample = np.arange(_WARM_UP, _FORWARD_POINTS)
        outside = sample[shape.distances(points[sample]) > HALF_PIXEL * 1.5]

        indices = np.concatenate([nearest[is_near], outside])
        goals = np.vstack([outline[is_near], shape.nearest_to(points[outside])])
        pulls = goals - points[indices]
        distances = np.hypot(*pulls.T)
        is_inked = np.arange(len(indices)) < np.count_nonzero(is_near)
        errors = distances - np.where(is_inked, _pen(gaps), HALF_PIXEL)
        slopes = np.zeros((len(indices), len(maps), 2, 3))
        _differentiate(maps, self.choices, points, indices, pulls / distances[:, None], slopes)
        # The last unknown is the pen's radius, by which all of the outline stands off.
        rows = np.column_stack([slopes.reshape(len(indices), maps.size), is_inked])
        weighted = rows.T / (1 + (errors / tolerance) ** 2)
        damping = np.eye(maps.size + 1)
        damping[:-1, :-1] = np.kron(np.eye(2 * len(maps)), shape.moments)
        damping *= _DAMPING * len(outline) / len(maps)
        change = np.linalg.solve(weighted @ rows + damping, weighted @ errors)
        return maps + change[:-1].reshape(maps.shape)


def judged(shape: Silhouette, maps: Floats) -> SystemFit:
    """How well the attractor of these maps meets the set."""
    return Orbit(shape, maps).judged(maps)


def polished(shape: Silhouette, maps: Floats) -> SystemFit:
    """The best system near these maps."""
    orbit, better = Orbit(shape, maps), maps
    for tolerance in _TOLERANCES:
        better = orbit.step(better, tolerance * shape.grain)
    before, after = orbit.judged(maps), orbit.judged(better)
    is_better = shrinks(better).all() and after.misfit < before.misfit + 0.002
    best = after if is_better else before
    return replace(best, likeness=shape.likeness(orbit.points(best.maps)[_WARM_UP:]))


def _pen(gaps: Floats) -> float:
    return min(float(np.quantile(np.minimum(gaps, _WIDEST_PEN), 0.5)), _WIDEST_PEN)


def _even_probabilities(shape: Silhouette, maps: Floats) -> Floats:
    """Probabilities that spread the points about evenly: by the cells that each copy takes up."""
    sample = shape.body[:: len(shape.body) // 20_000 + 1]
    cell = 3 * shape.grain
    areas = np.array([len(np.unique(moved(sample, w) // cell @ [1, 1e7])) for w in maps])
    shares = np.maximum(areas / areas.sum(), _LEAST_PROBABILITY)
    return shares / shares.sum()


@lean_kernel
def _differentiate(
    maps: Floats,
    choices: Indices,
    points: Floats,
    indices: Indices,
    directions: Floats,
    slopes: Floats,
) -> None:
    """Set slopes[n]: how the orbit's point indices[n] moves along directions[n] with each map.

    It is the chain rule, back along the point's address.
    """
    for n in range(len(indices)):
        dx, dy, at = directions[n, 0], directions[n, 1], indices[n]
        while at > max(indices[n] - _WARM_UP, 0) and _FORGOTTEN < abs(dx) + abs(dy) < 100:
            w, slope = maps[choices[at]], slopes[n, choices[at]]
            for column, term in enumerate((points[at - 1, 0], points[at - 1, 1], 1.0)):
                slope[0, column] += dx * term
                slope[1, column] += dy * term
            dx, dy, at = w[0, 0] * dx + w[1, 0] * dy, w[0, 1] * dx + w[1, 1] * dy, at - 1
