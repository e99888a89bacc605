"""A PIO block's registers (RP2040 datasheet §3.7)."""

from rp2040py.irq import IRQ
from rp2040py.rp2040 import RP2040

from backlightctl.sim.emulator.gpio import PIO0, Gpio
from backlightctl.sim.emulator.peripheral import Peripheral
from backlightctl.sim.emulator.state_machine import StateMachine

_CTRL, _FSTAT, _FDEBUG, _FLEVEL, _TXF, _RXF = 0x00, 0x04, 0x08, 0x0C, 0x10, 0x20
_IRQ, _IRQ_FORCE, _SYNC_BYPASS, _PADOUT, _PADOE, _CFGINFO = 0x30, 0x34, 0x38, 0x3C, 0x40, 0x44
_MEMORY, _MACHINES, _INTR, _INTE0, _END = 0x48, 0xC8, 0x128, 0x12C, 0x144


class Pio(Peripheral):
    def __init__(self, mcu: RP2040, gpio: Gpio, index: int) -> None:
        self.mcu = mcu
        self.gpio = gpio
        self.index = index
        self.function = PIO0 + index
        self.machines = [StateMachine(self, number) for number in range(4)]
        self.reset()

    def reset(self) -> None:
        self.memory = [0] * 32
        self.values = self.directions = self.flags = self.debug = self.bypass = 0
        self._masks = [[0, 0], [0, 0]]  # INTE and INTF of each interrupt line
        self._listening = False
        for machine in self.machines:
            machine.reset()
            self.fifos_changed(machine)
        self.gpio.drive(self.function, 0, 0)
        self._interrupt()

    def inputs(self) -> int:
        return self.gpio.synchronised() & ~self.bypass | self.gpio.inputs & self.bypass

    def set_flags(self, flags: int) -> None:
        if flags != self.flags:
            self.flags = flags
            for machine in self.machines:
                if machine.enabled:
                    machine.wake()
            if self._listening:
                self._interrupt()

    def fifos_changed(self, machine: StateMachine) -> None:
        dma, request = self.mcu.dma, 8 * self.index + machine.index
        (dma.set_dreq if len(machine.tx) < machine.tx_depth else dma.clear_dreq)(request)
        (dma.set_dreq if machine.rx else dma.clear_dreq)(request + 4)
        if self._listening:
            self._interrupt()

    def _raised(self) -> int:
        return (self.flags & 15) << 8 | sum(
            (bool(each.rx) | (len(each.tx) < each.tx_depth) << 4) << each.index
            for each in self.machines
        )

    def _interrupt(self) -> None:
        raised = self._raised()
        for line, (enabled, forced) in enumerate(self._masks):
            number = IRQ.PIO0_IRQ0 + 2 * self.index + line
            self.mcu.set_interrupt(number, bool(raised & enabled | forced))

    def read_uint32(self, offset: int) -> int:
        machines = self.machines
        if _RXF <= offset < _IRQ:
            return machines[offset >> 2 & 3].get()
        if _MACHINES <= offset < _INTR:
            number, register = divmod((offset - _MACHINES) // 4, 6)
            return machines[number].read(register)
        if _INTE0 <= offset < _END:
            line, register = divmod((offset - _INTE0) // 4, 3)
            enabled, forced = self._masks[line]
            return (enabled, forced, self._raised() & enabled | forced)[register]
        if offset == _CTRL:
            return sum(each.enabled << each.index for each in machines)
        if offset == _FSTAT:
            return sum(
                (
                    (len(each.rx) >= each.rx_depth)
                    | (not each.rx) << 8
                    | (len(each.tx) >= each.tx_depth) << 16
                    | (not each.tx) << 24
                )
                << each.index
                for each in machines
            )
        if offset == _FLEVEL:
            return sum((len(each.tx) | len(each.rx) << 4) << 8 * each.index for each in machines)
        if offset == _INTR:
            return self._raised()
        return {
            _FDEBUG: self.debug,
            _IRQ: self.flags,
            _SYNC_BYPASS: self.bypass,
            _PADOUT: self.values,
            _PADOE: self.directions,
            _CFGINFO: 32 << 16 | 4 << 8 | 4,
        }.get(offset, 0)

    def write_uint32(self, offset: int, value: int) -> None:
        if _TXF <= offset < _RXF:
            self.machines[offset >> 2 & 3].put(value)
        elif _MACHINES <= offset < _INTR:
            number, register = divmod((offset - _MACHINES) // 4, 6)
            self.machines[number].write(register, value)
        elif _MEMORY <= offset < _MACHINES:
            self.memory[(offset - _MEMORY) // 4] = value & 0xFFFF
            for machine in self.machines:
                machine.leave_loop()
                machine.wake()
        elif offset == _CTRL:
            for machine in self.machines:
                if value >> 4 + machine.index & 1:
                    machine.restart()
                if value >> 8 + machine.index & 1:
                    machine.restart_divider()
                machine.enable(bool(value >> machine.index & 1))
        elif offset == _FDEBUG:
            self.debug &= ~self.raw_write_value
            for machine in self.machines:
                machine.wake()  # one that is still stalled sets its flag again
        elif offset == _IRQ:
            self.set_flags(self.flags & ~self.raw_write_value)
        elif offset == _IRQ_FORCE:
            self.set_flags(self.flags | value & 0xFF)
        elif offset == _SYNC_BYPASS:
            self.bypass = value
        elif _INTE0 <= offset < _END:
            line, register = divmod((offset - _INTE0) // 4, 3)
            if register < 2:
                self._masks[line][register] = value & 0xFFF
                self._listening = any(enabled for enabled, _ in self._masks)
                self._interrupt()
