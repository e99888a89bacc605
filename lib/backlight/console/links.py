"""USB and the UART, behind one interface that never waits long for the PC."""

import os
import select
import sys
from time import ticks_diff
from time import ticks_ms as ticks_ms

from machine import UART, Pin, mem32
from micropython import const

from backlight import hooks, loader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.console.blocks import BlockReader

RP2 = sys.platform == "rp2"
OVERRUN = const(-1)  # from `read`: input was lost

_CROWDED_BYTES = const(512)  # queued output at which commands wait
_FULL_BYTES = const(2048)  # and at which output is dropped, if the PC has stopped reading
_STALL_MS = const(250)
_UART_FIFO_BYTES = const(32)
_UART_IFLS = const(0x40034034)  # RP2040 datasheet §4.2.8


def within(ms: int, since_ms: Any) -> bool:
    return since_ms is not None and 0 <= ticks_diff(ticks_ms(), since_ms) < ms


class Link:
    """Queues output. Subclasses move the bytes."""

    stream: Any

    def __init__(self, is_usb: bool, buffer_bytes: int) -> None:
        self.is_usb = is_usb
        self.behind = False  # the last read left input waiting
        self.buffer = bytearray(buffer_bytes)
        self.block_bytes = buffer_bytes  # the most for one read. On USB no callback runs meanwhile
        self.frame_bytes = 0  # while frames come, a read tries to get one, whole and alone
        self.frame_bits = 0  # and this is their second byte
        self.cut_off = False  # the last read gave up waiting for the rest of a packet
        self.queued = 0
        self.dropped = 0  # lines, since the PC was last told
        self._queue: list[bytes] = []
        self._sent = 0  # of the first in the queue
        self._moved_ms: Any = None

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
        return self.queued > _CROWDED_BYTES and not self.stalled()

    def stalled(self) -> bool:
        return self.is_usb and not within(_STALL_MS, self._moved_ms)

    def print(self, lines: list[str]) -> None:
        # In one piece, so that a reply is dropped whole or not at all.
        self.write("".join([line.replace("\n", " ") + "\r\n" for line in lines]).encode())

    def write(self, data: bytes) -> None:
        if not self.queued:
            self._moved_ms = ticks_ms()
        elif self.queued > _FULL_BYTES and self.stalled():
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
        super().__init__(False, 128 if baud <= 115_200 else 512)
        number = (tx + 4) >> 3 & 1 if RP2 else 1
        # The pull-up keeps an unwired RX from picking up noise.
        rx_pin = Pin(rx, Pin.IN, Pin.PULL_UP) if rx < 34 else Pin(rx)
        self._capacity = 2048 if baud <= 115_200 else 4096
        self.stream = UART(number, baud, tx=Pin(tx), rx=rx_pin, rxbuf=self._capacity)
        self._lost = False
        # On RP2 a read can follow the bytes as they come: callbacks run, and it ends at a gap.
        self._follows = RP2 and baud >= 1_000_000
        if self._follows and "RP2040" in os.uname().machine:
            # An interrupt for every 4 bytes takes 40 % of the CPU at 3 Mbaud. Make it every 8.
            mem32[_UART_IFLS + 0x4000 * number] = 1 << 3

    def read(self, wanted: int) -> int:
        count: int = self.stream.any()
        if count >= self._capacity or self._lost:
            self._discard(count)
            return OVERRUN
        if not count:
            return 0
        frame, most = self.frame_bytes, self.block_bytes
        self.behind = count >= 2 * frame if frame else count > most
        wanted = wanted or frame
        if (count < wanted and self._follows) or (count > wanted and frame):
            count = wanted
        return self.stream.readinto(self.buffer, most if count > most else count) or 0

    def _discard(self, count: int) -> None:
        self._lost = False
        while count > 0:
            count -= self.stream.readinto(self.buffer, min(count, self.block_bytes)) or count

    def after_flash_write(self) -> None:
        self._lost = self.stream.any() >= _UART_FIFO_BYTES

    def _send(self, data: bytes, start: int, wary: bool) -> int:
        return self.stream.txdone() and self.stream.write(data[start : start + 256]) or 0


class Usb(Link):
    """stdin and stdout. A poll tells only that one byte is there, and a read waits for all."""

    def __init__(self, buffer_bytes: int = 512) -> None:
        super().__init__(True, buffer_bytes)
        self.stream = sys.stdin.buffer
        self.blocked: BlockReader | None = None
        self._blocks: BlockReader | None = None
        self._byte = bytearray(1)
        self._input, self._output = select.poll(), select.poll()
        self._input.register(self.stream, select.POLLIN)
        self._output.register(self.stream, select.POLLOUT)

    def readable(self, timeout_ms: int = 0) -> bool:
        for _ in self._input.ipoll(timeout_ms):
            return not hooks.interrupted  # what follows Ctrl-C is for the REPL
        return False

    def read(self, wanted: int) -> int:
        if not self.readable():
            return 0
        if not (wanted or self.frame_bytes):
            return self._read_text(32)
        blocks = self._blocks = self._blocks or loader.load("console.blocks").BlockReader(self)
        if not wanted:
            self.stream.readinto(self.buffer, 1)
            if self.buffer[0] == 2:
                return blocks.read_frame()
            self.frame_bytes = 0
            return 1
        return blocks.read(wanted if wanted < self.block_bytes else self.block_bytes)

    def _read_text(self, most: int) -> int:
        """Only when a byte is known to be there."""
        count = 0
        while True:
            self.stream.readinto(self._byte)
            byte = self.buffer[count] = self._byte[0]
            count += 1
            # After 0x02 a frame follows, and after 0x03 the REPL's input.
            if byte == 2 or byte == 3 or count == most or not self.readable():
                return count

    def _send(self, data: bytes, start: int, wary: bool) -> int:
        # There is room for one byte at least. More can block for 500 ms if the PC stops reading.
        at, end = start, min(len(data), start + (16 if wary else 64))
        poll, write = self._output.ipoll, self.stream.write
        while at < end:
            count = 0
            for _ in poll(0):
                count = write(data, at, 1 if wary else end - at)
            if not count:
                break
            at += count
        return at - start
