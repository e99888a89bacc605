"""One PIO state machine, exact to the clock (RP2040 datasheet §3.4 and §3.5).

Each instruction is an alarm, so a machine that is stalled or counting down costs nothing.
rp2040py's own machine is tied to the CPU's loop, and has no FIFO join, no input synchroniser
and no background autopull.
"""

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from backlightctl.sim.emulator.clock import CYCLE_NS
from backlightctl.sim.emulator.gpio import SYNCHRONISER_NS
from backlightctl.sim.emulator.instructions import RETRY, STALL, Instruction, decode

if TYPE_CHECKING:
    from backlightctl.sim.emulator.pio import Pio

CLKDIV, EXECCTRL, SHIFTCTRL, ADDR, INSTR, PINCTRL = range(6)
_RX_UNDER, _TX_OVER = 1 << 8, 1 << 16  # in FDEBUG

# Times here are in 1/256 of a system clock, the unit of the divider.
_UNITS_PER_NS = 256 // CYCLE_NS
_JOIN_TX, _JOIN_RX = 1 << 30, 1 << 31


class StateMachine:
    def __init__(self, pio: "Pio", index: int) -> None:
        self.pio = pio
        self.index = index
        self.tx: deque[int] = deque()
        self.rx: deque[int] = deque()
        self.decoded: dict[int, Instruction] = {}
        self._clock = pio.mcu.clock
        self._alarm = self._clock.create_alarm(self._step)
        self._schedule: Callable[[float], None] = self._alarm.schedule
        self.reset()

    def reset(self) -> None:
        self._alarm.cancel()
        self.enabled = self.stalled = self.irq_waiting = False
        self.x = self.y = self.pc = self.isr = self.osr = self.isr_count = 0
        self.osr_count = 32
        self.forced: int | None = None  # an instruction from INSTR or EXEC, to run next
        self.executee: int | None = None  # set by the instruction that is running
        self._due = 0  # the tick of the next instruction, or of the last if stalled
        self._loop: tuple[str, int] | None = None  # a skipped loop's counter and period
        self._registers = [1 << 16, 31 << 12, 3 << 18, 0, 0, 5 << 26]
        self.tx.clear()
        self.rx.clear()
        self._configure()

    def _configure(self) -> None:
        divider, self.execctrl, shift, _, _, self.pinctrl = self._registers
        self._divider = (divider >> 16 or 0x1_0000) << 8 | divider >> 8 & 0xFF
        self._wrap_top, self._wrap_bottom = self.execctrl >> 12 & 31, self.execctrl >> 7 & 31
        self.autopush, self.autopull = bool(shift >> 16 & 1), bool(shift >> 17 & 1)
        self.in_right, self.out_right = bool(shift >> 18 & 1), bool(shift >> 19 & 1)
        self.push_bits, self.pull_bits = shift >> 20 & 31 or 32, shift >> 25 & 31 or 32
        self.tx_depth = 8 if shift & _JOIN_TX else 0 if shift & _JOIN_RX else 4
        self.rx_depth = 8 - self.tx_depth
        self.decoded.clear()

    def read(self, register: int) -> int:
        if register == ADDR:
            return self.pc
        if register == INSTR:
            return self.pio.memory[self.pc]
        if register == EXECCTRL:
            return self.execctrl & 0x7FFF_FFFF | (self.forced is not None) << 31
        return self._registers[register]

    def write(self, register: int, value: int) -> None:
        self.leave_loop()
        if register == INSTR:
            self._force(value & 0xFFFF)
            return
        if register == SHIFTCTRL and (value ^ self._registers[register]) & (_JOIN_TX | _JOIN_RX):
            self.tx.clear()
            self.rx.clear()
        self._registers[register] = value
        self._configure()
        self.pio.fifos_changed(self)
        self.wake()

    def enable(self, enabled: bool) -> None:
        if enabled != self.enabled:
            self.leave_loop()
            self.enabled, self.stalled = enabled, False
            if enabled:
                self._resume()
            else:
                self._alarm.cancel()

    def restart(self) -> None:
        """SM_RESTART keeps the program counter, X, Y and the OSR's contents."""
        self.leave_loop()
        self.isr = self.isr_count = 0
        self.osr_count = 32
        self.forced, self.irq_waiting = None, False
        self._cut_delay()

    def restart_divider(self) -> None:
        self.leave_loop()
        self._due = self._now() & ~255
        if self.enabled and not self.stalled:
            self._resume()

    def put(self, word: int) -> None:
        if len(self.tx) >= self.tx_depth:
            self.pio.debug |= _TX_OVER << self.index
            return
        self.tx.append(word)
        self.pio.fifos_changed(self)
        self.wake()

    def get(self) -> int:
        if not self.rx:
            self.pio.debug |= _RX_UNDER << self.index
            return 0
        word = self.rx.popleft()
        self.pio.fifos_changed(self)
        self.wake()
        return word

    def pull(self) -> None:
        self.osr, self.osr_count = self.tx.popleft(), 0
        self.pio.fifos_changed(self)

    def push(self) -> None:
        self.rx.append(self.isr)
        self.isr = self.isr_count = 0
        self.pio.fifos_changed(self)

    def wake(self, after_ns: int = 1) -> None:
        """What a stalled instruction waits for may have changed: try it on the next tick."""
        if self.stalled:
            if self.enabled:
                self.stalled = False
                self._resume(after_ns)
            elif self.forced is not None:
                self._force(self.forced)

    def wake_for_pin(self) -> None:
        self.wake(1 if self.pio.bypass else SYNCHRONISER_NS)

    def skip_loop(self, counter: str, ticks: int) -> None:
        """Run all the remaining turns of a `jmp x--` or `jmp y--` to itself at once."""
        period = ticks * self._divider
        self._due += getattr(self, counter) * period
        setattr(self, counter, 0)
        self._loop = counter, period

    def leave_loop(self) -> None:
        """Give back the turns of a skipped loop whose time has not come."""
        if self._loop is not None:
            (counter, period), self._loop = self._loop, None
            turns = max(0, (self._due - self._now() - 1) // period)
            setattr(self, counter, turns)
            self._due -= turns * period
            self._resume(0)

    def _now(self) -> int:
        return int(self._clock.nanos) * _UNITS_PER_NS

    def _resume(self, after_ns: int = 1) -> None:
        """Go on at the first tick of the free-running divider that is late enough."""
        behind = self._now() + after_ns * _UNITS_PER_NS - self._due
        if behind > 0:
            self._due += -(-behind // self._divider) * self._divider
        self._schedule((self._due + 255 >> 8) * CYCLE_NS - self._clock.nanos)

    def _cut_delay(self) -> None:
        ahead = self._due - self._now()
        if ahead > 0:
            self._due -= -(-ahead // self._divider) * self._divider
        self.stalled = False
        if self.enabled:
            self._resume()

    def _force(self, opcode: int) -> None:
        """A write to INSTR runs at once, even on a stopped machine, and its delay is ignored."""
        self.forced, self.stalled = opcode, False
        self._step()
        self._alarm.cancel()
        if not self.stalled:
            self._cut_delay()

    def _step(self) -> None:
        pio, forced, pc = self.pio, self.forced, self.pc
        opcode = pio.memory[pc] if forced is None else forced
        instruction = self.decoded.get(opcode)
        if instruction is None:
            instruction = self.decoded[opcode] = decode(self, opcode)
        action, ticks, side_set, is_out = instruction
        self._loop = None
        if self.autopull and not is_out and self.osr_count >= self.pull_bits and self.tx:
            self.pull()  # §3.5.4.2
        values, directions = pio.values, pio.directions
        target = action()
        if side_set:
            side_set()  # even if the instruction stalls; it wins over OUT and SET
        if target == STALL:
            self.stalled = True
        elif target == RETRY:
            self._resume()
        else:
            self.stalled = False
            self.forced, self.executee = self.executee, None
            if target is not None:
                self.pc = target
            elif forced is None:
                self.pc = self._wrap_bottom if pc == self._wrap_top else pc + 1 & 31
            self._due = due = self._due + ticks * self._divider
            self._schedule((due + 255 >> 8) * CYCLE_NS - self._clock.nanos)
        if pio.values != values or pio.directions != directions:
            pio.gpio.drive(pio.function, pio.values, pio.directions)
