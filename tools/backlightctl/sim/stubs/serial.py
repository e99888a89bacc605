"""The PC's end of a serial port, and the wire to it."""

import re
from collections.abc import Callable

from backlightctl.sim.stubs.clock import VirtualClock

_ESCAPE = re.compile(rb"\x1b\[[0-9;]*[A-Za-z]")
_LONGEST_LINE = 1 << 16


class Wire:
    """Bytes that leave a queue at a fixed rate. `deliver` returns how many it took."""

    def __init__(self, clock: VirtualClock, deliver: Callable[[bytes], int]) -> None:
        self.queue = bytearray()
        self.deliver = deliver
        self.packet_bytes = 1
        self.packet_ns = 0
        self._clock = clock
        self._moving = False
        self.set_baudrate(115_200)

    def set_baudrate(self, baudrate: int, frame_bits: int = 10) -> None:
        self.packet_bytes, self.packet_ns = 1, round(frame_bits * 1e9 / baudrate)

    def send(self, data: bytes = b"") -> None:
        """Queue `data`. With none, go on after the far end has refused some."""
        self.queue += data
        if self.queue and not self._moving:
            self._moving = True
            self._clock.call_at(self._clock.now + self.packet_ns, self._arrive)

    def _arrive(self) -> None:
        packet = bytes(self.queue[: self.packet_bytes])
        taken = self.deliver(packet)
        del self.queue[:taken]
        self._moving = False
        self._clock.wake()
        if taken == len(packet):
            self.send()


class SerialPort:
    """What a program on the PC has. It outlives the board's resets."""

    BUFFER_BYTES = 256  # what gets through while the PC is not reading

    def __init__(self, clock: VirtualClock) -> None:
        self.to_board = Wire(clock, len)  # lost until the board listens
        self.on_line: list[Callable[[str], None]] = []
        self.connected = True  # False while the board is off the USB bus
        self.drops = 0  # how often it has left
        self._clock = clock
        self._reading = True
        self._held = bytearray()
        self._received = bytearray()
        self._line = b""

    @property
    def reading(self) -> bool:
        """False: the PC holds the port open and does not read."""
        return self._reading

    @reading.setter
    def reading(self, reading: bool) -> None:
        self._reading = reading
        if reading:
            held, self._held = bytes(self._held), bytearray()
            self.take(held)
            self._clock.wake()

    @property
    def unsent(self) -> int:
        """How many written bytes have not reached the board."""
        return len(self.to_board.queue)

    def write(self, data: bytes) -> None:
        """Send to the board. The bytes arrive as time passes."""
        self.to_board.send(data)

    def read(self) -> bytes:
        """All that the board has sent since the last call."""
        data, self._received = bytes(self._received), bytearray()
        return data

    def unplug(self) -> None:
        """What was on its way is lost."""
        if self.connected:
            self.drops += 1
            self.to_board.queue.clear()
        self.connected, self._line = False, b""
        self._held.clear()

    def plug(self) -> None:
        self.connected = True
        self.reading = self._reading
        self.to_board.send()

    def has_room(self) -> bool:
        return not self.connected or len(self._held) < self.BUFFER_BYTES

    def take(self, data: bytes) -> int:
        """Accept the board's output, and say how much of it."""
        if not self.connected:  # the board keeps the newest
            self._held = (self._held + data)[-self.BUFFER_BYTES :]
            return len(data)
        if not self._reading:
            data = data[: self.BUFFER_BYTES - len(self._held)]
            self._held += data
            return len(data)
        self._received += data
        *lines, rest = (self._line + data).split(b"\n")
        self._line = rest[-_LONGEST_LINE:]
        for line in lines:
            # As a terminal shows it: a prompt that was wiped for this line is gone.
            shown = _ESCAPE.sub(b"", line).rstrip(b"\r").rpartition(b"\r")[2]
            for listener in self.on_line:
                listener(shown.decode(errors="replace"))
        return len(data)
