"""Self-similar vector measures, and line integrals on fractal curves (Vrscay 2001, section 3.4)."""

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import AffineMap, Floats, finite_array
from fwcode.ifs.measures.system import IFS, as_points

_MOST_ATOMS = 20_000_000


@dataclass(frozen=True, init=False, eq=False)
class VectorMeasure:
    """A vector at each of finitely many points: arrays of shape (M, D) and (M, n)."""

    points: Floats
    vectors: Floats

    def __init__(self, points: ArrayLike, vectors: ArrayLike) -> None:
        places, values = as_points(points), as_points(vectors)
        if len(places) != len(values):
            raise FwcodeError(f"{len(places)} points need as many vectors, not {len(values)}")
        self.__dict__.update(points=places, vectors=values)

    @property
    def total(self) -> Floats:
        """The measure of the whole space: the sum of the vectors."""
        return self.vectors.sum(axis=0)

    @property
    def variation(self) -> float:
        """The sum of the vectors' lengths; for a tangent measure, the length of the curve."""
        return float(np.linalg.norm(self.vectors, axis=1).sum())

    def integrate(self, field: Callable[..., Iterable[ArrayLike]]) -> float:
        """∫ field · dμ. `field(x, y)` takes arrays and gives the components, as `(y, 0)` does."""
        components = field(*self.points.T)
        listed = list(components) if isinstance(components, Iterable) else []
        if len(listed) != self.vectors.shape[1]:
            raise FwcodeError(f"the field must give {self.vectors.shape[1]} components")
        return float(sum(np.sum(f * v) for f, v in zip(listed, self.vectors.T, strict=True)))


@dataclass(frozen=True, init=False, eq=False)
class VectorIFS:
    """(Tμ)(B) = Σ p_i R_i μ(w_i⁻¹(B)) (eq. 79).

    `matrices` holds the products p_i R_i. By default they are the linear parts of the maps, which
    gives the tangent measure of a curve whose pieces all run forwards. Negate the matrix of a
    piece that runs backwards.
    """

    maps: tuple[AffineMap, ...]
    matrices: Floats

    def __init__(self, maps: Iterable[AffineMap], matrices: ArrayLike | None = None) -> None:
        system = IFS(maps)
        factors = system.matrices if matrices is None else finite_array(matrices, "the matrices")
        if factors.ndim != 3 or factors.shape[:2] != (len(system), factors.shape[2]):
            raise FwcodeError(f"give a square matrix for each map, not shape {factors.shape}")
        self.__dict__.update(maps=system.maps, matrices=factors)

    def apply(self, measure: VectorMeasure) -> VectorMeasure:
        """A copy of the measure under each map, with its vectors times that map's matrix."""
        if measure.vectors.shape[1] != (size := self.matrices.shape[1]):
            raise FwcodeError(f"this system acts on vectors of {size} components")
        if len(self.maps) * len(measure.points) > _MOST_ATOMS:
            raise FwcodeError(f"the measure would have over {_MOST_ATOMS:,} atoms; lower the depth")
        vectors = measure.vectors @ self.matrices.transpose(0, 2, 1)
        return VectorMeasure(IFS(self.maps).apply(measure.points), vectors.reshape(-1, size))

    def attractor(self, depth: int, start: VectorMeasure | None = None) -> VectorMeasure:
        """`depth` applications to `start`, which converge on smooth fields.

        The default start is the chord from the first map's fixed point to the last one's.
        """
        if not (isinstance(depth, numbers.Integral) and 0 <= depth <= 1000):
            raise FwcodeError(f"depth must be a whole number from 0 to 1000, not {depth!r}")
        if start is None:
            first, last = self.maps[0].fixed_point, self.maps[-1].fixed_point
            start = VectorMeasure([(first + last) / 2], [last - first])
        for _ in range(depth):
            start = self.apply(start)
        return start


def _third(degrees: float, offset: tuple[float, float]) -> AffineMap:
    cos, sin = math.cos(math.radians(degrees)) / 3, math.sin(math.radians(degrees)) / 3
    return AffineMap([[cos, -sin], [sin, cos]], offset)


KOCH_CURVE = VectorIFS(
    [
        _third(0, (0, 0)),
        _third(60, (1 / 3, 0)),
        _third(-60, (1 / 2, math.sqrt(3) / 6)),
        _third(0, (2 / 3, 0)),
    ]
)
"""The tangent measure of the Koch curve from (0, 0) to (1, 0)."""
