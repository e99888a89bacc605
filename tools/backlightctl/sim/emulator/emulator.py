"""An emulated Pico, as tests and benchmarks use it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from backlightctl import build
from backlightctl.errors import ToolError
from backlightctl.flash import base_image, image
from backlightctl.sim.bench import Bench
from backlightctl.sim.emulator.chip import Chip
from backlightctl.sim.emulator.clock import EmulatorClock
from backlightctl.sim.emulator.peripheral import EmulatorError
from backlightctl.sim.emulator.port import Port, shown

Predicate = Callable[[], object]

_CTRL_A, _CTRL_B, _CTRL_C, _CTRL_D = b"\x01", b"\x02", b"\x03", b"\x04"
_LAST_LINE = re.compile(r"ok\b|err ")
_RAW_REPLY = re.compile(rb"OK(.*)\x04(.*)\x04>", re.DOTALL)


class ReplError(EmulatorError):
    """Code given to `repl` raised. The message is the board's traceback."""


class Resources(NamedTuple):
    state_machines: list[int]  # enabled, numbered 0 to 7 as `rp2.StateMachine` does
    dma_channels: list[int]  # busy, which includes waiting for a request


class Emulator:
    """A Pico on the bench that `board` describes. Time passes only in the methods that run it.

    It holds stock MicroPython and the built firmware, with `files` added or put in their
    place; or else the complete image `uf2`. Every time-out is in emulated time.
    """

    def __init__(
        self,
        board: Mapping[str, Any],
        *,
        uf2: Path | None = None,
        files: Mapping[str, bytes] | None = None,
    ) -> None:
        if uf2 and files:
            raise ToolError("a complete UF2 has its own files; give `uf2` or `files`, not both")
        path = uf2 or base_image.find()
        if path is None:
            raise ToolError(f"the emulator needs MicroPython: {base_image.advice()}")
        stock = base_image.load(path)
        if board["mcu"] != "rp2040" or stock.mcu != "rp2040":
            raise ToolError(
                f"only the rp2040 is emulated; the board has an {board['mcu']} "
                f"and {path} is for an {stock.mcu}"
            )
        flash = (
            stock.image if uf2 else image.combine(stock, {**build.files(board), **(files or {})})
        )
        self.clock = EmulatorClock()
        self.bench = Bench(self.clock, board)
        self.panel = self.bench.panel
        self.chip = Chip(self.clock, self.bench.gpio, flash)
        self.usb = self.chip.usb
        self.data = self.chip.data  # a second USB serial port, if the firmware makes one
        self.uart = self.chip.uart
        self.events = self.usb.events  # the UART has its own list

    @property
    def busy_ns(self) -> int:
        """Time so far in which the core was not asleep. Waiting for the flash counts."""
        return self.chip.busy_ns

    def resources(self) -> Resources:
        machines = [machine for pio in self.chip.pio for machine in pio.machines]
        enabled = [number for number, machine in enumerate(machines) if machine.enabled]
        return Resources(enabled, self.chip.dma.busy())

    def run(self, ms: float) -> None:
        self.chip.run_to(self.clock.now + round(ms * 1e6))

    def run_until(
        self, predicate: Predicate, timeout_ms: float = 1000, *, step_ms: float = 0.1
    ) -> None:
        """Run until `predicate()`, which is tried every `step_ms`, or raise TimeoutError."""
        if not self._wait(predicate, timeout_ms, step_ms):
            raise TimeoutError(
                f"still waiting after {timeout_ms} ms; unread on USB: "
                f"{bytes(self.usb.received[-1000:])!r}"
            )

    def boot(self, until: Predicate | None = None, timeout_ms: float = 5000) -> None:
        """Run until USB is up and the console has printed `! ready`, or `until()` holds.

        After a reset, call it again to wait for the next start.
        """
        seen = len(self.events)

        def ready() -> bool:
            if any(event.startswith("! ready") for event in self.events[seen:]):
                return True
            if self.usb.received.endswith(b">>> ") and b"Traceback" in self.usb.received:
                raise EmulatorError(f"the firmware stopped:\n{_text(self.usb.read())}")
            return False

        self.run_until(lambda: self.usb.connected and (until or ready)(), timeout_ms)

    def command(self, line: str, port: Port | None = None, timeout_ms: float = 2000) -> list[str]:
        """Type a console command. Returns the reply, whose last line starts `ok` or `err`."""
        port = port or self.usb
        port.read()
        port.write(line.encode() + b"\r")
        lines: list[str] = []

        def answered() -> bool:
            while (end := port.received.find(b"\n")) >= 0:
                text = shown(port.received[:end])
                del port.received[: end + 1]
                if not text.startswith("!") and (text or lines):
                    lines.append(text)
                    if _LAST_LINE.match(text) and lines != [line]:
                        return True
            return False

        if not self._wait(answered, timeout_ms):
            raise TimeoutError(f"no end to the reply to {line!r}: {lines} {bytes(port.received)!r}")
        echoed = len(lines) > 1 and lines[0].rstrip().endswith(line.strip())
        return lines[echoed:]

    def repl(self, code: str, timeout_ms: float = 5000) -> str:
        """Interrupt the board, run `code` and return what it printed. Leaves it at `>>>`."""
        self.interrupt()
        self._exchange(_CTRL_A, b"raw REPL; CTRL-B to exit\r\n>")
        self.usb.write(code.encode() + _CTRL_D)
        self.run_until(lambda: b"\x04>" in self.usb.received, timeout_ms)
        reply = _RAW_REPLY.search(self.usb.read())
        self._exchange(_CTRL_B, b">>> ")
        if reply is None:
            raise EmulatorError("the raw REPL's reply is garbled")
        if reply[2]:
            raise ReplError(_text(reply[1] + reply[2]))
        return _text(reply[1])

    def interrupt(self) -> None:
        """Press Ctrl-C until the board shows `>>>`."""
        self.usb.read()
        for keys in (_CTRL_C, _CTRL_C + _CTRL_B, _CTRL_C + _CTRL_B):  # the raw REPL needs Ctrl-B
            self.usb.write(keys)
            if self._wait(lambda: b">>> " in self.usb.received, 600):
                self.usb.read()
                return
        raise TimeoutError(f"Ctrl-C does not reach the REPL: {self.usb.read()[-1000:]!r}")

    def soft_reset(self, until: Predicate | None = None) -> None:
        """Ctrl-C and Ctrl-D, then wait as `boot` does."""
        self.interrupt()
        self.usb.write(_CTRL_D)
        self.boot(until)

    def serve(self, unplugs: bool = False) -> AbstractContextManager[str]:
        """Run in a thread, with USB on the pseudo-terminal whose path this yields.

        With `unplugs`, the path is gone and open ports fail while the board is off the bus.
        Inside the `with` block, use only that port. Not on Windows.
        """
        from backlightctl.sim.emulator.serve import serve

        return serve(self.chip, self.clock, unplugs)

    @contextmanager
    def profile(self, every_us: float = 20) -> Iterator[Counter[int | None]]:
        """Sample the program counter, or None while the core sleeps.

        Addresses from 0x2000_0000 up are in RAM: viper code and MicroPython's inner loops.
        """
        samples: Counter[int | None] = Counter()
        core = self.chip.mcu.core

        def sample() -> None:
            samples[None if core.waiting else core.pc & ~1] += 1
            alarm.schedule(max(1, round(every_us * 1000)))

        alarm = self.clock.call_at(self.clock.now, sample)
        try:
            yield samples
        finally:
            alarm.cancel()

    def _wait(self, predicate: Predicate, timeout_ms: float, step_ms: float = 0.1) -> bool:
        end_ns = self.clock.now + round(timeout_ms * 1e6)
        while not predicate():
            if self.clock.now >= end_ns:
                return False
            self.chip.run_to(min(end_ns, self.clock.now + max(1, round(step_ms * 1e6))))
        return True

    def _exchange(self, keys: bytes, answer: bytes) -> None:
        self.usb.write(keys)
        self.run_until(lambda: answer in self.usb.received)
        self.usb.read()


def _text(data: bytes) -> str:
    return data.decode(errors="replace").replace("\r\n", "\n")
