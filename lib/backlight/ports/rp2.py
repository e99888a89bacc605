"""The RP2 port: PIO times the delay and drives the wires, and DMA joins the two.

Neither waits for the CPU, so garbage collection and flash writes cannot move a frame.
"""

from struct import pack_into
from time import sleep_us

import machine
import rp2
from machine import Pin, mem32
from uctypes import addressof

from backlight import loader
from backlight.bus import HEADER
from backlight.errors import Error
from backlight.ports.dma_script import Script
from backlight.ports.port import Port
from backlight.ports.timing import narrow, pio_clock
from backlight.vsync import BEATS, EDGES, WRAP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.bus import Program, Step

_PIO_BASE = 0x50200000
_PIO_STRIDE = 0x100000
_TXF, _RXF, _SYNC_BYPASS, _PINCTRL, _SM_STRIDE = 0x10, 0x20, 0x38, 0xDC, 0x18
_LOOP_CYCLES = 32  # the timer counts up to 65535 of these

# PIO instructions
_SET_PINS = 0xE000
_SET_X_0 = 0xE020
_PULL = 0x80A0
_IN_X = 0x4020


class Rp2Port(Port):
    LATE_TAIL = True

    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any]) -> None:
        super().__init__(cfg, plan, True)
        self._script = Script()
        self._machines: list[tuple[int, Any, Any]] = []  # number, state machine, program
        self._traffic: Program | None = None  # DMA does not keep its buffers alive
        self._system_hz: int = machine.freq()
        self._clock_hz, self._half = pio_clock(self.wires, self._system_hz)
        divider = int(self._system_hz / cfg["vsync.hz"] / _LOOP_CYCLES) // 0xFFFF + 1
        self._timer_hz = self._system_hz // divider  # slow enough to count a whole period
        self._base = min(self.wires.lines)
        self._words: dict[int, int] = {}
        self._count = self._fired = self._expected = self._behind = 0

    def _open_bus(self) -> None:
        cfg = self._cfg
        programs = loader.load("ports.pio_programs")
        loader.forget("ports.pio_programs")
        by_set = narrow(self.wires)
        program = (programs.narrow_bus if by_set else programs.wide_bus)(self._half)
        bus_number, bus = self._claim(program)
        self._hand_over(bus_number, bus, programs)
        data = {"out_base" if by_set else "set_base": Pin(cfg["pins.mosi"])}
        bus.init(
            program, self._clock_hz, in_base=self._miso, sideset_base=Pin(cfg["pins.sck"]), **data
        )
        # init() would take every GPIO between the control lines. This takes none.
        span = max(self.wires.lines) - self._base + 1
        pinctrl = _address(bus_number) + _PINCTRL + _SM_STRIDE * (bus_number & 3)
        if by_set:
            mem32[pinctrl] = mem32[pinctrl] & ~(7 << 26 | 31 << 5) | span << 26 | self._base << 5
        else:
            mem32[pinctrl] = mem32[pinctrl] & ~(63 << 20 | 31) | span << 20 | self._base
        # MISO keeps time with our clock. Unsynchronised, it has a whole bit to settle in.
        mem32[_address(bus_number) + _SYNC_BYPASS] |= 1 << cfg["pins.miso"]
        bus.active(1)

        program = programs.timer(int(cfg["vsync.edge"] == "rising"))
        timer_number, self._timer = self._claim(program)
        self._timer.init(program, self._timer_hz, in_base=self._vsync_pin)
        self._timer.exec(_SET_X_0)
        self._make_frames()
        self.publish(self.front)
        self._script.start(
            _fifo(timer_number, _RXF),
            _fifo(bus_number, _TXF),
            _fifo(bus_number, _RXF),
            self.frames,
            self._done,
        )

    def _claim(self, program: Any) -> tuple[int, Any]:
        """Find a state machine that is stopped, in a block with room for the program.

        From the top down, since other code mostly takes a low number without asking.
        """
        for number in range(7, -1, -1):
            if any(number == taken[0] for taken in self._machines):
                continue
            try:
                state_machine = rp2.StateMachine(number)
                if state_machine.active():
                    continue
                rp2.PIO(number >> 2).add_program(program)
            except (OSError, ValueError):  # full, or the radio's
                continue
            self._machines.append((number, state_machine, program))
            return number, state_machine
        raise Error(
            "port",
            'no PIO state machine with room for its program is free; stop one, or set port = "spi"',
        )

    def _hand_over(self, number: int, bus: Any, programs: Any) -> None:
        """Give the control lines to the PIO, each at the level it has."""
        holders = (programs.holder(0), programs.holder(1))
        for index, gpio in enumerate(self.wires.lines):
            holder = holders[self.found >> index & 1]
            bus.init(holder, set_base=Pin(gpio))
            rp2.PIO(number >> 2).remove_program(holder)

    def _listen(self, pin: Pin, edge: int) -> None:
        pin.irq(self.vsync.edge, edge, hard=True)
        self._timer.active(1)

    def set_delay(self, delay_us: int) -> None:
        super().set_delay(delay_us)
        loops_per_us = self._timer_hz / _LOOP_CYCLES / 1e6
        delay = int(delay_us * loops_per_us)  # a loop runs once more than its count
        hold = max(0, int((self.vsync.earliest_us - delay_us) * loops_per_us) - 2)
        backwards = 0
        for bit in range(16):
            backwards = backwards << 1 | hold >> bit & 1
        self._timer.put(delay << 16 | backwards)
        self._timer.exec(_PULL)

    def _prepare(self, program: Program, steps: list[Step]) -> None:
        cycle_ns = 1_000_000_000 // self._clock_hz
        for index, (lines, wait_ns, bits) in enumerate(steps):
            word = self._words.get(lines)
            if word is None:
                word = _SET_PINS if narrow(self.wires) else 0
                for line, gpio in enumerate(self.wires.lines):
                    word |= (lines >> line & 1) << (gpio - self._base)
                self._words[lines] = word
            # Rounding the cycle down is close enough for a short wait, and errs on the long side.
            wait = wait_ns // cycle_ns if wait_ns < 100_000 else int(wait_ns / 1e9 * self._clock_hz)
            pack_into(">III", program.tx, program.at[index] - HEADER, word, wait, bits)
        program.prepared = addressof(program.tx)

    def back(self) -> Program:
        sending = self._script.sending()
        first, second, third = self.frames
        if first is not self.front and first.prepared != sending:
            return first
        return second if second is not self.front and second.prepared != sending else third

    def publish(self, frame: Program) -> None:
        self._script.publish(frame.prepared)
        self.front = frame

    def stream(self, on: bool) -> None:
        self.tally()
        self.streaming = on
        self._script.stream(on)

    def submit(self, program: Program) -> None:
        self._traffic = program
        self._script.submit(program)

    def finished(self) -> bool:
        return self._script.finished()

    def kick(self) -> None:
        if not self._timer.rx_fifo():
            self._timer.exec(_IN_X)

    def tally(self) -> int:
        count = self._script.count()
        fired = (self._count - count) & 0xFFFF
        self._count = count
        state = self.vsync.state
        expected = state[BEATS]
        if self.streaming:
            self.sent += fired
            # The interrupt may be one frame ahead of the timer; any more were not sent.
            behind = self._behind + ((expected - self._expected) & WRAP) - fired
            if behind > 1:
                self.skipped += behind - 1
            self._behind = 1 if behind > 0 else 0
        self._expected = expected
        return state[EDGES] - count  # one counts up and the other down

    def _self_running(self) -> bool:
        return True

    def _close_bus(self) -> None:
        if len(self._machines) == 2:
            self._timer.active(0)
            for _ in range(2 * self.vsync.period_us // 100):  # let what has begun end whole
                if not self._timer.rx_fifo() and self._script.idle():
                    break
                sleep_us(100)
        self._script.close()
        for number, state_machine, program in self._machines:
            state_machine.active(0)
            rp2.PIO(number >> 2).remove_program(program)
            mem32[_address(number) + _SYNC_BYPASS] &= ~(1 << self._cfg["pins.miso"])
        self._machines = []


def _address(number: int) -> int:
    return _PIO_BASE + _PIO_STRIDE * (number >> 2)


def _fifo(number: int, offset: int) -> tuple[int, int]:
    """A FIFO's address and DREQ. PIO0's and PIO1's are the same on the RP2040 and RP2350."""
    dreq = 8 * (number >> 2) + (number & 3) + (4 if offset == _RXF else 0)
    return _address(number) + offset + 4 * (number & 3), dreq


PORT = Rp2Port
