"""Reads a capture in any of its formats, a block at a time."""

from collections.abc import Callable
from pathlib import Path

from backlightctl.capture.formats import saleae, sigrok, vcd
from backlightctl.capture.trace import Capture
from backlightctl.errors import ToolError

_FORMATS = "give a VCD file, sigrok's .sr, or the digital CSV that Saleae's Logic exports"


def read(path: Path, progress: Callable[[float], None] = lambda share: None) -> Capture:
    """The content tells the format, whatever the file's name. `progress` gets 0 to 1."""
    with path.open("rb") as file:
        start = file.read(4096).removeprefix(b"\xef\xbb\xbf").lstrip()
        file.seek(0)
        try:
            if start.startswith(b"PK"):
                return sigrok.read(file, progress)
            if start.lstrip(b'"').lower().startswith(b"time"):
                return saleae.read(file, progress)
            if start.startswith((b"$", b"META")):  # sigrok-cli may put a META line first
                return vcd.read(file, progress)
            raise ToolError(f"it is {'no capture' if start else 'empty'}; {_FORMATS}")
        except ToolError as error:
            raise ToolError(f"{path}: {error}") from None
