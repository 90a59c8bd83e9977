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

BASELINE = 'python -c "import numba"'
FAST_PATH = "fw:model=adaptive:fractal=false"
ROUNDS = 9


def elapsed(arguments: list[str], folder: str) -> float:
    """One run in a new process. Each command has a cache of kernels of its own, in `folder`."""
    kernels = f"{folder}/kernels{hash(tuple(arguments))}"
    caches = {"FWCODE_CACHE_DIR": kernels, "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
    environment = os.environ | caches | {"PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def run(corpus: Path) -> str:
    encode = ["-m", "fwcode", "encode", str(sample_path("coffee")), "out.fwc", "--bpp", "0.5", "-f"]
    commands = {
        BASELINE: ["-c", "import numba"],
        "fwcode --help": ["-m", "fwcode", "--help"],
        f"fwcode encode --codec {FAST_PATH}": [*encode, "--codec", FAST_PATH],
        "fwcode encode": encode,
        "fwcode decode": ["-m", "fwcode", "decode", "out.fwc", "out.png", "-f"],
    }
    with tempfile.TemporaryDirectory() as folder:
        first = {name: elapsed(arguments, folder) for name, arguments in commands.items()}
        rounds = [
            {name: elapsed(arguments, folder) for name, arguments in commands.items()}
            for _ in range(ROUNDS)
        ]
    warm = {name: statistics.median(times[name] for times in rounds) for name in commands}
    rows = [
        (
            f"`{name}`",
            f"{warm[name]:.2f}",
            f"{warm[name] / warm[BASELINE]:.2f}",
            f"{first[name]:.1f}",
        )
        for name in commands
    ]
    return f"""
# Start-up

Wall time of a whole process. The image is `data/coffee.png` (600 x 400, RGB) at 0.5 bpp. A warm
time is the median of {ROUNDS} runs, with the commands taking turns. Each first run starts with no
compiled kernels. The file that is decoded is the default codec's.

{table(["command", "warm (s)", "ratio to importing Numba", "first run (s)"], rows)}
"""
