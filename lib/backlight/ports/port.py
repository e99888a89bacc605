"""What both ports share: the pins around the bus, three frame buffers, and the counters."""

from time import sleep_us, ticks_diff, ticks_ms

import micropython
from machine import PWM, Pin, mem32

from backlight.errors import Error
from backlight.ports.bus import Program
from backlight.run.vsync import Vsync

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from backlight.board.plan import Plan
    from backlight.ports.bus import Step, Wires

_VSYNC_PULSE_NS = 20_000
_SUPPLY_HZ = 40_000
_FLUSH_MS = 100

# An RP2's GPIO0_CTRL, and the function that a pin has from reset until someone sets it up
_GPIO_CTRL = {"rp2040": 0x40014004, "rp2350": 0x40028004}
_NO_FUNCTION = 31


class Port:
    """Sends the front frame after every VSYNC, and then any traffic that was submitted.

    Of the three frames one is in front, one may still be on the wire, and one is free.
    """

    LATE_TAIL = False

    def __init__(self, cfg: dict[str, Any], plan: Plan, hard: bool) -> None:
        self.wires: Wires = plan.wires
        self.pace = plan.pace
        self.gap_us: int = plan.gap_us  # the longest traffic that fits after a frame
        self.burst_us: int = plan.burst_us
        self.delay_us: int = plan.delay_us
        self.vsync = Vsync(cfg["vsync.hz"], cfg["vsync.jitter_percent"], not hard)
        self.on_done: Callable[[Any], None] | None = None  # scheduled when traffic has run
        self.error: BaseException | None = None  # from an interrupt handler
        self.streaming = False
        self.sent = self.skipped = self.overruns = 0
        self._kicked_ms = ticks_ms()
        self._hard = hard  # traffic runs even while a scheduled callback holds the CPU
        self._cfg = cfg
        self._plan = plan
        self._pwms: list[PWM] = []
        self._supply: PWM | None = None
        self._vsync_pin: Pin | None = None
        self._enable = None if cfg["pins.en"] is None else Pin(cfg["pins.en"], Pin.OUT, value=0)
        self.has_enable = self._enable is not None
        # A soft reset may have stopped a transfer half-way. The driver decides how to end it.
        # Only an RP2 moves wires behind the CPU's back, and a pin fresh from reset says nothing.
        self.found = self.wires.idle
        control = _GPIO_CTRL.get(cfg["mcu"])
        for index, gpio in enumerate(self.wires.lines):
            if control and mem32[control + 8 * gpio] & 31 != _NO_FUNCTION:
                self.found = self.found & ~(1 << index) | Pin(gpio).value() << index

    def open(self) -> None:
        """Take the pins and hardware. After an exception, `close` gives back what was taken."""
        cfg = self._cfg
        self.fault_pin = self._input(cfg["pins.fault"], Pin.PULL_UP)
        self._miso = self._input(cfg["pins.miso"], Pin.PULL_UP)
        # An RP2350 input with a pull-down can stick high (erratum E9).
        self._vsync_pin = self._input(
            cfg["pins.vsync"], None if cfg["mcu"] == "rp2350" else Pin.PULL_DOWN
        )
        for gpio, hz in self._plan.clocks:
            clock = self._pwm(gpio, round(hz))
            if abs(clock.freq() - hz) > hz / 200:
                raise Error(
                    "port",
                    "GPIO %d makes %d Hz, not %d: leave machine.freq() at its default"
                    % (gpio, clock.freq(), hz),
                )
            clock.duty_u16(32768)
        self._open_bus()
        self.set_delay(self._plan.delay_us)
        edge = Pin.IRQ_RISING if cfg["vsync.edge"] == "rising" else Pin.IRQ_FALLING
        if cfg["vsync.source"] == "generated":
            # After `_input`: an ESP32's PWM leaves the input off, and Pin.IN would end the PWM.
            self._pwm(cfg["pins.vsync"], round(cfg["vsync.hz"])).duty_ns(_VSYNC_PULSE_NS)
        self._listen(self._vsync_pin, edge)

    def _input(self, gpio: int | None, pull: Any) -> Any:
        if gpio is None:
            return None
        bare = pull is None or (self._cfg["mcu"] == "esp32" and gpio >= 34)  # these have no pulls
        return Pin(gpio, Pin.IN) if bare else Pin(gpio, Pin.IN, pull)

    def _pwm(self, gpio: int, hz: int) -> PWM:
        self._pwms.append(PWM(Pin(gpio), freq=hz, duty_u16=0))
        return self._pwms[-1]

    def _make_frames(self) -> None:
        self.frames = [self.program(self._plan.frame) for _ in range(3)]
        first = self.frames[0]
        for index, frame in enumerate(self.frames):
            frame.following = self.frames[index - 2]
            frame.bits, frame.at = first.bits, first.at  # shared, to save heap
        self.frames[2].rx = self.frames[1].rx  # only the first's is ever read
        self.nothing = self.program([(self.wires.idle, 0, 0)])  # to wait for the next frame
        self.front = first
        self.reply = first  # its rx has what the frame before the last traffic read

    def program(self, steps: list[Step]) -> Program:
        program = Program(steps, self.LATE_TAIL)
        self._prepare(program, steps)
        return program

    def enable(self, on: int) -> None:
        """Safe in a hard interrupt."""
        if self._enable is not None:
            self._enable.value(on)

    def trim_supply(self, code: int) -> None:
        """Put out a 10-bit code as PWM on the supply pin."""
        if self._supply is None:
            self._supply = self._pwm(self._cfg["pins.supply"], _SUPPLY_HZ)
        self._supply.duty_u16(code << 6)

    def set_delay(self, delay_us: int) -> None:
        self.gap_us += self.delay_us - delay_us
        self.delay_us = delay_us
        self.vsync.set_burst(delay_us, delay_us + self.burst_us)

    def follow(self) -> int:
        """Call at each tick. Judge VSYNC, and stand in for it while it is silent."""
        vsync = self.vsync
        self.tally()
        verdict = vsync.judge()
        if (
            vsync.silent
            and not 0 <= ticks_diff(ticks_ms(), self._kicked_ms) < vsync.period_us // 1000
        ):
            self._kicked_ms = ticks_ms()
            self.kick()
        return verdict

    def flush(self, program: Program | None = None) -> None:
        """Finish any traffic, then run `program`, before returning. VSYNC need not run."""
        started = ticks_ms()
        while not self.finished():
            waited = ticks_diff(ticks_ms(), started)
            if waited > _FLUSH_MS:
                raise Error("port", "the bus has stopped")
            if waited * 500 > self.vsync.period_us or self.vsync.silent or not self._hard:
                self.kick()
                sleep_us(self.burst_us)
            sleep_us(100)
        if program is not None:
            self.submit(program)
            self.flush()

    @micropython.native  # bytecode could swallow a Ctrl-C
    def done(self, _: Any) -> None:
        if self.on_done is not None:
            self.on_done(None)

    def close(self) -> None:
        if self._vsync_pin is not None:
            self._vsync_pin.irq(handler=None)
        self._close_bus()
        for pwm in self._pwms:
            pwm.deinit()
        self._pwms = []
        for gpio, _ in self._plan.clocks:
            Pin(gpio, Pin.OUT, value=0)
        if self._cfg["vsync.source"] == "generated":
            Pin(self._cfg["pins.vsync"], Pin.OUT, value=0)
        for index, gpio in enumerate(self.wires.lines):
            Pin(gpio, Pin.OUT, value=self.wires.idle >> index & 1)
        for name in ("pins.sck", "pins.mosi"):
            Pin(self._cfg[name], Pin.OUT, value=0)

    def publish(self, frame: Program) -> None:
        self.front = frame

    def stream(self, on: bool) -> None:
        """Start or stop sending frames. Traffic runs either way."""
        self.streaming = on

    if TYPE_CHECKING:  # what each port adds: as methods, these would only take heap

        def back(self) -> Program:
            """A frame that is safe to write."""
            raise NotImplementedError

        def submit(self, program: Program) -> None:
            """Run this once, after the next frame. Only when the last has `finished`."""
            raise NotImplementedError

        def finished(self) -> bool:
            raise NotImplementedError

        def kick(self) -> None:
            """Act as if VSYNC had come and its delay had passed."""
            raise NotImplementedError

        def tally(self) -> None:
            """Bring the counters up to date."""
            raise NotImplementedError

        def _prepare(self, program: Program, steps: list[Step]) -> None:
            raise NotImplementedError

        def _open_bus(self) -> None:
            raise NotImplementedError

        def _listen(self, pin: Pin, edge: int) -> None:
            raise NotImplementedError

        def _close_bus(self) -> None:
            raise NotImplementedError
