"""The types of a kernel's arguments as JSON, which names them in the cache and in the catalogue.

A number is its type, such as "int64", and an array has a colon for each axis: "float32[:, :]".
A tuple is a list, and a named one is an object with its class and then its fields.
"""

import importlib
import re
from typing import Any

from numba import types

from fwcode.core.jit.references import Reference, Referenced

Signature = tuple[Any, ...]
"""Numba's type for each argument."""
_CLASS = "class"  # no field can have this name
_LAYOUTS = {"C": "", "F": " by columns", "A": " strided"}
_READ_ONLY = "read-only "


def described(kind: Any) -> Any:
    """A type, or a whole signature, as JSON. One that no kernel here takes is just its name."""
    if isinstance(kind, types.Array) and kind.aligned:
        axes = ", ".join(":" * kind.ndim)
        return f"{'' if kind.mutable else _READ_ONLY}{kind.dtype}[{axes}]{_LAYOUTS[kind.layout]}"
    if isinstance(kind, Reference | types.BaseNamedTuple):
        owner = kind.instance_class
        fields = dict(zip(owner._fields, map(described, kind.types), strict=True))
        return {_CLASS: f"{owner.__module__}.{owner.__qualname__}"} | fields
    if isinstance(kind, tuple | types.BaseTuple):
        return [described(item) for item in kind]
    return str(kind)


def parsed(description: list[Any]) -> Signature:
    """The signature that was `described`."""
    return tuple(map(_type_from, description))


def _type_from(description: Any) -> Any:
    if isinstance(description, list):
        return types.BaseTuple.from_types(parsed(description))
    if isinstance(description, dict):
        owner = imported(description[_CLASS])
        fields = parsed([description[name] for name in owner._fields])
        if issubclass(owner, Referenced):
            return Reference(owner, fields)
        return types.BaseTuple.from_types(fields, owner)
    if array := re.fullmatch(rf"({_READ_ONLY})?(\w+)\[(.*)\](.*)", description):
        read_only, item, axes, suffix = array.groups()
        layout = next(layout for layout in _LAYOUTS if _LAYOUTS[layout] == suffix)
        return types.Array(_type_from(item), axes.count(":"), layout, readonly=bool(read_only))
    return types.boolean if description == "bool" else getattr(types, description)


def imported(name: str) -> Any:
    """The class or the kernel with this full name."""
    module, _, member = name.rpartition(".")
    return getattr(importlib.import_module(module), member)
