"""Numba's rules for numbers, in Python, for kernels that are not compiled.

Integers widen to 64 bits and wrap around. A float32 stays one only beside another, or beside a
very small type of integer: a constant or an int64 makes it a float64. Division by zero does not
raise. Python's `int` stands for int64, and its `float` for float64.
"""

import math
import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

# By the names of their nodes in Python's syntax tree.
_OPERATORS = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
    "MatMult": operator.matmul,
}
_BITWISE = {"BitAnd", "BitOr", "BitXor"}
_EXACT_ON_INTS = {"Add", "Sub", "Mult", *_BITWISE}
_INTEGER_TYPES = [np.dtype(f"{sign}{size}").type for sign in "iu" for size in (1, 2, 4, 8)]
_REAL_TYPES: dict[type, Any] = {
    **{kind: kind for kind in (np.bool_, *_INTEGER_TYPES, np.float32, np.float64)},
    **{bool: np.bool_, int: np.int64, float: np.float64},
    **{np.longlong: np.int64, np.ulonglong: np.uint64},
}
_FITS_FLOAT32 = {np.bool_, np.int8, np.uint8, np.int16, np.float32}
_INT64_END = 1 << 63


def type_of(value: Any) -> Any:
    """The NumPy type that a real number has in a kernel; None for anything else."""
    kind = _REAL_TYPES.get(type(value))
    return np.uint64 if kind is np.int64 and value >= _INT64_END else kind


@cache
def _result_type(left: Any, operation: str, right: Any) -> Any:
    kinds = {left, right}
    if None in kinds:
        return None
    if operation == "Pow" and left is np.float32 and right is not np.float64:
        return np.float32
    if np.float32 in kinds and kinds <= _FITS_FLOAT32:
        return np.float32
    if operation == "Div" or kinds & {np.float32, np.float64}:
        return np.float64
    if operation in _BITWISE and kinds == {np.bool_}:
        return np.bool_
    deciding = {left} if operation in ("LShift", "RShift") else kinds
    unsigned = all(issubclass(kind, np.unsignedinteger) for kind in deciding)
    return np.uint64 if unsigned else np.int64


def cast(kind: Any, value: Any) -> Any:
    """`kind(value)`, wrapping around where NumPy would refuse an integer as too large."""
    try:
        return value if type(value) is kind else kind(value)
    except OverflowError:
        return np.uint64(int(value) % (1 << 64)).astype(kind)


def binary(left: Any, operation: str, right: Any) -> Any:
    """`left + right` for the operation "Add", and so on."""
    apply = _OPERATORS[operation]
    if type(left) is type(right) is int and operation in _EXACT_ON_INTS:  # a shortcut
        result = apply(left, right)
        if -_INT64_END <= result < _INT64_END and left < _INT64_END > right:
            return result
    kind = _result_type(type_of(left), operation, type_of(right))
    if kind is None:
        return apply(left, right)
    result = apply(cast(kind, left), cast(kind, right))
    return int(result) if kind is np.int64 else result


def update(old: Any, operation: str, change: Any) -> Any:
    """The value after `old += change`, and so on. An array changes in place."""
    if type(old) is not np.ndarray:
        return binary(old, operation, change)
    old[...] = binary(old, operation, change)
    return old


def negative(value: Any) -> Any:
    """`-value`. Like `invert`, it works in the value's own type, and widens the result."""
    own = type_of(value)
    if own is None:
        return -value
    return cast(_result_type(own, "Sub", own), -int(value) if own is np.bool_ else -own(value))


def invert(value: Any) -> Any:
    own = type_of(value)
    return ~value if own is None else cast(_result_type(own, "BitXor", own), ~own(value))


def plain(value: Any) -> Any:
    """`value` with Python's numbers in place of NumPy's."""
    if isinstance(value, np.generic):
        return value.item()
    return tuple(map(plain, value)) if type(value) is tuple else value


class Destination:
    """An array on the left of an assignment, which converts a number as a cast does."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(self.array, np.ndarray) and type_of(value):
            value = cast(self.array.dtype.type, value)
        self.array[index] = value


def _extreme(choose: Callable[..., Any], *values: Any) -> Any:
    """`min` or `max`, in a type that holds all of the values."""
    values = tuple(values[0]) if len(values) == 1 else values
    kind = _common_type(*map(type_of, values))
    return choose(cast(kind, value) for value in values)


@cache
def _common_type(*kinds: Any) -> Any:
    return np.result_type(*kinds).type


def _to_int(value: Any) -> Any:
    """NaN and infinity give some number, and no error."""
    return value if isinstance(value, np.integer) else int(np.asarray(value).astype(np.int64))


def _to_float(value: Any) -> Any:
    return value if isinstance(value, np.float32) else float(value)


def _divmod(left: Any, right: Any) -> tuple[Any, Any]:
    return binary(left, "FloorDiv", right), binary(left, "Mod", right)


def _like_math(function: Callable[..., Any], *values: Any) -> Any:
    """NumPy's twin of a function of `math`: it keeps a float32, and gives NaN for an error."""
    return function(*map(_to_float, values))


_MATH_NAMES = "copysign", "exp", "exp2", "fabs", "hypot", "log", "log2", "log1p", "sqrt", "tanh"
_TWINS: dict[Any, Callable[..., Any]] = {
    min: partial(_extreme, min),
    max: partial(_extreme, max),
    int: _to_int,
    float: _to_float,
    divmod: _divmod,
    **{kind: partial(cast, kind) for kind in _INTEGER_TYPES},
    **{getattr(math, name): partial(_like_math, getattr(np, name)) for name in _MATH_NAMES},
}


def twin_of(function: Any) -> Any:
    """What a kernel gets when it calls `function`."""
    return _TWINS.get(function) or getattr(function, "from_kernel", function)
