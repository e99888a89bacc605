"""What boot.py does after any reset: outputs dark, and the watchdog fed.

It takes the few keys that it needs unchecked, so that it works with a board file that is
wrong elsewhere.
"""

import sys

from machine import Pin

from backlight.board import files
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TRANSIENT = True


def run(path: str = "board.json") -> None:
    try:
        board = files.parse_board(path, files.read_board(path))
        enable = _number(board, "pins", "en")
        if enable is not None and (sys.platform == "rp2" or not _vital(enable)):
            Pin(enable, Pin.OUT, value=0)
        timeout_ms = _number(board, "watchdog", "ms")
        if timeout_ms is not None and 2000 <= timeout_ms <= 8000:
            from backlight.run import watchdog

            watchdog.start(timeout_ms, sys.platform == "rp2")
        if enable is None:
            from backlight.run import startup

            startup.darken(path)
    except (Error, ValueError):  # the console says what is wrong with the file
        pass


def _vital(gpio: int) -> bool:
    """Whether this ESP32's flash or REPL is on the pin. `Pin` would take it all the same."""
    import os

    if "S3" in os.uname().machine:
        return gpio in (19, 20, 43, 44) or 26 <= gpio <= 32
    return gpio in (1, 3) or 6 <= gpio <= 11


def _number(board: Any, table: str, key: str) -> int | None:
    try:
        value = board[table][key]
        return int(value) if type(value) in (int, float) else None
    except (KeyError, TypeError, OverflowError):
        return None
