"""A model: a description, and the weights that were fitted to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.models.description import CONDITIONS, Description, Role
from fwcode.entropy.levels import LEVEL_CELLS
from fwcode.entropy.network import TILE, WIDEST, Layer

Arrays = Mapping[str, NDArray[Any]]
SKIP_CLASSES = 24
PLANE_CELLS = LEVEL_CELLS + 2 * SKIP_CLASSES
"""The cells of luma, or of chroma: those of the levels, and then those of the segments' flags."""
_LARGEST_SHIFT = 30


@dataclass(frozen=True, eq=False)
class Model:
    """A description with its weights.

    `arrays` holds "priors", the cells' first probabilities, and these for each role:

    - "scale" and "centre": a row for each kind of region and phase, with a weight for each tap and
      then a constant. A coding role's scale has one more row, which decides what is skipped.
    - "weights0", "biases0" and so on, and "shifts": its network, whose inputs are the taps and
      then the conditions. The same after "faint." are its smaller network.
    """

    description: Description
    arrays: Arrays
    name: bytes = b""  # what a stream calls it

    def layers(self, network: str) -> list[Layer]:
        """The layers of a network named by `network_name`; none if the model lacks it."""
        shifts = self.arrays.get(f"{network}.shifts", ())
        return [
            (self.arrays[f"{network}.weights{i}"], self.arrays[f"{network}.biases{i}"], int(shift))
            for i, shift in enumerate(shifts)
        ]

    def is_well_formed(self) -> bool:
        """Kernels check no bounds, so every array must have just the shape that they expect."""
        return _is(self.arrays["priors"], np.uint16, 2, PLANE_CELLS) and all(
            self._has_forms(role)
            and self._has_network(role, False)
            and self._has_network(role, True)
            for role in self.description.roles
        )

    def _has_forms(self, role: Role) -> bool:
        shapes = form_shapes(self.description, role)
        return all(_is(self.arrays[name], np.float32, *shape) for name, shape in shapes.items())

    def _has_network(self, role: Role, faint: bool) -> bool:
        described, layers = self.description.roles[role], self.layers(network_name(role, faint))
        if not (described.faint_hidden if faint else described.hidden):
            return not layers
        inputs = len(described.inputs_of(faint)) + CONDITIONS
        widths = [inputs, *(len(biases) for _, biases, _ in layers)]
        return (
            widths[1:][-1:] == [described.outputs]
            and all(width % TILE == 0 and 0 < width <= WIDEST for width in widths[1:-1])
            and all(
                _is(weights, np.int16, outputs, inputs)
                and _is(biases, np.int32, outputs)
                and 0 <= shift <= _LARGEST_SHIFT
                for (weights, biases, shift), inputs, outputs in zip(
                    layers, widths[:-1], widths[1:], strict=True
                )
            )
        )


def network_name(role: Role, faint: bool = False) -> str:
    """What the names of a network's arrays start with."""
    return f"{role}.faint" if faint else str(role)


def stored_network(name: str, layers: Sequence[Layer]) -> dict[str, NDArray[Any]]:
    """The arrays from which `Model.layers` gives these back."""
    arrays: dict[str, NDArray[Any]] = {}
    for index, (weights, biases, _) in enumerate(layers):
        arrays[f"{name}.weights{index}"] = np.ascontiguousarray(weights)
        arrays[f"{name}.biases{index}"] = biases
    return arrays | {f"{name}.shifts": np.array([shift for *_, shift in layers], np.uint8)}


def form_shapes(description: Description, role: Role) -> dict[str, tuple[int, int]]:
    """The names and shapes of the weights of a role's scale and centre."""
    described, (kinds, phases) = description.roles[role], description.form_shape(role)
    scale_taps = len(described.scale) + len(described.search_scale)
    centre_taps = len(described.centre) + len(described.search_centre)
    return {
        f"{role}.scale": (kinds * phases + (not role.refining), scale_taps + 1),
        f"{role}.centre": (kinds * phases, centre_taps + 1),
    }


def _is(array: NDArray[Any], dtype: type, *shape: int) -> bool:
    laid_out = array.dtype == dtype and array.shape == shape and array.flags.c_contiguous
    return bool(laid_out and np.isfinite(array).all())
