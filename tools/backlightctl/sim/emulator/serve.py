"""The emulated board's USB port on a pseudo-terminal, for real serial programs.

A pseudo-terminal and not a socket: there mpremote 1.29 waits for the board without time-outs,
which a busy emulator, some tens of times slower than a board, could overrun.
"""

import os
import pty
import tempfile
import threading
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from backlightctl.sim.emulator.chip import Chip
from backlightctl.sim.emulator.clock import EmulatorClock

_SLICE_NS = 250_000
_BUFFER_BYTES = 4096  # each way, so that flow control reaches the program and the board


class _Terminal:
    """A pseudo-terminal at a fixed path, which can go and come back."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._ends: tuple[int, ...] = ()

    def plug(self) -> None:
        if not self._ends:
            master, slave = self._ends = pty.openpty()  # an open slave lets programs come and go
            tty.setraw(slave)
            os.set_blocking(master, False)
            os.symlink(os.ttyname(slave), self.path)

    def unplug(self) -> None:
        if self._ends:
            os.unlink(self.path)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._ends[0], _BUFFER_BYTES) if self._ends else b""
        return b""

    def write(self, data: bytearray) -> int:
        with suppress(BlockingIOError):
            return os.write(self._ends[0], data) if self._ends else 0
        return 0


@contextmanager
def serve(chip: Chip, clock: EmulatorClock, unplugs: bool) -> Iterator[str]:
    folder = tempfile.TemporaryDirectory()
    terminal = _Terminal(os.path.join(folder.name, "board"))
    terminal.plug()
    stop = threading.Event()
    failures: list[Exception] = []

    def pump() -> None:
        try:
            _pump(chip, clock, terminal, unplugs, stop)
        except Exception as error:
            failures.append(error)
        finally:
            terminal.unplug()  # a program that is still waiting sees the board unplugged

    thread = threading.Thread(target=pump, name="emulator", daemon=True)
    thread.start()
    try:
        yield terminal.path
    finally:
        stop.set()
        thread.join()
        folder.cleanup()
        chip.usb.reading = True
        if failures:
            raise failures[0]


def _pump(
    chip: Chip, clock: EmulatorClock, terminal: _Terminal, unplugs: bool, stop: threading.Event
) -> None:
    usb = chip.usb
    ahead_s, last_s = 0.0, time.monotonic()
    while not stop.is_set():
        if usb.unsent < _BUFFER_BYTES:
            usb.write(terminal.read())
        chip.run_to(clock.now + _SLICE_NS)
        if unplugs:
            (terminal.plug if usb.connected else terminal.unplug)()
        if usb.received:
            del usb.received[: terminal.write(usb.received)]
        usb.reading = len(usb.received) < _BUFFER_BYTES
        # An idle board must not outrun the wall clock, or its own time-outs would come early.
        now_s = time.monotonic()
        ahead_s, last_s = max(0.0, ahead_s + _SLICE_NS / 1e9 - (now_s - last_s)), now_s
        if ahead_s > 0.001:
            time.sleep(ahead_s)
    while data := terminal.read():  # what a program wrote last is still to be delivered
        usb.write(data)
