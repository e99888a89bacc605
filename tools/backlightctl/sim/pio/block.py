"""One PIO block: its pins, its flags and its registers (RP2040 datasheet §3.7)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

from backlightctl.sim.pio.machine import Input, Machine, PioClock
from backlightctl.sim.registers import apply_alias
from backlightctl.sim.wires import unconnected

TXF, RXF = 0x10, 0x20
_CTRL, _FSTAT, _FDEBUG, _FLEVEL, _IRQ, _IRQ_FORCE = 0x00, 0x04, 0x08, 0x0C, 0x30, 0x34
_SYNC_BYPASS, _PADOUT, _PADOE, _CFGINFO, _MEMORY, _MACHINES = 0x38, 0x3C, 0x40, 0x44, 0x48, 0xC8
INTR = 0x128  # from here on, the registers are the CPU's interrupt lines


class Block(ABC):
    """A subclass joins it to the pins, the DMA and the CPU's interrupts."""

    error: type[BaseException]  # raised for what is not modelled
    ns: int  # `cycles` system clock cycles take this long
    cycles: int

    def __init__(
        self, index: int, clock: PioClock, inputs: Sequence[Input] | Mapping[int, Input]
    ) -> None:
        self.index = index
        self.clock = clock
        self.inputs = inputs
        self.memory = [0] * 32
        self.flags = self.debug = self.directions = self.bypass = 0
        self.levels = [0] * 32
        self.drivers: list[Callable[[int], None]] = [unconnected] * 32  # take each new level
        self.machines = [Machine(self, number, self.fifo_listener(number)) for number in range(4)]

    @abstractmethod
    def soonest(self) -> int:
        """When a machine can first act on what happens now, in the unit of `Machine.due`."""

    @abstractmethod
    def fifo_listener(self, number: int) -> Callable[[], None]:
        """What to call when that machine has pushed or pulled, or its FIFOs were emptied."""

    @abstractmethod
    def turned(self, pin: int) -> None:
        """The pin's bit in `directions` has changed."""

    @abstractmethod
    def interrupt(self) -> None:
        """`flags` has been written."""

    def load(self, offset: int, words: list[int]) -> None:
        self.memory[offset : offset + len(words)] = words
        for machine in self.machines:
            machine.forget_code()

    def direct(self, pin: int, is_output: int) -> None:
        if self.directions >> pin & 1 != is_output:
            self.directions ^= 1 << pin
            self.turned(pin)

    def set_flags(self, flags: int) -> None:
        if flags != self.flags:
            self.flags = flags
            self.wake()
        self.interrupt()

    def set_bypass(self, pins: int) -> None:
        self.bypass = pins

    def wake(self) -> None:
        for machine in self.machines:
            machine.wake()

    def read(self, offset: int) -> int:
        if RXF <= offset < _IRQ:
            return self.machines[offset >> 2 & 3].get()
        if _MACHINES <= offset < INTR:
            number, register = divmod((offset - _MACHINES) // 4, 6)
            return self.machines[number].read(register)
        if offset == _CTRL:
            return sum(sm.enabled << sm.index for sm in self.machines)
        if offset == _FSTAT:
            return sum(_fifo_flags(sm) << sm.index for sm in self.machines)
        if offset == _FLEVEL:
            return sum((len(sm.tx) | len(sm.rx) << 4) << 8 * sm.index for sm in self.machines)
        if offset == _PADOUT:
            return sum(level << pin for pin, level in enumerate(self.levels))
        values = {
            _FDEBUG: self.debug,
            _IRQ: self.flags,
            _SYNC_BYPASS: self.bypass,
            _PADOE: self.directions,
            _CFGINFO: 32 << 16 | 4 << 8 | 4,
        }
        if offset not in values:
            raise self.error(f"reading PIO register {offset:#x} is not modelled")
        return values[offset]

    def write(self, offset: int, value: int, alias: int) -> None:
        if TXF <= offset < RXF:
            self.machines[offset >> 2 & 3].put(value)
        elif _MACHINES <= offset < INTR:
            number, register = divmod((offset - _MACHINES) // 4, 6)
            value = apply_alias(self.read(offset), value, alias) if alias else value
            self.machines[number].write(register, value)
        elif _MEMORY <= offset < _MACHINES:
            self.load((offset - _MEMORY) // 4, [value & 0xFFFF])
        elif offset == _CTRL:
            value = apply_alias(self.read(offset), value, alias)
            for machine in self.machines:
                if value >> 4 + machine.index & 1:
                    machine.restart()
                if value >> 8 + machine.index & 1:
                    machine.restart_divider()
                machine.enable(bool(value >> machine.index & 1))
        elif offset == _FDEBUG:
            self.debug &= ~value
            self.wake()  # one that is still stalled sets its flag again
        elif offset == _IRQ:
            self.set_flags(self.flags & ~value)
        elif offset == _IRQ_FORCE:
            self.set_flags(self.flags | value & 0xFF)
        elif offset == _SYNC_BYPASS:
            self.set_bypass(apply_alias(self.bypass, value, alias))
        else:
            raise self.error(f"writing PIO register {offset:#x} is not modelled")


def _fifo_flags(sm: Machine) -> int:
    rx_full = len(sm.rx) >= sm.rx_depth
    return rx_full | (not sm.rx) << 8 | (not sm.has_room()) << 16 | (not sm.tx) << 24
