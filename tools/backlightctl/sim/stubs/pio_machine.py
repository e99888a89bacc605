"""One PIO state machine's state, and what the CPU and the DMA can do to it."""

from collections import deque
from typing import TYPE_CHECKING

from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.pio_compiler import Run, Setup, compile_forced, compile_from

if TYPE_CHECKING:
    from backlightctl.sim.stubs.pio_block import Block

CLKDIV, EXECCTRL, SHIFTCTRL, ADDR, INSTR, PINCTRL = range(6)

_RX_UNDER, _TX_OVER = 1 << 8, 1 << 16  # in FDEBUG
_JOIN_TX, _JOIN_RX = 1, 2
_FORCED = 32  # in `_runs`, an opcode comes after the addresses


class Machine:
    def __init__(self, block: "Block", index: int) -> None:
        self.index = index
        self.tx: deque[int] = deque()
        self.rx: deque[int] = deque()
        self.tx_depth = self.rx_depth = 4
        self.enabled = self.stalled = self.irq_waiting = False
        self.pc = 0
        self.registers = (0, 0, 0, 0, 0, 32)  # X, Y, ISR, OSR and the two shift counts
        self.forced: int | None = None  # an instruction from INSTR or EXEC, to run next
        self.due = 0  # its next tick, in 1/256 of a system clock cycle
        self.due_ns = 0
        self.leap: tuple[int, int] | None = None  # a skipped loop's register and period
        self._block = block
        self._engine = engine = block.engine
        self._clock = engine.clock
        self._request = engine.dma.request
        self._config = [1 << 16, 31 << 12, 3 << 18, 0, 0, 5 << 26]
        self._runs: dict[int, Run] = {}
        self._watched: set[int] = set()
        self._stepping = False
        pins = block.levels, block.drivers, engine.inputs
        self.context = (self._clock, block, self.tx, self.rx, *pins, self._request)
        engine.dma.pacers[8 * block.index + index] = self.has_room
        engine.dma.pacers[8 * block.index + index + 4] = self.rx.__len__

    def run(self) -> None:
        """Up to the clock's horizon, or a stall."""
        clock, runs = self._clock, self._runs
        self._stepping = True
        try:
            while self.due_ns <= clock.horizon and not self.stalled:
                self.leap = None
                key = self.pc if self.forced is None else _FORCED + self.forced
                (runs.get(key) or self._compile(key))(self)
        finally:
            self._stepping = False

    def read(self, register: int) -> int:
        if register == ADDR:
            return self.pc
        if register == INSTR:
            return self._block.memory[self.pc]
        if register == EXECCTRL:
            return self._config[EXECCTRL] & 0x7FFF_FFFF | (self.forced is not None) << 31
        return self._config[register]

    def write(self, register: int, value: int) -> None:
        self._interrupt()
        if register == INSTR:
            self._force(value & 0xFFFF)
            return
        rejoined = register == SHIFTCTRL and (value ^ self._config[SHIFTCTRL]) >> 30
        self._config[register] = value
        if rejoined:
            self.tx.clear()
            self.rx.clear()
            self.tx_depth = {_JOIN_TX: 8, _JOIN_RX: 0}.get(value >> 30, 4)
            self.rx_depth = 8 - self.tx_depth
            self._request()
        self.forget_code()

    def forget_code(self) -> None:
        """Something in its `Setup` has changed."""
        self._interrupt()
        self._runs.clear()
        self.wake()

    def enable(self, enabled: bool) -> None:
        if enabled != self.enabled:
            self._interrupt()
            self.enabled, self.stalled = enabled, False
            self.resume()

    def restart(self) -> None:
        """SM_RESTART keeps the program counter, X, Y and what is in the OSR (§3.7)."""
        self._interrupt()
        x, y, _, osr, _, _ = self.registers
        self.registers = x, y, 0, osr, 0, 32
        self.forced, self.irq_waiting = None, False
        self._end_delay()

    def has_room(self) -> bool:
        return len(self.tx) < self.tx_depth

    def put(self, word: int) -> None:
        if len(self.tx) >= self.tx_depth:
            self._block.debug |= _TX_OVER << self.index
            return
        self.tx.append(word)
        if self.stalled:
            self.wake()

    def get(self) -> int:
        if not self.rx:
            self._block.debug |= _RX_UNDER << self.index
            return 0
        word = self.rx.popleft()
        if self.stalled:
            self.wake()
        return word

    def watch(self, pin: int) -> None:
        if pin not in self._watched and pin < len(self._engine.pads):
            self._watched.add(pin)
            self._engine.pads[pin].net.watch(self.wake)

    def unwatch(self) -> None:
        while self._watched:
            self._engine.pads[self._watched.pop()].net.unwatch(self.wake)

    def wake(self, _level: int = 0) -> None:
        """What a stalled instruction waits for may have come: try it again."""
        if self.stalled:
            if self.enabled:
                self.stalled = False
                self.resume()
            elif self.forced is not None:
                self._force(self.forced)

    def resume(self) -> None:
        """Go on at the first tick of the free-running divider that is not in the past."""
        engine = self._engine
        behind = engine.now() - self.due
        if behind > 0:
            divider = self._divider()
            self.due += -(-behind // divider) * divider
        self.due_ns = (self.due + 255 >> 8) * engine.ns // engine.cycles
        engine.reschedule()

    def _divider(self) -> int:
        clkdiv = self._config[CLKDIV]
        return (clkdiv >> 16 or 0x1_0000) << 8 | clkdiv >> 8 & 0xFF

    def _setup(self) -> Setup:
        _, execctrl, shiftctrl, _, _, pinctrl = self._config
        memory, rate = tuple(self._block.memory), (self._engine.ns, self._engine.cycles)
        return Setup(memory, self.index, self._divider(), execctrl, shiftctrl, pinctrl, *rate)

    def _compile(self, key: int) -> Run:
        setup = self._setup()
        run = compile_from(setup, key) if key < 32 else compile_forced(setup, key - _FORCED, True)
        self._runs[key] = run
        return run

    def _interrupt(self) -> None:
        """Bring the registers to the present: give back the turns of a leap that are to come."""
        if self._stepping:
            raise SimulatorError("DMA that sets up the machine that paces it is not simulated")
        if self.leap is not None:
            (index, period), self.leap = self.leap, None
            turns = max(0, (self.due - self._engine.now() - 1) // period)
            x, y, isr, osr, isr_count, osr_count = self.registers
            x, y = (x, turns) if index else (turns, y)
            self.registers = x, y, isr, osr, isr_count, osr_count
            self.due -= turns * period
            self.resume()

    def _force(self, opcode: int) -> None:
        """It runs at once, even on a stopped machine, and displaces a stalled one (§3.5.7)."""
        self.forced, self.stalled = opcode, False
        compile_forced(self._setup(), opcode, False)(self)
        if not self.stalled:
            self._end_delay()

    def _end_delay(self) -> None:
        ahead, divider = self.due - self._engine.now(), self._divider()
        if ahead > 0:
            self.due -= ahead // divider * divider
        self.stalled = False
        self.resume()
