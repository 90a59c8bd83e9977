"""Spares Numba's compiler work whose results nobody uses.

All of this leans on names that Numba does not document. If one is missing, `taken` does nothing,
and kernels compile in Numba's usual way, which takes about twice as long.
"""

import gc
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.environment import lookup_environment

_WRAPPER = "_ZN7cpython"  # in place of "_ZN", at the start of the name that Python calls
_OURS = "_ZN6fwcode"


class Pipeline(CompilerBase):
    """Numba's passes, less those that search a function for what it cannot have."""

    def define_pipelines(self) -> list[Any]:
        passes, idle = DefaultPassBuilder.define_nopython_pipeline(self.state), []
        if not self.state.flags.nrt:  # so it has no expressions of whole arrays
            idle.append("nopython_rewrites")
            if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
                idle.append("inline_closure_likes")
        passes.passes = [entry for entry in passes.passes if entry[0].name() not in idle]
        passes.finalize()
        return [passes]


class _Library(JITCodeLibrary):
    """The code of one function, which LLVM sees only once.

    Numba optimises every function and makes machine code for it, and does both again in each
    caller. Here a helper is left as it is until a kernel takes it in, and a kernel that another
    one calls is not taken in at all.
    """

    is_helper = False

    @property
    def codegen(self) -> Any:
        """Numba stores a pointer in each function's machine code, which a helper does not have."""
        return SimpleNamespace(set_env=lambda *_: None) if self.is_helper else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        defined = [each for each in self._final_module.functions if not each.is_declaration]
        wrappers = [each.name for each in defined if each.name.startswith(_WRAPPER)]
        self.is_helper = not wrappers
        if self.is_helper:
            for function in defined:
                if function.linkage == llvm.Linkage.external:
                    function.linkage = llvm.Linkage.linkonce_odr  # many may bring it to one kernel
            return
        exported = {*wrappers, *(name.replace(_WRAPPER, "_ZN", 1) for name in wrappers)}
        for function in defined:
            if function.name not in exported:
                function.linkage = llvm.Linkage.internal
                is_subroutine = function.name.startswith(_OURS) and not _is_always_inlined(function)
                if is_subroutine and _can_forbid_inlining():
                    function.add_function_attribute("noinline")
        super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self.is_helper:
            self._finalized = True
            return
        super()._finalize_final_module()
        for variable in self._final_module.global_variables:  # the pointers that `codegen` put off
            if (environment := lookup_environment(variable.name)) is not None:
                self._codegen.set_env(variable.name, environment)

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        if self.is_helper:
            return self._final_module
        return llvm.parse_assembly(str(self._codegen._create_empty_module(self.name)))

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0 if self.is_helper else int(self._codegen._engine.get_function_address(name))


def _is_always_inlined(function: Any) -> bool:
    return any(b"alwaysinline" in attributes for attributes in function.attributes)


@cache
def _can_forbid_inlining() -> bool:
    """Older versions of llvmlite put a function's attribute on its result, which LLVM refuses."""
    module = llvm.parse_assembly("define i32 @probe() {\n  ret i32 0\n}")
    module.get_function("probe").add_function_attribute("noinline")
    try:
        module.verify()
    except RuntimeError:
        return False
    return True


@cache
def are_available() -> bool:
    """Whether this version of Numba has all that `_Library` replaces."""
    replaced = [name for name in vars(_Library) if name != "is_helper" and "__" not in name]
    return all(hasattr(JITCodeLibrary, name) for name in replaced)


@contextmanager
def taken(context: Any, *, allocates: bool) -> Iterator[None]:
    """While one kernel is compiled or loaded. The caller holds Numba's lock on its compiler."""
    if not are_available():
        yield
        return
    typing = context.typing_context
    resolve = type(typing).resolve_function_type.__get__(typing)
    # An answer also picks code with or without reference counts, so it serves only one kernel.
    with (
        _replaced(context.codegen(), "_library_class", _Library),
        _replaced(typing, "resolve_function_type", resolve if allocates else _remembering(resolve)),
        _without_collections(),
    ):
        yield


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """Numba works out the type of `a + b` anew, each time that it passes any such expression."""
    answers: dict[Any, Any] = {}

    def remembered(function: Any, arguments: Any, named: Any) -> Any:
        are_types = all(isinstance(argument, types.Type) for argument in arguments)
        if named or not are_types or isinstance(function, types.Dispatcher):
            return resolve(function, arguments, named)
        question = function, *arguments
        if answers.get(question) is None:
            answers[question] = resolve(function, arguments, named)
        return answers[question]

    return remembered


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(owner, name, None)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextmanager
def _without_collections() -> Iterator[None]:
    """The compiler makes millions of objects that live on, and Python would keep searching them."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_freeze_count() == 0:
            gc.freeze()
            gc.unfreeze()  # now they count as old, and are seldom searched
        if was_collecting:
            gc.enable()
