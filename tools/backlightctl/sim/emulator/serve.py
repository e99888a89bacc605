"""The emulated board's USB port on a pseudo-terminal, for real serial programs.

A pseudo-terminal and not a socket: there mpremote 1.29 waits for the board without time-outs,
which a busy emulator, some tens of times slower than a board, could overrun.
"""

import os
import pty
import threading
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from backlightctl.sim.emulator.chip import Chip
from backlightctl.sim.emulator.clock import EmulatorClock

_SLICE_NS = 250_000
_BUFFER_BYTES = 4096  # each way, so that flow control reaches the program and the board


@contextmanager
def serve(chip: Chip, clock: EmulatorClock) -> Iterator[str]:
    master, slave = pty.openpty()  # holding the slave open lets programs come and go
    tty.setraw(slave)
    os.set_blocking(master, False)
    path = os.ttyname(slave)
    stop = threading.Event()
    failures: list[Exception] = []

    def pump() -> None:
        try:
            _pump(chip, clock, master, stop)
        except Exception as error:
            failures.append(error)
        finally:
            os.close(master)  # a program that is still waiting sees the board unplugged

    thread = threading.Thread(target=pump, name="emulator", daemon=True)
    thread.start()
    try:
        yield path
    finally:
        stop.set()
        thread.join()
        os.close(slave)
        chip.usb.reading = True
        if failures:
            raise failures[0]


def _pump(chip: Chip, clock: EmulatorClock, master: int, stop: threading.Event) -> None:
    usb = chip.usb
    ahead_s, last_s = 0.0, time.monotonic()
    while not stop.is_set():
        with suppress(BlockingIOError):
            if usb.unsent < _BUFFER_BYTES:
                usb.write(os.read(master, _BUFFER_BYTES))
        chip.run_to(clock.now + _SLICE_NS)
        with suppress(BlockingIOError):
            if usb.received:
                del usb.received[: os.write(master, usb.received)]
        usb.reading = len(usb.received) < _BUFFER_BYTES
        # An idle board must not outrun the wall clock, or its own time-outs would come early.
        now_s = time.monotonic()
        ahead_s, last_s = max(0.0, ahead_s + _SLICE_NS / 1e9 - (now_s - last_s)), now_s
        if ahead_s > 0.001:
            time.sleep(ahead_s)
    with suppress(BlockingIOError):  # what a program wrote last is still to be delivered
        while data := os.read(master, _BUFFER_BYTES):
            usb.write(data)
