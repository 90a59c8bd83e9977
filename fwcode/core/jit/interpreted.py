"""Runs kernels in Python, to the same bits as when they are compiled.

Python and NumPy choose other types for a result than Numba does. So a kernel's operators and
calls are redirected to `arithmetic`, in its syntax tree. Its lines and its variables stay as they
are, and a debugger shows the source as it was written.
"""

import ast
import inspect
import linecache
from collections.abc import Callable, Iterator
from functools import cache, wraps
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from fwcode.core.jit import arithmetic

# No source can spell these names, so they hide none of a kernel's own.
_ARITHMETIC, _ARRAY, _INDEX = "@arithmetic", "@array", "@index"


def interpret(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with Numba's arithmetic. Python gets plain numbers from it, as from Numba."""
    original = function.__code__
    code = _redirected_functions(inspect.getfile(function))[_place_of(original)]
    function.__globals__[_ARITHMETIC] = arithmetic
    redirected = FunctionType(
        code, function.__globals__, None, function.__defaults__, function.__closure__
    )

    @wraps(function)
    def from_python(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return arithmetic.plain(redirected(*arguments, **named))

    vars(from_python).update(py_func=function, from_kernel=redirected)
    return from_python


@cache
def _redirected_functions(path: str) -> dict[tuple[str, int], CodeType]:
    tree = _Redirect().visit(ast.parse("".join(linecache.getlines(path))))
    module = compile(ast.fix_missing_locations(tree), path, "exec", dont_inherit=True)
    return {_place_of(code): code for code in _nested_code(module)}


def _place_of(code: CodeType) -> tuple[str, int]:
    return code.co_qualname, code.co_firstlineno


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested_code(constant)


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    """The expression `arithmetic.name(*arguments)`."""
    function = ast.Attribute(_read(_ARITHMETIC), name, ast.Load())
    return ast.copy_location(ast.Call(function, list(arguments), []), arguments[0])


def _read(name: str) -> ast.expr:
    return ast.Name(name, ast.Load())


class _Redirect(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return _call("binary", node.left, _name_of(node.op), node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub | ast.Invert):
            return _call("negative" if isinstance(node.op, ast.USub) else "invert", node.operand)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Plain numbers compare exactly. NumPy would round a constant to a float32 beside it."""
        self.generic_visit(node)
        node.left, *node.comparators = (
            _call("plain", side) for side in (node.left, *node.comparators)
        )
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        node.func = _call("twin_of", node.func)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Store):
            node.value = _call("Destination", node.value)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        """`array[index] += value` must work out the array and the index only once."""
        target, steps = node.target, []
        if isinstance(target, ast.Subscript):
            for name, part in ((_ARRAY, target.value), (_INDEX, target.slice)):
                steps.append(ast.Assign([ast.Name(name, ast.Store())], self.visit(part)))
            old: ast.expr = ast.Subscript(_read(_ARRAY), _read(_INDEX), ast.Load())
            target = self.visit(ast.Subscript(_read(_ARRAY), _read(_INDEX), ast.Store()))
        elif isinstance(target, ast.Name):
            old = _read(target.id)
        else:  # an attribute, which no kernel can set
            return [node]
        new = _call("update", old, _name_of(node.op), self.visit(node.value))
        steps.append(ast.Assign([target], new))
        return [ast.copy_location(step, node) for step in steps]


def _name_of(operator: ast.operator) -> ast.expr:
    return ast.Constant(type(operator).__name__)
