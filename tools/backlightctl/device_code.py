"""Imports the device's own modules on the PC, so that one board check serves both.

They get a module table of their own: nothing of MicroPython's leaks into the process.
"""

import __future__

import builtins
import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from backlightctl import paths

_modules: dict[str, ModuleType] = {}
_STAND_INS = {
    "sys": SimpleNamespace(modules=_modules, platform=sys.platform),
    "gc": SimpleNamespace(collect=lambda: None),
    # A chip's rules come with its driver, whose functions are defined here and never called.
    "time": SimpleNamespace(ticks_add=None, ticks_diff=None, ticks_ms=None, ticks_us=None),
    "micropython": SimpleNamespace(const=lambda x: x, viper=lambda f: f, native=lambda f: f),
}


def load(name: str) -> Any:
    """A module of the `backlight` package that touches no hardware, by its full name."""
    if name not in _modules:
        parent, _, child = name.rpartition(".")
        package = load(parent) if parent else None
        if name not in _modules:  # its package may have imported it
            _execute(name)
            if package is not None:
                setattr(package, child, _modules[name])
    return _modules[name]


def _execute(name: str) -> None:
    stem = paths.LIB.joinpath(*name.split("."))
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    # MicroPython ignores annotations, so they may name what is never imported.
    code = compile(path.read_bytes(), path, "exec", __future__.annotations.compiler_flag)
    module = _modules[name] = ModuleType(name)
    module.__file__ = str(path)
    vars(module)["__builtins__"] = {**vars(builtins), "__import__": _import}
    try:
        exec(code, vars(module))
    except BaseException:
        del _modules[name]
        raise


def _import(
    name: str, scope: Any = None, local: Any = None, wanted: Any = (), level: int = 0
) -> Any:
    if name in _STAND_INS:
        return _STAND_INS[name]
    if name.partition(".")[0] != "backlight":
        return builtins.__import__(name, scope, local, wanted, level)
    module = load(name)
    for child in wanted or ():
        if not hasattr(module, child):
            load(f"{name}.{child}")
    return module if wanted else load("backlight")
