"""machine.PWM, with each port's dividers."""

import operator
from typing import Any

from backlightctl.sim.stubs.hardware import Stub
from backlightctl.sim.stubs.pads import PWM
from backlightctl.sim.stubs.pin import find_pad
from backlightctl.sim.stubs.pwm_counter import Counter


def _divide_rounding(dividend: int, divisor: int) -> int:
    return (dividend + divisor // 2) // divisor


class Pwm(Stub):
    def __init__(self, pin: Any, /, *args: Any, **options: Any) -> None:
        self._cpu.step()
        self._pad = find_pad(self._hw, pin)
        self._channel = self._pad.number & 1
        self._counter = self._claim()
        self._counter.wanted[self._channel] = None
        self._counter.invert[self._channel] = False
        self.init(*args, **options)
        self._pad.select(PWM)

    def init(
        self,
        freq: int | None = None,
        *,
        duty_u16: int | None = None,
        duty_ns: int | None = None,
        invert: bool | None = None,
    ) -> None:
        self._cpu.step()
        counter = self._counter
        if freq is not None:
            counter.count_hz, counter.steps = self._divide(operator.index(freq))
        for unit, duty in (("u16", duty_u16), ("ns", duty_ns)):
            if duty is not None:
                self._check_duty(unit, operator.index(duty))
                counter.wanted[self._channel] = (unit, duty)
        if invert is not None:
            counter.invert[self._channel] = bool(invert)
        for channel, wanted in enumerate(counter.wanted):
            if wanted is not None:
                counter.compare[channel] = min(counter.steps, self._counts(*wanted))
        if counter.count_hz and counter.wanted[self._channel] is not None:
            counter.start()

    def freq(self, hz: int | None = None, /) -> int | None:
        if hz is None:
            return int(self._counter.hz + 0.5)
        self.init(hz)
        return None

    def duty_u16(self, duty: int | None = None, /) -> int | None:
        if duty is None:
            counts = self._counter.compare[self._channel]
            return _divide_rounding(counts * 65535, self._counter.steps)
        self.init(duty_u16=duty)
        return None

    def duty_ns(self, duty: int | None = None, /) -> int | None:
        if duty is None:
            count_hz = self._counter.count_hz
            return round(self._counter.compare[self._channel] * 1e9 / count_hz) if count_hz else 0
        self.init(duty_ns=duty)
        return None

    def _claim(self) -> Counter:
        raise NotImplementedError

    def _divide(self, hz: int) -> tuple[float, int]:
        """The counting rate, and the counts in a period."""
        raise NotImplementedError

    def _check_duty(self, unit: str, duty: int) -> None:
        """The rp2 port takes any duty."""

    def _counts(self, unit: str, duty: int) -> int:
        counter = self._counter
        return int(
            duty * (counter.steps / 65535 if unit == "u16" else counter.count_hz / 1e9) + 0.5
        )


class Rp2Pwm(Pwm):
    _MOST_STEPS = 65534

    def deinit(self) -> None:
        """Stops the slice, so its other pin too, at whatever level they have."""
        self._cpu.step()
        self._counter.stop()

    def _claim(self) -> Counter:
        hw, index = self._hw, self._pad.number >> 1 & 7
        if index not in hw.counters:
            pads = [pad for pad in hw.pads.values() if pad.number >> 1 & 7 == index]
            hw.counters[index] = Counter(hw.clock, pads)
        return hw.counters[index]

    def _divide(self, hz: int) -> tuple[float, int]:
        if hz <= 0:
            raise ValueError("freq too small")
        # The divider is 8.4 fixed point, and as small as will do (RP2040 datasheet §4.5.2.4).
        scaled_hz = 16 * self._hw.cpu_hz
        sixteenths = max(16, -(-scaled_hz // (self._MOST_STEPS * hz)))
        steps = _divide_rounding(scaled_hz, sixteenths * hz)
        if sixteenths >= 256 * 16:
            raise ValueError("freq too small")
        if steps < 1:
            raise ValueError("freq too large")
        return scaled_hz / sixteenths, steps


class Esp32Pwm(Pwm):
    def __init__(self, pin: Any, /, freq: int = 5000, **options: Any) -> None:
        if "duty_ns" in options and "duty_u16" not in options:
            raise RuntimeError("PWM is inactive")  # it checks the width before it has a rate
        super().__init__(pin, freq, **{"duty_u16": 32768, **options})

    def freq(self, hz: int | None = None, /) -> int | None:
        self._require_active()
        return super().freq(hz)

    def duty_u16(self, duty: int | None = None, /) -> int | None:
        self._require_active()
        return super().duty_u16(duty)

    def duty_ns(self, duty: int | None = None, /) -> int | None:
        self._require_active()
        return super().duty_ns(duty)

    def deinit(self) -> None:
        self._cpu.step()
        self._counter.stop(level=0)
        self._counter.forget()

    def _require_active(self) -> None:
        if not self._counter.running:
            raise RuntimeError("PWM is inactive")

    def _counts(self, unit: str, duty: int) -> int:
        """By way of 16 bits, of which those that the counter lacks are dropped."""
        if unit == "ns":
            duty = max(duty > 0, round(duty * 65536 * self._counter.hz / 1e9))
        return (duty + (duty == 65535)) * self._counter.steps >> 16

    def _others(self) -> list[Counter]:
        counters = self._hw.counters
        return [each for pin, each in counters.items() if each.running and pin != self._pad.number]

    def _claim(self) -> Counter:
        hw, number = self._hw, self._pad.number
        if number in hw.mcu.input_only:
            raise OSError(-258, "ESP_ERR_INVALID_ARG")
        if len(self._others()) >= hw.mcu.pwm_channels:
            raise RuntimeError(f"out of PWM channels:{hw.mcu.pwm_channels}")
        if number not in hw.counters:
            hw.counters[number] = Counter(hw.clock, [self._pad])
        return hw.counters[number]

    def _divide(self, hz: int) -> tuple[float, int]:
        if not 0 < hz <= 40_000_000:
            raise ValueError("frequency must be from 1Hz to 40MHz")
        classic = self._hw.mcu.name == "esp32"
        source_hz = 1_000_000 if classic and hz < 10 else 80_000_000
        bits = min(_divide_rounding(source_hz, hz).bit_length() - 1, 16 if classic else 13)
        # The divider is 10.8 fixed point.
        divider = _divide_rounding(source_hz << 8, hz << bits)
        if divider < 256:
            bits -= 1
            divider = _divide_rounding(source_hz << 8, hz << bits)
        if divider >= 1 << 18:
            raise OSError(1, "ESP_FAIL")
        count_hz = source_hz * 256 / divider
        timers = self._hw.mcu.pwm_channels // 2
        if len({each.hz for each in self._others()} | {count_hz / (1 << bits)}) > timers:
            raise RuntimeError(f"out of PWM timers:{timers}")
        return count_hz, 1 << bits

    def _check_duty(self, unit: str, duty: int) -> None:
        most = 65535 if unit == "u16" else round(1e9 / self._counter.hz)
        if not 0 <= duty <= most:
            raise ValueError(f"duty_{unit} must be from 0 to {most}")
