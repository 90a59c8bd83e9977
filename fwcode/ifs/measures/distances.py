"""The Hausdorff distance between sets and the Monge-Kantorovich distance between measures."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse, spatial

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats, finite_array
from fwcode.ifs.measures.pictures import as_mass, pooled
from fwcode.ifs.measures.system import IFS, as_points

_MOST_ROUTES = 1_100_000


def hausdorff_distance(first: ArrayLike, second: ArrayLike) -> float:
    """The furthest that a point of either set lies from the other set.

    A set is an array of points shaped (M, D), or a boolean mask, measured in pixels.
    """
    one, other = points_of(first), points_of(second)
    _check_dimensions(one, other)
    pairs = (one, other), (other, one)
    return max(float(spatial.KDTree(b).query(a)[0].max()) for a, b in pairs)


def points_of(members: ArrayLike) -> Floats:
    """The points of a set, which may be given as a boolean mask."""
    is_mask = getattr(members, "dtype", None) == np.bool_
    return as_points(np.argwhere(members) if is_mask else members)


@dataclass(frozen=True, init=False, eq=False)
class Atoms:
    """A probability measure on finitely many points. Masses are equal unless given."""

    points: Floats
    masses: Floats

    def __init__(self, points: ArrayLike, masses: ArrayLike | None = None) -> None:
        places = as_points(points)
        weights = finite_array(np.ones(len(places)) if masses is None else masses, "masses")
        if weights.shape != (len(places),) or weights.min() < 0 or weights.max() == 0:
            raise FwcodeError("give one mass for each point, none negative and not all zero")
        object.__setattr__(self, "points", places)
        object.__setattr__(self, "masses", weights / weights.sum())

    @classmethod
    def of_picture(cls, picture: ArrayLike, cells: int = 24) -> Self:
        """A picture of the unit square, gathered at the centres of at most `cells` cells a side.

        A one-dimensional array is a measure on [0, 1], and keeps all its cells.
        """
        mass = as_mass(picture, (1, 2))
        if not (isinstance(cells, int) and cells > 0):
            raise FwcodeError(f"cells must be a positive whole number, not {cells!r}")
        mass = pooled(mass, cells) if mass.ndim == 2 else mass
        return cls((np.argwhere(mass > 0) + 0.5) / mass.shape, mass[mass > 0])

    def mapped(self, system: IFS) -> "Atoms":
        """The image under the system's Markov operator (Vrscay 2001, eq. 8)."""
        return Atoms(system.apply(self.points), np.outer(system.probabilities, self.masses).ravel())


def kantorovich_distance(first: Atoms | ArrayLike, second: Atoms | ArrayLike) -> float:
    """The least work that moves one measure onto the other (Vrscay 2001, eq. 7).

    Exact for `Atoms`. A picture goes through `Atoms.of_picture`, which moves its mass by at most
    half the diagonal of a cell.
    """
    one, other = (m if isinstance(m, Atoms) else Atoms.of_picture(m) for m in (first, second))
    _check_dimensions(one.points, other.points)
    # Mass that both have in the same place stays there.
    points, place = np.unique(np.vstack([one.points, other.points]), axis=0, return_inverse=True)
    surplus = np.bincount(place.ravel(), np.append(one.masses, -other.masses)).astype(float)
    if points.shape[1] == 1:
        return float(np.abs(np.cumsum(surplus)[:-1]) @ np.diff(points[:, 0]))
    gives, takes = surplus > 0, surplus < 0
    if not (gives.any() and takes.any()):
        return 0.0
    return _transport(points[gives], surplus[gives], points[takes], -surplus[takes])


def _transport(sources: Floats, supply: Floats, sinks: Floats, demand: Floats) -> float:
    m, n = len(sources), len(sinks)
    if m * n > _MOST_ROUTES:
        raise FwcodeError(
            f"{m} by {n} points are too many to transport exactly; keep about a thousand of each, "
            "as Atoms.of_picture(picture, cells=32) does"
        )
    leaves = sparse.kron(sparse.eye(m), np.ones((1, n)))
    arrives = sparse.kron(np.ones((1, m)), sparse.eye(n))
    total = m + n  # masses near 1 suit the solver's absolute tolerances
    plan = optimize.linprog(
        spatial.distance.cdist(sources, sinks).ravel(),
        A_eq=sparse.vstack([leaves, arrives]),
        b_eq=total * np.concatenate([supply / supply.sum(), demand / demand.sum()]),
        options={"presolve": False},
    )
    if not plan.success:
        raise FwcodeError(f"the transport problem was not solved: {plan.message}")
    return float(plan.fun * supply.sum() / total)


def _check_dimensions(one: Floats, other: Floats) -> None:
    if one.shape[1] != other.shape[1]:
        raise FwcodeError(f"cannot compare dimensions {one.shape[1]} and {other.shape[1]}")
