"""The PWM slices (RP2040 datasheet §4.5), free-running and without the wrap interrupt."""

from rp2040py.rp2040 import RP2040

from backlightctl.sim.emulator.clock import CYCLE_NS, SYSTEM_HZ
from backlightctl.sim.emulator.gpio import ALL_PINS, PINS, PWM, Gpio
from backlightctl.sim.emulator.peripheral import EmulatorError, Peripheral
from backlightctl.sim.wires import Net

_CSR, _DIV, _CTR, _CC, _TOP = range(5)
_EN = 0xA0
_ENABLE, _PHASE_CORRECT, _DIVMODE = 1, 2, 0x30
_UNITS_PER_NS = 16 // CYCLE_NS  # times here are in 1/16 of a clock, the unit of the divider


class Slice:
    """Works out its count from the time. It wakes for each edge only if it is slow."""

    def __init__(self, mcu: RP2040, gpio: Gpio, index: int) -> None:
        self._gpio = gpio
        self._clock = mcu.clock
        self._alarm = mcu.clock.create_alarm(self.update)
        self._pins = [range(2 * index + output, PINS, 16) for output in (0, 1)]
        self._described: set[int] = set()  # pins whose nets have been told a rate
        self.reset()

    def reset(self) -> None:
        self._registers = [0, 16, 0, 0, 0xFFFF]
        self._live = (0, 0xFFFF)  # CC and TOP take effect at the wrap
        self._step = 0  # counts since the wrap
        self._step_time = 0
        self.update()

    def read(self, register: int) -> int:
        if register != _CTR:
            return self._registers[register]
        self._catch_up()
        return self._count()

    def write(self, register: int, value: int) -> None:
        if register == _CSR and value & _DIVMODE:
            raise EmulatorError("PWM that counts or is gated by its B pin is not modelled")
        self._catch_up()
        self._registers[register] = value & (0x3F, 0xFFF, 0xFFFF, 0xFFFF_FFFF, 0xFFFF)[register]
        if register == _CTR:
            self._step = value & 0xFFFF
        self.update()

    def _divider(self) -> int:
        divider = self._registers[_DIV]
        return divider if divider >> 4 else divider + (256 << 4)

    def _steps(self) -> int:
        return (self._live[1] + 1) * (2 if self._registers[_CSR] & _PHASE_CORRECT else 1)

    def _count(self) -> int:
        falling = self._registers[_CSR] & _PHASE_CORRECT and self._step > self._live[1]
        return self._steps() - 1 - self._step if falling else self._step

    def _catch_up(self) -> None:
        now, written = int(self._clock.nanos) * _UNITS_PER_NS, tuple(self._registers[_CC:])
        if not self._registers[_CSR] & _ENABLE:
            self._step_time, self._live = now, (written[0], written[1])
            return
        steps = (now - self._step_time) // self._divider()
        self._step_time += steps * self._divider()
        self._step += steps
        if self._step >= self._steps():
            self._step -= self._steps()
            self._live = (written[0], written[1])
            self._step %= self._steps()

    def update(self) -> None:
        """Bring the pins up to date, and ask to be called when they next change."""
        self._catch_up()
        control, (compares, top), steps = self._registers[_CSR], self._live, self._steps()
        hz = SYSTEM_HZ * 16 / (steps * self._divider()) if control & _ENABLE else 0.0
        changes = [steps] if list(self._live) != self._registers[_CC:] else []
        for output, pins in enumerate(self._pins):
            compare, inverted = compares >> 16 * output & 0xFFFF, control >> 2 + output & 1
            level = (self._count() < compare) ^ inverted
            toggles = 0 < compare <= top
            duty = abs(inverted - min(1.0, compare / (top + 1)))
            if hz > Net.FAST_HZ and toggles:
                level = 0
            elif toggles:
                changes += [compare, steps - compare if control & _PHASE_CORRECT else steps, steps]
            mask = sum(1 << pin for pin in pins)
            self._gpio.drive(PWM, mask if level else 0, ALL_PINS, mask)
            for pin in pins:
                if hz > Net.FAST_HZ and self._gpio.pins_of[PWM] >> pin & 1:
                    self._described.add(pin)
                    self._gpio.nets[pin].oscillate(hz if toggles else 0.0, duty)
                elif pin in self._described:
                    self._described.remove(pin)
                    self._gpio.nets[pin].oscillate(0.0, 0.0)
        self._alarm.cancel()
        if hz and changes:
            ahead = min(step for step in changes if step > self._step) - self._step
            when = self._step_time + ahead * self._divider()
            self._alarm.schedule(-(-when // 16) * CYCLE_NS - self._clock.nanos)


class Pwm(Peripheral):
    def __init__(self, mcu: RP2040, gpio: Gpio) -> None:
        self._slices = [Slice(mcu, gpio, index) for index in range(8)]
        self._gpio = gpio
        self._pins = 0
        gpio.on_function_change = self._follow_pins

    def _follow_pins(self) -> None:
        if self._pins != self._gpio.pins_of[PWM]:
            self._pins = self._gpio.pins_of[PWM]
            for each in self._slices:
                each.update()

    def reset(self) -> None:
        for each in self._slices:
            each.reset()

    def read_uint32(self, offset: int) -> int:
        if offset < _EN:
            return self._slices[offset // 20].read(offset % 20 // 4)
        if offset == _EN:
            return sum((each.read(_CSR) & _ENABLE) << n for n, each in enumerate(self._slices))
        return 0

    def write_uint32(self, offset: int, value: int) -> None:
        if offset < _EN:
            self._slices[offset // 20].write(offset % 20 // 4, value)
        elif offset == _EN:
            for index, each in enumerate(self._slices):
                each.write(_CSR, each.read(_CSR) & ~_ENABLE | value >> index & 1)
