"""machine.Timer and machine.WDT."""

import operator
from typing import Any

from backlightctl.sim.stubs.cpu import Handler
from backlightctl.sim.stubs.errors import Reset
from backlightctl.sim.stubs.hardware import Stub


class Timer(Stub):
    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, id: int = -1, /, **options: Any) -> None:
        rp2 = self._hw.mcu.is_rp2
        if id not in ((-1,) if rp2 else range(4)):
            raise ValueError(f"Timer({id}) doesn't exist")
        # On ESP32 two objects can be one timer. Before 1.29 it has no Timer(-1).
        self._key: object = self if rp2 else id
        self._expired = False
        if options:
            self.init(**options)

    def init(
        self,
        *,
        mode: int = PERIODIC,
        callback: Handler | None = None,
        period: int = 0xFFFFFFFF,
        tick_hz: int = 1000,
        freq: float | None = None,
        hard: bool = False,
    ) -> None:
        period_us = operator.index(period) * 1_000_000 // tick_hz if freq is None else 1e6 / freq
        if not self._hw.mcu.is_rp2:
            if hard:
                raise ValueError("hard Timers are not implemented")
            if period_us < 1:
                raise ValueError("Timer period is too short for this timer")
        self.deinit()
        if isinstance(self._key, int):
            self._claim_group(self._key & 1)
        self._period_ns = max(1, int(period_us)) * 1000
        self._periodic = mode == self.PERIODIC
        self._callback = callback
        self._hard = hard
        self._due_ns = self._hw.clock.now
        self._arm()

    def deinit(self) -> None:
        self._cpu.step()
        self._stop()

    def _claim_group(self, group: int) -> None:
        """Up to 1.28, each start on an ESP32 claims a group of two timers and never lets go.

        It takes the timer's place in its group for the group's number. The claims are counted
        in a byte, and the one that finds 0 there resets the group.
        """
        claims, timers = self._hw.timer_group_claims, self._hw.timers
        if not claims[group]:
            for number in (2 * group, 2 * group + 1):
                if number in timers:
                    timers.pop(number).cancel()
        claims[group] = claims[group] + 1 & 0xFF

    def _stop(self) -> None:
        self._expired = False
        if self._key in self._hw.timers:
            self._hw.timers.pop(self._key).cancel()

    def _arm(self) -> None:
        self._due_ns += self._period_ns
        self._hw.timers[self._key] = self._hw.clock.call_at(self._due_ns, self._expire)

    def _expire(self) -> None:
        self._expired = True
        self._cpu.request(self._serve)
        if self._periodic:
            self._arm()
        else:
            del self._hw.timers[self._key]

    def _serve(self) -> None:
        expired, self._expired = self._expired, False
        if expired and self._callback and not self._cpu.dispatch(self._callback, self, self._hard):
            self._stop()


class Watchdog(Stub):
    """Nothing stops it but a hard reset."""

    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if id != 0:
            raise ValueError(f"WDT({id}) doesn't exist")
        if self._hw.mcu.is_rp2 and timeout > 8388:  # up to 1.28, on an RP2350 too
            raise ValueError("timeout exceeds 8388")
        if timeout <= 0:
            raise ValueError("WDT timeout too short")
        self._hw.watchdog_ms = operator.index(timeout)
        self.feed()

    def feed(self) -> None:
        self._cpu.step()
        hw = self._hw
        if hw.watchdog:
            hw.watchdog.cancel()
        hw.watchdog = hw.clock.call_at(
            hw.clock.now + hw.watchdog_ms * 1_000_000, lambda: hw.cpu.halt(Reset("watchdog"))
        )
