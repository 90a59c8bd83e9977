"""Carries the weights of one model over to another description, as the start of its fit."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fitting.linear import Weights, even_weights
from fwcode.codecs.fw.models.description import CONDITIONS, IDLE_INPUT, Description, Role
from fwcode.codecs.fw.models.model import Model


def warm_start(description: Description, donor: Model) -> Model:
    """Every tap and input that the two share keeps its weights, and new ones start at zero."""
    if description.roles == donor.description.roles:
        return Model(description, donor.arrays)
    weights = even_weights(description) | {"priors": donor.arrays["priors"]}
    for role in description.roles.keys() & donor.description.roles.keys():
        if not role.refining:
            weights |= _sums(description, donor, role)
        if description.learned:
            weights |= _network(description, donor, role)
    return Model(description, weights)


def _columns(
    matrix: NDArray[Any], old: Sequence[Hashable], new: Sequence[Hashable]
) -> NDArray[Any]:
    """Of a matrix whose columns are named by `old`: those named by `new`, or zeros."""
    padded = np.pad(matrix, ((0, 0), (0, 1)))
    chosen = [old.index(name) if name in old and name != IDLE_INPUT else -1 for name in new]
    return np.ascontiguousarray(padded[:, chosen])


def _sums(description: Description, donor: Model, role: Role) -> Weights:
    """Each phase starts from the donor's first if its columns are even, and else from its last."""
    own, theirs = description.roles[role], donor.description.roles[role]
    last_phase = donor.description.form_shape(role)[1] - 1
    parities = [p.first_column % 2 for p in description.schedule if p.subband == role.subband]
    rows = [parity * last_phase for parity in parities] * description.form_shape(role)[0]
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


def _network(description: Description, donor: Model, role: Role) -> Weights:
    own, theirs = description.roles[role], donor.description.roles[role]
    layers, conditions = donor.layers(str(role)), range(CONDITIONS)
    arrays: Weights = {}
    for index, (weights, biases, _) in enumerate(layers):
        if index == 0:
            weights = _columns(
                weights, [*theirs.all_inputs, *conditions], [*own.all_inputs, *conditions]
            )
        if index == len(layers) - 1:
            added = own.outputs - len(biases)
            weights, biases = np.pad(weights, ((0, added), (0, 0))), np.pad(biases, (0, added))
        arrays |= {f"{role}.weights{index}": weights, f"{role}.biases{index}": biases}
    return arrays | ({f"{role}.shifts": donor.arrays[f"{role}.shifts"]} if layers else {})
