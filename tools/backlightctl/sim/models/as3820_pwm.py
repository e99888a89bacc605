"""The AS3820's PWM generators (§8.2): VSYNC, the three clocks, and each channel's pulses."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from backlightctl.sim.models.as3820_registers import CHANNELS, HIGH_TIMES
from backlightctl.sim.wires import Clock, Net

if TYPE_CHECKING:
    from backlightctl.sim.models.as3820 import Model
    from backlightctl.sim.models.registers import Registers

DPLL_SETTLES_IN = 4  # VSYNC cycles (§8.2.2)
MAX_DPLL_HZ = 8e6
HSYNC_HZ = (100e3, 2e6)  # §6


class Pulse(NamedTuple):
    """One channel's PWM, before any inversion. Each VSYNC starts it again after the delay."""

    delay_ns: float
    high_ns: float
    period_ns: float


class Rhythm:
    """The recent edges of VSYNC in one direction."""

    STEADY = 1.12  # longest over shortest period, under ±5 % of jitter
    OVERDUE = 2.5  # periods without an edge, after which the pulses have stopped

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._edges_ns: deque[int] = deque(maxlen=4)
        self.last_ns = 0
        self.period_ns = 0  # 0 until measured
        self.steady = False  # whether a host could have foreseen the last edge

    def edge(self) -> None:
        self.last_ns = self._clock.now
        self._edges_ns.append(self.last_ns)
        if periods := sorted(later - earlier for earlier, later in pairwise(self._edges_ns)):
            self.period_ns = periods[(len(periods) - 1) // 2]
            self.steady = len(periods) == 3 and periods[2] <= periods[0] * self.STEADY

    @property
    def present(self) -> bool:
        return self._clock.now - self.last_ns < self.OVERDUE * self.period_ns


class Vsync:
    def __init__(self, clock: Clock, net: Net) -> None:
        self.net = net
        self.falling, self.rising = Rhythm(clock), Rhythm(clock)
        self._high_ns = 0

    def edge(self, level: int) -> None:
        (self.rising if level else self.falling).edge()
        if not level:
            self._high_ns = self.falling.last_ns - self.rising.last_ns

    def high_ns(self) -> float:
        return self.duty() * (1e9 / self.net.hz if self.net.hz else self.rising.period_ns or 1e9)

    def duty(self) -> float:
        if self.net.hz:
            return self.net.duty
        if self.rising.present:
            return min(1.0, self._high_ns / self.rising.period_ns)
        return float(self.net.level)


class Generators:
    def __init__(self, panel: "Model", registers: "Registers") -> None:
        self._panel = panel
        self._registers = registers
        self._dpll_hz = 0.0
        self._multiplier = 0
        self._unsettled = DPLL_SETTLES_IN

    @property
    def rhythm(self) -> Rhythm:
        vsync = self._panel.vsync
        return vsync.falling if self._registers["vsyncedge"] else vsync.rising

    @property
    def clock_hz(self) -> float:
        if self._registers["clocksrc1"]:
            return self._dpll_hz if self._panel.dpll_holds or self.rhythm.present else 0.0
        return self._panel.hsync.hz if self._registers["clocksrc0"] else self._panel.oscillator_hz

    @property
    def period(self) -> int:
        return max(1, self._registers["pwmper"] + self._panel.period_adds)

    def high_times(self) -> list[int]:
        data = self._registers.words[HIGH_TIMES.start : HIGH_TIMES.stop]
        return [high << 8 | low for low, high in zip(data[::2], data[1::2], strict=True)]

    def delay(self, channel: int) -> int:
        """§8.2.4: there is none unless updates wait for VSYNC."""
        return self._registers[f"pwm{channel + 1}del"] * self._registers["update_mode"]

    def follow_vsync(self) -> bool:
        """One cycle of the DPLL, which keeps its old rate until it has settled. True: too fast."""
        registers, period_ns = self._registers, self.rhythm.period_ns
        name = "pllmulti" if registers["pll_per_sel"] else "pwmper"
        multiplier = registers[name] * registers["clocksrc1"]
        if multiplier != self._multiplier:
            self._multiplier, self._unsettled = multiplier, DPLL_SETTLES_IN
        if not period_ns:
            return False
        self._unsettled = max(0, self._unsettled - 1)
        if not multiplier:
            self._dpll_hz = 0.0
        elif not self._unsettled:
            clocks = multiplier + self._panel.dpll_error_clocks
            self._dpll_hz = min(MAX_DPLL_HZ, clocks * 1e9 / period_ns)
        return multiplier * 1e9 / period_ns > MAX_DPLL_HZ

    def frame_clocks(self) -> float:
        """Between two restarts of a counter by VSYNC; 0 while it runs freely."""
        restarted = self._registers["update_mode"] or self._panel.vsync_restarts_in_mode_0
        rhythm = self.rhythm
        return round(rhythm.period_ns * self.clock_hz / 1e9, 3) * (restarted and rhythm.present)

    def duty(self, high_time: int, delay: int = 0) -> float:
        if self._registers["direct_pwm"]:
            return self._panel.vsync.duty()
        period, frame = self.period, self.frame_clocks()
        high_time = min(high_time, period)
        if not self.clock_hz and 0 < high_time < period:
            return 1.0  # guess, the unsafe case: the counter has stopped with the LEDs on
        if delay < frame:
            whole, rest = divmod(frame, period)
            duty = (whole * high_time + min(rest, high_time)) / frame
        else:
            duty = high_time / period
        return 1 - duty if self._registers["pwm_rev"] else duty

    def pulsing(self, high_times: list[int]) -> int:
        """A bit for each channel whose PWM signal is ever 1."""
        if self._registers["direct_pwm"] or self._registers["pwm_rev"]:
            return sum(1 << n for n, code in enumerate(high_times) if self.duty(code))
        return sum(1 << n for n, code in enumerate(high_times) if code)

    def pulses(self) -> list[Pulse]:
        clock_ns = 1e9 / self.clock_hz if self.clock_hz else 0.0
        return [
            Pulse(self.delay(n) * clock_ns, code * clock_ns, self.period * clock_ns)
            for n, code in enumerate(self.high_times())
        ]

    def together_ns(self, channels: list[int]) -> float:
        """The longest that these channels' signals are all 1 at once."""
        if self._registers["direct_pwm"]:
            return self._panel.vsync.high_ns()
        period, high_times, spans = self.period, self.high_times(), []
        for channel in channels:
            start, length = self.delay(channel), min(high_times[channel], period)
            if self._registers["pwm_rev"]:
                start, length = start + length, period - length
            if length < period:
                spans.append((start, length))
        if not (spans and self.clock_hz):
            return float("inf")
        clocks = max(min(n - (at - start) % period for start, n in spans) for at, _ in spans)
        return max(0, clocks) * 1e9 / self.clock_hz

    def broken_rules(self, lit: int) -> Iterator[tuple[str, str]]:
        """Each rule's name and detail, while the channels in `lit` are on."""
        registers, hz = self._registers, self.clock_hz
        if not lit or registers["direct_pwm"]:
            return
        if not hz:
            yield "no_clock", "channels are on with no HSYNC, or no settled DPLL (§8.2.1, §8.2.2)"
        elif registers["clocksrc0"] and not registers["clocksrc1"]:
            if not HSYNC_HZ[0] <= round(hz) <= HSYNC_HZ[1]:
                yield "hsync_rate", f"HSYNC is {hz / 1e3:g} kHz, outside 100 to 2000 (§6)"
        if registers["clocksrc1"] and self._unsettled or not self.rhythm.steady:
            return
        frame = self.frame_clocks()
        if 0 < frame < 4096:  # a longer frame holds any delay
            if late := [n for n in range(CHANNELS) if lit >> n & 1 and self.delay(n) >= frame]:
                yield "delay_too_long", f"channels {late} wait {frame:g} clocks or more (Fig. 8.6)"
