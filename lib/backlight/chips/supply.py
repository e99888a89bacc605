"""The loop that trims the LED supply, until the lowest drain has just enough voltage.

docs/supply-loop.md describes it. While the target stays the same, a step allocates nothing.
"""

from micropython import const

from backlight import hooks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings

_DOUBT_MV = const(150)  # of steps that have only made the error grow, before a trial
_NOISE_MV = const(40)
# A trial's readings, from bit 0 up to the leading 1: 0 at the code where those steps began, and
# 1 where they ended. The order is irregular, so that no blinking picture keeps time with it.
_TRIAL = const(0b1_01_0011_0010)


class Supply:
    def __init__(self, cfg: Settings, count_mv: float, full_scale: int = 0) -> None:
        self._low: int = cfg["supply.min_code"]
        self._high: int = cfg["supply.max_code"]
        self._raising = 1 if cfg["supply.polarity"] == "positive" else -1
        self._max_step: int = cfg["supply.max_step"]
        self._count_mv = count_mv
        self._full_scale = full_scale  # or 0, once a reading has been well below it
        self._gain = int(256 * count_mv / cfg["supply.mv_per_code"])  # codes in 256 ADC counts
        self._doubt = int(_DOUBT_MV / cfg["supply.mv_per_code"])
        self._noise = max(2, round(_NOISE_MV / count_mv))
        start = cfg["supply.start_code"]
        self._start: int = (self._low + self._high) // 2 if start is None else start
        self.code = self._start
        self._target_mv: float = 0
        self._target = 0
        self.reset()

    def reset(self) -> None:
        """At each set-up of the chips: keep the code, and end the fault."""
        self.failed = False  # the fault `supply`
        self._reading: int | None = None
        self._state = "no_reading"
        # The steps since the error was least: their direction, the code and the reading before
        # them, and the most that the reading has since gone the wrong way.
        self._sign = self._first = self._before = self._grown = 0
        self._trial = self._last = 0  # what is left of _TRIAL, and the code at which it began

    def step(self, reading: int | None, target_mv: float) -> bool:
        """Take the lowest valid drain reading, in ADC counts.

        Return whether to put `code` out, and to read again once the supply has followed it.
        """
        if target_mv != self._target_mv:
            self._target = round(target_mv / self._count_mv)
            self._target_mv = target_mv
        self._reading = reading
        if self.failed:
            return False
        if self._trial:
            self._judge(reading)
        elif reading is None:
            self._state = "no_reading"
        else:
            self._follow(reading)
        return self._state == "moving" or self.failed

    def _follow(self, reading: int) -> None:
        error = self._target - reading
        sign = 0 if abs(error) <= 1 else 1 if error > 0 else -1
        size = min(self._max_step, abs(error) * self._gain >> 8)
        # Where one code is worth more than the error, rest above the target and do not hunt.
        change = (max(1, size) if sign > 0 else size) * sign * self._raising
        code = max(self._low, min(self._high, self.code + change))
        self._state = "moving" if code != self.code else "at_limit" if change else "settled"

        grown = (self._before - reading) * sign
        if sign != self._sign or grown < 0 or not change:
            self._sign, self._first, self._before = sign, self.code, reading
            self._grown = grown = 0
        self._grown = max(self._grown, grown)
        moved, ended = abs(self.code - self._first), self._state == "at_limit"
        enough = self._doubt // 4 if ended else self._doubt
        if grown >= max(self._noise, self._grown - 1) and moved > enough:
            self._trial, self._last, self._grown = _TRIAL, self.code, grown
            self._state, code = "moving", self._first
        self.code = code
        # Past the ADC's range the error cannot be seen to grow.
        if reading <= self._full_scale - self._noise:
            self._full_scale = 0
        if self._full_scale and ended and moved:
            self._stop("the drains are still past the ADC's range at the last code")

    def _judge(self, reading: int | None) -> None:
        """The picture or the load can make the error grow too, but not follow the code back."""
        if self._trial == _TRIAL and reading is not None:
            self._grown += (reading - self._before) * self._sign
            self._before = reading
        expected = self._before - (self._trial & 1) * self._grown * self._sign
        self._trial >>= 1
        if reading is None or self._grown < self._noise:
            self._trial = self._sign = 0
        elif 2 * abs(reading - expected) >= self._grown:  # no verdict, so the doubt stands
            self._trial = self._grown = 0
        self.code = self._first if self._trial and not self._trial & 1 else self._last
        if self._trial == 1:
            self._stop("the loop's steps make its error grow")

    def _stop(self, message: str) -> None:
        self.failed, self.code, self._state = True, self._start, "stopped"
        hooks.event("warning supply.polarity: %s; check it with a meter" % message)

    def status(self) -> dict[str, Any]:
        lowest = None if self._reading is None else round(self._reading * self._count_mv / 1000, 3)
        return {
            "state": self._state,
            "code": self.code,
            "lowest_drain_v": lowest,
            "target_v": round(self._target * self._count_mv / 1000, 3),
        }
