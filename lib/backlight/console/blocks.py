"""Reads packets from USB in blocks, since a poll for each byte is too slow for frames.

A packet that is cut off would block the read for ever. So the tick watches, and then adds a
second terminal to stdin, which types NUL whenever USB has nothing.
"""

import io
import os
from time import ticks_ms

from micropython import const

from backlight.console.links import within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.console.links import Usb

_CUT_OFF_MS = const(50)


class BlockReader(io.IOBase):
    def __init__(self, link: Usb) -> None:
        self._link = link
        self._since_ms: Any = None
        self._padding = False
        self._displaced: Any = None  # such as WebREPL
        self._second, self._third = memoryview(link.buffer)[1:], memoryview(link.buffer)[2:]

    def read(self, count: int) -> int:
        link = self._link
        self._since_ms = ticks_ms()
        link.blocked = self
        link.stream.readinto(link.buffer, count)
        self.end()
        return self._unpad(count) if link.cut_off else count

    def read_frame(self) -> int:
        """Follow a 0x02 in the buffer with the rest of a frame, if it is like the last."""
        link, count = self._link, 2
        self._since_ms = ticks_ms()
        link.blocked = self
        link.stream.readinto(self._second, 1)
        if link.buffer[1] == link.frame_bits:
            count = link.frame_bytes
            link.stream.readinto(self._third, count - 2)
        self.end()
        return self._unpad(count) if link.cut_off else count

    def end(self) -> None:
        self._link.blocked = None
        if self._padding:
            self._padding = False
            os.dupterm(self._displaced)

    def _unpad(self, count: int) -> int:
        """What came in place of the packet's end may be a command."""
        real = bytes(self._link.buffer[:count]).replace(b"\0", b"")
        self._link.buffer[: len(real)] = real
        return len(real)

    def check(self) -> None:
        if not (self._padding or within(_CUT_OFF_MS, self._since_ms)):
            self._padding = True
            self._displaced = os.dupterm(self)

    def readinto(self, buffer: Any) -> int:
        self._link.cut_off = True
        buffer[0] = 0
        return 1

    def write(self, data: Any) -> int:
        return len(data)

    def ioctl(self, request: int, flags: int) -> int:
        return 0
