"""The part of each VSYNC period in which an iW chip may be sent a frame (§14)."""

TOLERANCE = 0.1  # how far from its configured length a period may be
STEADY_PERIODS = 2  # good periods in a row before frames are judged


class Window:
    def __init__(self) -> None:
        self._period_ns = 0.0
        self._opened_ns = 0
        self._td0_ns = 0.0
        self._good_periods = 0
        self._noisy = False

    def pulse(self, now: int, vsync_hz: int, td0_ns: float) -> None:
        """A rising edge of VSYNC. The td0 that stands now holds for this frame."""
        period_ns = 1e9 / vsync_hz
        share = (now - self._opened_ns) / period_ns
        same_rate = period_ns == self._period_ns
        if same_rate and share < 1 - TOLERANCE:
            self._noisy = True
            return
        # After an early pulse there is no telling noise from a new rate, so count afresh.
        good = same_rate and share <= 1 + TOLERANCE and not self._noisy
        self._good_periods = self._good_periods + 1 if good else 0
        self._period_ns, self._opened_ns, self._td0_ns = period_ns, now, td0_ns
        self._noisy = False

    def broken_rule(self, start_ns: int, end_ns: int) -> tuple[str, str] | None:
        """Judge a frame that has just ended."""
        if self._good_periods < STEADY_PERIODS:
            return None
        delay_ns, over_ns = start_ns - self._opened_ns, end_ns - self._opened_ns
        if delay_ns < 0 < over_ns:
            return "frame_late", f"it ended {over_ns} ns after the next VSYNC (§14)"
        if 0 <= delay_ns < int(self._td0_ns):
            return "before_td0", f"{delay_ns} ns after VSYNC; td0 is {self._td0_ns:.0f} ns (§14)"
        return None
