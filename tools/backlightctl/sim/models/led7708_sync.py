"""The LED7708's GSSY pin (§8.6.3), as an input and as an output."""

from collections import deque
from collections.abc import Callable

from backlightctl.sim.wires import Alarm, Clock, Net


class SyncInput:
    """The recent rhythm of GSSY. Calls `on_rise` at each rising edge."""

    STEADY = 1.15  # longest over shortest period: ±5 % of jitter is still the usual rate
    OVERDUE = 1.5  # periods without an edge, after which the pulses have stopped

    def __init__(self, clock: Clock, net: Net, on_rise: Callable[[], None]) -> None:
        self.rose_ns = self.fell_ns = -1  # -1 is never
        self.period_ns = self.low_ns = 0  # 0 until measured
        self._clock = clock
        self._net = net
        self._on_rise = on_rise
        self._frames: deque[tuple[int, int]] = deque(maxlen=3)
        self._usual_ns: deque[int] = deque(maxlen=2)
        net.watch(self._on_edge)

    @property
    def high(self) -> bool:
        return bool(self._net.level)

    @property
    def overdue_ns(self) -> float:
        return max(self.rose_ns, self.fell_ns) + self.OVERDUE * self.period_ns

    def usual_rise_within(self, start_ns: int, end_ns: int) -> bool:
        """Whether a host could have foreseen an edge strictly between the two times."""
        return any(start_ns < edge_ns < end_ns for edge_ns in self._usual_ns)

    def rose_as_usual(self) -> bool:
        return self.rose_ns in self._usual_ns

    def _on_edge(self, level: int) -> None:
        now = self._clock.now
        if not level:
            self.fell_ns = now
            return
        if 0 <= self.rose_ns < now:
            self._frames.append((now - self.rose_ns, now - self.fell_ns))
            frames = sorted(self._frames)
            # The median, so that one odd period does not stand for the rate.
            self.period_ns, self.low_ns = frames[len(frames) // 2]
            if len(frames) == 3 and frames[2][0] <= self.STEADY * frames[0][0]:
                self._usual_ns.append(now)
        self.rose_ns = now
        self._on_rise()


class SyncOutput:
    """A pulse in the last four grey-scale clocks of each cycle."""

    PULSE_CLOCKS = 4

    def __init__(self, clock: Clock, net: Net) -> None:
        self._clock = clock
        self._net = net
        self._alarm: Alarm | None = None
        self._low_ns = self._high_ns = 0

    def run(self, cycle_clocks: int, gsck_hz: float) -> None:
        """Start, or change the rate from the next cycle on."""
        self._high_ns = round(self.PULSE_CLOCKS * 1e9 / gsck_hz)
        self._low_ns = round(cycle_clocks * 1e9 / gsck_hz) - self._high_ns
        if self._alarm is None:
            self._fall()

    def stop(self) -> None:
        if self._alarm is not None:
            self._alarm.cancel()
            self._alarm = None
            self._net.release()

    def _rise(self) -> None:
        self._alarm = self._clock.call_at(self._clock.now + self._high_ns, self._fall)
        self._net.drive(1)

    def _fall(self) -> None:
        self._alarm = self._clock.call_at(self._clock.now + self._low_ns, self._rise)
        self._net.drive(0)
