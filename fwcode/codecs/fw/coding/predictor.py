"""Lays a role's description and weights over a workspace, as the offsets that kernels run."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from fwcode.codecs.fw.coding.forms import LinearForm
from fwcode.codecs.fw.coding.networks import Inputs, LayerOffsets, Networks
from fwcode.codecs.fw.coding.regions import shift_filters
from fwcode.codecs.fw.coding.workspace import WorkspaceGrid
from fwcode.codecs.fw.models import layers
from fwcode.codecs.fw.models.description import (
    CONDITIONS,
    PLAIN,
    REGION_KINDS,
    Fading,
    GuideRegression,
    JointCollage,
    ParentSearch,
    Role,
    Squeezing,
    Template,
)
from fwcode.codecs.fw.models.layers import layer_of
from fwcode.codecs.fw.models.model import Model, network_name
from fwcode.codecs.fw.models.taps import Tap, here
from fwcode.codecs.fw.models.templates import in_own_row
from fwcode.core.arrays import Floats, Offsets
from fwcode.core.jit import by_reference
from fwcode.core.simd import LANES
from fwcode.entropy.network import Layer, Network, pack_network
from fwcode.fractal.joint_collage import CollageOffsets
from fwcode.fractal.self_prediction import Matching, ParentPool, Regression

Part = TypeVar("Part")


@by_reference
class Searches(NamedTuple):
    """What a role runs outside PLAIN regions. An idle pool or collage has no taps."""

    pools: tuple[ParentPool, ...]  # two
    collages: tuple[CollageOffsets, ...]  # two
    shifted: LinearForm  # the coefficient of the image moved by a pixel, or not, each way


@by_reference
class Predictor(NamedTuple):
    """All that the kernels need to know of one role."""

    to: LayerOffsets
    scale: LinearForm
    centre: LinearForm
    fading: Fading  # in single precision
    regressions: tuple[Regression, ...]  # two
    searches: Searches
    networks: Networks


_NO_TAPS, _NO_WEIGHTS = np.zeros(0, np.int64), np.zeros((0, 0), np.float32)
_NO_TEMPLATE, _NO_VALUES = (_NO_TAPS, _NO_TAPS, _NO_WEIGHTS), np.zeros((0, 0), np.int64)
_NO_MATCHING = Matching(0, 0, 0, 0, 0, 0).in_single_precision()
_IDLE_POOL = ParentPool(*_NO_TEMPLATE, _NO_TAPS, _NO_VALUES, _NO_TAPS, 0, _NO_MATCHING)
_IDLE_REGRESSION = Regression(*_NO_TEMPLATE, _NO_VALUES, np.float32(0))
_IDLE_COLLAGE = CollageOffsets(_NO_TAPS, 0, _NO_TAPS, 0, np.float32(0), _NO_TAPS)
_IDLE_FORM = LinearForm(_NO_TAPS, _NO_WEIGHTS, np.zeros((1, 2), np.int64))
_IDLE_SEARCHES = Searches((_IDLE_POOL,) * 2, (_IDLE_COLLAGE,) * 2, _IDLE_FORM)


@lru_cache(maxsize=1024)
def predictor_for(model: Model, role: Role, grid: WorkspaceGrid, searching: bool) -> Predictor:
    """The role of a model, for workspaces of this shape. Only one for `searching` has searches."""
    described = model.description.roles[role]
    regressions = [_regression(regression, grid) for regression in described.regressions]
    return Predictor(
        _layer_offsets(role.slot, grid),
        _form(model, role, "scale", described.scale, described.search_scale, grid),
        _form(model, role, "centre", described.centre, described.search_centre, grid),
        Fading(*np.array(model.description.fading, np.float32)),
        _two(regressions, _IDLE_REGRESSION),
        _searches(model, role, grid) if searching else _IDLE_SEARCHES,
        Networks(_inputs(model, role, grid), _networks(model, role), model.description.ranked),
    )


def _layer_offsets(slot: int, grid: WorkspaceGrid) -> LayerOffsets:
    own = (layers.BAND, layers.RESIDUAL, layers.ACTIVITY, layers.TREND, layers.STATUS)
    given = (layers.TARGET, layers.SENT)
    shared = (layers.SCALE, layers.CENTRE, layers.LOW_GAIN, layers.WEIGHT)
    numbers = [first + slot for first in own + given] + list(shared)
    return LayerOffsets(slot, *(number * grid.layer for number in numbers))


def _form(
    model: Model,
    role: Role,
    name: str,
    plain: Sequence[Tap],
    extra: Sequence[Tap],
    grid: WorkspaceGrid,
) -> LinearForm:
    weights, (kinds, phases) = model.arrays[f"{role}.{name}"], model.description.form_shape(role)
    variants = [
        (min(kind, kinds - 1) * phases, len(plain) + (0 if kind == PLAIN else len(extra)))
        for kind in REGION_KINDS
    ]
    skipping = len(weights) - 1, len(plain)
    return LinearForm(
        grid.offsets([*plain, *extra]), weights, np.array([*variants, skipping], np.int64)
    )


def _searches(model: Model, role: Role, grid: WorkspaceGrid) -> Searches:
    described = model.description.roles[role]
    pools = [_pool(search, role, grid) for search in described.searches]
    collages = [_collage(collage, role, grid) for collage in described.collages]
    shifted = _IDLE_FORM
    if Tap(layers.SENT + role.slot) in described.search_centre:
        taps, weights = shift_filters(role.slot)
        shifted = LinearForm(grid.offsets(taps), weights, np.array([(0, len(taps))], np.int64))
    return Searches(_two(pools, _IDLE_POOL), _two(collages, _IDLE_COLLAGE), shifted)


def _two(parts: list[Part], idle: Part) -> tuple[Part, ...]:
    """Kernels want tuples of one type and length, so a role that has fewer is given idle ones."""
    return (*parts, idle, idle)[:2]


def _template_arrays(template: Template, grid: WorkspaceGrid) -> tuple[Offsets, Offsets, Floats]:
    weights = np.array(template.weights, np.int64)
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    return grid.offsets(template.child), grid.offsets(template.parent), shares.astype(np.float32)


def _values(
    template: Template, scale: int, estimates: Sequence[int], grid: WorkspaceGrid
) -> Offsets:
    """A row for each predicted subband: its source, and where its `estimates` go."""
    taps = [
        tap
        for subband, source in template.sources.items()
        for tap in (source, *here(*(layer_of(first, scale, subband) for first in estimates)))
    ]
    return grid.offsets(taps).reshape(-1, 1 + len(estimates))


def _pool(search: ParentSearch, role: Role, grid: WorkspaceGrid) -> ParentPool:
    estimates = layers.MEAN, layers.SHRUNK_MEAN, layers.SPREAD
    energies = layers.ENERGY + 2 * layer_of(0, search.scale, role.slot)
    return ParentPool(
        *_template_arrays(search.template, grid),
        window=grid.offsets(Tap(0, y, x) for y in search.rows for x in search.columns[::LANES]),
        values=_values(search.template, search.scale, estimates, grid),
        energies=grid.offsets(here(energies, energies + 1)),
        misfit=layer_of(layers.MISFIT, search.scale, role.slot) * grid.layer,
        matching=search.matching.in_single_precision(),
    )


def _regression(regression: GuideRegression, grid: WorkspaceGrid) -> Regression:
    return Regression(
        *_template_arrays(regression.template, grid),
        values=_values(regression.template, regression.guide, [layers.MEAN], grid),
        ridge=np.float32(regression.ridge),
    )


def _collage(collage: JointCollage, role: Role, grid: WorkspaceGrid) -> CollageOffsets:
    outputs = layers.JOINT_MEAN, layers.JOINT_MISFIT, layers.JOINT_LEVERAGE
    return CollageOffsets(
        child=grid.offsets(collage.child),
        known=sum(not in_own_row(tap, role.subband) for tap in collage.child),
        parent=grid.offsets(collage.parent) + collage.newest_row * grid.stride,
        lead=max(collage.newest_row, 0),
        fade=np.float32(collage.fade),
        outputs=grid.offsets(Tap(layer_of(first, collage.scale, role.slot)) for first in outputs),
    )


def _inputs(model: Model, role: Role, grid: WorkspaceGrid) -> Inputs:
    inputs = model.description.roles[role].all_inputs
    gains = [
        [entry.tap.layer == layers.LOW and entry.signed_gain != 0 for entry in inputs],
        [entry.signed_gain for entry in inputs],
        [entry.magnitude_gain for entry in inputs],
    ]
    return Inputs(
        grid.offsets(entry.tap for entry in inputs),
        np.array(gains, np.float32).ravel(),
        np.array(model.description.column_codes, np.int64),
        Squeezing(*np.array(model.description.squeezing, np.float32)),
    )


@lru_cache(maxsize=256)
def _networks(model: Model, role: Role) -> tuple[Network, ...]:
    """In PLAIN regions the inputs of searches would be zero, so the network does without them."""
    whole, faint = (model.layers(network_name(role, faint)) for faint in (False, True))
    plain_inputs = CONDITIONS + len(model.description.roles[role].plain_inputs)
    return _packed(whole), _packed(whole, plain_inputs), _packed(faint)


def _packed(stored: list[Layer], inputs: int | None = None) -> Network:
    """With the conditions first, and at most so many `inputs`."""
    first = [
        (np.roll(weights, CONDITIONS, axis=1)[:, :inputs], biases, shift)
        for weights, biases, shift in stored[:1]
    ]
    return pack_network(first + stored[1:])
