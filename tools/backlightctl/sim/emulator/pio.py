"""A PIO block on the emulated bus, pins, DMA and interrupt lines (RP2040 datasheet §3.7).

rp2040py's own is tied to the CPU's loop, and has no FIFO join, no input synchroniser and no
background autopull.
"""

from collections.abc import Callable
from functools import partial

from rp2040py.irq import IRQ
from rp2040py.rp2040 import RP2040

from backlightctl.sim.emulator.clock import CYCLE_NS, EmulatorClock
from backlightctl.sim.emulator.gpio import PINS, PIO0, Gpio
from backlightctl.sim.emulator.peripheral import EmulatorError
from backlightctl.sim.pio.block import INTR, RXF, TXF, Block
from backlightctl.sim.registers import ByKey, apply_alias

_INTE0, _END = 0x12C, 0x144


class Pio(Block):
    error = EmulatorError
    ns, cycles = CYCLE_NS, 1

    def __init__(self, mcu: RP2040, clock: EmulatorClock, gpio: Gpio, index: int) -> None:
        self._mcu = mcu
        self._clock = clock
        self._gpio = gpio
        self._function = PIO0 + index
        self._followers = ByKey(lambda pin: gpio.follower(pin, not self.bypass >> pin & 1))
        super().__init__(index, clock.lead, self._followers)
        self.drivers[:PINS] = [gpio.driver(self._function, pin) for pin in range(PINS)]
        self.reset()

    def reset(self) -> None:
        self.memory[:] = self.levels[:] = [0] * 32
        self.directions = self.flags = self.debug = 0
        self._masks = [[0, 0], [0, 0]]  # INTE and INTF of each interrupt line
        self._listening = False
        for machine in self.machines:
            machine.reset()
            self._fifos_changed(machine.index)
        self.set_bypass(0)
        self._gpio.drive(self._function, 0, 0)
        self._update_lines()

    def soonest(self) -> int:
        """After this instant, whose instructions have run."""
        return (self._clock.now + 1) * (256 // CYCLE_NS)

    def fifo_listener(self, number: int) -> Callable[[], None]:
        return partial(self._machine_used_fifo, number)

    def turned(self, pin: int) -> None:
        if pin < PINS:
            self._gpio.drive(self._function, self.levels[pin] << pin, self.directions, 1 << pin)

    def interrupt(self) -> None:
        if self._listening:
            self._update_lines()

    def set_bypass(self, pins: int) -> None:
        super().set_bypass(pins)
        self._followers.clear()
        self.wake()

    def read_uint32(self, offset: int) -> int:
        if offset == INTR:
            return self._raised()
        if _INTE0 <= offset < _END:
            line, register = divmod((offset - _INTE0) // 4, 3)
            enabled, forced = self._masks[line]
            return (enabled, forced, self._raised() & enabled | forced)[register]
        value = self.read(offset)
        if RXF <= offset < RXF + 16:
            self._fifos_changed(offset >> 2 & 3)
        return value

    def write_uint32_atomic(self, offset: int, value: int, atomic_type: int) -> None:
        if _INTE0 <= offset < _END:
            line, register = divmod((offset - _INTE0) // 4, 3)
            if register < 2:
                masks = self._masks[line]
                masks[register] = apply_alias(masks[register], value, atomic_type) & 0xFFF
                self._listening = any(enabled for enabled, _ in self._masks)
                self._update_lines()
            return
        self.write(offset, value, atomic_type)
        if TXF <= offset < RXF:
            self._fifos_changed(offset >> 2 & 3)

    def _machine_used_fifo(self, number: int) -> None:
        lead = self._clock.lead
        lead.catch_up()
        self._fifos_changed(number)
        lead.horizon = min(lead.horizon, lead.free_until())  # the DMA may have set an alarm

    def _fifos_changed(self, number: int) -> None:
        dma, machine, request = self._mcu.dma, self.machines[number], 8 * self.index + number
        (dma.set_dreq if len(machine.tx) < machine.tx_depth else dma.clear_dreq)(request)
        (dma.set_dreq if machine.rx else dma.clear_dreq)(request + 4)
        if self._listening:
            self._update_lines()

    def _raised(self) -> int:
        fifos = sum((bool(sm.rx) | sm.has_room() << 4) << sm.index for sm in self.machines)
        return (self.flags & 15) << 8 | fifos

    def _update_lines(self) -> None:
        raised = self._raised()
        for line, (enabled, forced) in enumerate(self._masks):
            number = IRQ.PIO0_IRQ0 + 2 * self.index + line
            self._mcu.set_interrupt(number, bool(raised & enabled | forced))
