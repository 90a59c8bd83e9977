"""The search for a system whose attractor is a given set, in rounds of bounded work."""

import numpy as np
from scipy.spatial import KDTree

from fwcode.ifs.maps import Floats
from fwcode.ifs.recovery import proposals
from fwcode.ifs.recovery.cover import Cover
from fwcode.ifs.recovery.polishing import Fit, judged, polished
from fwcode.ifs.recovery.registration import registered, screened, settled
from fwcode.ifs.recovery.silhouette import Silhouette

_CORNERS_PER_ROUND = 5
_NEIGHBOURS = 6
_FEWEST_TARGETS = 4
_NEARLY_COVERED = 0.1  # the attractor is worth a look once the collage leaves less than this bare
_EXACT = 0.004  # a misfit that leaves nothing to look for
_GOOD = 0.03
_PRICE = 0.004  # the misfit that a further map must remove
_MINOR = 0.04  # a map that alone covers less than this may be a patch over another's error
_PATIENCE_IF_EXACT, _PATIENCE_IF_GOOD = 3, 12  # rounds


class Search:
    """Each round looks for copies in what some of the chosen ones leave bare, and chooses again."""

    def __init__(self, shape: Silhouette) -> None:
        self.shape, self.cover = shape, Cover(shape)
        self.best: Fit | None = None
        self._random = np.random.default_rng(0)
        self._neighbours = KDTree(shape.targets).query(shape.targets, _NEIGHBOURS)[1]
        self._idle_rounds = 0
        self._polished_cost = np.inf

    @property
    def is_done(self) -> bool:
        """Whether the best system fits, and has stood for long enough to be the simplest."""
        if self.best is None or self.best.misfit > _GOOD:
            return False
        if self.best.misfit > _EXACT:
            return self._idle_rounds >= _PATIENCE_IF_GOOD
        return self._idle_rounds >= min(2 * (len(self.best.maps) - 2), 2 * _PATIENCE_IF_EXACT)

    def advance(self) -> None:
        """Do one round."""
        cover = self.cover
        for corner in range(_CORNERS_PER_ROUND):
            kept = cover.chosen if corner < 2 else self._some_of(cover.chosen)
            if len(bare := self._bare_targets(kept)) < _FEWEST_TARGETS:
                bare = self._bare_targets(self._some_of(kept))
            if len(bare) >= _FEWEST_TARGETS:
                cover.add(self._copies_in(bare))
        cover.choose()
        self._mend_chosen()
        self._idle_rounds += 1
        cost = cover.cost(cover.chosen)
        is_covered = cover.bare(cover.chosen).mean() < _NEARLY_COVERED and len(cover.chosen) > 1
        if is_covered and cost < 0.95 * self._polished_cost:
            self._polished_cost = cost
            self.try_chosen()

    def try_chosen(self) -> None:
        """Polish the chosen copies as a system, and keep it if it is the best so far."""
        if len(self.cover.chosen) < 2:
            return
        fit = self._pruned(polished(self.shape, self.cover.maps[self.cover.chosen]))
        self.cover.add(fit.maps)
        gain = np.inf if self.best is None else _cost(self.best) - _cost(fit)
        if gain > 0:
            self.best = fit
        if gain > _PRICE / 2:
            self._idle_rounds = 0

    def _some_of(self, chosen: list[int]) -> list[int]:
        share = self._random.random()
        return [copy for copy in chosen if self._random.random() < share]

    def _bare_targets(self, kept: list[int]) -> Floats:
        """The outline that these copies leave bare, without specks."""
        is_bare = self.cover.bare(kept)
        is_bare &= is_bare[self._neighbours].mean(axis=1) > 0.5
        return self.shape.targets[is_bare & self.shape.is_outline]

    def _copies_in(self, bare: Floats) -> Floats:
        shape, random = self.shape, self._random
        group = proposals.random_group(bare, shape.grain, random)
        if len(group) < max(_FEWEST_TARGETS, len(bare) / 20):
            group = bare
        starts = screened(shape, proposals.at_corner(shape, group, random), group)
        starts = np.concatenate([starts, proposals.by_moments(shape, group)])
        return np.concatenate([registered(shape, starts, group), proposals.onto_line(shape, group)])

    def _mend_chosen(self) -> None:
        """Fit each chosen copy to what the others leave, and try the maps that they imply."""
        shape, cover = self.shape, self.cover
        chosen = cover.maps[cover.chosen]
        for copy in cover.chosen:
            own = self._bare_targets([other for other in cover.chosen if other != copy])
            cover.add(settled(shape, cover.maps[[copy]], own))
        outline = shape.targets[shape.is_outline]
        cover.add(registered(shape, screened(shape, proposals.quotients(chosen), outline), outline))
        cover.choose()

    def _pruned(self, fit: Fit) -> Fit:
        """Without the maps that the attractor can do without."""
        for _ in range(len(fit.maps) - 2):
            minor = np.argsort(fit.probabilities)[:3]
            trials = [judged(self.shape, np.delete(fit.maps, i, axis=0)) for i in minor]
            fewer = min(trials, key=_cost)
            if fewer.misfit > fit.misfit + _MINOR:
                break
            fewer = polished(self.shape, fewer.maps)
            if _cost(fewer) > _cost(fit):
                break
            fit = fewer
        return fit


def _cost(fit: Fit) -> float:
    return fit.misfit + _PRICE * len(fit.maps)
