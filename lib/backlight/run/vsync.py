"""Follows VSYNC from its interrupt: the rate, noise, and whether the handler came in time."""

from array import array
from time import ticks_diff, ticks_ms, ticks_us

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr32

NOISE = const(-1)
WRAP = const(0x3FFFFFFF)  # of `ticks_us`, and of counters, which so need no heap

# What the signal is like
UNKNOWN = const(0)
RIGHT = const(1)
WRONG = const(2)
LOST = const(3)

# Places in `Vsync.state`
ANCHOR = const(0)  # when this frame began
_EDGES = const(1)
BEATS = const(2)  # edges that were not noise
_NOISE = const(3)
_CUT = const(4)
_SHORTEST = const(5)
_FOLLOWING = const(6)  # 0 until there is an anchor
_LAST = const(7)  # when the handler last ran
_GAP = const(8)  # and how long that was after the time before
_STREAK = const(9)  # evenly spaced edges in a row
_STREAK_US = const(10)
_WINDOW_US = const(11)  # the last whole streak
_BACKLOG = const(12)  # calls still to come for frames that are over
_QUEUED = const(13)
_PERIOD = const(14)
_SLACK = const(15)
_BUSY_FROM = const(16)
_BUSY_TO = const(17)
_STRAYS = const(18)  # beats that came off the beat, since the last verdict on noise
_RACKET = const(19)  # up 3 for each noise pulse, down 1 for each beat
_ONLY_NOISE = const(20)  # the wire has pulses, but no VSYNC among them
_PLACES = const(21)

_HALF = const(0x20000000)
_WINDOW = const(16)  # evenly spaced edges to one measurement of the rate
_SLOWEST_US = const(250_000)
_PATIENCE_MS = const(600)  # for pulses to show a rate
_QUEUED_TICKS = const(2)  # the most that can wait ahead of a held-up handler


class Vsync:
    """With `queued`, the handler is a scheduled callback: a stall leaves a call for each edge."""

    def __init__(self, hz: float, jitter_percent: float, queued: bool) -> None:
        self.period_us = round(1e6 / hz)
        self.slack_us = round(self.period_us * jitter_percent / 100)
        self.earliest_us = self.period_us - self.slack_us
        self.state = state = array("i", bytes(4 * _PLACES))
        state[_PERIOD] = state[_SHORTEST] = self.period_us
        state[_SLACK] = self.slack_us
        state[_QUEUED] = queued
        self._loss_ms = max(30, 3 * self.period_us // 1000)
        self._least_us = _WINDOW * self.earliest_us
        self._most_us = _WINDOW * (self.period_us + self.slack_us)
        self._edges = 0
        self.expect()

    @micropython.viper
    def edge(self, _pin: object) -> int:
        """Hard interrupt. Return NOISE, 0 if a frame has begun, or else how many were lost.

        Viper for speed, and because Ctrl-C can hit bytecode, which ends a handler for good.
        """
        now = int(ticks_us())  # type: ignore[call-overload]
        state = ptr32(self.state)
        state[_EDGES] = (state[_EDGES] + 1) & WRAP
        gap = (now - state[_LAST]) & WRAP
        state[_LAST] = now
        if not state[_FOLLOWING]:
            state[_FOLLOWING] = 1
            state[ANCHOR] = now
            state[BEATS] = (state[BEATS] + 1) & WRAP
            return 0

        if gap > _SLOWEST_US:
            gap = _SLOWEST_US
        change = gap - state[_GAP] if gap > state[_GAP] else state[_GAP] - gap
        state[_GAP] = gap
        streak = 0
        if change * 6 < gap and gap < _SLOWEST_US:
            streak = state[_STREAK] + 1
            state[_STREAK_US] += gap
            if streak == _WINDOW:
                state[_WINDOW_US] = state[_STREAK_US]
                state[_STRAYS] = state[_ONLY_NOISE] = 0
        state[_STREAK] = streak & (_WINDOW - 1)
        if not state[_STREAK]:
            state[_STREAK_US] = 0

        period = state[_PERIOD]
        slack = state[_SLACK]
        earliest = period - slack
        if state[_BACKLOG] > 0 and gap < earliest:
            state[_BACKLOG] -= 1
            return NOISE
        state[_BACKLOG] = 0
        age = ((now - state[ANCHOR] + _HALF) & WRAP) - _HALF
        if age >= 0 and age < earliest:
            state[_NOISE] = (state[_NOISE] + 1) & WRAP
            if state[_RACKET] < 128:
                state[_RACKET] += 3
            if age > state[_BUSY_FROM] and age < state[_BUSY_TO]:
                state[_CUT] = (state[_CUT] + 1) & WRAP
            return NOISE

        state[BEATS] = (state[BEATS] + 1) & WRAP
        if state[_RACKET]:
            state[_RACKET] -= 1
        if not state[BEATS] & 31:
            # Noise on a sound VSYNC makes few strays. Flash writes make strays, but little noise.
            state[_ONLY_NOISE] = 1 if state[_STRAYS] >= 8 and state[_RACKET] >= 64 else 0
            state[_STRAYS] = 0
        if age <= period + slack or (streak > 1 and gap >= earliest):
            state[ANCHOR] = now
            if gap >= earliest and gap < state[_SHORTEST]:
                state[_SHORTEST] = gap
            return 0
        # Off the beat, and not yet a new beat: the handler was held up.
        state[_STRAYS] += 1
        frames = (age + slack) // period
        state[ANCHOR] = (state[ANCHOR] + frames * period) & WRAP
        if frames == 1:
            return 0
        # After so long there is no telling whether this frame's edge has come yet.
        if state[_QUEUED]:
            state[_BACKLOG] = frames - 1
        elif age < frames * period:
            state[_BACKLOG] = 1
        return int(frames)

    def judge(self) -> int:
        """Call at each tick."""
        state = self.state
        now = ticks_ms()
        if state[_EDGES] != self._edges:
            self._edges = state[_EDGES]
            self._heard_ms = now
            self.silent = False
            self._quiet_ticks = 0
        elif not self.silent:
            self._quiet_ticks += 1
            if (
                self._quiet_ticks > _QUEUED_TICKS
                and ticks_diff(now, self._heard_ms) > self._loss_ms
            ):
                self._forget()
                self.silent = True
                self._verdict = LOST
        if self.silent:
            self._judged_ms = now
            return LOST
        if state[_ONLY_NOISE]:
            state[_WINDOW_US] = 0
            self._verdict = WRONG
        elif self._least_us <= state[_WINDOW_US] <= self._most_us:
            self._verdict = RIGHT
        elif state[_WINDOW_US]:
            self._verdict = WRONG
            if self._streak_is_right(4, self.slack_us >> 1):  # noise may break every longer one
                state[_WINDOW_US] = 0
                self._verdict = RIGHT
        elif self._verdict != RIGHT:
            if self._streak_is_right(2, self.slack_us):
                self._verdict = RIGHT
            elif ticks_diff(now, self._judged_ms) > _PATIENCE_MS:
                self._verdict = WRONG
        return self._verdict

    def _streak_is_right(self, least: int, slack_us: int) -> bool:
        streak, span = self.state[_STREAK], self.state[_STREAK_US]
        return streak >= least and abs(span - streak * self.period_us) <= streak * slack_us

    def hz(self) -> float | None:
        """The measured rate, or None before there is one."""
        state = self.state[:]  # as it is at one instant
        if state[_ONLY_NOISE]:
            return None
        if state[_WINDOW_US]:
            return 1e6 * _WINDOW / state[_WINDOW_US]
        return 1e6 * state[_STREAK] / state[_STREAK_US] if state[_STREAK_US] else None

    @property
    def noise(self) -> int:
        """Edges that came too soon to be VSYNC."""
        return self.state[_NOISE]

    @property
    def cut(self) -> int:
        """Those of them that came during a burst."""
        return self.state[_CUT]

    @property
    def shortest_us(self) -> int:
        return self.state[_SHORTEST]

    def set_burst(self, from_us: int, to_us: int) -> None:
        self.state[_BUSY_FROM] = from_us
        self.state[_BUSY_TO] = to_us

    def expect(self) -> None:
        """VSYNC should begin now."""
        self._forget()
        self.silent = False
        self._verdict = UNKNOWN
        self._quiet_ticks = 0
        self._heard_ms = self._judged_ms = ticks_ms()

    def _forget(self) -> None:
        state = self.state
        state[_FOLLOWING] = state[_GAP] = state[_BACKLOG] = 0
        state[_WINDOW_US] = state[_STREAK] = state[_STREAK_US] = 0
