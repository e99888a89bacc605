"""The port for any MCU: the VSYNC interrupt waits out the delay and calls `machine.SPI`.

The handlers may be hard interrupts. They allocate nothing, and are native code so that
Ctrl-C cannot land in them.
"""

from time import sleep_us, ticks_add, ticks_diff, ticks_us

import micropython
from machine import SPI, Pin, SoftSPI, Timer
from micropython import const

from backlight.ports.port import Port
from backlight.ports.timing import SYSTEM_HZ, spi_hz
from backlight.vsync import NOISE, WRAP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.bus import Program, Step

_LONG_WAIT_US = const(600)  # anything longer is left to a timer
_TIMER_LEAD_US = const(150)  # which is set this much early
_ESP32_TIMER = const(1)


class SpiPort(Port):
    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any]) -> None:
        super().__init__(cfg, plan)
        self._rp2 = cfg["mcu"] in SYSTEM_HZ
        self._hard = self._rp2 and cfg["vsync.interrupt"] == "hard"
        self._spi: Any = None
        self._timer: Any = None
        self._lines: list[Pin] = []
        self._changes: dict[tuple[int, int], Any] = {}
        self._traffic: Program | None = None
        self._playing: Program | None = None  # the frame that has begun, or waits to
        self._step = 0
        self._due = self._deadline = ticks_us()
        self._timed = False  # VSYNC started this frame, so it has a window
        self._frames = self._skips = self._counted = self._counted_skips = 0
        self._resume_ = self._resume  # bound once: binding allocates
        self._done_ = self._done

    def _open_bus(self) -> None:
        cfg, wires = self._cfg, self.wires
        self._lines = [
            Pin(gpio, Pin.OUT, value=self.found >> index & 1)
            for index, gpio in enumerate(wires.lines)
        ]
        self._sck = Pin(cfg["pins.sck"], Pin.OUT, value=0)
        self._mosi = Pin(cfg["pins.mosi"], Pin.OUT, value=0)
        pins = {"sck": self._sck, "mosi": self._mosi, "miso": self._miso}
        if wires.odd_lengths:
            # The SPI block will not lend its pins for the last few bits. SoftSPI does.
            self._spi = SoftSPI(baudrate=int(wires.max_hz), **pins)
        else:
            # In phase 0 the RP2's SPI pauses between bytes, which a self-clocked code cannot.
            block = cfg["pins.sck"] >> 3 & 1 if self._rp2 else 1
            self._spi = SPI(
                block, baudrate=spi_hz(wires, cfg["mcu"]), phase=int(wires.self_clocked), **pins
            )
        self._timer = Timer(-1 if self._rp2 else _ESP32_TIMER)
        self._make_frames()

    def _listen(self, pin: Pin, edge: int) -> None:
        if self._hard:
            pin.irq(self._on_vsync, edge, hard=True)
        else:
            pin.irq(self._on_vsync, edge)

    def _prepare(self, program: Program, steps: list[Step]) -> None:
        """Each step becomes (pins to set, wait, time left after it, bytes out, bytes in, odd bits)."""
        tx, rx = memoryview(program.tx), memoryview(program.rx)
        prepared = []
        before = -1
        for index, (lines, wait_ns, bits) in enumerate(steps):
            changed = before ^ lines if index else -1
            before = lines
            if (changed, lines) not in self._changes:
                self._changes[changed, lines] = [
                    (pin, lines >> n & 1) for n, pin in enumerate(self._lines) if changed >> n & 1
                ]
            wait_us = (wait_ns + 999) // 1000
            rest_us = (
                self.pace.duration_us(steps[index:]) - wait_us if wait_us > _LONG_WAIT_US else 0
            )
            at, rx_at, size = program.at[index], program.rx_at(index), bits >> 3
            out = tx[at : at + size] if size else None
            back = rx[rx_at : rx_at + size] if size else None
            prepared.append((self._changes[changed, lines], wait_us, rest_us, out, back, bits & 7))
        program.prepared = prepared
        program.duration_us = self.pace.duration_us(steps)

    @micropython.native
    def _on_vsync(self, _pin: Any) -> None:
        vsync = self.vsync
        missed = vsync.missed
        lag = vsync.edge()
        if lag == NOISE:
            return
        if self.streaming:
            self._skips = (self._skips + vsync.missed - missed + (self._playing is not None)) & WRAP
        elif self._traffic is None:
            return
        if self._playing is not None:
            return
        # When the handler is late the edge's time is known only to within the jitter.
        self._due = ticks_add(vsync.anchor, self.delay_us + (vsync.slack_us if lag else 0))
        self._deadline = ticks_add(vsync.anchor, vsync.earliest_us)
        self._begin(True)

    def kick(self) -> None:
        if self._playing is None:
            self._due = ticks_us()
            self._begin(False)

    @micropython.native
    def _begin(self, timed: bool) -> None:
        self._playing = self.front
        self._timed = timed
        self._step = 0
        self._resume(None)

    @micropython.native
    def _resume(self, _timer: Any) -> None:
        try:
            if self._playing is not None:
                self._advance(self._playing)
        except BaseException as error:
            self.enable(0)
            self.streaming = False
            self._playing = None
            self.error = error

    @micropython.native
    def _advance(self, frame: Program) -> None:
        """Play the frame as far as its next long wait, or to its end and then the traffic."""
        traffic = self._traffic
        while True:
            wait = ticks_diff(self._due, ticks_us())
            if wait > _LONG_WAIT_US:
                self._wake_in(wait - _TIMER_LEAD_US)
                return
            first = self._step
            need = frame.prepared[first][2] if first else self.burst_us
            if self._timed and ticks_diff(self._deadline, ticks_us()) < need + (
                wait if wait > 0 else 0
            ):
                self._skips = (self._skips + self.streaming) & WRAP
                self._playing = None
                return
            while ticks_diff(self._due, ticks_us()) > 0:
                pass
            if not self.streaming:
                break
            self._step = self._play(frame, first, None if traffic is None else self.reply)
            if not self._step:
                if self._timed:
                    self._frames = (self._frames + 1) & WRAP
                    if ticks_diff(self._deadline, ticks_us()) < 0:
                        self.overruns = (self.overruns + 1) & WRAP
                break
        if traffic is not None and (
            not self._timed or ticks_diff(self._deadline, ticks_us()) >= traffic.duration_us
        ):
            self._play(traffic, 0, traffic)
            self._traffic = None
            try:
                micropython.schedule(self._done_, None)
            except RuntimeError:  # the queue is full; the next tick will notice
                pass
        self._playing = None

    @micropython.native
    def _wake_in(self, wait_us: int) -> None:
        if self._rp2:
            self._timer.init(
                mode=Timer.ONE_SHOT,
                period=wait_us,
                tick_hz=1_000_000,
                callback=self._resume_,
                hard=self._hard,
            )
        else:
            self._timer.init(
                mode=Timer.ONE_SHOT, period=wait_us, tick_hz=1_000_000, callback=self._resume_
            )

    @micropython.native
    def _play(self, program: Program, first: int, reply: Program | None) -> int:
        """Play from step `first`, reading into `reply`. Return the step to go on at, or 0."""
        steps = program.prepared
        spi = self._spi
        for index in range(first, len(steps)):
            changes, wait_us, rest_us, out, _, odd = steps[index]
            for change in range(len(changes)):
                pin, level = changes[change]
                pin(level)
            if rest_us and program is self._playing:
                if index != first:
                    self._due = ticks_add(ticks_us(), wait_us)
                    return index
            elif wait_us:
                sleep_us(wait_us)
            if out is not None:
                if reply is None:
                    spi.write(out)
                else:
                    spi.write_readinto(out, reply.prepared[index][4])
            if odd:
                size = program.bits[index] >> 3
                read = self._by_hand(program.tx[program.at[index] + size], odd)
                if reply is not None:
                    reply.rx[reply.rx_at(index) + size] = read
        return 0

    @micropython.native
    def _by_hand(self, byte: int, bits: int) -> int:
        sck, mosi, miso = self._sck, self._mosi, self._miso
        read = 0
        for bit in range(bits):
            mosi(byte >> (7 - bit) & 1)
            sck(1)
            read |= miso() << (7 - bit)
            sck(0)
        return read

    def back(self) -> Program:
        first, second, third = self.frames
        if first is not self.front and first is not self._playing:
            return first
        return second if second is not self.front and second is not self._playing else third

    def submit(self, program: Program) -> None:
        self._traffic = program

    def finished(self) -> bool:
        return self._traffic is None

    def flush(self, program: Program | None = None) -> None:
        if not self._hard:  # a soft timer cannot fire while a callback waits here
            self._playing = None
        super().flush(program)

    def tally(self) -> int:
        frames, skips = self._frames, self._skips
        self.sent += (frames - self._counted) & WRAP
        self.skipped += (skips - self._counted_skips) & WRAP
        self._counted, self._counted_skips = frames, skips
        return self.vsync.edges

    def _self_running(self) -> bool:
        return self._hard

    def _close_bus(self) -> None:
        self.streaming = False
        self._playing = self._traffic = None
        if self._timer is not None:
            self._timer.deinit()
        if self._spi is not None and not self.wires.odd_lengths:
            self._spi.deinit()
        self._spi = self._timer = None


PORT = SpiPort
