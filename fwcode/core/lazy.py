"""Lets a package name things that are imported only on first use."""

import importlib
from typing import Any


def load_name(package: str, homes: dict[str, str], name: str) -> Any:
    """For a package's `__getattr__`: `homes` gives the module that each name lives in."""
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)
