"""Loads a function or a class from a user's own `.py` file, named as `file.py:name`."""

import hashlib
import inspect
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any

from fwcode.core.errors import FwcodeError

_REFERENCE = re.compile(r"(?P<path>.+?\.py)(?::(?P<name>[^\W\d]\w*))?", re.DOTALL)
_loaded: dict[Path, tuple[bytes, ModuleType]] = {}


def is_reference(text: object) -> bool:
    """Whether `text` has the form `file.py` or `file.py:name`."""
    return isinstance(text, str) and _REFERENCE.fullmatch(text) is not None


def load_function(reference: str) -> Callable[..., Any]:
    """The function that `file.py:name` names; for `file.py`, its only public function."""
    return load_object(reference, "function", callable)


def load_object(reference: str, kind: str, is_wanted: Callable[[Any], bool]) -> Any:
    """Run the file, and give the named thing, or else the only wanted one that it defines.

    This runs code, so a reference must come from the user, and never from a coded file.
    """
    if not (parts := _REFERENCE.fullmatch(reference)):
        raise FwcodeError(f"a {kind} in a file is named as file.py:name, not {reference!r}")
    path, name = parts["path"], parts["name"]
    module = _load_module(Path(os.path.abspath(os.path.expanduser(path))))
    wanted = {key: thing for key, thing in vars(module).items() if is_wanted(thing)}
    if name in wanted:
        return wanted[name]
    own = [key for key in wanted if key[0] != "_" and _belongs_to(module, wanted[key])]
    if name is None and len(own) == 1:
        return wanted[own[0]]
    if name is None and own:
        raise FwcodeError(f"{path} defines {', '.join(own)}; choose one, as in {path}:{own[0]}")
    missing = kind if name is None else f"{kind} {name}"
    raise FwcodeError(f"{path} has no {missing}" + f"; it has {', '.join(own)}" * bool(own))


def _belongs_to(module: ModuleType, thing: Any) -> bool:
    """Imported functions and classes do not. Of a plain object, nothing tells where it was made."""
    return not callable(thing) or inspect.getmodule(thing) is module


def _load_module(path: Path) -> ModuleType:
    """From the source as it is now: Python's bytecode cache can miss a quick edit."""
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        raise FwcodeError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if path in _loaded and _loaded[path][0] == source:
        return _loaded[path][1]
    # A name of its own, so that a file called `codecs.py` hides no other module.
    module = ModuleType(f"_local_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:  # like a script, it may import the files beside it
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        lines = [at.lineno for at in extract_tb(error.__traceback__) if at.filename == str(path)]
        place = f" at line {lines[-1]}" if lines else ""  # a SyntaxError gives its own
        raise FwcodeError(f"{path} failed to load: {cause}{place}") from error
    _loaded[path] = source, module
    return module
