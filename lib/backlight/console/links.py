"""USB and the UART, behind one interface that never waits long for the PC."""

import io
import os
import select
import sys
from time import ticks_ms

from micropython import const

from backlight import hooks
from backlight.stream.frames import within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.stream.frames import Frames

_FULL_BYTES = const(2048)  # queued output beyond which more is dropped, if the PC does not read
_STALL_MS = const(250)
_CUT_OFF_MS = const(50)


class Link:
    """Queues output. Subclasses move the bytes."""

    is_usb = False
    patience_ms = 50  # the longest sleep while input comes

    def __init__(self, stream: Any, size: int) -> None:
        self.stream = stream
        self.buffer = bytearray(size)
        self.block_bytes = size  # the most for one read. On USB no callback runs meanwhile
        self.behind = False  # the last read left input waiting
        self.lost = False  # input has overflowed
        self.cut = False  # the last read gave up waiting for the rest of a packet
        self.queue = b""
        self.sent = 0  # of the queue
        self.dropped = 0  # lines, since the PC was last told
        self._since: Any = None  # output last moved

    def gather(self) -> None:
        """Called while input has to wait, for a link that cannot keep much of it."""

    def stalled(self) -> bool:
        return self.is_usb and not within(_STALL_MS, self._since)

    def print(self, lines: list[str]) -> None:
        # In one piece, so that a reply is dropped whole or not at all.
        self.write("".join([line.replace("\n", " ") + "\r\n" for line in lines]).encode())

    def write(self, data: bytes) -> None:
        if not self.queue:
            self.queue, self._since = data, ticks_ms()
        elif len(self.queue) - self.sent > _FULL_BYTES and self.stalled():
            self.dropped += data.count(b"\n")
        else:
            self.queue, self.sent = self.queue[self.sent :] + data, 0

    def flush(self, wary: bool) -> None:
        """Send some of the queue. With `wary`, never block."""
        count = self.send(self.queue, self.sent, wary)
        if count:
            self._since = ticks_ms()
            self.sent += count
            if self.sent == len(self.queue):
                self.queue, self.sent = b"", 0

    if TYPE_CHECKING:  # what each link adds: as methods, these would only take heap

        def read(self, wanted: int, frames: Frames) -> int:
            """Fill the start of `buffer`, and return how far, or -1 where input was lost.

            A packet still lacks `wanted` bytes. After a good frame, try for the next one whole.
            """
            raise NotImplementedError

        def send(self, data: bytes, start: int, wary: bool) -> int:
            """Send some from `start` on, and return how much."""
            raise NotImplementedError


class Uart(Link):
    def __init__(self, stream: Any, size: int, capacity: int, follow: bool) -> None:
        super().__init__(stream, size)
        self._capacity = capacity
        # On RP2 a read can follow the bytes as they come: callbacks run, and it ends at a gap.
        self._follow = follow

    def waiting(self) -> int:
        return self.stream.any()  # type: ignore[no-any-return]

    def read(self, wanted: int, frames: Frames) -> int:
        count: int = self.stream.any()
        if count >= self._capacity or self.lost:
            return self._discard(count)
        if not count:
            return 0
        size = frames.size
        self.behind = count >= 2 * size if size else count > self.block_bytes
        wanted = wanted or size
        if (count < wanted and self._follow) or count > wanted > 0:
            count = wanted
        if count > self.block_bytes:
            count = self.block_bytes
        return self.stream.readinto(self.buffer, count) or 0

    def _discard(self, count: int) -> int:
        self.lost = False
        while count > 0:
            count -= self.stream.readinto(self.buffer, min(count, self.block_bytes)) or count
        return -1

    def send(self, data: bytes, start: int, wary: bool) -> int:
        return self.stream.txdone() and self.stream.write(data[start : start + 256]) or 0


class Usb(Link):
    """stdin and stdout. A poll tells only that one byte is there, and a read waits for all.

    A poll for each byte is too slow for packets, so they are read in blocks. One that is cut off
    would block for ever: the tick then adds a second terminal, which types NUL for what is missing.
    """

    is_usb = True

    def __init__(self, size: int) -> None:
        super().__init__(sys.stdin.buffer, size)
        self.blocked_ms: Any = None
        self._padding: Any = None
        self._displaced: Any = None  # such as WebREPL
        self._byte = bytearray(1)
        self._body = memoryview(self.buffer)[2:]
        self._input, self._output = select.poll(), select.poll()
        self._input.register(self.stream, select.POLLIN)
        # Looked up for each byte, these would let an ESP32 read no faster than its line.
        self._reading = self.stream.readinto, self._input.ipoll, self._byte
        self._output.register(self.stream, select.POLLOUT)

    def readable(self, ms: int = 0) -> bool:
        for _ in self._input.ipoll(ms):
            return not hooks.interrupted  # what follows Ctrl-C is for the REPL
        return False

    def read(self, wanted: int, frames: Frames) -> int:
        if not self.readable():
            return 0
        if wanted:
            self.blocked_ms = ticks_ms()
            wanted = self.stream.readinto(self.buffer, min(wanted, self.block_bytes))
        else:
            wanted = self.read_text(self.buffer, 32)
            if wanted == 1 and self.buffer[0] == 2 and frames.size:
                wanted = self._read_frame(frames)
        self.blocked_ms = None
        return wanted if self._padding is None else self._unpad(wanted)

    def read_text(self, buffer: bytearray, size: int) -> int:
        """Only when a byte is known to be there."""
        read, poll, byte = self._reading
        count = 0
        while True:
            read(byte)
            buffer[count] = byte[0]
            count += 1
            # After 0x02 a frame follows, and after 0x03 the REPL's input.
            if byte[0] >> 1 == 1 or count == size or not next(poll(0), None):
                return count

    def _read_frame(self, frames: Frames) -> int:
        self.blocked_ms = ticks_ms()
        self.stream.readinto(self._byte)
        byte = self.buffer[1] = self._byte[0]
        count = min(frames.sizes.get(byte, 2), self.block_bytes)
        self.stream.readinto(self._body, count - 2)
        return count

    def check(self) -> None:
        """From the tick, while a read blocks."""
        if self._padding is None and not within(_CUT_OFF_MS, self.blocked_ms):
            self._padding = io.BytesIO(bytes(len(self.buffer) + 1))
            self._displaced = os.dupterm(self._padding)

    def release(self) -> None:
        self.blocked_ms = None
        if self._padding is not None:
            self.cut, self._padding = self._padding.tell() > 0, None
            os.dupterm(self._displaced)

    def _unpad(self, count: int) -> int:
        """What came in place of the packet's end may be a command."""
        self.release()
        if self.cut:
            data = bytes(self.buffer[:count]).replace(b"\0", b"")
            count = len(data)
            self.buffer[:count] = data
        return count

    def send(self, data: bytes, start: int, wary: bool) -> int:
        # There is room for one byte at least. More can block for 500 ms if the PC stops reading.
        at, end = start, min(len(data), start + (16 if wary else 64))
        while at < end:
            count = 0
            for _ in self._output.ipoll(0):
                count = self.stream.write(data, at, 1 if wary else end - at)
            if not count:
                break
            at += count
        return at - start
