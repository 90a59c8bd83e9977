#!/usr/bin/env python3
"""Write the golden files that are missing from tests/golden. One that exists is never changed.

Each is NAME.fwc with its decoded samples in NAME.npz, and a line in SHA256SUMS.
"""

import hashlib
import importlib
import io
import pkgutil
from collections.abc import Callable
from pathlib import Path

import golden_recipes
import numpy as np

import fwcode
from fwcode.core.atomic import write_atomically

FOLDER = Path(__file__).parents[1] / "tests" / "golden"


def recipes() -> dict[str, Callable[[], bytes]]:
    found = {}
    for module in pkgutil.iter_modules(golden_recipes.__path__, "golden_recipes."):
        found |= importlib.import_module(module.name).recipes()
    return found


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for name, make in recipes().items():
        if (path := FOLDER / f"{name}.fwc").exists():
            continue
        data, decoded = make(), io.BytesIO()
        np.savez_compressed(decoded, decoded=fwcode.decode(data))
        write_atomically(path.with_suffix(".npz"), decoded.getvalue())
        write_atomically(path, data)
        with open(FOLDER / "SHA256SUMS", "a") as sums:
            print(f"{hashlib.sha256(data).hexdigest()}  {path.name}", file=sums)
        print(f"{path.name}: {len(data)} bytes")


if __name__ == "__main__":
    main()
