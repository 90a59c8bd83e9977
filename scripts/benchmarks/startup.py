"""How long the command takes from start to exit, beside `python -c "import numba"`."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import table
from fwcode.images.samples import sample_path

ROOT = Path(__file__).parents[2]
BASELINE = 'python -c "import numba"'
ROUNDS = 7
TIME_THE_TESTS = "FWCODE_TIME_THE_TESTS"
"""The variable that adds a run of the whole test suite, which takes minutes."""
ENCODINGS = (
    "--bpp 0.5",
    "--lossless",
    "--bpp 0.5 --codec fw:effort=fast",
    "--lossless --codec fw:effort=fast",
)


def elapsed(command: list[str], folder: Path, **settings: str) -> float:
    """One run, in a new process."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | settings
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def commands() -> dict[str, list[str]]:
    """Python's arguments, by the name of their row. Each file is made before it is decoded."""
    found = {f"`{BASELINE}`": ["-c", "import numba"], "`fwcode --help`": ["-m", "fwcode", "--help"]}
    for index, options in enumerate(ENCODINGS):
        encode = ["encode", str(sample_path("coffee")), f"{index}.fwc", *options.split()]
        decode = ["decode", f"{index}.fwc", "out.png"]
        found[f"`fwcode encode {options}`"] = ["-m", "fwcode", *encode, "-f"]
        found[f"`fwcode decode`, of the file from `{options}`"] = ["-m", "fwcode", *decode, "-f"]
    return found


def command_times(folder: Path) -> tuple[dict[str, float], dict[str, float]]:
    """The first run of each command with a cache of its own, and the median of the later ones."""

    def timed(arguments: list[str], cache: str) -> float:
        caches = {"FWCODE_CACHE_DIR": folder / cache, "PYTHONPYCACHEPREFIX": folder / "bytecode"}
        return elapsed([sys.executable, *arguments], folder, **{k: str(caches[k]) for k in caches})

    # Python's own bytecode is there from the start, as after `pip install`.
    image = str(sample_path("coffee"))
    timed(["-m", "fwcode", "encode", image, "spare.fwc", "--codec", "ifsm"], "spare")
    timed(["-m", "compileall", "-q", str(ROOT / "fwcode")], "spare")
    numbered = [(name, arguments, str(i)) for i, (name, arguments) in enumerate(commands().items())]
    first, *rounds = (
        {name: timed(arguments, cache) for name, arguments, cache in numbered}
        for _ in range(1 + ROUNDS)
    )
    return first, {name: statistics.median(times[name] for times in rounds) for name in first}


def clone_times(folder: Path) -> dict[str, float]:
    """The README's commands in a fresh clone of the last commit, each from an empty cache."""
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "clone"], check=True)
    lines = ["scripts/run encode data/coffee.png coffee.fwc --bpp 0.5"]
    lines += ["scripts/test"] if os.environ.get(TIME_THE_TESTS) else []
    unset = dict.fromkeys(("PYTHONPATH", "PYTHONPYCACHEPREFIX", "FWCODE_CORPUS"), "")
    times = {}
    for index, line in enumerate(lines):
        cache = str(folder / f"clone{index}")
        times[line] = elapsed(line.split(), folder / "clone", FWCODE_CACHE_DIR=cache, **unset)
    return times


def run(corpus: Path | None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        first, warm = command_times(Path(folder))
        in_a_clone = clone_times(Path(folder))
    unit = warm[f"`{BASELINE}`"]
    rows = [
        [name, *(f"{times[name]:.2f} s, {times[name] / unit:.1f}x" for times in (first, warm))]
        for name in first
    ]
    clone_rows = [(f"`{line}`", f"{seconds:.0f} s") for line, seconds in in_a_clone.items()]
    return f"""
# Start-up

Wall time of a whole process, in seconds and as a multiple of a warm `{BASELINE}`.
The image is `data/coffee.png` (600 x 400, RGB). Each first run starts with no compiled kernels, but
with Python's bytecode, as after `pip install`. A warm time is the median of {ROUNDS} runs, with the
commands taking turns.

{table(["command", "first run", "warm"], rows)}

In a fresh clone, with no compiled kernels. These times include making `.venv` and installing into
it, so they depend on the network and on what pip has cached.

{table(["command", "time"], clone_rows)}
"""
