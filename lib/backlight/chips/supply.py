"""The loop that trims the LED supply, until the lowest drain has just enough voltage.

docs/supply-loop.md describes it. While the target stays the same, a step allocates nothing.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SETTLE_MS = 20  # for the supply to follow a step, before the next reading


class Supply:
    def __init__(self, cfg: dict[str, Any], count_mv: float) -> None:
        self._low: int = cfg["supply.min_code"]
        self._high: int = cfg["supply.max_code"]
        self._raising = 1 if cfg["supply.polarity"] == "positive" else -1
        self._max_step: int = cfg["supply.max_step"]
        self._count_mv = count_mv
        self._gain = int(256 * count_mv / cfg["supply.mv_per_code"])  # codes in 256 ADC counts
        start = cfg["supply.start_code"]
        self.code: int = (self._low + self._high) // 2 if start is None else start
        self._reading: int | None = None
        self._target_mv: float = 0
        self._target = 0
        self._state = "no_reading"

    def step(self, reading: int | None, target_mv: float) -> bool:
        """Take the lowest valid drain reading, in ADC counts. Return whether the code moved."""
        if target_mv != self._target_mv:
            self._target = round(target_mv / self._count_mv)
            self._target_mv = target_mv
        self._reading = reading
        if reading is None:
            self._state = "no_reading"
            return False
        before = self.code
        change = self._change(self._target - reading)
        self.code = max(self._low, min(self._high, before + change))
        self._state = "moving" if self.code != before else "at_limit" if change else "settled"
        return self.code != before

    def _change(self, error: int) -> int:
        size = min(self._max_step, abs(error) * self._gain >> 8)
        if abs(error) <= 1:
            return 0
        # Where one code is worth more than the error, rest above the target and do not hunt.
        return (max(1, size) if error > 0 else -size) * self._raising

    def status(self) -> dict[str, Any]:
        lowest = None if self._reading is None else round(self._reading * self._count_mv / 1000, 3)
        return {
            "state": self._state,
            "code": self.code,
            "lowest_drain_v": lowest,
            "target_v": round(self._target * self._count_mv / 1000, 3),
        }
