"""Every public name is described, and every example in a docstring runs."""

import doctest
import importlib
import inspect
import pkgutil
import re
import tomllib
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

import fwcode
from fwcode.codecs import registry

PACKAGE = Path(fwcode.__file__).parent
PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
HELPERS = {"compare", "FwcodeWarning", "Picture"}  # a module, and what other functions give
STARTING_POINTS = [
    *(f"fwcode.{name}" for name in fwcode.__all__ if name not in HELPERS),
    "fwcode.compare.run",
    "fwcode.compare.bd_rate",
    "fwcode.fractal.analyze_image",
    "fwcode.fractal.denoise_image",
    "fwcode.fractal.fit_collage",
    "fwcode.fractal.zoom_image",
    "fwcode.ifs.recovery.recover",
]
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def undescribed(name, thing):
    """Constants are left to the build of the reference, which reads them from the source."""
    if inspect.isroutine(thing) and not thing.__doc__:
        yield name
    if not inspect.isclass(thing):
        return
    if not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}("):  # a dataclass's default
        yield name
    for base in thing.__mro__:
        for key, member in vars(base).items() if base.__module__.startswith("fwcode") else ():
            is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
            inherited = (
                getattr(getattr(other, key, None), "__doc__", None)
                for other in thing.__mro__
                if key in vars(other)
            )
            if is_code and key[0] != "_" and not any(inherited):
                yield f"{base.__module__}.{base.__name__}.{key}"


@pytest.mark.parametrize("name", PROJECT["tool"]["fwcode"]["public-modules"])
def test_every_public_name_has_a_docstring(name):
    module = importlib.import_module(name)
    assert module.__doc__
    missing = {gap for key in module.__all__ for gap in undescribed(key, getattr(module, key))}
    assert not missing, ", ".join(sorted(missing))


@pytest.mark.parametrize("name", STARTING_POINTS)
def test_a_starting_point_has_its_parameters_and_an_example(name):
    thing = pkgutil.resolve_name(name)
    text = inspect.getdoc(thing) or ""
    assert any(not example.options for example in doctest.DocTestParser().get_examples(text))
    if inspect.isfunction(thing):
        section = text.partition("Parameters\n----------\n")[2]
        described = " ".join(re.findall(r"^[\w*][\w*, ]*(?= :|$)", section, re.MULTILINE))
        assert set(inspect.signature(thing).parameters) <= set(re.findall(r"\w+", described))


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.slow) if ".fitting" in n else n for n in WITH_EXAMPLES],
)
def test_examples_run(name, tmp_path, monkeypatch):
    """An example may use `fwcode`, `np` and its module's names, and write to the current folder."""
    if ".fitting" in name:
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    failed, attempted = doctest.testmod(
        importlib.import_module(name),
        extraglobs={"fwcode": fwcode, "np": np},
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    assert attempted and not failed
