"""Emulated time."""

from collections.abc import Callable
from math import ceil
from typing import Any

from rp2040py.clock.clock import IAlarm
from rp2040py.clock.simulation_clock import SimulationClock

SYSTEM_HZ = 125_000_000  # rp2040py's core runs at no other rate
CYCLE_NS = 8


class Lead:
    """The time of a running state machine: `pio.machine.PioClock`.

    While the core is awake, each PIO instruction has its own alarm. While it sleeps, a machine
    runs on ahead of rp2040py's clock until the next alarm, or until it wakes the core.
    """

    __slots__ = ("_native", "core", "horizon", "now")

    def __init__(self, native: SimulationClock) -> None:
        self.now = self.horizon = 0
        self.core: Any = None
        self._native = native

    def call_at(self, when_ns: float, action: Callable[[], None]) -> IAlarm:
        if when_ns <= self.horizon:
            self.horizon = ceil(when_ns) - 1
        alarm: IAlarm = self._native.create_alarm(action)
        alarm.schedule(when_ns - self._native.nanos)
        return alarm

    def free_until(self) -> int:
        if not self.core.waiting:
            return int(self._native.nanos)
        native = self._native
        return max(int(native.nanos), ceil(native.nanos + native.nanos_to_next_alarm) - 1)

    def catch_up(self) -> None:
        """Bring rp2040py's clock here, for whatever sets its own alarms by that."""
        if (ahead_ns := self.now - self._native.nanos) > 0:
            self._native.tick(ahead_ns)


class EmulatorClock:
    """rp2040py's clock, as the bench's `Clock`.

    Whatever is not the CPU runs from alarms. An alarm's action sees `now` at exactly the time
    that it asked for, even in the middle of a CPU instruction.
    """

    def __init__(self) -> None:
        self.native = SimulationClock()
        self.lead = Lead(self.native)

    @property
    def now(self) -> int:
        nanos, lead_ns = self.native.nanos, self.lead.now
        return lead_ns if lead_ns >= nanos else int(nanos)

    def call_at(self, when_ns: float, action: Callable[[], None]) -> IAlarm:
        return self.lead.call_at(max(when_ns, self.native.nanos, self.lead.now), action)
