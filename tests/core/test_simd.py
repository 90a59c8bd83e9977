"""Each intrinsic gives the bits of its definition in NumPy."""

import importlib.util
import inspect
from unittest import mock

import numba
import numpy as np
import pytest

from fwcode.core import jit, simd
from fwcode.core.jit.interpreted import interpret

pytestmark = pytest.mark.skipif(jit.INTERPRETED, reason="nothing is compiled")
WAYS = np.random.default_rng(0).integers(0, [[[64]], [[4]]], (2, 2, 64)).tolist()


@pytest.fixture(scope="module")
def definitions():
    module = importlib.util.module_from_spec(simd.__spec__)
    with mock.patch.object(jit, "INTERPRETED", True):
        simd.__spec__.loader.exec_module(module)
    return module


def kernel_over(ops):
    extend_paths = ops.add_compare_select(*WAYS)

    def kernel(floats, shorts, sums, offsets, costs, labels, paths):
        ops.prefetch(floats, 0)
        first = kept = ops.load(floats, 1)
        second = ops.gather(floats, 2, offsets, 1)
        first += second * ops.splat(0.1) - kept / ops.square_root(ops.absolute(second))
        ops.store(floats, 16, ops.blend(1, first, kept))
        ops.store(floats, 24, ops.clamp(ops.square_root(second), -1, 2.5))
        ops.store_truncated(shorts, 64, ops.clamp(first, -999, 999))
        products = ops.add_pair_products(ops.load(sums, 0), shorts, 3, shorts, 8)
        ops.store_shifted(shorts, 72, products, 13, -20_000)
        ops.store_by_labels(paths, 32, labels, (shorts[0], shorts[1], shorts[2], shorts[3]))
        masks = extend_paths(costs), ops.butterflies(paths, 0, 16, 32, 48, 64)
        return ops.total(first), ops.largest(kept), ops.float_bits(floats[0]), masks

    return kernel


def test_they_agree_on_random_numbers(definitions):
    kernels = interpret(kernel_over(definitions)), numba.njit(kernel_over(simd))
    for seed in range(50):
        outcomes = []
        for kernel in kernels:
            random = np.random.default_rng(seed)
            arrays = (
                random.normal(0, 10, 32).astype(np.float32),
                random.integers(-(1 << 15), 1 << 15, 88, np.int16),
                random.integers(-(1 << 31), 1 << 31, 16, np.int32),
                random.integers(0, 12, 9),
                random.integers(0, 9, 68).astype(np.float32),  # with ties
                random.integers(0, 4, 16, np.uint8),
                random.integers(-4, 4, 96, np.int16) << seed % 14,  # the same, and wrapping
            )
            outcomes.append((kernel(*arrays), [array.tobytes() for array in arrays]))
        assert outcomes[0] == outcomes[1]


def test_every_intrinsic_has_a_definition_and_the_reverse(definitions):
    functions = dict(inspect.getmembers(definitions, inspect.isfunction))
    assert {name for name in functions if name[0] != "_"} == set(simd.intrinsics.__all__)
