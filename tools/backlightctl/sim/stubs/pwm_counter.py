"""A PWM counter and its two outputs: an RP2 slice, or an LEDC timer with one channel."""

from backlightctl.sim.stubs.clock import Alarm, VirtualClock
from backlightctl.sim.stubs.pads import PWM, Pad, Signal
from backlightctl.sim.wires import Net


class Counter:
    def __init__(self, clock: VirtualClock, pads: list[Pad]) -> None:
        self.count_hz = 0.0  # 0 until a frequency has been set
        self.steps = 1 << 16  # counts in a period
        self.compare = [0, 0]  # an output is high for this many counts; even pins have the first
        self.invert = [False, False]
        self.wanted: list[tuple[str, int] | None] = [None, None]  # unit and value of each duty
        self.running = False
        self._clock = clock
        self._pads = pads
        self._signals: list[Signal] = [0, 0]
        self._alarms: list[Alarm] = []
        self._period_start_ns = 0.0
        for pad in pads:
            pad.sources[PWM] = lambda number: self._signals[number & 1]

    @property
    def hz(self) -> float:
        return self.count_hz / self.steps

    def start(self) -> None:
        """Start, or take up new settings: a slow counter does that at the end of its period."""
        self.running = True
        if self.hz > Net.FAST_HZ:
            self._cancel()
            for channel in (0, 1):
                duty = min(1.0, self.compare[channel] / self.steps)
                duty = 1 - duty if self.invert[channel] else duty
                self._put(channel, (self.hz, duty) if 0 < duty < 1 else int(duty))
        elif not self._alarms:
            self._period_start_ns = self._clock.now
            self._begin_period()

    def stop(self, level: int | None = None) -> None:
        """Stop at `level`, or wherever the outputs are."""
        self.running = False
        self._cancel()
        for channel, signal in enumerate(self._signals):
            if isinstance(signal, tuple):
                hz, duty = signal
                signal = int(self._clock.now * hz / 1e9 % 1 < duty)
            self._put(channel, signal if level is None else level)

    def forget(self) -> None:
        self.wanted = [None, None]

    def _begin_period(self) -> None:
        start_ns, count_ns = self._period_start_ns, 1e9 / self.count_hz
        self._period_start_ns += self.steps * count_ns
        self._alarms = [self._clock.call_at(round(self._period_start_ns), self._begin_period)]
        for channel, compare in enumerate(self.compare):
            if 0 < compare < self.steps:
                self._end_pulse_at(round(start_ns + compare * count_ns), channel)
            self._put(channel, (compare > 0) ^ int(self.invert[channel]))

    def _end_pulse_at(self, when_ns: int, channel: int) -> None:
        idle = int(self.invert[channel])
        self._alarms.append(self._clock.call_at(when_ns, lambda: self._put(channel, idle)))

    def _put(self, channel: int, signal: Signal) -> None:
        if signal != self._signals[channel]:
            self._signals[channel] = signal
            for pad in self._pads:
                if pad.function == PWM and pad.number & 1 == channel:
                    pad.refresh()

    def _cancel(self) -> None:
        while self._alarms:
            self._alarms.pop().cancel()
