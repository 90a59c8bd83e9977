"""Second moments for the encoders' fits."""

import numpy as np
from numpy.typing import NDArray

_LARGEST_PRODUCT = 1 << 18  # multiplications; for more, BLAS starts threads, which then spin


def moments_of(examples: NDArray[np.float64]) -> NDArray[np.float64]:
    """`examples @ examples.T`, on the calling thread alone."""
    count, length = examples.shape
    chunk = max(_LARGEST_PRODUCT // count**2, 1)
    whole = length // chunk * chunk
    chunks = examples[:, :whole].reshape(count, -1, chunk).swapaxes(0, 1)
    rest = examples[:, whole:]
    return (chunks @ chunks.swapaxes(1, 2)).sum(axis=0) + rest @ rest.T
