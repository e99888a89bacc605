"""One PIO state machine's state, and what the CPU and the DMA can do to it."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

from backlightctl.sim.pio.compiler import Run, compile_forced, compile_from
from backlightctl.sim.pio.loops import Case, Loop, loops_from
from backlightctl.sim.pio.setup import Setup, UnsupportedError
from backlightctl.sim.wires import Alarm

CLKDIV, EXECCTRL, SHIFTCTRL, ADDR, INSTR, PINCTRL = range(6)

_RX_UNDER, _TX_OVER = 1 << 8, 1 << 16  # in FDEBUG
_JOIN_TX, _JOIN_RX = 1, 2
_FORCED = 32  # in `_runs`, an opcode comes after the addresses


class PioClock(Protocol):
    """Nanoseconds. A running machine moves `now` itself, as far as `horizon`."""

    now: int
    horizon: int

    def call_at(self, when_ns: int, action: Callable[[], None]) -> Alarm: ...

    def free_until(self) -> int:
        """For the running alarm: the last instant before anything else must happen."""


class Input(Protocol):
    @property
    def level(self) -> int: ...

    def watch(self, watcher: Callable[[int], None], /) -> None: ...

    def unwatch(self, watcher: Callable[[int], None], /) -> None: ...


class Shared(Protocol):
    """What a machine needs of its block."""

    clock: PioClock
    error: type[BaseException]
    ns: int
    cycles: int
    memory: list[int]
    debug: int
    levels: list[int]
    drivers: list[Callable[[int], None]]
    inputs: Sequence[Input] | Mapping[int, Input]

    def soonest(self) -> int: ...


class Machine:
    """It runs from an alarm, so one that is stalled or passing time costs nothing."""

    def __init__(self, block: Shared, index: int, fifos_changed: Callable[[], None]) -> None:
        self.index = index
        self.tx: deque[int] = deque()
        self.rx: deque[int] = deque()
        self._block = block
        self._clock = block.clock
        self._fifos_changed = fifos_changed
        self._alarm: Alarm | None = None
        self._runs: dict[int, Run] = {}
        self._watched: set[Input] = set()
        pins = block.levels, block.drivers, block.inputs
        self.context = (self._clock, block, self.tx, self.rx, *pins, fifos_changed)
        self.reset()

    def reset(self) -> None:
        self.tx.clear()
        self.rx.clear()
        self.tx_depth = self.rx_depth = 4
        self.enabled = self.stalled = self.irq_waiting = self._stepping = False
        self.pc = 0
        self.registers = (0, 0, 0, 0, 0, 32)  # X, Y, ISR, OSR and the two shift counts
        self.forced: int | None = None  # an instruction from INSTR or EXEC, to run next
        self.due = 0  # its next tick, in 1/256 of a system clock cycle
        self._leap: tuple[Loop, int] | None = None  # the loop, and how many turns
        self._config = [1 << 16, 31 << 12, 3 << 18, 0, 0, 5 << 26]
        self._runs.clear()
        self._schedule()

    def read(self, register: int) -> int:
        if register in (ADDR, INSTR):
            self._land()
            return self.pc if register == ADDR else self._block.memory[self.pc]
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
            self._fifos_changed()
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

    def restart_divider(self) -> None:
        self._interrupt()
        self.due = self._block.soonest() - 1 & ~255
        self.resume()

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
        source = self._block.inputs[pin]
        if source not in self._watched:
            self._watched.add(source)
            source.watch(self.wake)

    def unwatch(self) -> None:
        while self._watched:
            self._watched.pop().unwatch(self.wake)

    def wake(self, _level: int = 0) -> None:
        """What a stalled instruction or a polling loop waits for may have come: look again."""
        if self.stalled:
            if self.enabled:
                self.stalled = False
                self.resume()
            elif self.forced is not None:
                self._force(self.forced)
        elif self._leap and self._leap[0].polls:
            self._land()

    def resume(self) -> None:
        """Go on at the first tick of the free-running divider that is not in the past."""
        behind = self._block.soonest() - self.due
        if behind > 0:
            divider = self._divider()
            self.due += -(-behind // divider) * divider
        self._schedule()

    def _schedule(self) -> None:
        self._set_due(self.due)
        if self._alarm:
            self._alarm.cancel()
        running = self.enabled and not (self.stalled or self._stepping)
        self._alarm = self._clock.call_at(self.due_ns, self._run) if running else None

    def _set_due(self, due: int) -> None:
        self.due = due
        self.due_ns = (due + 255 >> 8) * self._block.ns // self._block.cycles

    def _run(self) -> None:
        """Up to a stall, or until something else is due."""
        clock, runs = self._clock, self._runs
        clock.horizon = clock.free_until()
        self._stepping = True
        try:
            while self.due_ns <= clock.horizon and not self.stalled:
                self._leap = None
                key = self.pc if self.forced is None else _FORCED + self.forced
                (runs.get(key) or self._compile(key))(self)
        finally:
            self._stepping = False
        self._alarm = None if self.stalled else clock.call_at(self.due_ns, self._run)

    def _divider(self) -> int:
        clkdiv = self._config[CLKDIV]
        return (clkdiv >> 16 or 0x1_0000) << 8 | clkdiv >> 8 & 0xFF

    def _setup(self, memory: Sequence[int] = ()) -> Setup:
        _, execctrl, shiftctrl, _, _, pinctrl = self._config
        rate = self._block.ns, self._block.cycles
        return Setup(
            tuple(memory), self.index, self._divider(), execctrl, shiftctrl, pinctrl, *rate
        )

    def _compile(self, key: int, timed: bool = True) -> Run:
        try:
            if key >= _FORCED:
                run = compile_forced(self._setup(), key - _FORCED, timed)
            else:
                setup = self._setup(self._block.memory)
                run = compile_from(setup, key)
                if loops := loops_from(setup, key):
                    polls = any(loop.polls for loop in loops.values())
                    run = partial(
                        Machine._leap_or_run, setup=setup, loops=loops, polls=polls, run=run
                    )
        except UnsupportedError as error:
            raise self._block.error(str(error)) from None
        if timed:
            self._runs[key] = run
        return run

    def _leap_or_run(self, setup: Setup, loops: dict[Case, Loop], polls: bool, run: Run) -> None:
        """At the head of a loop that may only pass time."""
        x, y, isr, osr, isr_count, osr_count = self.registers
        block = self._block
        self._clock.now = self.due_ns
        loop = loops.get((block.inputs[setup.jmp_pin].level if polls else 0, x > 0, y > 0))
        if (
            loop is None
            or (turns := loop.turns(x, y)) < 2
            or any(block.levels[pin] != level for pin, level in loop.side)
            or (setup.autopull and osr_count >= setup.pull_bits and self.tx)
        ):
            run(self)
            return
        if loop.polls:
            self.watch(setup.jmp_pin)
        _, period, x_drop, y_drop = loop.whole
        self.registers = x - turns * x_drop, y - turns * y_drop, isr, osr, isr_count, osr_count
        self._leap = loop, turns
        self._set_due(self.due + turns * period)

    def _land(self) -> None:
        """Bring the registers to the present: give back the part of a leap that is to come."""
        if self._leap:
            (loop, turns), self._leap = self._leap, None
            _, period, x_drop, y_drop = loop.whole
            began = self.due - turns * period
            # A tick that is due between two clocks comes with the second.
            pending = (self._block.soonest() + 255 & ~255) - 255
            step = loop.position(min(pending, self.due) - began)
            x, y, isr, osr, isr_count, osr_count = self.registers
            x, y = x + turns * x_drop - step.x, y + turns * y_drop - step.y
            self.registers = x, y, isr, osr, isr_count, osr_count
            self.pc, self.due = step.pc, began + step.time
            self._schedule()

    def _interrupt(self) -> None:
        if self._stepping:
            raise self._block.error("DMA that sets up the machine that paces it is not modelled")
        self._land()

    def _force(self, opcode: int) -> None:
        """It runs at once, even on a stopped machine, and displaces a stalled one (§3.5.7)."""
        self.forced, self.stalled = opcode, False
        self._compile(_FORCED + opcode, timed=False)(self)
        if self.stalled:
            self._schedule()
        else:
            self._end_delay()

    def _end_delay(self) -> None:
        ahead, divider = self.due - self._block.soonest(), self._divider()
        if ahead > 0:
            self.due -= ahead // divider * divider
        self.stalled = False
        self.resume()
