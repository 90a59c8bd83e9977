"""Kernels are compiled before their calls, by several processes, and each only once."""

import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from fwcode.core.jit import INTERPRETED, catalogue, side_by_side
from fwcode.core.jit.compiled import Kernel
from fwcode.core.jit.signatures import described, parsed
from fwcode.entropy.network import pack_network
from fwcode.entropy.range_coder import new_encoder
from fwcode.images.samples import sample_path

pytestmark = pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")
PACKAGE = Path(catalogue.__file__).parents[2]
REGENERATE = "run scripts/list_kernels.py"
# Each kernel notes who compiles it, and keeps that process busy until another has taken one too.
TOYS = """
import os, pathlib, time
from numba import types
from numba.extending import intrinsic
from fwcode.core.jit import lean_kernel

@intrinsic
def noted(typing, value):
    def build(context, builder, signature, arguments):
        with open("compiled.log", "a") as log:
            print(os.getpid(), file=log)
        deadline = time.monotonic() + float(os.environ["PATIENCE"])
        while time.monotonic() < deadline and len(set(open("compiled.log"))) < 2:
            time.sleep(0.05)
        return arguments[0]
    return types.int64(types.int64), build

@lean_kernel
def first(value):
    return noted(value) + 1

@lean_kernel
def second(value):
    return noted(value) + 2

@lean_kernel
def both(value):
    return noted(first(value) * second(value))

@lean_kernel
def unwanted(value):
    return noted(value)
"""
# It has no guard against being run again by a worker.
SCRIPT = """
import pathlib, sys
from fwcode.core import progress
from fwcode.core.jit import catalogue, side_by_side
catalogue.PATH, side_by_side._BYTECODE_PER_ASSISTANT = pathlib.Path("catalogue.json"), 1
import toys
shares = []
with progress.watch(lambda stage, share: shares.append(share)):
    print(toys.first(1), toys.both(1), shares == sorted(shares) and all(0 <= s < 1 for s in shares))
"""


@pytest.fixture
def start(tmp_path):
    names = [f"toys.{name}" for name in ("first", "both", "second", "unwanted", "gone")]
    jobs = {"ours": [*names[:3], "toys.gone"], "another": names[3:]}
    tables = {"jobs": jobs, "signatures": {name: [["int64"]] for name in names}}
    for name, text in {
        "toys.py": TOYS,
        "run.py": SCRIPT,
        "catalogue.json": json.dumps(tables),
    }.items():
        (tmp_path / name).write_text(text)

    def started(threads, patience=100, before=""):
        (tmp_path / "run.py").write_text(before + SCRIPT)
        settings = {"FWCODE_CACHE_DIR": str(tmp_path / "cache"), "FWCODE_THREADS": str(threads)}
        environment = side_by_side.environment_with(settings | {"PATIENCE": str(patience)})
        command = [sys.executable, "run.py"]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=-1, text=True)

    return started


def compilers(folder):
    return (folder / "compiled.log").read_text().split()


def test_a_first_call_has_its_whole_job_compiled_by_two_processes(start, tmp_path):
    assert start(threads=2).communicate()[0] == "2 6 True\n"
    assert (len(compilers(tmp_path)), len(set(compilers(tmp_path)))) == (3, 2)
    for process in map(int, compilers(tmp_path)) if os.name == "posix" else ():
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)


def test_unrelated_processes_share_the_work(start, tmp_path):
    processes = [start(threads=1) for _ in range(2)]
    assert [process.communicate()[0] for process in processes] == ["2 6 True\n"] * 2
    assert sorted(set(compilers(tmp_path))) == sorted(str(process.pid) for process in processes)
    assert len(compilers(tmp_path)) == 3


def test_if_no_assistant_starts_the_caller_does_it_all(start, tmp_path):
    process = start(threads=2, patience=0, before="import sys; sys.executable = '/no/python'")
    assert process.communicate()[0] == "2 6 True\n"
    assert compilers(tmp_path) == [str(process.pid)] * 3


def test_only_what_is_certain_is_compiled_ahead(monkeypatch):
    jobs = {"encode": "split code search", "decode": "code join", "other encode": "split other"}
    tables = {
        "jobs": {job: names.split() for job, names in jobs.items()},
        "signatures": {name: [[]] for name in " ".join(jobs.values()).split()},
    }
    monkeypatch.setattr(catalogue, "contents", lambda: tables)

    def after(name, *used):
        return [task.name for task in catalogue.likely_after(name, used)]

    assert after("split") == after("unknown") == []
    assert (after("code", "split"), after("code")) == (["search"], ["join"])


FORESEEN = """
import sys
from fwcode.cli.app import app
from fwcode.core.jit import catalogue
from fwcode.core.jit.compiled import KERNELS, Kernel

foreseen = set()

def used():
    return {name for name, kernel in KERNELS.items() if kernel.overloads}

def compile_noting(kernel, signature):
    if kernel.name not in foreseen:
        foreseen.update(task.name for task in catalogue.likely_after(kernel.name, used()))
    return kernel.compile_alone(signature)

Kernel.compile = compile_noting
app(sys.argv[1:], standalone_mode=False)
print(len(used() - foreseen) <= 3, sorted(foreseen - used()))
"""


@pytest.mark.parametrize("effort", ["normal", "fast"])
@pytest.mark.parametrize("target", ["--bpp=0.5", "--lossless"])
def test_a_first_run_would_compile_ahead_what_it_needs_and_no_more(tmp_path, effort, target):
    coded = tmp_path / "a.fwc"
    encode = ["encode", sample_path("coffee"), coded, target, f"--codec=fw:effort={effort}"]
    for arguments in (encode, ["decode", coded, tmp_path / "a.png"]):
        command = [sys.executable, "-c", FORESEEN, *map(str, arguments)]
        run = subprocess.run(command, capture_output=True, text=True)
        assert run.stdout.splitlines()[-1:] == ["True []"], run.stderr


@pytest.mark.parametrize(
    "value",
    [
        *(True, 1, 0.5, np.uint8(1), (1, 2), (1, (0.5, False)), new_encoder(1), pack_network([])),
        *(np.zeros(1, bool), np.zeros((2, 2)).T, np.zeros(4)[::2], np.frombuffer(b"ab", "u1")),
    ],
    ids=lambda value: str(numba.typeof(value))[:30],
)
def test_a_signature_survives_as_json(value):
    signature = (numba.typeof(value),)
    assert parsed(json.loads(json.dumps(described(signature)))) == signature


def test_the_catalogue_lists_every_kernel_with_as_many_arguments_as_it_takes():
    """`scripts/list_kernels.py --check` also checks their types, which takes longer."""
    kernels = {}
    for path in PACKAGE.rglob("*.py"):
        if "\n@kernel" in (source := path.read_text()) or "\n@lean_kernel" in source:
            module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            members = vars(importlib.import_module(module)).values()
            kernels |= {each.name: each for each in members if isinstance(each, Kernel)}
    tasks = catalogue.tasks_for(catalogue.contents()["uses"])
    assert {task.name for task in tasks} == set(kernels), REGENERATE
    for task in tasks:
        assert described(task.signature) == task.description, REGENERATE
        assert len(task.signature) == task.kernel.py_func.__code__.co_argcount, REGENERATE


def run_command(*arguments, cache, **settings):
    environment = side_by_side.environment_with({"FWCODE_CACHE_DIR": str(cache), **settings})
    command = [sys.executable, "-m", "fwcode", *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["spith"], "unknown codec 'spith'; those to compile are fw, "),
        (["--cpu", "pentium"], "unknown --cpu 'pentium'; the levels"),
        (["ifsm"], "cannot be used (it is not a folder)"),
    ],
)
def test_the_command_refuses_in_one_line(tmp_path, arguments, words):
    (tmp_path / "file").touch()
    run = run_command("compile", *arguments, cache=tmp_path / "file", XDG_CACHE_HOME=str(tmp_path))
    assert (run.returncode, run.stderr.count("\n")) == (1, 1) and words in run.stderr
