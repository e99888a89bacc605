"""An ESP32's "USB", which is a 115200 baud UART with no flow control, or is copied to one."""

import os
from time import ticks_add, ticks_diff, ticks_ms, ticks_us

from micropython import const

from backlight import loader
from backlight.console.links import OVERRUN, Usb

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BYTE_US = const(87)
_FIFO_BYTES = const(120)  # of 128. With more in flight a write waits, and no callback runs
_RING_BYTES = const(259)  # stdin drops what goes beyond
_BACKLOG_BYTES = const(4096)
_BLOCKED_MS = const(150)
_RETRY_MS = const(2000)


class Esp32Usb(Usb):
    def __init__(self) -> None:
        super().__init__(_RING_BYTES)
        self._lossy = "S3" not in os.uname().machine  # real USB holds input back
        self.block_bytes = 128
        self._backlog = b""
        self._lost = False
        self._empty_us = ticks_us()  # when the FIFO will have drained
        self._deaf_ms: Any = None
        # Now, since stdin would overflow while they loaded.
        for name in ("ambient", "blocks", "commands", "editor"):
            loader.load("console." + name)

    def read(self, wanted: int) -> int:
        if self._backlog:
            count = min(len(self._backlog), 64)
            self.buffer[:count], self._backlog = self._backlog[:count], self._backlog[count:]
            return count
        if self._lost:
            self._lost = False
            return OVERRUN
        if wanted or not self._lossy:
            return Usb.read(self, wanted)
        if not self.readable():
            return 0
        count = self._read_text(_RING_BYTES)
        self._lost = count == _RING_BYTES
        return count

    def gather(self) -> None:
        if self._lossy and not self._lost and self.readable():
            buffer, self.buffer = self.buffer, bytearray(_RING_BYTES)
            count = self._read_text(_RING_BYTES)
            self._backlog += bytes(self.buffer[:count])
            self.buffer = buffer
            self._lost = count == _RING_BYTES or len(self._backlog) > _BACKLOG_BYTES

    def _send(self, data: bytes, start: int, wary: bool) -> int:
        # The port always claims to have room, so only a write that took long shows that the
        # PC has stopped reading the S3's own USB. Try again rarely, and not from a callback.
        began_ms = ticks_ms()
        if self._deaf_ms is not None:
            if wary or 0 <= ticks_diff(began_ms, self._deaf_ms) < _RETRY_MS:
                return 0
            self._deaf_ms = None
        now_us = ticks_us()
        ahead_us = ticks_diff(self._empty_us, now_us)
        if not 0 <= ahead_us <= _FIFO_BYTES * _BYTE_US:
            ahead_us = 0
        count = min(len(data) - start, _FIFO_BYTES - (ahead_us + _BYTE_US - 1) // _BYTE_US)
        if count:
            self.stream.write(data[start : start + count])
            self._empty_us = ticks_add(now_us, ahead_us + count * _BYTE_US)
            if ticks_diff(ticks_ms(), began_ms) > _BLOCKED_MS and not self._lossy:
                self._deaf_ms = ticks_ms()
        return count
