"""The rules by which Python runs a kernel, against Numba itself."""

import itertools
import math

import numba
import numpy as np
import pytest
from numba.core.registry import cpu_target

from fwcode.core.jit import INTERPRETED, arithmetic
from fwcode.core.jit.interpreted import interpret

pytestmark = pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")
INTEGERS = [np.dtype(f"{sign}{size}").type for sign in "iu" for size in (1, 2, 4, 8)]
FLOATS = [np.float32, np.float64]
GOLDEN_RATIO = 0x9E3779B97F4A7C15


@pytest.mark.parametrize("operation", sorted(set(arithmetic._OPERATORS) - {"MatMult"}))
def test_a_result_has_the_type_that_numba_gives_it(operation):
    cpu_target.target_context.refresh()
    context = cpu_target.typing_context
    function = context.resolve_value_type(arithmetic._OPERATORS[operation])
    types = INTEGERS if "Bit" in operation or "Shift" in operation else INTEGERS + FLOATS
    for left, right in itertools.product(types + [np.bool_] * (operation != "Pow"), repeat=2):
        kinds = numba.typeof(left(1)), numba.typeof(right(1))
        expected = context.resolve_function_type(function, kinds, {}).return_type
        assert numba.typeof(arithmetic.binary(left(1), operation, right(1))) == expected, kinds


def pitfalls(small, singles, hashes):
    """Each of these would come out otherwise in plain NumPy."""
    byte, single, zero = small[0], singles[0], small[1] * 0
    cursor = np.zeros(1, np.int64)
    small[1] = byte * 7 - 2000
    small[2] += 250
    hashes[0] = (hashes[0] ^ np.uint64(-1 - byte)) * GOLDEN_RATIO >> 3
    singles[1] *= 0.1
    view = singles[2:]
    view += single
    cursor[0] += (1 << 62) * len(small)
    return (
        byte + 100,
        byte << 20,
        -byte * 1.0,
        ~byte & 0xFFF,
        single * 0.1,
        single * byte,
        single * 3,
        single > 0.27,
        max(single, 0) * single,
        float(single) * single,
        math.sqrt(single) * single,
        divmod(byte, zero),
        1 / zero,
        cursor[0],
        (byte > 0) + (single > 0),
    )


def test_a_kernel_full_of_pitfalls_gives_the_same_numbers():
    outcomes = []
    for kernel in (interpret(pitfalls), numba.njit(error_model="numpy")(pitfalls)):
        arrays = np.uint8([200, 1, 9]), np.float32([0.27, 0.7, 5]), np.uint64([12345])
        outcomes.append(repr((kernel(*arrays), [array.tolist() for array in arrays])))
    assert outcomes[0] == outcomes[1]


def test_the_index_of_an_update_is_worked_out_once():
    places = iter([1, 2])

    @interpret
    def count(counts):
        counts[next(places)] += 1

    count(counts := np.zeros(3, np.uint8))
    assert counts.tolist() == [0, 1, 0]
