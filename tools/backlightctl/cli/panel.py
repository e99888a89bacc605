"""What the commands that light a panel from the PC have in common."""

import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from backlightctl import boards
from backlightctl.cli.status_view import why_dark
from backlightctl.client import Client
from backlightctl.dimming.light import FULL_LEVEL
from backlightctl.errors import ToolError
from backlightctl.replies import Status

if TYPE_CHECKING:
    from backlightctl.dimming.window import Window

_ENDINGS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # each only where the system has it


def given_grid(args: Namespace) -> tuple[int, int] | None:
    """From --zones or --board."""
    if args.board:
        cfg = boards.load(args.board).settings
        return cfg["zones.rows"], cfg["zones.cols"]
    grid: tuple[int, int] | None = args.zones
    return grid


def lit_status(board: Client) -> Status:
    """The board's status, with a warning if levels would not show."""
    status = board.status()
    if reason := why_dark(status):
        print(f"backlightctl: the panel is dark: {reason}", file=sys.stderr)
    return status


@contextmanager
def left_readable(
    board: Client, status: Status, only_if: Callable[[], bool] = lambda: True
) -> Iterator[None]:
    """However the block ends, light every zone: the desktop is not what they were dimmed for."""

    def light() -> None:
        if only_if():
            board.show(np.full(status["rows"] * status["cols"], FULL_LEVEL))

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)):
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    usual = signal.signal(number, signal.default_int_handler)
                    stack.callback(signal.signal, number, usual or signal.SIG_DFL)
        try:
            yield
        except BaseException:
            with suppress(ToolError):  # the first error says more
                light()
            raise
        light()


@contextmanager
def window_if_asked(args: Namespace) -> Iterator["Window | None"]:
    """Closing the window ends the block."""
    if not args.window:
        yield None
        return
    from backlightctl.dimming.window import Closed, open_window  # pygame-ce is optional

    with open_window(args.monitor) as window, suppress(Closed):
        yield window
