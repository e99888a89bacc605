"""Capture a monitor, or a region of it, with MSS."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..errors import ToolError
from .extras import needs
from .frame import Frame

with needs("following the screen", "MSS", "monitor", "mss"):
    from mss import MSS, ScreenShotError

Region = tuple[int, int, int, int]  # left, top, width and height, in a monitor's pixels

_CORE_GRAPHICS = "/System/Library/Frameworks/CoreGraphics.framework/CoreGraphics"


@contextmanager
def open_screen(monitor: int = 1, region: Region | None = None) -> Iterator[Callable[[], Frame]]:
    """A function that captures the screen as it is at that moment. Monitors count from 1."""
    if reason := _why_not_allowed(sys.platform):
        raise ToolError(f"cannot capture the screen: {reason}")
    try:
        with MSS() as screens:
            box = _box(screens.monitors[1:], monitor, region)

            def capture() -> Frame:
                shot = screens.grab(box)
                return Frame.of_bgra(shot.raw, shot.height, shot.width)

            capture()  # fails before the panel is touched
            yield capture
    except ScreenShotError as error:
        raise ToolError(f"cannot capture the screen: {error}") from None


def _why_not_allowed(platform: str) -> str | None:
    """Wayland and macOS give no error, but a black screen or the wallpaper alone."""
    if platform == "darwin":
        return (
            None
            if _macos_allows()
            else (
                "macOS has not allowed it. Turn this terminal on under System Settings, "
                "Privacy & Security, Screen Recording, and start the terminal again"
            )
        )
    if platform == "win32":
        return None
    session = os.environ.get("XDG_SESSION_TYPE")
    if session == "wayland" or (session != "x11" and os.environ.get("WAYLAND_DISPLAY")):
        return (
            "this is a Wayland session, which hides other programs' windows. Log in to an X11 "
            "session, or set XDG_SESSION_TYPE=x11 if DISPLAY names an X server of its own"
        )
    if not os.environ.get("DISPLAY"):
        return "DISPLAY is not set. Run this on the desktop, or set DISPLAY to its X server"
    return None


def _macos_allows() -> bool:
    # Asking shows the system's prompt, the first time. Before macOS 10.15 there is no need.
    ask = getattr(ctypes.CDLL(_CORE_GRAPHICS), "CGRequestScreenCaptureAccess", None)
    if ask is None:
        return True
    ask.restype = ctypes.c_bool
    return bool(ask())


def _box(monitors: list[dict[str, int]], monitor: int, region: Region | None) -> dict[str, int]:
    if not 1 <= monitor <= len(monitors):
        found = "; ".join(
            "{} is {width}x{height} at {left},{top}".format(number, **each)
            for number, each in enumerate(monitors, 1)
        )
        raise ToolError(f"there is no monitor {monitor}: {found or 'none was found'}")
    whole = monitors[monitor - 1]
    left, top, width, height = region or (0, 0, whole["width"], whole["height"])
    if not (
        0 <= left < left + width <= whole["width"] and 0 <= top < top + height <= whole["height"]
    ):
        raise ToolError(
            f"the region {left},{top},{width},{height} is not an area within monitor {monitor}, "
            f"which is {whole['width']}x{whole['height']}"
        )
    return {
        "left": whole["left"] + left,
        "top": whole["top"] + top,
        "width": width,
        "height": height,
    }
