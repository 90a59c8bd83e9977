"""A model: the fitted weights of every role, and the first probabilities of the range coder."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.predictor import Form, Inputs
from fwcode.codecs.fw.coding.workspace import LOW, Grid, Own
from fwcode.codecs.fw.models.collages import collages_for
from fwcode.codecs.fw.models.searches import pools_for
from fwcode.codecs.fw.models.taps import ALL_BANDS, SUBBANDS, Role, Tap, table, taps_for
from fwcode.core.simd import LANES
from fwcode.entropy.network import Layer, Network, pack_network
from fwcode.fractal.joint_collage import Collage
from fwcode.fractal.self_prediction import Pool

Arrays = Mapping[str, NDArray[Any]]
_LOW_GAIN = 0.25  # the low band varies much more than the details do


class Kind(NamedTuple):
    learned: bool
    fractal: bool
    exact: bool  # for lossless coding

    def __str__(self) -> str:
        variant = "lossless" if self.exact else "fractal" if self.fractal else "plain"
        return f"{'learned' if self.learned else 'adaptive'}-{variant}"

    @property
    def joint(self) -> bool:
        """Whether it uses joint collages."""
        return self.learned and self.fractal

    def roles(self) -> list[Role]:
        refined = [] if self.exact else [ALL_BANDS] if self.learned else SUBBANDS
        stages = [(False, band) for band in SUBBANDS] + [(True, band) for band in refined]
        return [Role(stage, chroma, band) for chroma in (False, True) for stage, band in stages]


class Predictor(NamedTuple):
    own: Own
    scale: Form
    centre: Form
    pools: tuple[Pool, Pool]
    collages: tuple[Collage, ...]
    inputs: Inputs
    network: Network  # with no layers in an adaptive model


@dataclass(frozen=True, eq=False)
class Model:
    """`arrays` holds "priors", and for each role its "scale", "centre" and network layers."""

    kind: Kind
    arrays: Arrays
    name: bytes = b""  # what a stream calls it
    _networks: dict[Role, Network] = field(default_factory=dict)

    def layers(self, role: Role) -> list[Layer]:
        shifts = self.arrays.get(f"{role}.shifts", ())
        return [
            (self.arrays[f"{role}.weights{i}"], self.arrays[f"{role}.biases{i}"], int(shift))
            for i, shift in enumerate(shifts)
        ]

    def network(self, role: Role) -> Network:
        if role not in self._networks:
            self._networks[role] = pack_network(self.layers(role))
        return self._networks[role]


def input_taps(role: Role, fractal: bool) -> tuple[list[Tap], NDArray[np.float32]]:
    """A network's taps, padded with idle ones to whole vectors, and their three rows of gains."""
    taps = taps_for(role, fractal)
    gains = [(tap[0] == LOW, _LOW_GAIN if tap[0] == LOW else 1, 0) for tap in taps.signed]
    gains += [(False, 0, 1)] * len(taps.unsigned)
    idle = -len(gains) % LANES
    padded = np.array(gains + [(False, 0, 0)] * idle, np.float32).reshape(-1, 3).T
    return taps.signed + taps.unsigned + [(LOW, 0, 0)] * idle, padded


@lru_cache(maxsize=1024)
def predictor_for(model: Model, role: Role, grid: Grid) -> Predictor:
    fractal = model.kind.fractal
    taps, (inputs, gains) = taps_for(role, fractal), input_taps(role, fractal)
    return Predictor(
        Own.of(role.slot, grid),
        Form(grid.offsets(table(taps.scale)), model.arrays[f"{role}.scale"]),
        Form(grid.offsets(table(taps.centre)), model.arrays[f"{role}.centre"]),
        pools_for(role, fractal, model.kind.learned, grid),
        collages_for(role, model.kind.joint and not (role.chroma or role.refining), grid),
        Inputs(grid.offsets(table(inputs)), gains.ravel()),
        model.network(role),
    )
