"""The best grey map from a given parent to a given child (Forte and Vrscay 1995, section 4.2)."""

import math
from dataclasses import dataclass

import numpy as np

from fwcode.ifs.local.blocks import Form
from fwcode.ifs.maps import Floats
from fwcode.ifs.quadratic import constrained_least_squares, square_root_form

_FREE = 1e3  # stands in for an infinite limit, for a target that lies within ±1


@dataclass(frozen=True)
class GreyFit:
    """Least squares on centred terms, with the scalings within `limits`.

    The mean then fits exactly. In those terms the constraints of eq. 104 are that scalings are
    not negative and, with `keep_mass`, that their sum times the parent's mean is at most the
    child's mean: the offset is then not negative, and the collage has the child's mass.
    """

    form: Form
    limits: tuple[float, float]
    keep_mass: bool = False

    def weights(
        self, terms: Floats, children: Floats, means: tuple[Floats, Floats], to_beat: Floats
    ) -> Floats:
        """Weights (K, T), given the means of parents and children.

        A block whose error cannot fall below `to_beat` is spared the quadratic programme.
        """
        gram, correlation = terms @ terms.mT, np.einsum("kti,ki->kt", terms, children)
        ceilings = np.full(len(terms), _FREE)
        if self.keep_mass:
            np.divide(means[1].clip(min=0), means[0], out=ceilings, where=means[0] > 0)
        lows, highs = self._box()
        if self.form.terms == 1:
            free = correlation / np.where(gram[:, 0] > 1e-24, gram[:, 0], np.inf)
            return free.clip(lows, np.minimum(highs, ceilings[:, None]))

        weights = (np.linalg.pinv(gram, 1e-10, hermitian=True) @ correlation[..., None])[..., 0]
        least = np.sum(children**2, axis=1) - np.sum(weights * correlation, axis=1)
        plain = self._plain()
        allowed = ((lows <= weights) & (weights <= highs)).all(1) & (weights @ plain <= ceilings)
        weights[~allowed] = 0.0
        rows = np.vstack([np.eye(len(plain)), plain])
        for k in np.flatnonzero(~allowed & (least < to_beat)):
            design, goal = square_root_form(gram[k], correlation[k] - gram[k] @ lows)
            room = np.append(highs, ceilings[k]) - rows @ lows
            weights[k] = lows + constrained_least_squares(design, goal, at_most=(rows, room))
        return weights.clip(lows, highs)

    def _plain(self) -> Floats:
        """Marks the scalings that do not vary with the place."""
        index = np.arange(self.form.terms)
        return 1.0 * ((index < self.form.scalings) & (index % self.form.places == 0))

    def _box(self) -> tuple[Floats, Floats]:
        low, high = np.clip(self.limits, -_FREE, _FREE)
        is_slope = np.arange(self.form.terms) >= self.form.scalings
        highs = np.where(is_slope, _FREE, high)
        return np.where(self._plain(), low, -highs), highs


def nonnegative_maps(
    terms: Floats, children: Floats, means: tuple[Floats, Floats], limit: float = math.inf
) -> tuple[Floats, Floats]:
    """Scalings (K, T) and offsets (K,) that are not negative, and free of any mass constraint."""
    count, samples = terms.shape[1:]
    ceiling = np.eye(count, count + 1), np.full(count, min(limit, _FREE))
    found = np.array(
        [
            constrained_least_squares(
                np.vstack([copies + parent_mean, np.ones(samples)]).T, child + mean, at_most=ceiling
            )
            for copies, child, parent_mean, mean in zip(terms, children, *means, strict=True)
        ]
    )
    return found[:, :-1], found[:, -1]
