"""Which processors a piece of machine code runs on."""

import hashlib
import platform
from functools import cache

import numba
from llvmlite import binding as llvm
from numba.core.registry import cpu_target

# The levels of the x86-64 psABI, each with what it adds to the one before, in LLVM's names.
_X86_LEVELS = {
    "x86-64": "",
    "x86-64-v2": "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512bw avx512cd avx512dq avx512f avx512vl",
}
LEVELS = _X86_LEVELS if platform.machine().lower() in ("x86_64", "amd64") else {"generic": ""}
"""The portable targets on this kind of machine, from the plainest up."""


def settings_for(level: str) -> dict[str, str]:
    """The environment in which Numba compiles for one of `LEVELS`."""
    return {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": ""}


@cache
def target() -> str:
    """What this process compiles for: a level, or else one model of processor."""
    _, model, features = cpu_target.target_context.codegen().magic_tuple()
    if model in LEVELS and not features:
        return str(model)
    return f"{model}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


@cache
def usable_targets() -> list[str]:
    """Those whose code may run here, fastest first. A user's choice for Numba is the only one."""
    config = numba.config
    if config.CPU_NAME is not None or config.CPU_FEATURES is not None or not config.ENABLE_AVX:
        return [target()]
    return [target(), *reversed(levels_with(_host_features()))]


def levels_with(features: set[str]) -> list[str]:
    """The levels that a processor with these features reaches."""
    reached = []
    for level, needs in LEVELS.items():
        if not features.issuperset(needs.split()):
            break
        reached.append(level)
    return reached


def _host_features() -> set[str]:
    try:
        return {name for name, present in llvm.get_host_cpu_features().items() if present}
    except RuntimeError:  # LLVM cannot tell on this system
        return set()
