"""Digests an object together with all the code and data of the user's that it can reach.

It reads live objects, not source files, so it sees notebooks, closures and modules that were
edited but not reloaded as they really are. Where it cannot see, it says so.
"""

import _thread
import copyreg
import dis
import functools
import gc
import hashlib
import importlib.util
import os
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, NewType, ParamSpec, TypeVar

from numba.extending import is_jitted

from fwcode.codecs.registry import added_codec_names, codec_class
from fwcode.compare.provenance.installed import (
    file_digest,
    is_library,
    library_record,
    library_version,
)
from fwcode.core.errors import FwcodeError

CACHED_FUNCTION = type(functools.cache(int))
LOCKS = (_thread.LockType, _thread.RLock)  # type: ignore[attr-defined]
_PLAIN = (type(None), bool, int, float, complex, range, type(...))
_LOOKUPS_BY_TEXT = {"eval", "exec", "globals", "__import__"}
# Python's own notes on a class or a module: they differ from run to run, and steer nothing.
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__"),
    *("__loader__", "__module__", "__path__", "__slotnames__", "__spec__", "__weakref__"),
    *("__warningregistry__", "_abc_impl"),
}
_CODE_PARTS = (
    *("co_code", "co_consts", "co_exceptiontable", "co_flags"),
    *("co_argcount", "co_posonlyargcount", "co_kwonlyargcount"),
)
_PICKLE_PROTOCOL = 4
_IMMUTABLE_TYPE = 1 << 8  # the flag of types written in C


@dataclass
class Fingerprint:
    """What an object's behaviour depends on."""

    code: str = ""
    """A digest of the objects and the bytecode."""
    inputs: dict[str, str] = field(default_factory=dict)
    """Digests of the files and environment variables that they name, and of the libraries."""
    libraries: dict[str, str] = field(default_factory=dict)
    """The version of each installed package that they use."""
    modules: dict[str, types.ModuleType] = field(default_factory=dict)
    """The user's modules that they come from."""
    imports: dict[str, types.ModuleType] = field(default_factory=dict)
    """Those among them that are imported inside a function."""
    has_own_code: bool = False
    doubt: str = ""
    """Why equal digests may yet be different computations."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.code, sorted(self.inputs.items()))).encode()).hexdigest()


def fingerprint(thing: Any) -> Fingerprint:
    walk = _Walk()
    try:
        walk.visit(thing)
    except RecursionError:
        walk.found.doubt = "it holds objects that are nested too deeply to inspect"
    walk.found.code = walk.hash.hexdigest()
    return walk.found


class _Walk:
    def __init__(self) -> None:
        self.found, self.hash = Fingerprint(), hashlib.sha256()
        self.seen: dict[int, tuple[int, Any]] = {}  # holds each object, so that ids stay unique
        self.added_codecs = added_codec_names()

    def feed(self, *facts: object) -> None:
        self.hash.update(ascii(facts).encode())

    def visit(self, thing: Any) -> None:
        kind = type(thing)
        if kind in _PLAIN:
            self.feed(thing)
        elif kind is str or isinstance(thing, PurePath):
            self._visit_text(str(thing))
        elif kind in (bytes, bytearray):
            self.feed(kind, hashlib.sha256(thing).digest())
        elif kind is tuple:
            self.feed(kind, len(thing))
            for item in thing:
                self.visit(item)
        elif kind is frozenset:
            self.visit(("frozenset", *sorted(thing, key=repr)))
        elif id(thing) in self.seen:
            self.feed("again", self.seen[id(thing)][0])
        else:
            self.seen[id(thing)] = len(self.seen), thing
            self.feed(kind.__name__)
            self.visit(self._parts(thing))

    def _visit_text(self, text: str) -> None:
        """Any text may be the name of a file, of an environment variable or of a codec."""
        self.feed(text)
        if os.path.isfile(text):
            self.found.inputs[f"file {text}"] = file_digest(text)
        if text.isidentifier() and text in os.environ:
            self.found.inputs[f"variable {text}"] = os.environ[text]
        if (name := text.partition(":")[0]) in self.added_codecs:
            with suppress(FwcodeError):
                self.visit(codec_class(name))

    def _parts(self, thing: Any) -> Any:
        """Simpler things that together determine this one."""
        if type(thing) is list:
            return tuple(thing)
        if type(thing) in (dict, types.MappingProxyType):
            return tuple(thing.items())
        if type(thing) is set:
            return frozenset(thing)
        if isinstance(thing, types.ModuleType):
            return self._module_parts(thing)
        if name := self._library_name(thing):
            return name
        if isinstance(thing, type):
            self._note_own_code(thing.__module__)
            return thing.__name__, type(thing), thing.__bases__, _members(vars(thing))
        if isinstance(thing, types.FunctionType):
            return self._function_parts(thing)
        if isinstance(thing, types.CodeType):
            self.feed(thing.co_names, thing.co_varnames, thing.co_freevars, thing.co_cellvars)
            return tuple(getattr(thing, part) for part in _CODE_PARTS)
        return self._object_parts(thing)

    def _object_parts(self, thing: Any) -> Any:
        if isinstance(thing, staticmethod | classmethod):
            return thing.__func__
        if isinstance(thing, types.MethodType):
            return thing.__func__, thing.__self__
        if isinstance(thing, property):
            return thing.fget, thing.fset
        if isinstance(thing, CACHED_FUNCTION):  # with what it remembers
            return tuple(part for part in gc.get_referents(thing) if not isinstance(part, type))
        if is_jitted(thing):
            return thing.py_func, thing.targetoptions
        if isinstance(thing, (*LOCKS, TypeVar, ParamSpec, NewType)):  # they steer nothing
            return None
        try:
            reduce = copyreg.dispatch_table.get(type(thing))
            recipe = reduce(thing) if reduce else thing.__reduce_ex__(_PICKLE_PROTOCOL)
        except Exception:
            recipe = None
        if isinstance(recipe, tuple):
            return tuple(tuple(part) if isinstance(part, Iterator) else part for part in recipe)
        if isinstance(recipe, str) and is_library(home := _home_of(thing)):  # such as a ufunc
            self._note_library(home)
            return home, recipe
        self.found.doubt = f"it holds a {type(thing).__name__}, which cannot be inspected"
        return None

    def _module_parts(self, module: types.ModuleType) -> Any:
        if is_library(module.__name__, getattr(module, "__file__", None)):
            self._note_library(module.__name__)
            return module.__name__
        self._note_own_code(module.__name__)
        return _members(vars(module))

    def _function_parts(self, function: types.FunctionType) -> Any:
        cells = tuple(_cell_contents(cell) for cell in function.__closure__ or ())
        own = function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
        if is_library(
            home := function.__globals__.get("__name__", "")
        ):  # such as a decorator's wrapper
            self._note_library(home)
            return own, cells
        self._note_own_code(home)
        return own, cells, tuple(self._globals_used(function.__code__, function.__globals__))

    def _globals_used(self, code: types.CodeType, scope: dict[str, Any]) -> Iterator[Any]:
        """The globals and imports of some code, and of the functions that it defines."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for at, step in enumerate(steps):
            is_global = step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            if is_global and step.argval in scope:
                yield step.argval, scope[step.argval]
            elif is_global and step.argval in _LOOKUPS_BY_TEXT:
                self.found.doubt = f"it calls {step.argval}"
            elif step.opname == "IMPORT_NAME":
                level, members = steps[at - 2].argval, steps[at - 1].argval
                yield from self._imported(step.argval, scope, members, level)
        if "import_module" in code.co_names:
            self.found.doubt = "it calls import_module"
        for inner in code.co_consts:
            if isinstance(inner, types.CodeType):
                yield from self._globals_used(inner, scope)

    def _imported(
        self, name: str, scope: dict[str, Any], members: tuple[str, ...] | None, level: int
    ) -> Iterator[types.ModuleType]:
        """Run an import statement now, unless it is of a library."""
        with suppress(Exception):  # it will fail in the same way when the function runs
            name = importlib.util.resolve_name("." * level + name, scope.get("__package__"))
            top = name.partition(".")[0]
            spec = None if top in sys.modules else importlib.util.find_spec(top)
            if is_library(top, spec.origin if spec and spec.has_location else None):
                self._note_library(top)
                return
            __import__(name, fromlist=members or ())
            for loaded in sorted(each for each in sys.modules if each.partition(".")[0] == top):
                self.found.imports[loaded] = sys.modules[loaded]
            yield sys.modules[top]

    def _library_name(self, thing: Any) -> str | None:
        """The name under which a library offers a class or function, if one does."""
        if not callable(thing) or not is_library(home := _home_of(thing)):
            return None
        name, offered = getattr(thing, "__qualname__", ""), sys.modules.get(home)
        for step in name.split("."):
            offered = getattr(offered, step, None)
        is_fixed_type = isinstance(thing, type) and thing.__flags__ & _IMMUTABLE_TYPE
        if offered is not thing and not is_fixed_type:
            return None
        self._note_library(home)
        return f"{home}:{name}"

    def _note_library(self, module_name: str) -> None:
        top = module_name.partition(".")[0]
        if top not in (*self.found.libraries, "fwcode") and top not in sys.stdlib_module_names:
            self.found.libraries[top] = library_version(top)
            self.found.inputs[f"library {top}"] = library_record(top)

    def _note_own_code(self, module_name: str | None) -> None:
        self.found.has_own_code = True
        module = sys.modules.get(module_name or "")
        if module is None or module.__name__ in (*self.found.modules, "__main__"):
            return
        if is_library(module.__name__):
            return
        self.found.modules[module.__name__] = module
        if source := getattr(module, "__file__", None):
            self.found.inputs[f"module {module.__name__}"] = file_digest(source)


def _home_of(thing: Any) -> str:
    return getattr(thing, "__module__", None) or type(thing).__module__


def _members(namespace: Any) -> tuple[tuple[str, Any], ...]:
    return tuple((name, namespace[name]) for name in sorted(set(namespace) - _BOOKKEEPING))


def _cell_contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None
