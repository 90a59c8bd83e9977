"""Passes a named tuple to kernels as one address, through Numba's API for new types.

Its fields are written once to a table of 64-bit words, which kernels read where they need them.
A number takes one word, and so does the address of another such tuple. An array takes its
address, its shape and its strides. A plain tuple takes the words of its items in turn.
"""

import hashlib
from array import array
from functools import cached_property
from struct import Struct
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)
from numba.np.numpy_support import as_dtype

_WORD = ir.IntType(64)
_CODES = "?bBhHiIlLqQfd"  # of the types of number, in NumPy and in `struct` alike
# How each type fills a word, to which "0q" pads it.
_NUMBERS: dict[type, Struct] = {np.dtype(code).type: Struct(f"{code}0q") for code in _CODES}
_NUMBERS |= {bool: _NUMBERS[np.bool_], int: _NUMBERS[np.int64], float: _NUMBERS[np.float64]}
_known_types: dict[tuple[Any, ...], "Reference"] = {}


class Referenced:
    """Mixed into a named tuple, which keeps alive all that its table points to."""

    @cached_property
    def _table(self) -> "_Table":
        return _Table(self)

    @property
    def _asdict(self) -> None:
        """Without this mark of a named tuple, Numba does not go through the fields at each call."""
        raise AttributeError("_asdict")

    @property
    def _address(self) -> int:
        return self._table.address

    def __getstate__(self) -> None:
        """A copy has other addresses, so it must make a table of its own."""


def referenced(fields: Any) -> Any:
    """The same named tuple, as a `Referenced` one."""
    names = {name: getattr(fields, name) for name in ("__module__", "__qualname__", "__doc__")}
    return type(fields.__name__, (Referenced, fields), names)


class _Table:
    """The words of one tuple, their `address`, and its type as a `kind` of `Reference`."""

    def __init__(self, fields: Any) -> None:
        self._words = array("q")
        self._traits: list[Any] = [type(fields)]  # all that its type depends on
        self._add(fields)
        self.address = self._words.buffer_info()[0]
        traits = tuple(self._traits)
        if traits not in _known_types:  # finding a type takes far longer than making the table
            _known_types[traits] = Reference(type(fields), tuple(map(typeof, fields)))
        self.kind = _known_types[traits]

    def _add(self, values: Any) -> None:
        words, traits = self._words, self._traits
        for value in values:
            if isinstance(value, np.ndarray):
                words.extend((value.ctypes.data, *value.shape, *value.strides))
                traits.append((value.dtype, value.ndim, value.flags.num))
            elif isinstance(value, Referenced):
                words.append(value._table.address)
                traits.append(id(value._table.kind))
            elif isinstance(value, tuple):
                traits.append((type(value), len(value)))
                self._add(value)
            elif type(value) in _NUMBERS:
                words.frombytes(_NUMBERS[type(value)].pack(value))
                traits.append(type(value))
            else:
                raise TypeError(f"a tuple passed by reference cannot hold a {type(value).__name__}")


class Reference(types.Type):
    """Numba's type for a `Referenced` tuple."""

    def __init__(self, instance_class: Any, fields: tuple[Any, ...]) -> None:
        self.instance_class, self.types = instance_class, fields
        layout = repr((instance_class.__module__, instance_class._fields, fields))
        digest = hashlib.sha256(layout.encode()).hexdigest()[:16]
        super().__init__(f"{instance_class.__name__}_{digest}")

    @property
    def key(self) -> Any:
        return self.instance_class, self.name  # far quicker to compare than all of its fields


@typeof_impl.register(Referenced)
def _type_of(value: Any, context: Any) -> Any:
    return value._table.kind


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(Reference)
def _unbox(kind: Any, value: Any, python: Any) -> Any:
    api, builder = python.pyapi, python.builder
    address = api.object_getattr_string(value, "_address")
    table = builder.bitcast(api.long_as_voidptr(address), _WORD.as_pointer())
    api.decref(address)
    return NativeValue(table, is_error=api.c_api_error())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return dict(zip(kind.instance_class._fields, kind.types, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Any, table: Any, name: str) -> Any:
    index = kind.instance_class._fields.index(name)
    position = sum(map(_word_count, kind.types[:index]))
    return _Reader(context, builder, table, position).read(kind.types[index])


def _word_count(kind: Any) -> int:
    if isinstance(kind, types.Array):
        return 1 + 2 * kind.ndim
    return sum(map(_word_count, kind)) if isinstance(kind, types.BaseTuple) else 1


class _Reader:
    """Makes the instructions that read a table, from a position on."""

    def __init__(self, context: Any, builder: Any, table: Any, position: int) -> None:
        self.context, self.builder, self.table, self.position = context, builder, table, position

    def read(self, kind: Any) -> Any:
        if isinstance(kind, types.Array):
            return self._array(kind)
        if isinstance(kind, types.BaseTuple):
            return self.context.make_tuple(self.builder, kind, [self.read(item) for item in kind])
        model = self.context.data_model_manager[kind]
        return model.from_data(self.builder, self._word(model.get_data_type()))

    def _word(self, target: Any) -> Any:
        builder = self.builder
        place = builder.gep(self.table, [_WORD(self.position)], inbounds=True)
        self.position += 1
        word = builder.load(builder.bitcast(place, target.as_pointer()))
        # No store can change it, so LLVM may keep it in a register.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    def _array(self, kind: Any) -> Any:
        builder, model = self.builder, self.context.data_model_manager[kind]
        item = self.context.get_data_type(kind.dtype)
        data = self._word(item.as_pointer())
        shape, strides = ([self._word(_WORD) for _ in range(kind.ndim)] for _ in range(2))
        size = _WORD(1)
        for length in shape:
            size = builder.mul(size, length)
        axes = types.UniTuple(types.intp, kind.ndim)
        members = {
            "nitems": size,
            "itemsize": _WORD(as_dtype(kind.dtype).itemsize),
            "data": data,
            "shape": self.context.make_tuple(builder, axes, shape),
            "strides": self.context.make_tuple(builder, axes, strides),
        }
        whole = ir.Constant(model.get_value_type(), None)  # with no owner to count references to
        for name, member in members.items():
            whole = model.set(builder, whole, member, name)
        return whole
