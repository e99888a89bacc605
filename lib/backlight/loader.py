"""Code lives on the heap, so a module that is wanted only for a while is dropped after use.

Such a module says `TRANSIENT = True`, and is imported like this:

    with loader.borrowing:
        from backlight.run import selftest

When the outermost block ends, it lives on only while something refers to it. It must have no
native or viper code, which an ESP32 never frees. Do not `yield` inside the block.
"""

import sys

from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Above 0 while modules come or go. A callback that imports then could get one that is half run.
busy = 0


class _Borrowing:
    def __enter__(self) -> None:
        global busy
        busy += 1

    def __exit__(self, kind: Any, _error: Any, _trace: Any) -> None:
        global busy
        try:
            if busy == 1:
                _drop()
        finally:
            busy -= 1
        if kind is MemoryError:
            raise no_memory()


borrowing = _Borrowing()


def no_memory() -> Error:
    return Error("memory", "the heap is too full for that; nothing has changed")


def _drop() -> None:
    modules = sys.modules
    for name in [name for name in modules if "TRANSIENT" in modules[name].__dict__]:
        parent, _, child = name.rpartition(".")
        if parent.startswith("backlight"):
            del modules[name]
            if hasattr(modules[parent], child):
                delattr(modules[parent], child)


def load(name: str) -> Any:
    """Import the module that the board file chooses: its chip's, or its port's."""
    __import__("backlight." + name)
    return sys.modules["backlight." + name]
