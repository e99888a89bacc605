"""Follows VSYNC from its interrupt: the rate, noise, and how late the handler is."""

from time import ticks_add, ticks_diff, ticks_ms, ticks_us

import micropython
from micropython import const

NOISE = const(-1)
WRAP = const(0x3FFFFFFF)  # counters stay small integers, which need no heap

# What the signal is like
UNKNOWN = const(0)
RIGHT = const(1)
WRONG = const(2)
LOST = const(3)

_WINDOW = const(16)  # evenly spaced edges to one measurement of the rate
_STALE_US = const(250_000)
_PATIENCE_MS = const(600)  # for pulses to show a rate


class Vsync:
    def __init__(self, hz: float, jitter_percent: float) -> None:
        self.period_us = round(1e6 / hz)
        self.slack_us = round(self.period_us * jitter_percent / 100)
        self.earliest_us = self.period_us - self.slack_us
        self.busy_from_us = self.busy_to_us = 0  # when the burst is on the wire
        self.anchor = self._last = ticks_add(ticks_us(), -_STALE_US)  # the frame's start
        self.edges = 0
        self.missed = 0  # frames whose interrupt never ran
        self.noise = 0
        self.cut = 0  # edges that came during a burst
        self.shortest_us = self.period_us
        self._previous_us = self._streak = self._streak_us = self._window_us = 0
        self._loss_ms = max(30, 3 * self.period_us // 1000)
        self._mark = 0
        self.expect()

    @micropython.native
    def edge(self, _pin: object = None) -> int:
        """Hard interrupt. Return how long ago the frame began, or NOISE.

        Native code, because bytecode could be hit by Ctrl-C, which ends a handler for good.
        """
        now = ticks_us()
        self.edges = (self.edges + 1) & WRAP
        gap = ticks_diff(now, self._last)
        self._last = now
        change = gap - self._previous_us if 0 < gap < _STALE_US else _STALE_US
        self._previous_us = gap & 0xFFFFF
        steady = -gap < change * 6 < gap < _STALE_US
        if not steady:
            self._streak = self._streak_us = 0
        elif self._streak < _WINDOW - 1:
            self._streak += 1
            self._streak_us += gap
        else:
            self._window_us = self._streak_us + gap
            self._streak = self._streak_us = 0

        age = ticks_diff(now, self.anchor)
        period = self.period_us
        lag = 0
        if 0 <= age < self.earliest_us:
            self.noise = (self.noise + 1) & WRAP
            if self.busy_from_us < age < self.busy_to_us:
                self.cut = (self.cut + 1) & WRAP
            return NOISE
        if 0 <= age <= period + self.slack_us:
            if self.earliest_us <= gap < self.shortest_us:
                self.shortest_us = gap
        elif 0 <= age < _STALE_US and not (steady and gap >= self.earliest_us):
            # Off the beat, and not yet a new beat: the handler was held up.
            frames = (age + self.slack_us) // period
            self.missed = (self.missed + frames - 1) & WRAP
            if age - frames * period > self.slack_us:
                lag = age - frames * period
        self.anchor = ticks_add(now, -lag)
        return lag

    def judge(self, mark: int) -> int:
        """Call at each tick, with a number that changes while VSYNC runs."""
        now = ticks_ms()
        if mark != self._mark:
            self._mark = mark
            self._heard_ms = now
            self.silent = False
            self._quiet_ticks = 0
        elif not self.silent:
            self._quiet_ticks += 1  # one tick is not enough: it may have been held up itself
            if self._quiet_ticks > 1 and ticks_diff(now, self._heard_ms) > self._loss_ms:
                self._forget()
                self.silent = True
                self._verdict = LOST
        if self.silent:
            self._judged_ms = now
            return LOST
        window = self._window_us
        if window:
            wrong = abs(window - _WINDOW * self.period_us) > _WINDOW * self.slack_us
            self._verdict = WRONG if wrong else RIGHT
        elif self._verdict != RIGHT:
            streak = self._streak
            if (
                streak > 1
                and abs(self._streak_us - streak * self.period_us) <= streak * self.slack_us
            ):
                self._verdict = RIGHT
            elif ticks_diff(now, self._judged_ms) > _PATIENCE_MS:
                self._verdict = WRONG
        return self._verdict

    def hz(self) -> float | None:
        """The measured rate, or None before there is one."""
        if self._window_us:
            return 1e6 * _WINDOW / self._window_us
        span = self._streak_us
        return 1e6 * round(span / self._previous_us) / span if span else None

    def expect(self) -> None:
        """VSYNC should begin now."""
        self._forget()
        self.silent = False
        self._verdict = UNKNOWN
        self._quiet_ticks = 0
        self._heard_ms = self._judged_ms = ticks_ms()

    def _forget(self) -> None:
        self._window_us = self._streak = self._streak_us = 0
        self.anchor = self._last = ticks_add(ticks_us(), -_STALE_US)
