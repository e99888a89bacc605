"""The loop that trims the LED supply, until the lowest drain has just enough voltage."""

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
        self._codes_per_count = count_mv / cfg["supply.mv_per_code"]
        start = cfg["supply.start_code"]
        self.code: int = (self._low + self._high) // 2 if start is None else start
        self._reading: int | None = None
        self._target = 0

    def step(self, reading: int | None, target_mv: float) -> bool:
        """Take the lowest valid drain reading, in ADC counts. Return whether the code moved."""
        self._reading, self._target = reading, round(target_mv / self._count_mv)
        if reading is None or abs(self._target - reading) <= 1:
            return False
        error = self._target - reading
        size = max(1, min(self._max_step, int(abs(error) * self._codes_per_count)))
        before = self.code
        self.code = max(
            self._low, min(self._high, before + (size if error > 0 else -size) * self._raising)
        )
        return self.code != before

    def status(self) -> dict[str, Any]:
        lowest = None if self._reading is None else round(self._reading * self._count_mv / 1000, 3)
        return {
            "code": self.code,
            "lowest_drain_v": lowest,
            "target_v": round(self._target * self._count_mv / 1000, 3),
        }
