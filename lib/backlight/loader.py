"""Modules are loaded when needed and dropped after, since their code lives on the heap."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def load(name: str) -> Any:
    name = "backlight." + name
    __import__(name)
    return sys.modules[name]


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
        forget(
            "board",
            *[
                name[10:]
                for name in list(sys.modules)
                if name.startswith("backlight.") and name.endswith("_rules")
            ],
        )


def forget(*names: str) -> None:
    """Drop these modules and those inside them. Whoever still uses one keeps it alive."""
    for name in names:
        name = "backlight." + name
        parent, _, child = name.rpartition(".")
        if name in sys.modules:
            delattr(sys.modules[parent], child)
        for loaded in list(sys.modules):
            if loaded == name or loaded.startswith(name + "."):
                del sys.modules[loaded]
