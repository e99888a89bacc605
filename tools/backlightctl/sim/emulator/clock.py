"""Emulated time."""

from collections.abc import Callable

from rp2040py.clock.clock import IAlarm
from rp2040py.clock.simulation_clock import SimulationClock

SYSTEM_HZ = 125_000_000  # rp2040py's core runs at no other rate
CYCLE_NS = 8


class EmulatorClock:
    """rp2040py's clock, as the bench's `Clock`.

    Whatever is not the CPU runs from alarms. An alarm's action sees `now` at exactly the time
    that it asked for, even in the middle of a CPU instruction.
    """

    def __init__(self) -> None:
        self.native = SimulationClock()

    @property
    def now(self) -> int:
        return int(self.native.nanos)

    def call_at(self, when_ns: int, action: Callable[[], None]) -> IAlarm:
        alarm: IAlarm = self.native.create_alarm(action)
        alarm.schedule(max(0, when_ns - self.native.nanos))
        return alarm
