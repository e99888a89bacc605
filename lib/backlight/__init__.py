"""An LCD backlight controller. `backlight.open()` returns it; see docs/api.md."""

import sys

from backlight import loader
from backlight.errors import BoardError as BoardError
from backlight.errors import ChipError as ChipError
from backlight.errors import Error as Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.controller import Controller

__version__ = "0.1.0"

if sys.platform in ("rp2", "esp32"):
    # Each import of a built-in module searches the flash for a file of that name first.
    for _name in ("array", "io", "machine", "os", "time"):
        sys.modules[_name] = __import__(_name)

_running: Controller | None = None


def running() -> Controller | None:
    """The controller, if one is open."""
    return None if _running is None or _running.closed else _running


def open(board: str | dict[str, Any] = "board.json", wait: bool = True) -> Controller:
    """Return the running controller, or start one from a board file's path or contents.

    With `wait`, return once start-up has ended; `state` then says how.
    """
    global _running
    controller = running()
    if controller is None:
        _running = None
        loader.forget("boot")
        controller = _running = loader.borrow("startup").start(board)
    if wait:
        controller.wait()
    return controller
