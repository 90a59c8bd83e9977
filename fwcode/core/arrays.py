"""Names for the array types that kernels pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Integers = NDArray[np.int64]
Offsets = NDArray[np.int64]
"""Indices into a flat array, or distances between such indices."""
