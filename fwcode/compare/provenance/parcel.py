"""Takes a codec, post-processor or metric to a worker, as the very thing that we fingerprinted.

The user's own code and the files that a codec's options name travel with it. All else must
already be there, and is checked.
"""

import copy
import dataclasses
import functools
import hashlib
import io
import os
import pickle
import secrets
import sys
import tempfile
import threading
import typing
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import cloudpickle

from fwcode.compare.provenance.fingerprint import CACHED_FUNCTION, LOCKS, fingerprint
from fwcode.compare.provenance.installed import file_digest, is_library, library_version
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError

Content = TypeVar("Content")
_KEPT_BY_WORKERS = 32
_known: weakref.WeakValueDictionary[str, "Parcel[Any]"] = weakref.WeakValueDictionary()
_received: deque["Parcel[Any]"] = deque(maxlen=_KEPT_BY_WORKERS)
_pickling = threading.RLock()


class Parcel(Generic[Content]):
    """Its content is pickled only if it leaves the process, and unpickled once in each worker."""

    def __init__(self, content: Content) -> None:
        self.token, self.content, self.is_packed = secrets.token_hex(16), content, False
        self.fingerprint = fingerprint(content)
        self.files = {
            option: Path(path).read_bytes() for option, path in _files_in_options(content)
        }
        self.programs = _program_digests(content)
        self.has_own_code = self.fingerprint.has_own_code
        _known[self.token] = self

    @property
    def digest(self) -> str:
        return repr((self.fingerprint.digest, self.programs))

    @contextmanager
    def opened(self) -> Iterator[Content]:
        """The content, with its options pointing at files that hold what ours held."""
        with _pickling:
            if self.is_packed:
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

    @cached_property
    def shipment(self) -> "_Shipment":
        found = self.fingerprint
        try:
            cargo = self.content, found.imports, _resolved_annotations(type(self.content))
            return _Shipment(_by_value(cargo, list(found.modules.values())), found.libraries)
        except Exception as error:
            with suppress(Exception):  # then a worker must import it, and prove it the same
                return _Shipment(pickle.dumps((self.content, {}, {})), found.libraries, found.code)
            return _Shipment(b"", {}, refusal=f"it cannot be sent to a worker ({error})")

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: getattr(self, name) for name in ("files", "programs", "has_own_code")}
        return _receive, (self.token, state | {"shipment": self.shipment})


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
    expected_code: str | None = None
    refusal: str = ""

    def unpack(self) -> Any:
        if self.refusal:
            raise FwcodeError(f"{self.refusal}; use one job")
        for name, version in self.libraries.items():
            if (ours := library_version(name)) != version:
                raise FwcodeError(
                    f"a worker has {name} {ours or 'nowhere'}; install {version} there too"
                )
        try:
            content, imports, annotations = pickle.loads(self.pickled)
        except (AttributeError, ImportError) as error:
            raise FwcodeError(f"a worker cannot import it ({error}); use one job") from error
        if self.expected_code and fingerprint(content).code != self.expected_code:
            raise FwcodeError("a worker has other code for it; update and restart the worker")
        sys.modules.update(imports)
        for owner, resolved in annotations.items():
            owner.__annotations__ = resolved
        return content


class _Pickler(cloudpickle.Pickler):
    """Also takes the locks and cached functions that modules often hold."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, LOCKS):
            return threading.Lock if isinstance(thing, LOCKS[0]) else threading.RLock, ()
        if isinstance(thing, CACHED_FUNCTION) and not is_library(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _by_value(cargo: Any, modules: list[Any]) -> bytes:
    """Pickle what comes from these modules as code, not as names to import."""
    with _pickling, ExitStack() as undo:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(out := io.BytesIO()).dump(cargo)
    return out.getvalue()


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
    (path := folder / Path(original).name).write_bytes(data)
    object.__setattr__(codec := copy.copy(codec), option, type(original)(path))
    return codec


def _program_digests(content: Any) -> list[str]:
    return list(map(file_digest, content.files_used())) if hasattr(content, "files_used") else []
