"""Compiles device source for CPython, giving viper's pointers their meaning.

A pointer is a cast memoryview, so loads run at full speed, and the truncation of
stores is written into the code. Arithmetic stays Python's: it does not wrap at 32 bits.
"""

import __future__

import ast
import re
from collections.abc import Callable
from copy import deepcopy
from functools import lru_cache
from types import CodeType
from typing import Any

from backlightctl.sim.stubs.memory import RAM_END, RAM_START, WORD, Bus, Memory

# Globals added to each module: its const() names, and where its native functions begin.
CONST_NAMES = "__const_names__"
NATIVE_LINES = "__native_lines__"

# A word loads as a signed int, as it does on a 32-bit MCU.
_STORES = {
    "ptr8": "0 & 0xFF",
    "ptr16": "0 & 0xFFFF",
    "ptr32": "((0 + 0x80000000) & 0xFFFFFFFF) - 0x80000000",
}


_CONST = re.compile(rb"^[ \t]*(\w+)(?::[^=\n]+)? *= *const\(", re.MULTILINE)
_NATIVE = re.compile(rb"[ \t]*@micropython\.(native|viper)\b")


def execute(source: bytes, filename: str, names: dict[str, Any]) -> None:
    code, constants, native_lines = _compile(source, filename)
    # The prompt runs many pieces in one module.
    names[CONST_NAMES] = names.get(CONST_NAMES, ()) + constants
    names[NATIVE_LINES] = names.get(NATIVE_LINES, ()) + native_lines
    exec(code, names)


@lru_cache(maxsize=512)
def _compile(source: bytes, filename: str) -> tuple[CodeType, tuple[str, ...], tuple[int, ...]]:
    """A syntax tree takes longer than the compiling, so only viper code gets one."""
    program: Any = source
    if b"@micropython.viper" in source:
        program = ast.parse(source, filename)
        for node in ast.walk(program):
            if isinstance(node, ast.FunctionDef):
                if "micropython.viper" in map(ast.unparse, node.decorator_list):
                    _Viper(node).rewrite()
    flags: int = __future__.annotations.compiler_flag
    code = compile(program, filename, "exec", flags, dont_inherit=True)
    lines = enumerate(source.splitlines(), 1)
    native_lines = tuple(number for number, line in lines if _NATIVE.match(line))
    return code, tuple(name.decode() for name in _CONST.findall(source)), native_lines


def _called(node: ast.expr) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


class _Viper(ast.NodeTransformer):
    def __init__(self, function: ast.FunctionDef) -> None:
        self._function = function
        self._pointers: dict[str, str] = {}

    def rewrite(self) -> None:
        function, casts = self._function, []
        for argument in function.args.args:
            kind = ast.unparse(argument.annotation).strip("'") if argument.annotation else None
            if kind in _STORES:
                self._pointers[argument.arg] = kind
            if kind in (*_STORES, "uint"):
                cast = ast.parse(f"{argument.arg} = {kind}({argument.arg})").body[0]
                casts.append(ast.increment_lineno(cast, function.lineno - 1))
        self.generic_visit(function)
        function.body[:0] = casts
        ast.fix_missing_locations(function)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        for target in node.targets:
            if isinstance(target, ast.Name) and (kind := self._kind(node.value)):
                self._pointers[target.id] = kind
            elif isinstance(target, ast.Subscript) and (kind := self._kind(target.value)):
                node.value = _truncated(node.value, kind)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        if node.value is None:
            return node
        return self.visit_Assign(ast.copy_location(ast.Assign([node.target], node.value), node))

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if not (isinstance(node.target, ast.Subscript) and self._kind(node.target.value)):
            return node
        old = deepcopy(node.target)
        old.ctx = ast.Load()
        plain = ast.Assign([node.target], ast.BinOp(old, node.op, node.value))
        ast.copy_location(plain.value, node)
        return self.visit_Assign(ast.copy_location(plain, node))

    def _kind(self, node: ast.expr) -> str | None:
        if isinstance(node, ast.IfExp):
            return self._kind(node.body)
        kind = self._pointers.get(node.id) if isinstance(node, ast.Name) else _called(node)
        return kind if kind in _STORES else None


def _truncated(value: ast.expr, kind: str) -> ast.expr:
    """The store's formula, with `value` in place of its leftmost operand."""
    formula: Any = ast.parse(_STORES[kind], mode="eval").body
    innermost = formula
    while isinstance(innermost.left, ast.BinOp):
        innermost = innermost.left
    for node in ast.walk(formula):
        ast.copy_location(node, value)
    innermost.left = value
    return formula  # type: ignore[no-any-return]


def viper_builtins(bus: Bus, step: Callable[[], None]) -> dict[str, Callable[[Any], Any]]:
    def pointer_cast(size: int, code: Any) -> Callable[[Any], Any]:
        def cast(target: Any) -> Any:
            if isinstance(target, Memory):
                return target
            if isinstance(target, int):
                if not RAM_START <= target < RAM_END:
                    return Memory(bus, step, size, target, stride=size)
                target = bus.ram_from(target)
            raw = memoryview(target).cast("B")
            return raw[: len(raw) - len(raw) % size].cast(code) if size > 1 else raw

        return cast

    def uint(value: Any) -> int:
        return value & WORD if isinstance(value, int) else bus.address_of(value)

    return {
        "ptr8": pointer_cast(1, "B"),
        "ptr16": pointer_cast(2, "H"),
        "ptr32": pointer_cast(4, "i"),
        "uint": uint,
    }
