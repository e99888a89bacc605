"""The port for any MCU: the VSYNC interrupt waits out the delay and calls `machine.SPI`.

The handlers may be hard interrupts. They allocate nothing, and are native code so that
Ctrl-C cannot land in them.
"""

from time import sleep_us, ticks_add, ticks_diff, ticks_us

import micropython
from machine import SPI, Pin, SoftSPI, Timer
from micropython import const, schedule

from backlight.ports.port import Port
from backlight.ports.timing import SYSTEM_HZ, spi_hz
from backlight.run.vsync import ANCHOR, NOISE, WRAP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Plan
    from backlight.ports.bus import Program, Step

_LONG_WAIT_US = const(600)  # anything longer is left to a timer
_TIMER_LEAD_US = const(150)  # which is set this much early
_BUSY_SLEEP_US = const(150)  # a longer `sleep_us` on an ESP32 runs callbacks and takes Ctrl-C
_MOST_REFUSALS = const(4)
_ONE_SHOT = const(0)  # of `Timer`, on both ports
# Up to MicroPython 1.28, every 256th start of an odd timer resets timers 2 and 3, and of an even
# one 0 and 1. This one starts for each frame, so it is 3, and the firmware leaves 2 unused.
_ESP32_TIMER = const(3)


class SpiPort(Port):
    def __init__(self, cfg: dict[str, Any], plan: Plan) -> None:
        self._rp2 = cfg["mcu"] in SYSTEM_HZ
        super().__init__(cfg, plan, self._rp2 and cfg["vsync.interrupt"] == "hard")
        self._spi: Any = None
        self._timer: Any = None
        self._lines: list[Pin] = []
        self._changes: dict[tuple[int, int], Any] = {}
        self._traffic: Program | None = None
        self._refusals = 0  # frames in a row that left no time for the traffic
        self._playing: Program | None = None  # the frame that has begun, or waits to
        self._asleep = False  # it waits for the timer
        self._move = 0
        self._due = self._deadline = ticks_us()
        self._timed = False  # VSYNC started this frame, so it has a window
        self._frames = self._skips = self._counted = self._counted_skips = 0
        self._wake_ = self._wake  # bound once: binding allocates
        self._done_ = self.done

    def _open_bus(self) -> None:
        cfg, wires = self._cfg, self.wires
        self._lines = [
            Pin(gpio, Pin.OUT, value=self.found >> index & 1)
            for index, gpio in enumerate(wires.lines)
        ]
        self._sck = Pin(cfg["pins.sck"], Pin.OUT, value=0)
        self._mosi = Pin(cfg["pins.mosi"], Pin.OUT, value=0)
        options: dict[str, Any] = {"sck": self._sck, "mosi": self._mosi, "miso": self._miso}
        if wires.odd_lengths:
            # The SPI block will not lend its pins for the last few bits. SoftSPI does.
            # It insists on a MISO, and makes that an input.
            self._miso = options["miso"] = self._miso or self._mosi
            self._spi = SoftSPI(baudrate=int(wires.hz), **options)
            self._mosi.init(Pin.OUT)
        else:
            # In phase 0 the RP2's SPI pauses between bytes, which a self-clocked code cannot.
            options.update(baudrate=spi_hz(wires, cfg["mcu"]), phase=int(wires.self_clocked))
            if self._rp2:
                self._spi = SPI(cfg["pins.sck"] >> 3 & 1, **options)
            else:
                # The bus outlives a soft reset, and with the same settings would not take its
                # pins again.
                SPI(1, **options).deinit()
                self._spi = SPI(1, **options)
        self._timer = Timer(-1 if self._rp2 else _ESP32_TIMER)
        self._make_frames()

    def _listen(self, pin: Any, edge: int) -> None:
        if self._hard:
            pin.irq(self._on_vsync, edge, hard=True)
        else:
            pin.irq(self._on_vsync, edge)

    def _prepare(self, program: Program, steps: list[Step]) -> None:
        """Turn each step into moves, one for each transfer.

        A move is (pins to set, wait, time that follows a long wait, bytes out, bytes in, odd
        bits). Odd bits are None, or (how many, their place in tx, their place in rx).
        """
        tx, rx = memoryview(program.tx), memoryview(program.rx)
        most = self.pace.transfer_bytes
        moves = []
        before = 0
        for index, (lines, wait_ns, bits) in enumerate(steps):
            key = (before ^ lines if index else -1, lines)
            before = lines
            if key not in self._changes:
                self._changes[key] = [
                    (pin, lines >> n & 1) for n, pin in enumerate(self._lines) if key[0] >> n & 1
                ]
            changes = self._changes[key]
            wait_us = (wait_ns + 999) // 1000 if wait_ns > self.pace.free_wait_ns else 0
            rest_us = 0
            if wait_us > _LONG_WAIT_US:
                rest_us = self.pace.duration_us(steps[index:]) - wait_us
            at, rx_at, left = program.at[index], program.rx_at(index), bits >> 3
            while True:
                size = min(left, most)
                out = tx[at : at + size] if size else None
                back = rx[rx_at : rx_at + size] if size else None
                at, rx_at, left = at + size, rx_at + size, left - size
                odd = (bits & 7, at, rx_at) if bits & 7 and not left else None
                moves.append((changes, wait_us, rest_us, out, back, odd))
                if not left:
                    break
                changes, wait_us, rest_us = (), 0, 0
        program.prepared = moves
        program.duration_us = self.pace.duration_us(steps)

    @micropython.native
    def _on_vsync(self, pin: Any) -> None:
        now = ticks_us()
        vsync = self.vsync
        lost = vsync.edge(pin)
        if lost == NOISE:
            return
        if self._asleep:  # the timer's callback is late, or a full queue has dropped it
            self._drop()
        if lost or self._playing is not None:
            if self.streaming:
                self._skips = (self._skips + (lost or 1)) & WRAP
        elif self.streaming or self._traffic is not None:
            # Counted from now the start cannot be early, however late this handler is.
            self._due = ticks_add(now, self.delay_us)
            anchor: Any = vsync.state[ANCHOR]
            self._deadline = ticks_add(anchor, vsync.earliest_us)
            self._begin(True)

    def kick(self) -> None:
        if self._asleep and ticks_diff(ticks_us(), self._due) > self.vsync.period_us:
            self._drop()
        if self._playing is None:
            self._begin(False)

    @micropython.native
    def _begin(self, timed: bool) -> None:
        self._playing = self.front
        self._timed = timed
        self._move = 0
        if not timed:
            self._due = ticks_us()
        self._run()

    @micropython.native
    def _drop(self) -> None:
        """Give up the frame that is playing."""
        if self._timed and self.streaming:
            self._skips = (self._skips + 1) & WRAP
        self._asleep = False
        self._playing = None

    @micropython.native
    def _wake(self, _timer: Any) -> None:
        if self._asleep:
            self._asleep = False
            self._run()

    @micropython.native
    def _run(self) -> None:
        try:
            self._advance(self._playing)
        except BaseException as error:
            self.enable(0)
            self.streaming = self._asleep = False
            self._playing = None
            self.error = error

    @micropython.native
    def _advance(self, frame: Any) -> None:
        """Play the frame as far as its next long wait, or to its end and then the traffic."""
        traffic = self._traffic
        # Where the MCU is slower than planned, traffic at last takes a frame's place.
        starved = traffic is not None and self._refusals >= _MOST_REFUSALS
        while not starved:
            wait = ticks_diff(self._due, ticks_us())
            if wait > _LONG_WAIT_US:
                self._wake_in(wait - _TIMER_LEAD_US)
                return
            first = self._move
            need = frame.prepared[first][2] if first else self.burst_us
            if not self._has_time(need + wait if wait > 0 else need):
                self._drop()
                return
            _wait_until(self._due)
            if not self.streaming:
                break
            self._move = self._play(frame, first, None if traffic is None else self.reply)
            if not self._move:
                if self._timed:
                    self._frames = (self._frames + 1) & WRAP
                    if not self._has_time(0):
                        self.overruns = (self.overruns + 1) & WRAP
                break
        if traffic is not None:
            self._serve(traffic)
        if starved:
            self._drop()
        self._playing = None

    @micropython.native
    def _serve(self, traffic: Program) -> None:
        if not self._has_time(traffic.duration_us):
            self._refusals += 1
            return
        self._play(traffic, 0, traffic)
        self._refusals = 0
        self._traffic = None
        if self._timed and not self._rp2:
            # This is a callback already. An idle ESP32 runs one for each interrupt, so one more
            # in the queue would take the next VSYNC's turn.
            self._playing = None
            self.done(None)
            return
        try:
            schedule(self._done_, None)
        except RuntimeError:  # the queue is full; the next tick will notice
            pass

    @micropython.native
    def _has_time(self, need_us: int) -> bool:
        return not self._timed or ticks_diff(self._deadline, ticks_us()) >= need_us

    @micropython.native
    def _wake_in(self, wait_us: int) -> None:
        self._asleep = True
        self._timer.init(
            mode=_ONE_SHOT,
            period=wait_us,
            tick_hz=1_000_000,
            callback=self._wake_,
            hard=self._hard,
        )

    @micropython.native
    def _play(self, program: Program, first: int, reply: Program | None) -> int:
        """Play from move `first`, reading into `reply`. Return the move to go on at, or 0."""
        moves = program.prepared
        spi = self._spi
        for index in range(first, len(moves)):
            changes, wait_us, rest_us, out, _, odd = moves[index]
            for pin, level in changes:
                pin(level)
            if wait_us:
                until = ticks_add(ticks_us(), wait_us + 1)  # the count may be about to step
                if not rest_us or not index or program is not self._playing:
                    _wait_until(until)
                elif index != first:
                    self._due = until
                    return index
            if out is not None:
                if reply is None:
                    spi.write(out)
                else:
                    spi.write_readinto(out, reply.prepared[index][4])
            if odd is not None:
                read = self._by_hand(program.tx[odd[1]], odd[0])
                if reply is not None:
                    reply.rx[odd[2]] = read
        return 0

    @micropython.native
    def _by_hand(self, byte: int, bits: int) -> int:
        sck, mosi, miso = self._sck, self._mosi, self._miso  # a fourth would make a tuple
        half_us = self.pace.half_bit_us
        read = 0
        for bit in range(bits):
            mosi(byte >> (7 - bit) & 1)
            if half_us:
                _wait_until(ticks_add(ticks_us(), half_us))
            sck(1)
            read |= miso() << (7 - bit)
            if half_us:
                _wait_until(ticks_add(ticks_us(), half_us))
            sck(0)
        return read

    def back(self) -> Program:
        frame = self.front.following
        return frame.following if frame is self._playing else frame

    def submit(self, program: Program) -> None:
        self._traffic = program

    def finished(self) -> bool:
        return self._traffic is None

    def flush(self, program: Program | None = None) -> None:
        if self._asleep and not self._hard:  # a soft timer cannot fire while a callback waits here
            self._drop()
        super().flush(program)

    def tally(self) -> None:
        frames, skips = self._frames, self._skips
        self.sent += (frames - self._counted) & WRAP
        self.skipped += (skips - self._counted_skips) & WRAP
        self._counted, self._counted_skips = frames, skips

    def _close_bus(self) -> None:
        self.streaming = self._asleep = False
        self._playing = self._traffic = None
        if self._timer is not None:
            self._timer.deinit()
        if self._spi is not None and not self.wires.odd_lengths:
            self._spi.deinit()
        self._spi = self._timer = None


@micropython.native
def _wait_until(due: Any) -> None:
    """Wait without letting callbacks or Ctrl-C in."""
    while (left := ticks_diff(due, ticks_us())) > 0:
        sleep_us(left if left < _BUSY_SLEEP_US else _BUSY_SLEEP_US)


PORT = SpiPort
