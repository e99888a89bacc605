"""A VSYNC that PIO makes from the video source's: several evenly spaced pulses for each of its.

PIO places the pulses and measures the source. The CPU only tells it the spacing, which holds
for as long as the CPU is busy. docs/ports.md has the design.
"""

from machine import Pin
from micropython import const
from rp2 import StateMachine

from backlight.ports.machines import Machines
from backlight.run.vsync import LOST, RIGHT, UNKNOWN, WRONG, Vsync

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.ports.port import Port

_MOST_HZ = const(50_000_000)  # of the state machines, so that a pulse lasts 20 µs or more
_MOST_MISSES = const(8)

# Cycles that the programs take beyond what they are told to count
_GATE_CYCLES = const(8)
_LEAD_CYCLES = const(6)  # from the source's edge to the first pulse
_PULSE_CYCLES = const(1032)

_PULL = const(0x80A0)
_MOV_X_OSR = const(0xA027)
_SET_Y_0 = const(0xE040)


class Multiplier(Vsync):
    """Counts the pulses that the chips get, and judges those of the source."""

    def __init__(self, port: Port) -> None:
        cfg = port.cfg
        hz, jitter = cfg["vsync.hz"], cfg["vsync.jitter_percent"]
        self._times: int = cfg["vsync.multiply"]
        self._source = Vsync(hz / self._times, jitter, False)
        super().__init__(hz, jitter, not port.hard)

        # The last gap takes up all that an edge is early, and all that the spacing is too wide.
        clock_hz = port.freq // -(-port.freq // _MOST_HZ)
        period = round(clock_hz / hz * self._times)
        reach = int(clock_hz / hz * jitter / 200)
        self._least, self._most = period - reach, period + reach
        self._last = self._before = period

        rising = cfg["vsync.input_edge"] == "rising"
        from backlight.ports.pio_programs import gate, kept, pulses  # while the port is borrowing

        programs = kept(gate, rising), kept(pulses, self._times)
        port.machines = Machines()
        self._gate, self._pulses = map(StateMachine, port.machines.claim(*programs))
        output, source = port.inputs
        self._gate.init(programs[0], freq=clock_hz, set_base=output, jmp_pin=source)
        self._pulses.init(programs[1], freq=clock_hz, set_base=output, in_base=output)
        self._pulses.put(period // self._times - _PULSE_CYCLES)
        delay = max(0, round(cfg["vsync.phase_us"] * (clock_hz / 1e6)) - _LEAD_CYCLES)
        for word, then in ((self._least - delay - _GATE_CYCLES, _MOV_X_OSR), (delay, _SET_Y_0)):
            self._gate.put(word)
            self._gate.exec(_PULL)
            self._gate.exec(then)
        source.irq(self._source.edge, Pin.IRQ_RISING if rising else Pin.IRQ_FALLING, hard=True)

    def expect(self) -> None:
        super().expect()
        self._source.expect()
        self._lock = UNKNOWN
        self._misses = 0

    def judge(self) -> int:
        super().judge()
        while self._gate.rx_fifo():
            self._measured(self._least + 2 * (0xFFFFFF - self._gate.get()))
        verdict = self._source.judge()
        if verdict == LOST:
            self._lock = UNKNOWN
        if verdict != RIGHT:
            return verdict
        return LOST if self.silent and self._lock == RIGHT else self._lock

    def _measured(self, period: int) -> None:
        if period > self._most:  # or the edge came too soon, and this is the one after it
            self._misses += 1
            if self._misses >= _MOST_MISSES:
                self._lock = WRONG
            return
        self._lock = RIGHT
        self._misses = 0
        # The middle one of three, so that a noise pulse just ahead of an edge changes nothing
        last, before = self._last, self._before
        self._last, self._before = period, last
        period = max(min(period, last), min(before, max(period, last)))
        if not self._pulses.tx_fifo():
            self._pulses.put((period + self._times // 2) // self._times - _PULSE_CYCLES)

    def hz(self) -> float | None:
        hz = self._source.hz()
        return hz and hz * self._times

    def counts(self) -> tuple[int, int, int]:
        return (self._source.counts()[0],) + super().counts()[1:]
