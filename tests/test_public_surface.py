"""Released names, arguments and flags keep working: public_surface.txt may only grow."""

import importlib
import inspect
import tomllib
from pathlib import Path

import typer

import fwcode
from fwcode.cli.app import app
from fwcode.codecs.layers.inner import ContentsCodec

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
MODULES = PROJECT["tool"]["fwcode"]["public-modules"]
# Methods that the built-in codecs share among themselves.
INTERNAL = {"open", "prefix", *vars(ContentsCodec)}
PINNED = Path(__file__).with_name("public_surface.txt")


def signature_of(function):
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        plain = parameter.default is parameter.empty or " at 0x" not in repr(parameter.default)
        default = parameter.default if plain else ...
        parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(parameters))


def lines_of(name, thing):
    if not inspect.isclass(thing):
        is_function = inspect.isfunction(thing)
        yield name + (signature_of(thing) if is_function else "")
        return
    yield name + ("" if issubclass(thing, Exception) else signature_of(thing))
    if thing is fwcode.compare.Program:  # used only as a Codec
        return
    ours = [base for base in thing.__mro__ if base.__module__.startswith("fwcode")]
    members = {key for base in ours for key in vars(base) if key[0] != "_"}
    for member in sorted(members - INTERNAL if thing is fwcode.PlaneCodec else members):
        value = getattr(thing, member)
        yield f"{name}.{member}" + (signature_of(value) if callable(value) else "")


def flags_of(name, command):
    flags = [
        "/".join(parameter.opts) if parameter.opts[0][0] == "-" else parameter.name.upper()
        for parameter in command.params
    ]
    yield " ".join([name, *flags])
    for child in command.list_commands(None) if hasattr(command, "list_commands") else ():
        yield from flags_of(f"{name} {child}", command.get_command(None, child))


def surface():
    for module in map(importlib.import_module, MODULES):
        yield module.__name__
        for name in sorted(module.__all__):
            yield from lines_of(f"{module.__name__}.{name}", getattr(module, name))
    for name in fwcode.codec_names():
        if type(codec := fwcode.get_codec(name)).__module__.startswith("fwcode."):
            yield f"codec {name} {codec.options}"
    yield from flags_of("fwcode", typer.main.get_command(app))


def test_the_surface_is_the_pinned_one():
    assert list(dict.fromkeys(surface())) == PINNED.read_text().splitlines()


if __name__ == "__main__":
    print(*dict.fromkeys(surface()), sep="\n")
