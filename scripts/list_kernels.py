#!/usr/bin/env python3
"""Write fwcode/core/jit/catalogue.json: each kernel's signature, and what it is needed for.

It runs every codec and tool, and notes which kernels they call. Run it after adding a kernel, or
changing the types that one takes. It fails if a kernel is never called, or has two signatures.
"""

import argparse
import importlib
import json
import multiprocessing
import os
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from kernel_workloads import jobs, uses

import fwcode
from fwcode.core.jit import catalogue, compiled
from fwcode.core.jit.signatures import described

TWO_SIGNATURES = {
    # Eight-bit images are not copied to floats and back.
    "fwcode.images.colour._separate",
    "fwcode.images.colour._combine",
    # Lossy signals are predicted from values rounded to float32, and exact ones need float64.
    "fwcode.codecs.signal.sequence._code",
    # The codecs work in float32, and a user's quadtree keeps the precision of float64.
    "fwcode.wavelets.lifting._analyse",
    "fwcode.wavelets.lifting._synthesise",
}
"""The kernels that are meant to have two."""

Calls = list[tuple[str, list[Any]]]
"""Kernels and their signatures, in the order in which they were first needed."""


def calls_of(work: Callable[[], object]) -> Calls:
    """A fork has loaded no kernel yet, so Numba asks for each one that the work calls."""
    reader, writer = multiprocessing.Pipe(duplex=False)
    fork = multiprocessing.get_context("fork").Process(target=_record, args=(work, writer))
    fork.start()
    writer.close()
    try:
        return reader.recv()
    except EOFError:
        sys.exit("a workload failed")
    finally:
        fork.join()


def _record(work: Callable[[], object], writer: Any) -> None:
    calls: Calls = []
    compile_alone = compiled.Kernel.compile_alone

    def noting(kernel: Any, signature: Any) -> Any:
        start = len(calls)
        if (call := (kernel.name, described(signature))) not in calls:
            calls.append(call)
        entry = compile_alone(kernel, signature)
        # Its callees came in one order if it was compiled, and in another if it was loaded.
        calls[start + 1 :] = sorted(calls[start + 1 :], key=repr)
        return entry

    compiled.Kernel.compile = compiled.Kernel.compile_alone = noting
    os.environ["FWCODE_THREADS"] = "1"  # so that the order is always the same
    warnings.simplefilter("ignore", fwcode.FwcodeWarning)
    work()
    writer.send(calls)


def all_kernels() -> set[str]:
    package = Path(fwcode.__file__).parent
    for path in package.rglob("*.py"):
        if any(mark in path.read_text() for mark in ("\n@kernel", "\n@lean_kernel")):
            parts = path.relative_to(package.parent).with_suffix("").parts
            importlib.import_module(".".join(parts).removesuffix(".__init__"))
    return set(compiled.KERNELS)


def new_catalogue() -> dict[str, dict[str, list[Any]]]:
    calls_by_job = {job: calls_of(work) for job, work in jobs().items()}
    calls_by_use = {use: calls_of(work) for use, work in uses().items()}
    for job, calls in calls_by_job.items():
        calls_by_use[job.partition(" ")[0]] += calls
    signatures = defaultdict(list)
    for calls in (*calls_by_job.values(), *calls_by_use.values()):
        for name, signature in calls:
            if signature not in signatures[name]:
                signatures[name].append(signature)
    return {
        "jobs": {job: list(dict(calls)) for job, calls in calls_by_job.items()},
        "uses": {use: sorted(dict(calls)) for use, calls in calls_by_use.items()},
        "signatures": dict(sorted(signatures.items())),
    }


def faults(signatures: dict[str, list[Any]], kernels: set[str]) -> list[str]:
    found = [f"scripts/kernel_workloads.py never calls {name}" for name in kernels - {*signatures}]
    for name, listed in signatures.items():
        if len(listed) > (2 if name in TWO_SIGNATURES else 1):
            found.append(f"{name} has {len(listed)} signatures: {differences(listed)}")
    return sorted(found)


def differences(variants: Sequence[Any], path: str = "") -> str:
    """Where these signatures, or these parts of them, are not all the same."""
    first = variants[0]
    if all(variant == first for variant in variants):
        return ""
    if isinstance(first, str) or len({(type(each), len(each)) for each in variants}) > 1:
        return f"argument{path} is {' or '.join(dict.fromkeys(map(str, variants)))}"
    keys = first if isinstance(first, dict) else range(len(first))
    parts = (differences([each[key] for each in variants], f"{path}[{key}]") for key in keys)
    return "; ".join(filter(None, parts))


def as_text(tables: dict[str, dict[str, list[Any]]]) -> str:
    """JSON with a line for each entry."""
    parts = []
    for title, table in tables.items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
        parts.append(f' "{title}": {{\n{lines}\n }}')
    return "{\n" + ",\n".join(parts) + "\n}\n"


def strays_in_the_cache() -> list[str]:
    """What was compiled on the way, by runs that `fwcode compile` should have spared it."""
    found = []
    for name, listed in catalogue.contents()["signatures"].items():
        for signature in map(described, compiled.KERNELS[name].cache.signatures()):
            if signature not in listed:
                found.append(f"{name} has a stray signature: {differences([*listed, signature])}")
    return found


def main() -> list[str]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if it is out of date")
    parser.add_argument(
        "--check-cache", action="store_true", help="fail if the cache has a signature that it lacks"
    )
    arguments, kernels = parser.parse_args(), all_kernels()
    if arguments.check_cache:
        return strays_in_the_cache()
    tables = new_catalogue()
    found = faults(tables["signatures"], kernels)
    if not arguments.check:
        catalogue.PATH.write_text(as_text(tables))
    elif tables != catalogue.contents():
        found.append(f"{catalogue.PATH.name} is out of date; run scripts/list_kernels.py")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(main()) or None)
