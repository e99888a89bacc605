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
            self._run_period(self._clock.now)

    def stop(self, level: int | None = None) -> None:
        """Stop at `level`, or wherever the outputs are."""
        self.running = False
        self._cancel()
        for channel, signal in enumerate(self._signals):
            if isinstance(signal, tuple):
                hz, duty = signal
                signal = int(self._clock.now * hz / 1e9 % 1 < duty)
            self._put(channel, signal if level is None else level)

    def rescale(self, factor: float) -> None:
        """The clock that it divides has changed. What is left of this period follows it."""
        self.count_hz *= factor
        if self._alarms:
            now = self._clock.now
            self._cancel()
            self._run_period(now - (now - self._period_start_ns) / factor)
        elif self.running:
            self.start()

    def forget(self) -> None:
        self.wanted = [None, None]

    def _run_period(self, start_ns: float) -> None:
        self._period_start_ns, count_ns = start_ns, 1e9 / self.count_hz
        end_ns = start_ns + self.steps * count_ns
        self._alarms = [self._clock.call_at(round(end_ns), lambda: self._run_period(end_ns))]
        for channel, compare in enumerate(self.compare):
            fall_ns = round(start_ns + compare * count_ns)
            high = compare > 0 and fall_ns >= self._clock.now
            if high and compare < self.steps:
                self._end_pulse_at(fall_ns, channel)
            self._put(channel, high ^ int(self.invert[channel]))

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
