"""Guesses at the map that takes a set onto a part of it, for registration to start from."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fwcode.ifs.maps import Floats
from fwcode.ifs.recovery.registration import shrinks
from fwcode.ifs.recovery.silhouette import (
    DIRECTIONS,
    Silhouette,
    covariance,
    extreme_points,
    moved,
    raster,
    unit_vectors,
)

_MATRICES = 12_000  # for each corner
_SCALINGS = (0.06, 0.97)
_CORNER_DIRECTIONS = 48
_MOST_STRETCH = 3.0  # of a plot's axes
_USUAL_DISTORTION = 0.2
_TURNS = 36
_JITTERS, _USUAL_JITTER = 6, 0.08
_THINNEST_GROUP = 1.5  # grains; the spread across a group that may be a line


def random_group(points: Floats, grain: float, random: np.random.Generator) -> Floats:
    """The points that hang together with a random one of them, across gaps of a random size."""
    gap = 2 * grain * (np.ptp(points, axis=0).max() / (2 * grain) + 1) ** random.random()
    cells = ((points - points.min(axis=0)) / gap + random.random(2)).astype(int)
    labels = ndimage.label(raster(cells), np.ones((3, 3)))[0][tuple(cells.T)]
    return points[labels == random.choice(labels)]


def at_corner(shape: Silhouette, group: Floats, random: np.random.Generator) -> Floats:
    """Random maps whose copy has its corner at a random corner of the group.

    A point that is farthest out in the group is also farthest out in its own copy. So the matrix
    decides the offset, which leaves four numbers to search, or two for a similitude.
    """
    corners = extreme_points(group, _CORNER_DIRECTIONS)
    corner = random.choice(corners)
    is_same = np.hypot(*(corners - corner).T) <= 2 * shape.grain
    outwards = unit_vectors(_CORNER_DIRECTIONS)[is_same].sum(axis=0)
    matrices = _random_matrices(shape, np.sqrt(np.trace(covariance(group))), random)
    x, y = (outwards[0] * matrices[:, 0] + outwards[1] * matrices[:, 1]).T
    sources = shape.extremes[np.rint(np.arctan2(y, x) * DIRECTIONS / (2 * np.pi)).astype(int)]
    offsets = corner - matrices[..., 0] * sources[:, :1] - matrices[..., 1] * sources[:, 1:]
    maps = np.concatenate([matrices, offsets[..., None]], axis=-1)
    return maps[shrinks(maps)]


def by_moments(shape: Silhouette, group: Floats) -> Floats:
    """Maps whose copy has the group's mean and covariance, which fix all but a turn or a flip."""
    turns = np.tile(unit_vectors(_TURNS) @ [1, 1j], 2)
    orthogonal = _matrices(turns, 0 * turns, np.arange(2 * _TURNS) < _TURNS)
    whitening = np.linalg.inv(np.linalg.cholesky(shape.covariance))
    matrices = np.linalg.cholesky(covariance(group)) @ orthogonal @ whitening
    return shape.about_centre(matrices, group.mean(axis=0))


def merged(shape: Silhouette, maps: Floats, random: np.random.Generator) -> Floats:
    """Maps whose copy has about the moments of all these copies together."""
    cells = np.unique(np.rint([moved(shape.targets, w) for w in maps]).reshape(-1, 2), axis=0)
    starts = np.repeat(by_moments(shape, cells), _JITTERS, axis=0)
    jitter = np.eye(2) + random.normal(0, _USUAL_JITTER, (len(starts), 2, 2))
    return shape.about_centre(starts[:, :, :2] @ jitter, cells.mean(axis=0))


def onto_line(shape: Silhouette, group: Floats) -> Floats:
    """If the group is a straight line, such as a fern's stem, maps that flatten the set onto it."""
    variances, axes = np.linalg.eigh(covariance(group))
    if variances[0] > (_THINNEST_GROUP * shape.grain) ** 2:
        return np.zeros((0, 2, 3))
    along, longest = axes[:, 1], np.linalg.eigh(shape.covariance)[1][:, 1]
    longest = longest if longest @ along >= 0 else -longest
    sources, images = shape.extremes @ longest, (group - group.mean(axis=0)) @ along
    scaling = np.ptp(images) / np.ptp(sources)
    offset = group.mean(axis=0) + along * (images.min() - scaling * sources.min())
    return np.column_stack([scaling * np.outer(along, longest), offset])[None]


def factors(maps: Floats) -> Floats:
    """A copy of a copy is a copy too: the maps w for which one of these is v w, w v or w w."""
    whole = np.concatenate([maps, np.broadcast_to([0, 0, 1], (len(maps), 1, 3))], axis=1)
    inverses = np.linalg.inv(whole[np.abs(np.linalg.det(whole)) > 1e-3])
    quotients = np.concatenate([whole[:, None] @ inverses, inverses @ whole[:, None]])
    roots = [root for u in maps for root in _square_roots(u)]
    found = np.concatenate([quotients.reshape(-1, 3, 3)[:, :2], np.reshape(roots, (-1, 2, 3))])
    return found[shrinks(found)]


def upright(shape: Silhouette, w: Floats) -> Floats:
    """The map of the same size and place that neither turns nor flips."""
    scaling = np.sqrt(np.abs(np.linalg.det(w[:, :2])))
    return shape.about_centre(scaling * np.eye(2), moved(shape.centre, w))[None]


def _square_roots(u: Floats) -> Iterator[Floats]:
    """By the Cayley-Hamilton theorem, a root of M is (M + d) / sqrt(tr M + 2 d), d^2 = det M."""
    matrix, identity = u[:, :2], np.eye(2)
    if (area := np.linalg.det(matrix)) > 0:
        fixed = np.linalg.solve(identity - matrix, u[:, 2])
        for d, sign in itertools.product((area**0.5, -(area**0.5)), (1, -1)):
            if (square := np.trace(matrix) + 2 * d) > 0.01:
                root = sign * (matrix + d * identity) / square**0.5
                yield np.column_stack([root, fixed - root @ fixed])


def _random_matrices(shape: Silhouette, radius: float, random: np.random.Generator) -> Floats:
    """Matrices of one random family, for copies of up to about twice this radius."""
    largest = min(2.5 * radius / shape.radius + _SCALINGS[0], _SCALINGS[1])
    smallest = min(_SCALINGS[0] * 2, largest / 4)
    scalings = random.uniform(smallest**0.5, largest**0.5, _MATRICES) ** 2
    turns = scalings * np.exp(2j * np.pi * random.random(_MATRICES))
    flips = random.random(_MATRICES) < 0.5
    family = random.choice(["similar", "stretched", "affine", "whitened"], p=[0.3, 0.2, 0.25, 0.25])
    if family in ("similar", "stretched"):
        matrices = _matrices(turns, 0 * turns, flips)
        if family == "stretched":  # similitudes, plotted on unequal axes
            stretch = _MOST_STRETCH ** random.uniform(-1, 1, _MATRICES)
            matrices[:, 0, 1] *= stretch
            matrices[:, 1, 0] /= stretch
        return matrices
    distortions = random.normal(0, _USUAL_DISTORTION, (_MATRICES, 2)) @ [1, 1j]
    matrices = _matrices(turns, scalings * distortions, flips)
    if family == "whitened":  # near similitudes in the frame that makes the set round
        frame = np.linalg.cholesky(shape.covariance)
        change = np.kron(frame, np.linalg.inv(frame).T)
        return (matrices.reshape(-1, 4) @ change.T).reshape(-1, 2, 2)
    return matrices


def _matrices(turns: np.ndarray, distortions: np.ndarray, flips: np.ndarray) -> Floats:
    """z -> turn z + distortion conj(z) in the complex plane, after conj(z) where flipped."""
    first = turns + distortions
    second = 1j * (turns - distortions) * np.where(flips, -1, 1)
    return np.stack([first.real, second.real, first.imag, second.imag], axis=1).reshape(-1, 2, 2)
