"""A named tuple that is passed by reference reads in a kernel as it does in Python."""

import copy
import gc
import pickle
from typing import NamedTuple

import numpy as np
import pytest

from fwcode.core.jit import INTERPRETED, by_reference, inline, lean_kernel


class Plain(NamedTuple):
    flag: bool
    row: np.ndarray


@by_reference
class Inner(NamedTuple):
    table: np.ndarray
    scale: np.float32


@by_reference
class Outer(NamedTuple):
    small: np.int16
    plain: Plain
    inners: tuple[Inner, ...]
    large: int
    precise: float
    out: np.ndarray


@inline
def weighted(inner):
    total = 0.0
    for index, row in enumerate(inner.table):
        total += index * row[-1] * inner.scale + inner.table.size
    return total


@lean_kernel
def read(outer, which):
    outer.out[0] += outer.plain.row[1] if outer.plain.flag else -1
    return outer.small, outer.large, outer.precise, weighted(outer.inners[which]), outer.out[0]


def new_outer(dtype=np.int32, step=1):
    tables = (np.arange(rows * 4, dtype=dtype).reshape(rows, 4)[:, ::step] for rows in (2, 3))
    inners = tuple(Inner(table, np.float32(0.5)) for table in tables)
    return Outer(np.int16(-3), Plain(True, np.uint8([1, 7])), inners, -1 << 40, 0.1, np.zeros(1))


@pytest.mark.parametrize(("dtype", "step"), [(np.int32, 1), (np.float32, 1), (np.int32, 2)])
def test_every_kind_of_field(dtype, step):
    outer = new_outer(dtype, step)
    for which, inner in enumerate(outer.inners):
        expected = np.arange(len(inner.table)) @ inner.table[:, -1] / 2
        expected += len(inner.table) * inner.table.size
        assert read(outer, which) == (-3, -1 << 40, 0.1, expected, 7 + 7 * which)
    assert outer.out[0] == 14


@pytest.mark.parametrize(
    "copied",
    [
        copy.deepcopy,
        lambda outer: outer._replace(out=outer.out.copy()),
    ],
)
def test_a_copy_points_to_its_own_arrays(copied):
    outer = new_outer()
    read(outer, 0)
    other, out = copied(outer), outer.out
    del outer
    gc.collect()
    assert (read(other, 0)[-1], out[0]) == (14, 7)


def test_no_address_is_pickled():
    from fwcode.entropy.network import evaluate, new_work, pack_network

    network = pack_network([])
    evaluate(network, new_work(), 0)
    assert pickle.dumps(network) == pickle.dumps(pack_network([]))


@pytest.mark.skipif(INTERPRETED, reason="Python takes anything")
def test_a_field_that_has_no_address_is_refused():
    with pytest.raises(TypeError, match="cannot hold a list"):
        read(new_outer()._replace(large=[1]), 0)
