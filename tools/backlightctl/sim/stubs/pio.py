"""rp2.PIO and rp2.StateMachine."""

import operator
from collections.abc import Callable
from typing import Any, ClassVar

from backlightctl.sim.pio.machine import CLKDIV, EXECCTRL, INSTR, PINCTRL, SHIFTCTRL
from backlightctl.sim.stubs import pio_asm
from backlightctl.sim.stubs.clock import NEVER
from backlightctl.sim.stubs.cpu import Handler, Irq
from backlightctl.sim.stubs.errors import os_error
from backlightctl.sim.stubs.hardware import Stub
from backlightctl.sim.stubs.memory import WORD
from backlightctl.sim.stubs.pads import PIO0
from backlightctl.sim.stubs.pin import find_pad
from backlightctl.sim.stubs.pio_engine import PioEngine

_SET_PINS, _SET_PINDIRS = 0xE000, 0xE080

Program = list[Any]


class Pio(Stub):
    IN_LOW, IN_HIGH, OUT_LOW, OUT_HIGH = range(4)
    SHIFT_LEFT, SHIFT_RIGHT = range(2)
    JOIN_NONE, JOIN_TX, JOIN_RX = range(3)

    _engine: ClassVar[PioEngine]
    _machine_class: ClassVar[type["StateMachine"]]

    def __init__(self, id: int, /) -> None:
        if id not in range(len(self._engine.blocks)):
            raise ValueError("invalid PIO")
        self._block = self._engine.blocks[id]

    def add_program(self, program: Program, /) -> None:
        self._cpu.step()
        _load(self._engine, self._block.index, program)

    def remove_program(self, program: Program | None = None, /) -> None:
        self._cpu.step()
        block = self._block
        if program is None:
            block.slots_used = 0
            return
        offset = program[pio_asm.OFFSETS + block.index]
        if offset < 0:
            raise ValueError("prog not in instruction memory")
        block.slots_used &= ~((1 << len(program[pio_asm.WORDS])) - 1 << offset)
        program[pio_asm.OFFSETS + block.index] = -1

    def state_machine(self, id: int, /, *args: Any, **options: Any) -> "StateMachine":
        if id not in range(4):
            raise ValueError("invalid StateMachine")
        return self._machine_class(4 * self._block.index + id, *args, **options)


def _load(engine: PioEngine, index: int, program: Program) -> None:
    """Put a program in the highest place that it fits, and move its jumps there."""
    block, words = engine.blocks[index], program[pio_asm.WORDS]
    mask = (1 << len(words)) - 1
    places = [offset for offset in range(33 - len(words)) if not block.slots_used & mask << offset]
    if not places:
        raise os_error("ENOMEM")
    offset = program[pio_asm.OFFSETS + index] = places[-1]
    block.slots_used |= mask << offset
    block.load(offset, [word if word >> 13 else word + offset for word in words])


class StateMachine(Stub):
    _engine: ClassVar[PioEngine]
    _start_pcs: ClassVar[dict[int, int]]

    def __init__(self, id: int, /, *args: Any, **options: Any) -> None:
        if id not in range(4 * len(self._engine.blocks)):
            raise ValueError("invalid StateMachine")
        self._id = id
        self._block = self._engine.blocks[id // 4]
        self._sm = self._block.machines[id % 4]
        if args or options:
            self.init(*args, **options)

    def init(
        self,
        prog: Program,
        freq: int = -1,
        *,
        in_base: Any = None,
        out_base: Any = None,
        set_base: Any = None,
        jmp_pin: Any = None,
        sideset_base: Any = None,
        in_shiftdir: int | None = None,
        out_shiftdir: int | None = None,
        push_thresh: int | None = None,
        pull_thresh: int | None = None,
    ) -> None:
        self._cpu.step()
        if prog[pio_asm.OFFSETS + self._block.index] < 0:
            _load(self._engine, self._block.index, prog)
        offset = self._start_pcs[self._id] = prog[pio_asm.OFFSETS + self._block.index]
        divider = self._divider(operator.index(freq))

        execctrl = prog[pio_asm.EXECCTRL] + (offset << 12) + (offset << 7)
        execctrl |= self._gpio(jmp_pin) << 24
        shiftctrl = prog[pio_asm.SHIFTCTRL]
        overrides = ((in_shiftdir, 18, 1), (out_shiftdir, 19, 1))
        for value, shift, mask in (*overrides, (push_thresh, 20, 31), (pull_thresh, 25, 31)):
            if value is not None:
                shiftctrl = shiftctrl & ~(mask << shift) | (value & mask) << shift

        pinctrl, first_states = self._gpio(in_base) << 15, []
        for base, field, base_shift, count_shift in (
            (out_base, pio_asm.OUT_INIT, 0, 20),
            (set_base, pio_asm.SET_INIT, 5, 26),
            (sideset_base, pio_asm.SIDESET_INIT, 10, 29),
        ):
            if base is not None:
                states = pio_asm.pin_states(prog[field])
                enable_bit = field == pio_asm.SIDESET_INIT and bool(execctrl & pio_asm.SIDE_EN)
                pinctrl |= self._gpio(base) << base_shift | len(states) + enable_bit << count_shift
                first_states += list(enumerate(states, self._gpio(base)))

        sm = self._sm
        sm.enable(False)
        sm.write(CLKDIV, divider << 8 & WORD)
        sm.write(EXECCTRL, 0)
        sm.write(SHIFTCTRL, sm.read(SHIFTCTRL) ^ 1 << 30)  # a change of joining empties the FIFOs
        sm.write(SHIFTCTRL, shiftctrl)
        sm.restart()
        for number, state in first_states:
            self._take_pin(number, state)
        sm.write(PINCTRL, 0)
        sm.write(INSTR, offset)
        sm.write(EXECCTRL, execctrl)
        sm.write(PINCTRL, pinctrl)
        if jmp_pin is not None and not (pad := find_pad(self._hw, jmp_pin)).input_enabled:
            pad.select(PIO0 + self._block.index)  # the port does this for no other input

    def active(self, value: object = None, /) -> bool:
        self._cpu.step()
        if value is not None:
            self._sm.enable(bool(value))
        return bool(self._sm.enabled)

    def restart(self) -> None:
        self._cpu.step()
        self._sm.restart()
        self._sm.write(INSTR, self._start_pcs.get(self._id, 0))

    def exec(self, instruction: int | str, /) -> None:
        self._cpu.step()
        if isinstance(instruction, str):
            optional = bool(self._sm.read(EXECCTRL) & pio_asm.SIDE_EN)
            side_bits = self._sm.read(PINCTRL) >> 29
            instruction = pio_asm.asm_pio_encode(instruction, side_bits, optional)
        self._sm.write(INSTR, instruction)

    def put(self, value: Any, shift: int = 0, /) -> None:
        self._cpu.step()
        for word in (value,) if isinstance(value, int) else memoryview(value):
            self._block_until(self._sm.has_room)
            self._sm.put(word << shift & WORD)

    def get(self, buffer: Any = None, shift: int = 0, /) -> Any:
        self._cpu.step()
        if buffer is None:
            return self._take_word() >> shift
        size = memoryview(buffer).itemsize
        raw = memoryview(buffer).cast("B")
        for start in range(0, len(raw), size):
            raw[start : start + size] = (self._take_word() >> shift).to_bytes(4, "little")[:size]
        return buffer

    def rx_fifo(self) -> int:
        self._cpu.step()
        return len(self._sm.rx)

    def tx_fifo(self) -> int:
        self._cpu.step()
        return len(self._sm.tx)

    def irq(self, handler: Handler | None = None, trigger: int = 1, hard: bool = False) -> Any:
        self._cpu.step()
        self._block.on_interrupt.pop(self._sm.index, None)
        irq = None
        if handler is not None and trigger:
            irq = Irq(self._cpu, self, handler, hard)
            self._irq = irq
            self._block.on_interrupt[self._sm.index] = lambda: self._cpu.request(self._acknowledge)
        self._hw.set_irq(("sm", self._id), irq)
        self._block.set_flags(self._block.flags)
        return irq

    def __repr__(self) -> str:
        return f"StateMachine({self._id})"

    def _acknowledge(self) -> None:
        self._block.set_flags(self._block.flags & ~(1 << self._sm.index))
        self._irq.fire()

    def _divider(self, hz: int) -> int:
        """In 16.8 fixed point."""
        if hz <= 0:
            return 256 if hz else 0
        divider = self._hw.cpu_hz * 256 // hz
        if not 256 <= divider <= 65536 * 256:
            raise ValueError("freq out of range")
        return divider

    def _gpio(self, pin: Any) -> int:
        return 0 if pin is None else find_pad(self._hw, pin).number

    def _take_pin(self, number: int, state: int) -> None:
        self._sm.write(PINCTRL, 1 << 26 | number % 32 << 5)
        self._sm.write(INSTR, _SET_PINS | state & 1)
        self._sm.write(INSTR, _SET_PINDIRS | state >> 1)
        if number in self._hw.pads:
            self._hw.pads[number].select(PIO0 + self._block.index)

    def _take_word(self) -> int:
        self._block_until(lambda: bool(self._sm.rx))
        return self._sm.get()

    def _block_until(self, ready: Callable[[], bool]) -> None:
        if ready():
            return
        dma = self._engine.dma
        outer, dma.on_request = dma.on_request, self._hw.clock.wake
        try:
            self._cpu.wait(NEVER, ready)
        finally:
            dma.on_request = outer
