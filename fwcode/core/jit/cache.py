"""Keeps a kernel's machine code on disk. Damage to it costs no more than a compilation.

There is one file for each signature and target, which holds a checksum and then a pickle.
"""

import hashlib
import json
import os
import pickle
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.typing import Signature as Typed

from fwcode.core.jit import folders, processors
from fwcode.core.jit.fingerprint import KernelFingerprint
from fwcode.core.jit.signatures import Signature, described

_CHECKSUM_BYTES = 4
LONGEST_WAIT = 180  # seconds; the process that holds a claim may have been suspended


class KernelCache:
    """Stands in for Numba's cache of one function, which knows nothing of the helpers in it."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._claimed: set[Signature] = set()

    @cached_property
    def fingerprint(self) -> KernelFingerprint:
        return KernelFingerprint(self._kernel)

    @property
    def cache_path(self) -> str:
        """The name of its folder."""
        return f"{self._kernel.name}-{self.fingerprint.digest}"

    def holds(self, signature: Signature) -> bool:
        """Whether there is code for it that runs here."""
        return any(self._files(signature))

    def _files(self, signature: Signature) -> Iterator[Path]:
        stem = _stem(signature)
        for folder in folders.to_read(self.cache_path):
            paths = (folder / f"{stem}-{target}.kernel" for target in processors.usable_targets())
            yield from filter(os.path.isfile, paths)

    def signatures(self) -> Iterator[Signature]:
        """All that it holds, for any processor."""
        for folder in folders.to_read(self.cache_path):
            for path in folder.glob("*.kernel"):
                yield next(part.args for part in _read(path)[1] if isinstance(part, Typed))

    def _new_file(self, signature: Signature) -> Path | None:
        folder = folders.to_write(self.cache_path)
        return folder / f"{_stem(signature)}-{processors.target()}.kernel" if folder else None

    @contextmanager
    def claim(self, signature: Signature, wait: bool = True) -> Iterator[bool]:
        """Keep other processes from compiling the same. Gives False if one of them still is."""
        is_needless = signature in self._claimed or self._kernel.is_compiled(signature)
        if is_needless or not (path := self._new_file(signature)):
            yield True
            return
        with locked(path.with_suffix(".lock"), LONGEST_WAIT if wait else 0) as is_ours:
            self._claimed.add(signature)
            try:
                yield is_ours
            finally:
                self._claimed.discard(signature)

    def load_overload(self, signature: Signature, context: Any) -> Any:
        """For Numba: the compiled function, or None."""
        for path in self._files(signature):
            with suppress(Exception):  # unpickling can raise anything
                return self._load(path, context)
        return None

    def _load(self, path: Path, context: Any) -> Any:
        calls, parts = _read(path)
        for index, signature, symbol in calls:
            # Numba numbers its symbols, so the callee's differs if it has been compiled again.
            callee = self.fingerprint.callees[index]
            callee.compile_alone(signature)
            result = callee.overloads[signature]
            llvm.add_symbol(symbol, result.library.get_pointer_to_function(_symbol_of(result)))
        if self._kernel.allocates:
            rtsys.initialize(context)
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Signature, result: Any) -> None:
        """For Numba. A full disk should cost time, not the result."""
        with suppress(Exception):
            path = self._new_file(signature)
            if path and not result.library.has_dynamic_globals:  # those are addresses
                pickled = serialize.dumps((self._calls(result), result._reduce()))
                _write_whole(path, _checksum(pickled) + pickled)

    def _calls(self, result: Any) -> list[tuple[int, Signature, str]]:
        """The other kernels that its code needs: which callee, its signature, and its symbol."""
        used = {function.name for function in result.library._final_module.functions}
        return [
            (index, signature, _symbol_of(called))
            for index, callee in enumerate(self.fingerprint.callees)
            for signature, called in callee.overloads.items()
            if _symbol_of(called) in used
        ]

    def flush(self) -> None:
        """For Numba. Nothing here can be out of date."""


@contextmanager
def locked(path: Path, seconds: float) -> Iterator[bool]:
    """Gives False if another process kept the lock so long. Where files cannot lock, none does."""
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        is_ours = True
        try:
            stack.enter_context(FileLock(path, timeout=seconds))
        except Timeout:
            is_ours = False
        except (OSError, NotImplementedError):
            pass
        yield is_ours


def _stem(signature: Signature) -> str:
    return hashlib.sha256(json.dumps(described(signature)).encode()).hexdigest()[:16]


def _symbol_of(result: Any) -> str:
    return str(result.fndesc.llvm_func_name)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES)


def _read(path: Path) -> Any:
    data = path.read_bytes()
    checksum, pickled = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
    if checksum != _checksum(pickled):
        raise ValueError(f"{path} is damaged")
    return pickle.loads(pickled)


def _write_whole(path: Path, data: bytes) -> None:
    scratch = path.with_suffix(f".{os.urandom(6).hex()}")
    try:
        scratch.write_bytes(data)
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
