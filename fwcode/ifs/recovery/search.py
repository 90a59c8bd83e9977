"""The search for a system whose attractor is a given set, in rounds of bounded work."""

import numpy as np
from scipy.spatial import KDTree

from fwcode.ifs.maps import Floats
from fwcode.ifs.recovery import proposals
from fwcode.ifs.recovery.cover import MOST_MAPS, Cover, without
from fwcode.ifs.recovery.polishing import SystemFit, judged, polished
from fwcode.ifs.recovery.registration import nearest_within, registered, screened, settled
from fwcode.ifs.recovery.silhouette import Silhouette, moved

_CORNERS_PER_ROUND = 5
_NEIGHBOURS = 6
_FEWEST_TARGETS = 4
_NEARLY_COVERED = 0.15  # the attractor is worth a look once the collage leaves less than this bare
_EXACT = 0.004  # a misfit that leaves nothing to look for
_GOOD = 0.05
_UNAVOIDABLE = 0.015  # the misfit that chance and wide dots give to the right maps
_SURCHARGES = (0.01, 0.02, 0.04)
_MINOR = 0.15  # a map without which the misfit grows by less may be a patch over another's error
_PATIENCE_IF_EXACT, _PATIENCE_IF_GOOD = 8, 14  # rounds
_MOST_PATIENT = 2  # times as many
_HOPELESS_ROUNDS, _HOPELESS_COST = 6, 0.5
_MAPS_PER_ROUND_OF_WORK = 12


class Search:
    """Each round looks for copies in what some of the chosen ones leave bare, and chooses again."""

    def __init__(self, shape: Silhouette) -> None:
        self.shape, self.cover = shape, Cover(shape)
        self.best: SystemFit | None = None
        self.work = 0.0
        """In rounds. Polishing counts too, and so does a long list of maps."""
        self._random = np.random.default_rng(0)
        self._neighbours = KDTree(shape.targets).query(shape.targets, _NEIGHBOURS)[1]
        self._idle_rounds = 0
        self._tried: list[tuple[int, float]] = []  # the number of maps, and the cost

    @property
    def is_good(self) -> bool:
        """Whether the best system draws the set."""
        return self.best is not None and self.best.misfit <= _GOOD

    @property
    def is_convincing(self) -> bool:
        """Whether the fit is good, and no accident."""
        if self.best is None or not self.is_good:
            return False
        is_close = self.best.misfit <= self.shape.convincing_misfit(len(self.best.maps))
        return bool(is_close and self.best.is_alike)

    @property
    def rank(self) -> tuple[bool, float]:
        """Lowest for the convincing search with the fewest maps; or else for the best collage."""
        if self.best and self.is_convincing:
            return False, len(self.best.maps)
        return True, self.shortfall

    @property
    def is_done(self) -> bool:
        """Whether the best system is good, and has stood for long enough to be the simplest."""
        if self.best is None or not self.is_good:
            return False
        spare_maps = len(self.best.maps) - 2
        if self.best.misfit > _EXACT or spare_maps > _PATIENCE_IF_EXACT:
            patience = min(3 + 3 * spare_maps, _PATIENCE_IF_GOOD)
        else:
            patience = min(2 * spare_maps, _PATIENCE_IF_EXACT)
        # From afar, a few wrong maps easily stand in for a right one.
        return self._idle_rounds >= patience * min(self.shape.reduction, _MOST_PATIENT)

    @property
    def is_hopeless(self) -> bool:
        """Whether so little of the set is a copy of it that more rounds would be wasted."""
        return self._idle_rounds >= _HOPELESS_ROUNDS and self.shortfall > _HOPELESS_COST

    @property
    def shortfall(self) -> float:
        """The cost of the best collage."""
        return self.cover.cost(self.cover.chosen)

    def finish(self) -> SystemFit | None:
        """The best system, with upright maps wherever a symmetry of the set leaves the choice."""
        if not self.is_done:
            self._try(self.cover.chosen)
        if self.best is None or not self.is_good:
            return self.best
        fit = self.best
        for i, w in enumerate(self.best.maps):
            for plain in settled(self.shape, proposals.upright(self.shape, w), self._on_copy(w)):
                maps = fit.maps.copy()
                maps[i] = plain
                trial = judged(self.shape, maps)
                if trial.misfit < self.best.misfit + _EXACT / 2:
                    fit = trial
        return polished(self.shape, fit.maps)

    def advance(self) -> None:
        """Do one round."""
        cover = self.cover
        for corner in range(_CORNERS_PER_ROUND):
            kept = cover.chosen if corner < 2 else self._some_of(cover.chosen)
            if len(bare := self._bare_targets(kept)) < _FEWEST_TARGETS:
                bare = self._bare_targets(self._some_of(kept))
            if len(bare) >= _FEWEST_TARGETS:
                cover.add(self._copies_in(bare))
        if self._idle_rounds >= _PATIENCE_IF_EXACT and len(cover.chosen) > 2:
            cover.add(self._merged_neighbours())
        cover.choose()
        self._mend_chosen()
        self._idle_rounds += 1
        self.work += 1 + len(cover.chosen) / _MAPS_PER_ROUND_OF_WORK
        if cover.bare(cover.chosen).mean() < _NEARLY_COVERED:
            self._try(cover.chosen)
            self._try(cover.thrifty(self._random.choice(_SURCHARGES)))

    def adopt(self, maps: Floats) -> None:
        """Consider a system that was found elsewhere."""
        self._consider(maps)
        self.cover.choose()

    def _try(self, chosen: list[int]) -> None:
        """Consider these copies as a system, unless as few have covered as well before."""
        cost = self.cover.cost(chosen)
        if len(chosen) > 1 and all(len(chosen) < n or cost < 0.9 * c for n, c in self._tried):
            self._tried.append((len(chosen), cost))
            self._consider(self.cover.maps[chosen])

    def _consider(self, maps: Floats) -> None:
        fit = self._pruned(self._polished(maps))
        self.cover.add(fit.maps)
        if self.best is None or _cost(fit) < 0.9 * _cost(self.best):
            self._idle_rounds = 0
        self.best = min(fit, self.best or fit, key=_cost)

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

    def _merged_neighbours(self) -> Floats:
        """Single copies that might replace a random one and its nearest neighbour."""
        shape, cover = self.shape, self.cover
        centres = np.array([moved(shape.centre, w) for w in cover.maps[cover.chosen]])
        gaps = np.linalg.norm(centres - self._random.choice(centres), axis=1)
        pair = [cover.chosen[i] for i in np.argsort(gaps)[:2]]
        own = self._bare_targets([copy for copy in cover.chosen if copy not in pair])
        if len(own) < _FEWEST_TARGETS:
            return np.zeros((0, 2, 3))
        starts = proposals.merged(shape, cover.maps[pair], self._random)
        return np.concatenate([registered(shape, starts, own), proposals.onto_line(shape, own)])

    def _mend_chosen(self) -> None:
        """Fit each chosen copy to what the others leave, and try the maps that they imply."""
        shape, cover = self.shape, self.cover
        chosen = cover.maps[cover.chosen]
        for copy in cover.chosen:
            own = self._bare_targets(without(cover.chosen, copy))
            cover.add(settled(shape, cover.maps[[copy]], own))
        # A faint stem is only a few specks, which the search for copies passes over.
        if len(specks := shape.targets[cover.bare(cover.chosen)]):
            groups = (proposals.random_group(specks, shape.grain, self._random) for _ in range(3))
            cover.add(np.concatenate([proposals.onto_line(shape, group) for group in groups]))
        outline = shape.targets[shape.is_outline]
        cover.add(registered(shape, proposals.factors(chosen), outline))
        cover.choose()

    def _polished(self, maps: Floats) -> SystemFit:
        self.work += 0.5 + len(maps) / _MAPS_PER_ROUND_OF_WORK
        return polished(self.shape, maps)

    def _on_copy(self, w: Floats) -> Floats:
        shape = self.shape
        gaps = nearest_within(shape, moved(shape.body, w), shape.targets, shape.grain)[1]
        return shape.targets[np.isfinite(gaps)]

    def _pruned(self, fit: SystemFit) -> SystemFit:
        """Without the maps that the attractor can do without."""
        for _ in range(len(fit.maps) - 2):
            minor = np.argsort(fit.probabilities)[:3]
            trials = [judged(self.shape, np.delete(fit.maps, i, axis=0)) for i in minor]
            fewer = min(trials, key=lambda trial: trial.misfit)
            if fewer.misfit > fit.misfit + _MINOR:
                break
            fewer = self._polished(fewer.maps)
            if _cost(fewer) > _cost(fit):
                break
            fit = fewer
        return fit


def _cost(fit: SystemFit) -> float:
    """Among good systems, a further map must cut the misfit in proportion. Any beats a bad one."""
    if fit.misfit <= _GOOD:
        return (fit.misfit + _UNAVOIDABLE) * len(fit.maps)
    return MOST_MAPS * (fit.misfit + _UNAVOIDABLE) + _GOOD * len(fit.maps)
