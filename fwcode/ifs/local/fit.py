"""The inverse problem for a local IFSM with equal blocks (Forte and Vrscay 1995, section 5)."""

import numbers
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.ifs.functions.cells import check_function
from fwcode.ifs.local.blocks import Form, boxed_bands, containing_parents, cut, lattice
from fwcode.ifs.local.full_search import full_search
from fwcode.ifs.local.grey_fit import GreyFit, nonnegative_maps
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.local.neighbours import ParentIndex, summed_areas
from fwcode.ifs.local.operator import LocalIFSM
from fwcode.ifs.maps import Floats

Search = Literal["full", "containing", "fast"]
Isometries = Literal["single", "all", "none"]
Fit = Literal["least-squares", "constrained", "nonnegative"]
_MOST_PRODUCTS = 2e12
_NEIGHBOURS = 8
_SHORTLIST = 2
_REFINEMENTS = 8


def fit_local_ifsm(
    target: ArrayLike,
    block: int = 8,
    *,
    ratio: int = 2,
    search: Search = "full",
    isometries: Isometries = "single",
    place_dependent: bool = False,
    fit: Fit = "least-squares",
    max_scaling: float = 1.0,
    refine: bool = False,
) -> LocalIFSM:
    """The local IFSM of least L² collage distance, with unquantised parameters.

    Parameters
    ----------
    target : array
        A signal or a grey image, with sides that are multiples of `block`.
    block, ratio : int
        The side of the children. Parents are `ratio` times as large, and tile the target.
    search : {"full", "containing", "fast"}
        Try every parent, only the one that holds the child, or its nearest neighbours.
    isometries : {"single", "all", "none"}
        Use the best isometry, a sum of them all (section 4.4), or only the identity.
    place_dependent : bool
        Scalings and offsets vary linearly across each child (eq. 114).
    fit : {"least-squares", "constrained", "nonnegative"}
        Any signs; the feasible set of eq. 104; or its signs without its bound on the mass.
    max_scaling : float
        The limit on the modulus of each scaling; it may be `math.inf`.
    refine : bool
        Then lower the attractor's error, rather than the collage's (Vrscay 2001, section 4.2.1).

    Examples
    --------
    >>> image = fwcode.sample_image("camera")[100:164, 200:264]
    >>> bool(np.std(fit_local_ifsm(image, 4).attractor() - image) < 12)
    True
    """
    v = check_function(target, "the target")
    check_choice("isometries", isometries, Isometries)
    check_choice("fit", fit, Fit)
    if not (isinstance(max_scaling, numbers.Real) and max_scaling >= 0):
        raise FwcodeError(f"max_scaling must be a number from 0 up, not {max_scaling!r}")
    if fit != "least-squares" and v.min() < 0:
        raise FwcodeError(f"a {fit} fit needs a target that is nowhere negative; shift it first")
    if fit == "nonnegative" and place_dependent:
        raise FwcodeError("place-dependent maps need fit='least-squares' or fit='constrained'")
    form = Form(isometries == "all", bool(place_dependent), ratio, v.ndim == 2)
    limits = (-max_scaling if fit == "least-squares" else 0.0, max_scaling)
    grey = GreyFit(form, limits, keep_mass=fit == "constrained")
    turns = form.turns if isometries == "single" else 1
    problem = BlockProblem(v.shape, block, grey, turns, centred=fit != "nonnegative")
    system = problem.solve(v[None], search, refine)
    return replace(system, offsets=system.offsets[0])


def check_choice(name: str, value: object, kind: object) -> None:
    if value not in (choices := get_args(kind)):
        raise FwcodeError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


@dataclass(frozen=True)
class BlockProblem:
    """Fits bands (B, *shape) that share their parents and scalings."""

    shape: tuple[int, ...]
    block: int
    grey: GreyFit
    turns: int
    centred: bool = True

    def __post_init__(self) -> None:
        block, ratio = self.block, self.grey.form.ratio
        if not all(isinstance(n, numbers.Integral) and n >= 2 for n in (block, ratio)):
            raise FwcodeError(
                f"block and ratio must be whole numbers from 2 up, not {block}, {ratio}"
            )
        if any(size % block or size < ratio * block for size in self.shape):
            raise FwcodeError(
                f"the sides {self.shape} must be multiples of block ({block}) and at least "
                f"{ratio * block}; crop or pad the target, or use a codec, which takes any size"
            )

    def solve(self, target: Floats, search: Search, refine: bool) -> LocalIFSM:
        check_choice("search", search, Search)
        unit = float(np.abs(target).max()) or 1.0
        bands = target.reshape(len(target), -1, self.shape[-1]) / unit
        system, choices = self._fit(bands, bands, self._candidates(bands, search))
        if refine:
            system = self._refined(system, bands, choices[:, None])
        return replace(system, offsets=unit * system.offsets)

    def _children(self, bands: Floats) -> tuple[Integers, Floats, Floats]:
        extent = self.grey.form.rows(self.block), self.block
        corners = lattice(bands.shape[1:], extent, self.block)
        return corners, *cut(bands, corners, *extent)

    def _candidates(self, bands: Floats, search: Search) -> Integers:
        """Rows (y, x, isometry), several for each child."""
        form, (corners, children, _) = self.grey.form, self._children(bands)
        side = form.ratio * self.block
        extent = form.rows(side), side
        pool = lattice(bands.shape[1:], extent, side)
        if search == "containing":
            parents = containing_parents(corners, bands.shape[1:], extent)
            return np.stack([np.insert(parents, 2, n, axis=1) for n in range(self.turns)], 1)
        turns = form.turns if form.all_isometries else self.turns
        if search == "fast":
            index = ParentIndex(summed_areas(bands), pool, self.block, form, turns)
            return index.nearest(corners, _NEIGHBOURS, negative=self.grey.limits[0] < 0)
        if bands.size * len(pool) * self.turns * form.terms > _MOST_PRODUCTS:
            raise FwcodeError("this target is too large for a full search; use search='fast'")

        where = (
            children,
            boxed_bands(bands, form.ratio, form.tall),
            bands.shape[2],
            self.block,
            pool,
        )
        single = Form(ratio=form.ratio, tall=form.tall)
        is_exact = self.grey.limits[0] < 0 and form == single
        count = 1 if is_exact else _SHORTLIST if form != single else 4 * _NEIGHBOURS
        ranking = {"limits": self.grey.limits, "count": count}
        found = [full_search(*where, single, turns=turns, **ranking)]  # type: ignore[arg-type]
        if form != single:
            found.append(full_search(*where, form, turns=self.turns, **ranking))  # type: ignore[arg-type]
        return np.concatenate(found, axis=1)

    def _fit(
        self, bands: Floats, source: Floats, candidates: Integers
    ) -> tuple[LocalIFSM, Integers]:
        """The best of each child's candidates, with the parents cut from `source`."""
        form, (corners, children, means) = self.grey.form, self._children(bands)
        boxed, children = (
            boxed_bands(source, form.ratio, form.tall),
            children.reshape(len(corners), -1),
        )
        errors, choices = np.full(len(corners), np.inf), candidates[:, 0].copy()
        weights, levels = np.zeros((len(corners), form.terms)), means.copy()
        for rank in range(candidates.shape[1]):
            progress.report("fitting", rank / candidates.shape[1])
            terms, parent_means = form.terms_of(
                boxed, bands.shape[2], self.block, candidates[:, rank]
            )
            both = parent_means, means[0]
            if self.centred:
                found, level, bias = self.grey.weights(terms, children, both, errors), means[0], 0.0
            else:
                found, level = nonnegative_maps(terms, children, both, self.grey.limits[1])
                bias = (level + found.sum(1) * parent_means - means[0])[:, None]
            error = np.sum((np.einsum("kt,kti->ki", found, terms) + bias - children) ** 2, axis=1)
            better = error < errors
            errors[better], choices[better] = error[better], candidates[better, rank]
            weights[better], levels[0, better] = found[better], level[better]
        axes = slice(2 - len(self.shape), 2)
        blocks = (
            corners[:, axes],
            np.full(len(corners), self.block),
            choices[:, axes],
            choices[:, 2],
        )
        grey_maps = form.split(weights, levels)
        return LocalIFSM(self.shape, *blocks, *grey_maps, form.ratio, self.centred), choices

    def _refined(self, system: LocalIFSM, bands: Floats, choices: Integers) -> LocalIFSM:
        """Gradient steps, each a fit of the attractor's blocks to where they should move."""
        target = bands.reshape(len(bands), *self.shape)
        attractor, stride = system.attractor(tolerance=1e-6), 0.7
        for _ in range(_REFINEMENTS):
            aim = attractor + stride * system.influence(target - attractor)
            trial, _ = self._fit(aim.reshape(bands.shape), attractor.reshape(bands.shape), choices)
            found = trial.settle(1e-6, 200, start=attractor)
            if found.converged and np.sum((found.value - target) ** 2) < np.sum(
                (attractor - target) ** 2
            ):
                system, attractor = trial, found.value
            else:
                stride /= 2
        return system
