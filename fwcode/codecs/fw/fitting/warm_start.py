"""Carries the weights of one model over to another description, as the start of its fit."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fitting.linear import Weights, even_weights
from fwcode.codecs.fw.models.description import (
    CONDITIONS,
    EVEN_ODDS,
    IDLE_INPUT,
    LOG_SIZE,
    ODD_ODDS,
    SHIFT,
    Description,
    Role,
)
from fwcode.codecs.fw.models.model import Model, network_name, stored_network
from fwcode.entropy.network import ONE, quantise_layer

FloatLayer = tuple[NDArray[Any], NDArray[Any]]
_RANKED_FROM_LEVELS = [LOG_SIZE, SHIFT, *(ODD_ODDS, EVEN_ODDS, EVEN_ODDS) * 2]


def warm_start(description: Description, donor: Model) -> Model:
    """Every tap and input that the two share keeps its weights, and new ones start at zero."""
    if description.roles == donor.description.roles:
        return Model(description, donor.arrays)
    weights = even_weights(description)
    if description.ranked == donor.description.ranked:
        weights["priors"] = donor.arrays["priors"]
    for role in description.roles.keys() & donor.description.roles.keys():
        if not role.refining:
            weights |= _sums(description, donor, role)
        if description.learned:
            for faint in (False, True) if description.roles[role].faint_hidden else (False,):
                weights |= _network(description, donor, role, faint)
    return Model(description, weights)


def _columns(
    matrix: NDArray[Any], old: Sequence[Hashable], new: Sequence[Hashable]
) -> NDArray[Any]:
    """Of a matrix whose columns are named by `old`: those named by `new`, or zeros."""
    padded = np.pad(matrix, ((0, 0), (0, 1)))
    chosen = [old.index(name) if name in old and name != IDLE_INPUT else -1 for name in new]
    return np.ascontiguousarray(padded[:, chosen])


def _sums(description: Description, donor: Model, role: Role) -> Weights:
    """With another schedule, even columns start from the donor's first phase, odd its last."""
    own, theirs = description.roles[role], donor.description.roles[role]
    last_phase = donor.description.form_shape(role)[1] - 1
    parities = [p.first_column % 2 for p in description.schedule if p.subband == role.subband]
    rows = [parity * last_phase for parity in parities] * description.form_shape(role)[0]
    if description.schedule == donor.description.schedule:
        rows = list(np.arange(len(rows)) % len(donor.arrays[f"{role}.centre"]))
    scale = _columns(
        donor.arrays[f"{role}.scale"][[*rows, -1]],
        [*theirs.scale, *theirs.search_scale, "constant"],
        [*own.scale, *own.search_scale, "constant"],
    )
    centre = _columns(
        donor.arrays[f"{role}.centre"][rows],
        [*theirs.centre, *theirs.search_centre, "constant"],
        [*own.centre, *own.search_centre, "constant"],
    )
    return {f"{role}.scale": scale, f"{role}.centre": centre}


def _network(description: Description, donor: Model, role: Role, faint: bool) -> Weights:
    own, theirs = description.roles[role], donor.description.roles[role]
    name = network_name(role, faint)
    stored, conditions = donor.layers(name), range(CONDITIONS)
    hidden = own.faint_hidden if faint else own.hidden
    if len(stored) != len(hidden) + 1:  # the trainer starts it at random
        return {}
    layers = [(weights / 2**shift, biases / 2**shift / ONE) for weights, biases, shift in stored]
    old, new = ([*described.inputs_of(faint), *conditions] for described in (theirs, own))
    layers[0] = _columns(layers[0][0], old, new), layers[0][1]
    outputs = list(range(own.outputs))
    if description.ranked and not (donor.description.ranked or role.refining):
        outputs = _RANKED_FROM_LEVELS
    weights, biases = layers[-1]
    layers[-1] = (
        _columns(weights.T, range(len(biases)), outputs).T,
        _columns(biases[None], range(len(biases)), outputs)[0],
    )
    layers = _resized(layers, hidden)
    return stored_network(name, [quantise_layer(*layer) for layer in layers])


def _resized(layers: list[FloatLayer], hidden: Sequence[int]) -> list[FloatLayer]:
    """Without their weakest units, or with new ones that nothing reads yet."""
    random = np.random.default_rng(0)
    for index, width in enumerate(hidden):
        (weights, biases), (following, their_biases) = layers[index : index + 2]
        strengths = np.linalg.norm(weights, axis=1) * np.linalg.norm(following, axis=0)
        kept, added = np.sort(np.argsort(-strengths)[:width]), max(width - len(biases), 0)
        fresh = random.normal(0, weights.std(), (added, weights.shape[1]))
        layers[index] = np.vstack([weights[kept], fresh]), np.pad(biases[kept], (0, added))
        layers[index + 1] = np.pad(following[:, kept], ((0, 0), (0, added))), their_biases
    return layers
