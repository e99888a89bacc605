"""Modules are loaded when needed and dropped after, since their code lives on the heap."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Above 0 while modules come or go. A callback that imports then could get one that is half run.
busy = 0


def load(name: str) -> Any:
    global busy
    name = "backlight." + name
    module = sys.modules.get(name)
    if module is not None:
        return module
    busy += 1
    try:
        __import__(name)
        return sys.modules[name]
    finally:
        busy -= 1


def borrow(name: str) -> Any:
    """Load a module for as long as the caller keeps it."""
    module = load(name)
    forget(name)
    return module


def check_board(board: Any, changes: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Run the board check, which is too big to keep."""
    try:
        result: tuple[dict[str, Any], dict[str, Any]] = load("board").check(board, changes)
        return result
    finally:
        ours = [name[10:] for name in list(sys.modules) if name.startswith("backlight.")]
        forget(*[name for name in ours if name.startswith("board") or name.endswith("_rules")])


def forget(*names: str) -> None:
    """Drop these modules. Whoever still uses one keeps it alive."""
    for name in names:
        name = "backlight." + name
        if sys.modules.pop(name, None) is not None:
            parent, _, child = name.rpartition(".")
            if hasattr(sys.modules.get(parent), child):
                delattr(sys.modules[parent], child)
