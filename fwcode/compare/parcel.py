"""Identifies a codec, post-processor or metric, and takes it to a worker.

The user's own code and the files that a codec's options name travel with it. All else must
already be there, and is checked.
"""

import _thread
import ast
import copy
import dataclasses
import functools
import hashlib
import importlib.util
import inspect
import io
import os
import pickle
import re
import secrets
import sys
import tempfile
import textwrap
import threading
import typing
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any, Generic, Self, TypeVar

import cloudpickle

from fwcode.compare.environment import (
    UNREADABLE,
    file_digest,
    is_library,
    library_record,
    library_version,
)
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError

Content = TypeVar("Content")
_CACHED_FUNCTION = type(functools.cache(int))
_TRACKING_ID = re.compile("[0-9a-f]{32}")
_INERT_MODULES = ("builtins", "pathlib", "pathlib._local")  # what plain options are made of
_KEPT_BY_WORKERS = 32
_known: weakref.WeakValueDictionary[str, "Parcel[Any]"] = weakref.WeakValueDictionary()
_received: deque["Parcel[Any]"] = deque(maxlen=_KEPT_BY_WORKERS)
_pickling = threading.RLock()


class Parcel(Generic[Content]):
    """Its content is pickled once, and unpickled once in each worker."""

    def __init__(self, content: Content) -> None:
        self.token, self.content, self.is_packed = secrets.token_hex(16), content, False
        self.shipment = _Shipment.of(content)
        self.files = {
            option: Path(path).read_bytes() for option, path in _files_in_options(content)
        }
        self.programs = _program_digests(content)
        _known[self.token] = self

    @property
    def has_own_code(self) -> bool:
        """Then equal digests prove nothing between runs: it may read any file, or the clock."""
        return self.shipment.has_own_code

    @functools.cached_property
    def digest(self) -> str:
        """Of all that travels, and of the files, variables, libraries and programs it names."""
        shipment = self.shipment
        digest = hashlib.sha256(shipment.pickled or self.token.encode())
        libraries = list(map(library_record, sorted(shipment.libraries)))
        named = shipment.sources, shipment.files, shipment.variables
        digest.update(ascii((named, libraries, self.programs)).encode())
        return digest.hexdigest()

    @contextmanager
    def opened(self) -> Iterator[Content]:
        """The content, with its options pointing at files that hold what ours held."""
        with _pickling:
            if self.is_packed:
                self._check_named_files()
                self.content, self.is_packed = self.shipment.unpack(), False
        content = self.content
        if _program_digests(content) != self.programs:
            raise FwcodeError("its program is missing here, or is not the one that we began with")
        with ExitStack() as cleanup:
            for option, data in self.files.items():
                if file_digest(getattr(content, option)) != hashlib.sha256(data).hexdigest():
                    folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fwcode-"))
                    content = _with_file(content, option, data, Path(folder))
            yield content

    def _check_named_files(self) -> None:
        """On a worker: those that stayed behind must not have other contents here."""
        sent = {hashlib.sha256(data).hexdigest() for data in self.files.values()}
        for name, digest in self.shipment.files.items():
            has_travelled = digest in sent or name.endswith(".py")
            if not has_travelled and file_digest(name) not in (digest, UNREADABLE):
                raise FwcodeError(f"a worker has other contents in {name}; copy ours there")

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: getattr(self, name) for name in ("shipment", "files", "programs")}
        return _receive, (self.token, state)


def _receive(token: str, state: dict[str, Any]) -> Parcel[Any]:
    """The parcel stays packed, so that what goes wrong with it spoils only its own rows."""
    if (parcel := _known.get(token)) is None:
        parcel = _known[token] = Parcel.__new__(Parcel)
        vars(parcel).update(state, token=token, is_packed=True)
        _received.append(parcel)
    return parcel


@dataclasses.dataclass(frozen=True)
class _Shipment:
    pickled: bytes
    libraries: dict[str, str]
    """The version of each installed package that it uses."""
    sources: dict[str, str]
    """The digest of the file of each module of the user's that it uses."""
    files: dict[str, str]
    """The digest of each file that any text in it names."""
    variables: dict[str, str]
    """Likewise of each environment variable."""
    has_own_code: bool
    problem: str = ""
    """Why its code cannot travel. A worker must then import it from the same files."""

    @classmethod
    def of(cls, content: Any) -> Self:
        out = io.BytesIO()
        pickler = _Pickler(out)
        try:
            pickler.pack(content)
            pickled, problem = out.getvalue(), ""
        except Exception as error:
            pickled, problem = b"", str(error) or type(error).__name__
            with suppress(Exception):
                pickled = pickle.dumps((content, {})) + pickle.dumps({})
        has_own_code = pickler.has_foreign_code or bool(problem)
        return cls(
            pickled,
            pickler.libraries,
            pickler.sources,
            pickler.files,
            pickler.variables,
            has_own_code,
            problem,
        )

    def unpack(self) -> Any:
        if not self.pickled:
            raise FwcodeError(f"it cannot be sent to a worker ({self.problem}); use one job")
        for name, version in self.libraries.items():
            if (ours := library_version(name)) != version:
                raise FwcodeError(
                    f"a worker has {name} {ours or 'nowhere'}; install {version} there too"
                )
        unpickler = pickle.Unpickler(io.BytesIO(self.pickled))
        try:
            content, annotations = unpickler.load()
            while imported := unpickler.load():
                sys.modules.update(imported)
        except (AttributeError, ImportError) as error:
            raise FwcodeError(f"a worker cannot import it ({error}); use one job") from error
        if self.problem and any(_source_digest(name) != d for name, d in self.sources.items()):
            raise FwcodeError("a worker has other code for it; update and restart the worker")
        for owner, resolved in annotations.items():
            owner.__annotations__ = resolved
        return content


class _Pickler(cloudpickle.Pickler):
    """Pickles the user's code as it is in memory, not by name, and notes what it uses."""

    def __init__(self, out: io.BytesIO) -> None:
        super().__init__(out)
        self.libraries: dict[str, str] = {}
        self.sources: dict[str, str] = {}
        self.files: dict[str, str] = {}
        self.variables: dict[str, str] = {}
        self.has_foreign_code = False
        self.imported: dict[str, ModuleType] = {}
        self.undo = ExitStack()

    def pack(self, content: Any) -> None:
        """The content; then the modules that its functions import, until none is left."""
        with _pickling, self.undo:
            self.dump((content, _resolved_annotations(type(content))))
            sent: dict[str, ModuleType] = {}
            while unsent := {name: m for name, m in self.imported.items() if name not in sent}:
                self.dump(unsent)
                sent |= unsent
            self.dump({})

    def persistent_id(self, thing: Any) -> None:
        """The one hook that sees plain text, be it an option, a global or a constant in code."""
        if isinstance(thing, str | PurePath) and os.path.isfile(thing):
            self.files[str(thing)] = file_digest(thing)
        if isinstance(thing, str) and thing.isidentifier() and thing in os.environ:
            value = os.fsencode(os.environ[thing])
            self.variables[thing] = hashlib.sha256(value).hexdigest()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, _thread.LockType):
            return threading.Lock, ()
        if isinstance(thing, type(_pickling)):
            return threading.RLock, ()
        if isinstance(thing, ModuleType):
            self._note(thing.__name__, getattr(thing, "__file__", None))
        elif callable(thing):
            is_own = self._note(getattr(thing, "__module__", None) or type(thing).__module__)
            if is_own and isinstance(thing, _CACHED_FUNCTION):
                return _cached, (thing.__wrapped__, thing.cache_parameters())
            if is_own and isinstance(thing, FunctionType):
                self.imported |= _own_imports(thing)
        recipe = super().reducer_override(thing)
        if isinstance(thing, type) and isinstance(recipe, tuple):
            # cloudpickle gives a class a random id, with which no two runs would be alike.
            build, arguments, *rest = recipe
            fixed = (None if _TRACKING_ID.fullmatch(str(each)) else each for each in arguments)
            return build, tuple(fixed), *rest
        return recipe

    def _note(self, name: str, file: str | None = None) -> bool:
        """Record the use of a module, and tell whether it is the user's own."""
        top = name.partition(".")[0]
        self.has_foreign_code |= top != "fwcode" and name not in _INERT_MODULES
        if is_library(name, file):
            if top != "fwcode" and top not in sys.stdlib_module_names:
                self.libraries[top] = library_version(top)
            return False
        if name in sys.modules and name not in (*self.sources, "__main__"):
            self.sources[name] = _source_digest(name)
            if name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                self.undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return True


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _source_digest(module: str) -> str:
    return file_digest(getattr(sys.modules.get(module), "__file__", None) or "")


def _own_imports(function: FunctionType) -> dict[str, ModuleType]:
    """The user's modules that a function's import statements load. They are imported now."""
    try:
        nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function.__code__))))
    except (OSError, SyntaxError):
        return {}
    statements: list[tuple[str, list[str]]] = []
    for node in nodes:
        if isinstance(node, ast.Import):
            statements += [(alias.name, []) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            statements.append((name, [alias.name for alias in node.names]))
    packages = set()
    for name, members in statements:
        with suppress(Exception):  # it will fail in the same way when the function runs
            name = importlib.util.resolve_name(name, function.__globals__.get("__package__"))
            top = name.partition(".")[0]
            spec = None if top in sys.modules else importlib.util.find_spec(top)
            if not is_library(top, spec.origin if spec and spec.has_location else None):
                __import__(name, fromlist=members)
                packages.add(top)
    return {n: sys.modules[n] for n in sorted(sys.modules) if n.partition(".")[0] in packages}


def _resolved_annotations(codec: type) -> dict[type, dict[str, Any]]:
    """A codec reads its options' types from annotations, which may be text for its module."""
    if not issubclass(codec, Codec):
        return {}
    hints = typing.get_type_hints(codec)
    return {
        owner: {name: hints[name] for name in vars(owner).get("__annotations__", ())}
        for owner in codec.__mro__
        if not is_library(owner.__module__)
    }


def _files_in_options(content: Any) -> Iterator[tuple[str, Any]]:
    """A bare word, such as a wavelet's name, is no path even if a file has that name."""
    for option, value in content.options.items() if isinstance(content, Codec) else ():
        is_path = isinstance(value, str) and ("." in value or os.path.dirname(value))
        if (is_path or isinstance(value, os.PathLike)) and os.path.isfile(value):
            yield option, value


def _with_file(codec: Content, option: str, data: bytes, folder: Path) -> Content:
    original = getattr(codec, option)
    path = folder / Path(original).name
    path.write_bytes(data)
    codec = copy.copy(codec)
    object.__setattr__(codec, option, type(original)(path))
    return codec


def _program_digests(content: Any) -> list[str]:
    return list(map(file_digest, content.files_used())) if hasattr(content, "files_used") else []
