"""USB and the UART, behind one interface that never waits long for the PC."""

import io
import os
import select
import sys
from time import ticks_diff, ticks_ms

from machine import UART, Pin
from micropython import const

from backlight import hooks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

OVERRUN = const(-1)  # from `read`: input was lost

_CROWDED_BYTES = const(512)  # queued output at which commands wait
_FULL_BYTES = const(2048)  # and at which output is dropped, if the PC has stopped reading
_STALL_MS = const(250)
_CUT_OFF_MS = const(50)
_USB_BLOCK_BYTES = const(128)  # no callback runs while a block is copied: 1 ms on an RP2040
_UART_BUFFER_BYTES = const(4096)
_UART_FIFO_BYTES = const(32)


class Link:
    """Queues output. Subclasses move the bytes."""

    is_usb = False
    stream: Any

    def __init__(self, buffer_bytes: int) -> None:
        self.buffer = bytearray(buffer_bytes)
        self.cut_off = False  # the last read gave up waiting for the rest of a packet
        self.queued = 0
        self.dropped = 0  # lines, since the PC was last told
        self._queue: list[bytes] = []
        self._sent = 0  # of the first in the queue
        self._moved_ms = 0

    def read(self, wanted: int) -> int:
        """Fill the start of `buffer`, and return how far. A packet still lacks `wanted` bytes."""
        raise NotImplementedError

    def gather(self) -> None:
        """Called while input has to wait, for a link that cannot keep much of it."""

    def after_flash_write(self) -> None:
        """Interrupts have been off."""

    def _send(self, data: bytes, start: int, wary: bool) -> int:
        """Send some from `start` on, and return how much. With `wary`, never block."""
        raise NotImplementedError

    def crowded(self) -> bool:
        """Whether a command should wait for the replies before it to leave."""
        return self.queued > _CROWDED_BYTES and not self._stalled()

    def _stalled(self) -> bool:
        return self.is_usb and ticks_diff(ticks_ms(), self._moved_ms) > _STALL_MS

    def write(self, data: bytes) -> None:
        if not self.queued:
            self._moved_ms = ticks_ms()
        elif self.queued > _FULL_BYTES and self._stalled():
            self.dropped += data.count(b"\n")
            return
        if data:
            self.queued += len(data)
            if self._queue and len(self._queue[-1]) + len(data) <= 64:  # echo comes in crumbs
                self._queue[-1] += data
            else:
                self._queue.append(data)

    def pump(self, wary: bool) -> None:
        data = self._queue[0]
        count = self._send(data, self._sent, wary)
        if count:
            self._moved_ms = ticks_ms()
            self._sent += count
            self.queued -= count
            if self._sent == len(data):
                self._sent = 0
                self._queue.pop(0)


class Uart(Link):
    def __init__(self, tx: int, rx: int, baud: int) -> None:
        super().__init__(512)
        number = (tx + 4) >> 3 & 1 if sys.platform == "rp2" else 1
        # The pull-up keeps an unwired RX from picking up noise.
        rx_pin = Pin(rx, Pin.IN, Pin.PULL_UP) if rx < 34 else Pin(rx)
        self.stream = UART(number, baud, tx=Pin(tx), rx=rx_pin, rxbuf=_UART_BUFFER_BYTES)
        self._lost = False

    def read(self, wanted: int) -> int:
        count: int = self.stream.any()
        if count >= _UART_BUFFER_BYTES or self._lost:
            self._lost = False
            while count > 0:
                count -= self.stream.readinto(self.buffer, min(count, 512)) or count
            return OVERRUN
        # Asking for more than there is would wait.
        return count and self.stream.readinto(self.buffer, min(count, 512)) or 0

    def after_flash_write(self) -> None:
        self._lost = self.stream.any() >= _UART_FIFO_BYTES

    def _send(self, data: bytes, start: int, wary: bool) -> int:
        return self.stream.txdone() and self.stream.write(data[start : start + 256]) or 0


class Usb(Link):
    """stdin and stdout. A poll tells only that one byte is there, and a read waits for all.

    Polling for each byte is too slow for frames, so they are read in blocks. A frame that is
    cut off would block for ever, but the tick calls `unblock`, which pads it out.
    """

    is_usb = True

    def __init__(self, buffer_bytes: int = _USB_BLOCK_BYTES) -> None:
        super().__init__(buffer_bytes)
        self.stream = sys.stdin.buffer
        self.blocked_ms: int | None = None
        self._byte = bytearray(1)
        self._padding: _Padding | None = None
        self._input, self._output = select.poll(), select.poll()
        self._input.register(self.stream, select.POLLIN)
        self._output.register(self.stream, select.POLLOUT)

    def readable(self, timeout_ms: int = 0) -> bool:
        for _ in self._input.ipoll(timeout_ms):
            return not hooks.interrupted  # what follows Ctrl-C is for the REPL
        return False

    def read(self, wanted: int) -> int:
        if not wanted:
            return self._read_text(32)
        if not self.readable():
            return 0
        count = min(wanted, _USB_BLOCK_BYTES)
        try:
            self.blocked_ms = ticks_ms()
            self.stream.readinto(self.buffer, count)
        finally:
            self.blocked_ms = None
            padding, self._padding = self._padding, None
            if padding is not None:
                os.dupterm(padding.displaced)
        if padding is not None and padding.used:
            real = bytes(self.buffer[:count]).replace(b"\0", b"")
            count = len(real)
            self.buffer[:count] = real
            self.cut_off = True
        return count

    def _read_text(self, most: int) -> int:
        count = 0
        while count < most and self.readable():
            self.stream.readinto(self._byte)
            byte = self.buffer[count] = self._byte[0]
            count += 1
            if byte == 2 or byte == 3:  # a frame follows, or the REPL's input
                break
        return count

    def unblock(self) -> None:
        since = self.blocked_ms
        if since is not None and not self._padding and ticks_diff(ticks_ms(), since) > _CUT_OFF_MS:
            self._padding = _Padding()

    def _send(self, data: bytes, start: int, wary: bool) -> int:
        # There is room for one byte at least. More can block for 500 ms if the PC stops reading.
        count = 0
        while count < 32 and start + count < len(data) and self._writable():
            at = start + count
            count += self.stream.write(data[at : at + (1 if wary else 64)]) or 0
            if not count:
                break
        return count

    def _writable(self) -> bool:
        for _ in self._output.ipoll(0):
            return True
        return False


class _Padding(io.IOBase):
    """A second terminal that types NUL whenever stdin has nothing."""

    def __init__(self) -> None:
        self.used = False
        self.displaced = os.dupterm(self)

    def readinto(self, buffer: Any) -> int:
        self.used = True
        buffer[0] = 0
        return 1

    def write(self, data: Any) -> int:
        return len(data)

    def ioctl(self, request: int, flags: int) -> int:
        return 0
