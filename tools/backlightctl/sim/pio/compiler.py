"""Turns PIO instructions into Python functions (RP2040 datasheet §3.4 and §3.5).

Every edge of a frame passes through this code, and an interpreter is five times slower.
A function runs from one address until it stalls, passes the clock's horizon or reaches
the head of another loop. Each instruction still happens at its own instant.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from backlightctl.sim.pio.loops import loops_from
from backlightctl.sim.pio.setup import Setup, UnsupportedError, span

Run = Callable[[Any], None]  # takes a `Machine`

_JMP, _WAIT, _IN, _OUT, _PUSH_PULL, _MOV, _IRQ, _SET = range(8)
_WORD = "0xFFFFFFFF"
_MOST_BRANCHES = 4  # in one function: each doubles the code that follows it
_RX_STALL, _TX_STALL = 1, 1 << 24  # in FDEBUG

_SOURCES = ("pins", "x", "y", "0", None, "status", "isr", "osr")
_TARGETS = {
    _OUT: ("pins", "x", "y", "null", "pindirs", "pc", "isr", "exec"),
    _MOV: ("pins", "x", "y", None, "exec", "pc", "isr", "osr"),
    _SET: ("pins", "x", "y", None, "pindirs", None, None, None),
}


@lru_cache(maxsize=1024)
def compile_from(setup: Setup, pc: int) -> Run:
    writer = _Writer(setup, pc)
    writer.instruction(setup.memory[pc], pc, None, 0)
    return writer.function()


@lru_cache(maxsize=1024)
def compile_forced(setup: Setup, opcode: int, timed: bool) -> Run:
    """One instruction from EXEC, or (not `timed`) from the INSTR register, which runs at once."""
    writer = _Writer(setup, None, timed)
    writer.instruction(opcode, None, None, 0)
    return writer.function()


class _Writer:
    """The code's variables are the machine's registers, its time `t`, and a scratch `v`."""

    def __init__(self, setup: Setup, entry: int | None, timed: bool = True) -> None:
        if setup.execctrl >> 17 & 3:
            raise UnsupportedError("PIO's OUT_STICKY and INLINE_OUT_EN are not modelled")
        self._setup = setup
        self._entry = entry
        self._timed = timed
        self._lines: list[str] = []
        self._indent = 2
        self._autopush, self._autopull = setup.shiftctrl >> 16 & 1, setup.autopull
        self._push_bits, self._pull_bits = setup.shiftctrl >> 20 & 31 or 32, setup.pull_bits
        self._loop_heads = setup.loop_heads
        # With a whole divider `t` counts 1/cycles ns, which makes the time one division or none.
        if setup.divider & 255:
            self._tick, self._load, self._store = setup.divider, "sm.due", "t"
            self._now = f"(t + 255 >> 8) * {setup.ns} // {setup.cycles}"
        else:
            self._tick = (setup.divider >> 8) * setup.ns
            self._load = f"(sm.due + 255 >> 8) * {setup.ns}"
            self._store = f"t // {setup.ns} << 8"
            self._now = f"t // {setup.cycles}" if setup.cycles > 1 else "t"

    def function(self) -> Run:
        source = (
            "def run(sm):",
            "    clock, block, tx, rx, levels, drivers, inputs, request = sm.context",
            "    x, y, isr, osr, isr_count, osr_count = sm.registers",
            f"    t = {self._load}",
            "    while True:",
            *self._lines,
            "    sm.registers = x, y, isr, osr, isr_count, osr_count",
            f"    sm.pc, sm.due, sm.due_ns = pc, {self._store}, {self._now}",
        )
        names: dict[str, Run] = {}
        exec(compile("\n".join(source), "<pio>", "exec"), names)
        return names["run"]

    def instruction(self, opcode: int, pc: int | None, side: int | None, branches: int) -> None:
        """Write it and all that follows. `side` is the side-set that is known to be on the pins."""
        kind, high, low = opcode >> 13, opcode >> 5 & 7, opcode & 31
        self._here = "sm.pc" if pc is None else str(pc)
        self._opcode, self._side_before = opcode, side
        self._side = self._setup.side_value(opcode)
        self._side_after = side if self._side is None else self._side
        ticks = self._setup.ticks(opcode)

        if self._timed:
            now = "t" if self._now == "t" else "now"
            if now != "t":
                self._say(f"now = {self._now}")
            self._say(f"if {now} > clock.horizon: pc = {self._here}; break", f"clock.now = {now}")
        if self._autopull and kind != _OUT:
            self._refill()
        if kind == _JMP:
            self._jmp(high, low, pc, ticks, branches)
            return
        target = _TARGETS[kind][high] if kind in _TARGETS else "null"
        (self._wait, self._in, self._out, self._push_pull, self._mov, self._irq, self._set)[
            kind - 1
        ](high, low)
        self._finish(pc, 1 if target == "exec" else ticks)
        if target == "pc":
            self._say("pc = v & 31; break")
        elif target == "exec":
            following = self._here if pc is None else self._setup.following(pc)
            self._say(f"sm.forced = v & 0xFFFF; pc = {following}; break")
        else:
            self._go(None if pc is None else self._setup.following(pc), self._side_after, branches)

    def _say(self, *lines: str) -> None:
        self._lines += ("    " * self._indent + line for line in lines)

    @contextmanager
    def _block(self, head: str) -> Iterator[None]:
        self._say(head + ":")
        self._indent += 1
        yield
        self._indent -= 1

    def _go(self, pc: int | None, side: int | None, branches: int) -> None:
        if pc is None:
            self._say("pc = sm.pc; break")
        elif pc == self._entry and not loops_from(self._setup, pc):  # else it may leap
            self._say("continue")
        elif self._entry is None or pc in self._loop_heads or branches > _MOST_BRANCHES:
            self._say(f"pc = {pc}; break")
        else:
            self.instruction(self._setup.memory[pc], pc, side, branches)

    def _finish(self, pc: int | None, ticks: int) -> None:
        self._side_set()
        if pc is None:
            self._say("sm.forced = None")
        if self._timed:
            self._say(f"t += {ticks * self._tick}")

    def _stall(self, condition: str, *notes: str, until_woken: bool = True) -> None:
        """Side-set happens even so (§3.5.1)."""
        with self._block(f"if {condition}"):
            self._say(*notes, f"sm.stalled = {until_woken}")
            self._side_set()
            self._say(f"t += {self._tick * self._timed}; pc = {self._here}; break")

    def _debug(self, flag: int) -> str:
        return f"block.debug |= {flag << self._setup.number}"

    def _unknown(self) -> UnsupportedError:
        return UnsupportedError(f"PIO instruction {self._opcode:#06x} is not an RP2040's")

    # Pins

    def _side_set(self) -> None:
        if self._side is not None and self._side != self._side_before:
            self._write_pins(self._setup.side_pins, self._side, self._setup.side_pindirs)

    def _write_pins(self, pins: list[int], value: int | str, directions: int) -> None:
        for bit, pin in enumerate(pins):
            if pin < 0:
                continue
            level = value >> bit & 1 if isinstance(value, int) else f"{value} >> {bit} & 1"
            if directions:
                self._say(f"block.direct({pin}, {level})")
                continue
            if isinstance(value, str):
                if len(pins) == 1 and self._opcode & 0xE01F == _OUT << 13 | 1:
                    level = value  # one bit already
                else:
                    self._say(f"level = {level}")
                    level = "level"
            self._say(
                f"if levels[{pin}] != {level}: levels[{pin}] = {level}; drivers[{pin}]({level})"
            )

    def _read_pins(self, count: int) -> str:
        pins = span(self._setup.pinctrl >> 15, count)
        terms = (f"inputs[{pin}].level << {bit}" for bit, pin in enumerate(pins))
        return f"inputs[{pins[0]}].level" if count == 1 else f"({' | '.join(terms)})"

    # Operands

    def _source(self, code: int, bits: int) -> str:
        name, execctrl = _SOURCES[code], self._setup.execctrl
        if name is None:
            raise self._unknown()
        if name == "pins":
            return self._read_pins(bits)
        if name == "status":
            name = f"({_WORD} if len({'rx' if execctrl & 16 else 'tx'}) < {execctrl & 15} else 0)"
        return name if bits == 32 else f"({name} & {(1 << bits) - 1})"

    def _assign(self, kind: int, code: int, value: int | str, bits: int = 0) -> None:
        """`instruction` deals with PC and EXEC, which it finds in `v`."""
        name, pinctrl = _TARGETS[kind][code], self._setup.pinctrl
        if name is None:
            raise self._unknown()
        if name in ("pins", "pindirs"):
            by_set = span(pinctrl >> 5, pinctrl >> 26 & 7)
            pins = by_set if kind == _SET else span(pinctrl, pinctrl >> 20 & 63)
            directions = name == "pindirs"
            if directions == self._setup.side_pindirs and set(pins) & set(self._setup.side_pins):
                if self._side is None:
                    self._side_after = None
                else:  # side-set wins (§3.5.6)
                    pins = [-1 if pin in self._setup.side_pins else pin for pin in pins]
            self._write_pins(pins, value, directions)
        elif name in ("x", "y"):
            self._say(f"{name} = {value}")
        elif name in ("isr", "osr"):
            self._say(f"{name} = {value}; {name}_count = {bits}")

    def _flag(self, index: int) -> int:
        return 1 << (index & 4 | index + self._setup.number & 3 if index & 16 else index & 7)

    # FIFOs

    _PULL = "osr = tx.popleft(); osr_count = 0; request()"
    _PUSH = "rx.append(isr); isr = isr_count = 0; request()"

    def _refill(self) -> None:
        self._say(f"if osr_count >= {self._pull_bits} and tx: {self._PULL}")

    # Instructions

    def _jmp(self, condition: int, target: int, pc: int | None, ticks: int, branches: int) -> None:
        side, counter = self._side_after, {2: "x", 4: "y"}.get(condition)
        if condition == 6:
            self._say(f"v = inputs[{self._setup.jmp_pin}].level")
        self._finish(pc, ticks)
        if condition == 0:
            self._go(target, side, branches)
            return
        tests = ("", "not x", "x", "not y", "y", "x != y", "v", f"osr_count < {self._pull_bits}")
        with self._block(f"if {tests[condition]}"):
            if counter:
                self._say(f"{counter} -= 1")
            self._go(target, side, branches + 1)
        if counter:
            self._say(f"{counter} = {_WORD}")
        self._go(None if pc is None else self._setup.following(pc), side, branches + 1)

    def _wait(self, high: int, index: int) -> None:
        level, source = high >> 2, high & 3
        if source == 3:
            raise self._unknown()
        if source == 2:
            self._stall(f"bool(block.flags & {self._flag(index)}) != {level}")
            if level:
                self._say(f"block.set_flags(block.flags & ~{self._flag(index)})")
        else:
            pin = index + (self._setup.pinctrl >> 15) & 31 if source else index
            self._stall(f"inputs[{pin}].level != {level}", f"sm.watch({pin})")

    def _in(self, source: int, count: int) -> None:
        bits = count or 32
        value = self._source(source, bits)
        if self._setup.shiftctrl >> 18 & 1:
            shift = f"isr = isr >> {bits} | {value} << {32 - bits}"
        else:
            shift = f"isr = (isr << {bits} | {value}) & {_WORD}"
        if not self._autopush:
            self._say(shift, f"isr_count += {bits}")  # only ever compared, so not held at 32
            return
        with self._block(f"if isr_count < {self._push_bits - bits}"):
            self._say(shift, f"isr_count += {bits}")
        with self._block("else"):
            self._stall("len(rx) >= sm.rx_depth", self._debug(_RX_STALL))
            self._say(shift, self._PUSH)

    def _out(self, target: int, count: int) -> None:
        bits = count or 32
        if self._autopull:
            with self._block(f"if osr_count >= {self._pull_bits}"):
                self._stall("not tx", self._debug(_TX_STALL))
                # The OSR cannot be filled and shifted on the same tick (§3.5.4.2).
                self._stall("True", self._PULL, until_woken=False)
        if self._setup.shiftctrl >> 19 & 1:
            self._say(f"v = osr & {(1 << bits) - 1}; osr >>= {bits}")
        else:
            self._say(f"v = osr >> {32 - bits}; osr = osr << {bits} & {_WORD}")
        self._say(f"osr_count += {bits}")
        if self._autopull:
            self._refill()
        self._assign(_OUT, target, "v", bits)

    def _push_pull(self, high: int, low: int) -> None:
        if low:
            raise self._unknown()
        conditional, blocking = high & 2, high & 1
        if high & 4:
            # With autopull, a PULL does nothing to a full OSR.
            least = self._pull_bits if conditional else self._autopull
            wanted, blocked, flag = f"osr_count >= {least}", "not tx", _TX_STALL
            move, instead = self._PULL, "osr = x; osr_count = 0"
        else:
            wanted = f"isr_count >= {self._push_bits if conditional else 0}"
            blocked, flag = "len(rx) >= sm.rx_depth", _RX_STALL
            move, instead = self._PUSH, f"isr = isr_count = 0; {self._debug(flag)}"
        with self._block(f"if {wanted}"):
            if blocking:
                self._stall(blocked, self._debug(flag))
                self._say(move)
            else:
                self._say(f"if {blocked}: {instead}", f"else: {move}")

    def _mov(self, target: int, low: int) -> None:
        value = self._source(low & 7, 32)
        forms = (value, f"{value} ^ {_WORD}", f"int(format({value}, '032b')[::-1], 2)")
        if low >> 3 == 3:
            raise self._unknown()
        self._say(f"v = {forms[low >> 3]}")
        self._assign(_MOV, target, "v")

    def _irq(self, high: int, index: int) -> None:
        flag = self._flag(index)
        if high & 2:
            self._say(f"block.set_flags(block.flags & ~{flag})")
        elif high & 1:
            self._say(f"if not sm.irq_waiting: block.set_flags(block.flags | {flag})")
            self._stall(f"block.flags & {flag}", "sm.irq_waiting = True")
            self._say("sm.irq_waiting = False")
        else:
            self._say(f"block.set_flags(block.flags | {flag})")

    def _set(self, target: int, value: int) -> None:
        self._assign(_SET, target, value)
