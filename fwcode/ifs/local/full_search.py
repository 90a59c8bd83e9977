"""Every child against every parent under every isometry, as matrix products."""

import numpy as np
from numpy.typing import NDArray

from fwcode.core import progress
from fwcode.core.jit import lean_kernel
from fwcode.ifs.local.blocks import Form, permutations
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.maps import Floats

_CACHED_PRODUCTS = 1 << 17
_FEWEST_ROWS = 128


def full_search(
    children: Floats,
    boxed: Floats,
    width: int,
    size: int,
    pool: Integers,
    form: Form,
    *,
    turns: int,
    limits: tuple[float, float],
    count: int,
) -> Integers:
    """For each child (K, B, samples), the `count` best parents as rows (y, x, isometry).

    A single scaling is kept within `limits`. Several are left free, which ranks parents by the
    energy of the child's projection on their terms.
    """
    terms, _ = form.terms_of(boxed, width, size, np.pad(pool, ((0, 0), (0, 1))))
    unit = np.abs(terms[:, 0]).max() or 1.0  # keeps squares within the range of float32
    basis, norms = _orthonormal(terms)
    columns = np.ascontiguousarray(basis.transpose(2, 1, 0), np.float32).reshape(basis.shape[2], -1)
    lengths = np.outer(np.clip(limits, -1e9, 1e9), norms / unit)
    if form.terms > 1:
        lengths[:] = [[0.0], [np.inf]]
    lows, highs = lengths.astype(np.float32)
    undo = np.argsort(permutations(form.rows(size), size, form.turns)[:turns], axis=1)
    samples = (children / unit).astype(np.float32)
    best = np.zeros((len(children), count), np.int64)
    batch = max(_CACHED_PRODUCTS // columns.shape[1], _FEWEST_ROWS) // turns
    for start in range(0, len(children), batch):
        progress.report("searching", start / len(children))
        turned = samples[start : start + batch, :, undo].transpose(0, 2, 1, 3)
        products = turned.reshape(-1, len(columns)) @ columns
        if form.terms > 1:
            products = products.reshape(-1, form.terms, len(pool))
            products = np.sqrt(np.einsum("ktp,ktp->kp", products, products))
        products = products.reshape(-1, turns, len(pool))
        _keep_best(products, lows, highs, np.empty(count), best[start : start + batch])
    return np.dstack([pool[best % len(pool)], best // len(pool)])


def _orthonormal(terms: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of each parent's terms, padded with zeros; and the first term's norm."""
    norms = np.linalg.norm(terms, axis=2, keepdims=True)
    basis = terms / np.where(norms > 0, norms, 1.0)
    if terms.shape[1] > 1:
        values, vectors = np.linalg.eigh(basis @ basis.mT)
        basis = (vectors / np.sqrt(np.where(values > 1e-8, values, np.inf))[:, None]).mT @ basis
    return basis, norms[:, 0, 0]


@lean_kernel
def _keep_best(
    products: NDArray[np.float32],
    lows: NDArray[np.float32],
    highs: NDArray[np.float32],
    gains: Floats,
    best: Integers,
) -> None:
    """Rank by the fall in squared error, with the copy's length kept within its limits."""
    children, turns, parents = products.shape
    last = len(gains) - 1
    for child in range(children):
        for rank in range(len(gains)):
            gains[rank] = -1.0
        needed = np.float32(-1)
        for turn in range(turns):
            row = products[child, turn]
            for parent in range(parents):
                product = row[parent]
                if product * product <= needed:
                    continue
                length = min(max(product, lows[parent]), highs[parent])
                gain, rank = length * (2 * product - length), last
                if gain > gains[last]:
                    while rank and gain > gains[rank - 1]:
                        gains[rank], best[child, rank] = gains[rank - 1], best[child, rank - 1]
                        rank -= 1
                    gains[rank], best[child, rank] = gain, turn * parents + parent
                    needed = np.float32(gains[last])
