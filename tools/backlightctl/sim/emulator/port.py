"""The PC's end of a serial port."""

import re
from abc import ABC, abstractmethod

from backlightctl.sim.emulator.clock import EmulatorClock

_ESCAPE = re.compile(rb"\x1b\[[0-9;]*[A-Za-z]")


def shown(line: bytes | bytearray) -> str:
    """A line's text, without escape sequences and whatever a carriage return wrote over."""
    return _ESCAPE.sub(b"", line).rstrip(b"\r").rpartition(b"\r")[2].decode(errors="replace")


class Port(ABC):
    """Writing only queues bytes: they travel while the emulator runs."""

    def __init__(self, clock: EmulatorClock) -> None:
        self.received = bytearray()  # from the board, not read yet
        self.events: list[str] = []  # every `!` line so far, read or not
        self.delivered_ns: int | None = None  # when the last byte so far reached the board
        self.received_ns: int | None = None  # when the last byte so far came from the board
        self._clock = clock
        self._outgoing = bytearray()
        self._line = b""
        self._reading = True

    @property
    def unsent(self) -> int:
        """How many written bytes have not reached the board."""
        return len(self._outgoing)

    @property
    def reading(self) -> bool:
        """False is a PC that holds the port open and takes nothing from it."""
        return self._reading

    @reading.setter
    def reading(self, reading: bool) -> None:
        self._reading = reading
        self._start()

    def write(self, data: bytes) -> None:
        self._outgoing += data
        self._start()

    def read(self) -> bytes:
        """Take all that has arrived."""
        data = bytes(self.received)
        self.received.clear()
        return data

    def _take(self, count: int) -> bytes:
        data = bytes(self._outgoing[:count])
        del self._outgoing[:count]
        self.delivered_ns = self._clock.now
        return data

    def _receive(self, data: bytes) -> None:
        if data:
            self.received += data
            self.received_ns = self._clock.now
            *lines, self._line = (self._line + data).split(b"\n")
            for line in lines:
                if (text := shown(line).removeprefix(">>> ")).startswith("!"):
                    self.events.append(text)

    @abstractmethod
    def _start(self) -> None:
        """Get bytes moving, if they can move and are not moving already."""
