"""The modes that no encoder writes any more. They stay so that released files open."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.modes.lossless import Packed


class PackedDifferences(Packed):
    """As `Packed`, of the differences along each row."""

    def keys(self) -> NDArray[Any]:
        differences = super().keys()
        return np.cumsum(differences, axis=1, dtype=differences.dtype)
