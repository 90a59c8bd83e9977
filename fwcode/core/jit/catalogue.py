"""Every kernel's signature, and what it is needed for, so that it can be compiled before a call.

`scripts/list_kernels.py` writes catalogue.json, by running each codec. If that is out of date, a
kernel is still compiled when it is called.
"""

import json
import sys
from collections.abc import Collection, Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from fwcode.core.jit.signatures import Signature, imported, parsed

PATH = Path(__file__).with_name("catalogue.json")


class Compilation:
    """One kernel to be compiled for one signature."""

    def __init__(self, name: str, description: list[Any]) -> None:
        self.name, self.description = name, description

    @cached_property
    def kernel(self) -> Any:
        return imported(self.name)

    @cached_property
    def signature(self) -> Signature:
        return parsed(self.description)

    def is_done(self) -> bool:
        return bool(self.kernel.is_compiled(self.signature))


@cache
def contents() -> dict[str, dict[str, list[Any]]]:
    """Three tables of lists.

    - "signatures": for each kernel, the usual one first;
    - "uses": for each codec, and for the "tools", all the kernels that it can need;
    - "jobs": for each common job, the kernels that it needs, in the order of their first calls.
    """
    return json.loads(PATH.read_bytes())  # type: ignore[no-any-return]


def tasks_for(uses: Iterable[str]) -> list[Compilation]:
    """All that these codecs can need."""
    names = dict.fromkeys(name for use in uses for name in contents()["uses"][use])
    return [Compilation(name, each) for name in names for each in contents()["signatures"][name]]


def likely_after(name: str, used: Collection[str]) -> list[Compilation]:
    """What else a process will need, if it now calls this kernel and has `used` those before.

    The jobs that fit best are those that have come to the same kernel by the same way, and
    among these the ones whose modules it has imported. Only what they all need is certain.
    """

    def fit(job: list[str]) -> tuple[int, int, bool]:
        earlier = job[: job.index(name)]
        passed = sum(other in used for other in earlier)
        is_imported = all(other.rpartition(".")[0] in sys.modules for other in job)
        return passed - len(earlier), passed, is_imported

    jobs = [job for job in contents()["jobs"].values() if name in job]
    if not jobs:
        return []
    best = max(map(fit, jobs))
    needed = set.intersection(*(set(job) for job in jobs if fit(job) == best))
    others = sorted(needed - {name, *used})
    return [Compilation(other, contents()["signatures"][other][0]) for other in others]
