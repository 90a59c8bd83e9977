"""Makes Numba's cache quick to load, and lets damage to it cost no more than a compilation."""

import pickle
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


def protect_cache(dispatcher: Any, folder: Path) -> None:
    """Guard the cache of a kernel, as far as this version of Numba allows."""
    try:
        dispatcher._cache = _GuardedCache(dispatcher._cache, folder)
    except (AttributeError, ImportError):
        _remove_cut_files(folder)


@cache
def _remove_cut_files(folder: Path) -> None:
    """What can be done from outside Numba, whose index and code files are pickles."""
    for path in folder.rglob("*.nb[ic]"):
        with suppress(OSError):
            if not path.read_bytes().endswith(pickle.STOP):
                path.unlink()


class _GuardedCache:
    """Stands in front of Numba's cache of one function. What cannot be loaded is not there."""

    def __init__(self, numbas: Any, folder: Path) -> None:
        self._numbas = numbas
        self._load, self._save = numbas.load_overload, numbas.save_overload
        # Numba would also go by the source's path and date, but the folder's name covers its text.
        files = type(numbas._cache_file)(str(folder), numbas._impl.filename_base, source_stamp=None)
        numbas._cache_file = _CheckedFiles(files)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numbas, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for load in (self._load_without_compiler, self._load):
            with suppress(Exception):  # unpickling damaged bytes can raise anything
                return load(signature, context)
        return None

    def _load_without_compiler(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, and SciPy's BLAS. That takes longer
        # than `import numba`, and machine code needs only the runtime. A compilation still does it.
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        # Windows refuses to open a file while another process replaces it.
        with self._numbas._guard_against_spurious_io_errors():
            return self._numbas._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk should cost time, not the result
            self._save(signature, compiled)


class _CheckedFiles:
    """Stores each piece of machine code with a checksum, and with the key that it belongs to.

    Numba writes the index before the code. After a failed save, or a race between processes,
    the index can therefore name a file that holds the code for other types of arguments.
    """

    def __init__(self, files: Any) -> None:
        from numba.core.serialize import dumps

        self._dumps, self._load, self._save, self.flush = dumps, files.load, files.save, files.flush

    def load(self, key: Any) -> Any:
        if (entry := self._load(key)) is None:
            return None
        checksum, pickled = entry
        if zlib.crc32(pickled) != checksum:
            return None
        own_key, code = pickle.loads(pickled)
        return code if own_key == key else None

    def save(self, key: Any, code: Any) -> None:
        pickled = self._dumps((key, code))
        entry = zlib.crc32(pickled), pickled
        try:
            self._save(key, entry)
        except PermissionError:  # on Windows the index is in use, not damaged
            raise
        except Exception:
            self.flush()  # starts a new index
            self._save(key, entry)
