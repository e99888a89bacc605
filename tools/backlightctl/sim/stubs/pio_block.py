"""One PIO block: its pins, its flags and its registers (RP2040 datasheet §3.7)."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.memory import apply_alias
from backlightctl.sim.stubs.pads import PIO0, Pad, Signal, unconnected
from backlightctl.sim.stubs.pio_machine import Machine

if TYPE_CHECKING:
    from backlightctl.sim.stubs.pio_engine import PioEngine

TXF, RXF = 0x10, 0x20
_CTRL, _FSTAT, _FDEBUG, _FLEVEL, _IRQ, _IRQ_FORCE = 0x00, 0x04, 0x08, 0x0C, 0x30, 0x34
_SYNC_BYPASS, _PADOUT, _PADOE, _MEMORY, _MACHINES, _END = 0x38, 0x3C, 0x40, 0x48, 0xC8, 0x128


class Block:
    def __init__(self, engine: "PioEngine", index: int) -> None:
        self.engine = engine
        self.index = index
        self.memory = [0] * 32
        self.slots_used = 0  # a bit for each instruction
        self.flags = self.debug = 0
        self.on_interrupt: dict[int, Callable[[], None]] = {}  # by IRQ flag
        self.levels = [0] * 32
        self.drivers: list[Callable[[int], None]] = [unconnected] * 32
        self._directions = self._bypass = 0
        self.machines = [Machine(self, number) for number in range(4)]
        for pad in engine.pads:
            pad.sources[PIO0 + index] = self._signal

    def load(self, offset: int, words: list[int]) -> None:
        self.memory[offset : offset + len(words)] = words
        for machine in self.machines:
            machine.forget_code()

    def direct(self, pin: int, is_output: int) -> None:
        if self._directions >> pin & 1 != is_output:
            self._directions ^= 1 << pin
            if pin < len(self.engine.pads):
                self.engine.pads[pin].refresh()
                self.route(self.engine.pads[pin])

    def route(self, pad: Pad) -> None:
        self.drivers[pad.number] = pad.driver(PIO0 + self.index)

    def set_flags(self, flags: int) -> None:
        if flags != self.flags:
            self.flags = flags
            self.wake()
        for flag, fire in self.on_interrupt.items():
            if self.flags >> flag & 1:
                fire()

    def wake(self) -> None:
        for machine in self.machines:
            machine.wake()

    def read(self, offset: int) -> int:
        if RXF <= offset < _IRQ:
            return self.machines[offset >> 2 & 3].get()
        if _MACHINES <= offset < _END:
            number, register = divmod((offset - _MACHINES) // 4, 6)
            return self.machines[number].read(register)
        values = {
            _CTRL: sum(sm.enabled << sm.index for sm in self.machines),
            _FSTAT: sum(_fifo_flags(sm) << sm.index for sm in self.machines),
            _FDEBUG: self.debug,
            _FLEVEL: sum((len(sm.tx) | len(sm.rx) << 4) << 8 * sm.index for sm in self.machines),
            _IRQ: self.flags,
            _SYNC_BYPASS: self._bypass,
            _PADOUT: sum(level << pin for pin, level in enumerate(self.levels)),
            _PADOE: self._directions,
        }
        if offset not in values:
            raise SimulatorError(f"reading PIO register {offset:#x} is not simulated")
        return values[offset]

    def write(self, offset: int, value: int, alias: int) -> None:
        if TXF <= offset < RXF:
            self.machines[offset >> 2 & 3].put(value)
        elif _MACHINES <= offset < _END:
            number, register = divmod((offset - _MACHINES) // 4, 6)
            self.machines[number].write(register, apply_alias(self.read(offset), value, alias))
        elif _MEMORY <= offset < _MACHINES:
            self.load((offset - _MEMORY) // 4, [value & 0xFFFF])
        elif offset == _CTRL:
            value = apply_alias(self.read(offset), value, alias)
            for machine in self.machines:
                if value >> 4 + machine.index & 1:
                    machine.restart()
                if value >> 8 + machine.index & 1 and not machine.enabled:
                    machine.due = self.engine.now()
                machine.enable(bool(value >> machine.index & 1))
        elif offset == _FDEBUG:
            self.debug &= ~value
            self.wake()  # one that is still stalled sets its flag again
        elif offset == _IRQ:
            self.set_flags(self.flags & ~value)
        elif offset == _IRQ_FORCE:
            self.set_flags(self.flags | value & 0xFF)
        elif offset == _SYNC_BYPASS:
            self._bypass = apply_alias(self._bypass, value, alias)
        else:
            raise SimulatorError(f"writing PIO register {offset:#x} is not simulated")

    def _signal(self, pin: int) -> Signal:
        return self.levels[pin] if self._directions >> pin & 1 else None


def _fifo_flags(sm: Machine) -> int:
    rx_full = len(sm.rx) >= sm.rx_depth
    return rx_full | (not sm.rx) << 8 | (not sm.has_room()) << 16 | (not sm.tx) << 24
