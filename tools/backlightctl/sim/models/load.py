"""An LED supply with a trim input, and the strings between it and the chips' current sinks."""

import math
import random
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from backlightctl.errors import ToolError
from backlightctl.sim.wires import Clock, Net

MID_CODE = 512
TOP_CODE = 1023
VOLTS_PER_CODE = 0.004
LAG_NS = 3_000_000
FORWARD_V = 24.0  # of the string that needs most
SPREAD_V = 0.45
MID_DRAIN_V = 0.9  # left over by that string at MID_CODE
SHORTED_V = 14.0  # what a short takes out of a string: past every chip's highest threshold
SIGNS = {"positive": 1, "negative": -1}  # of the voltage step for a higher code


class Load:
    """Strings count through the panel, chip 0's first. `lit()` names those that are driven.

    Without a [supply] table in the board, the trim is not wired and the supply is fixed.
    """

    def __init__(
        self,
        clock: Clock,
        board: Mapping[str, Any],
        strings: int,
        lit: Callable[[], Iterable[int]],
        enable: Net | None = None,
        code: int = MID_CODE,
    ) -> None:
        self._clock = clock
        self._lit = lit
        self._enable = enable
        self._volts_per_code = 0.0
        self._reversed = False
        if board.get("supply") is not None:
            polarity = board["supply"].get("polarity", "positive")
            if polarity not in SIGNS:
                raise ToolError(f"supply.polarity is {polarity!r}; use {' or '.join(SIGNS)}")
            self._volts_per_code = SIGNS[polarity] * VOLTS_PER_CODE

        seeded = random.Random(strings)
        below = [SPREAD_V * place / max(1, strings - 1) for place in range(strings)]
        seeded.shuffle(below)
        self.forward_v = [FORWARD_V - volts for volts in below]
        self.open: set[int] = set()
        self.shorted: set[int] = set()

        self.start(code)
        if enable is not None:
            enable.watch(lambda _: self._note_voltage())

    def start(self, code: int, reverse: bool = False) -> None:
        """Settle at `code` with no past. `reverse`: the board file has the polarity wrong."""
        self.code, self._reversed = code, reverse
        self.history = deque([(self._clock.now, code)], maxlen=20_000)  # (ns, code) at each change
        self._from_ns = self._clock.now
        self._from_v = self._target_v()
        self._highest_v = self.supply_v

    @property
    def highest_v(self) -> float:
        """The most that the strings have had across them."""
        return max(self._highest_v, self.supply_v)

    @property
    def powered(self) -> bool:
        return self._enable is None or self._enable.level == 1

    @property
    def supply_v(self) -> float:
        return self._regulated_v() if self.powered else 0.0

    @property
    def drains_v(self) -> list[float]:
        return [self.drain_v(string) for string in range(len(self.forward_v))]

    @property
    def lowest_drain_v(self) -> float | None:
        """Of the strings that are healthy and lit; None when there is none."""
        healthy = set(self._lit()) - self.open - self.shorted
        return min(map(self.drain_v, healthy), default=None)

    def drain_v(self, string: int) -> float:
        """What is left for the sink while it conducts."""
        if string in self.open:
            return 0.0
        forward_v = self.forward_v[string] - (SHORTED_V if string in self.shorted else 0)
        return max(0.0, self.supply_v - forward_v)

    def trim(self, code: int) -> None:
        if code != self.code:
            self._from_v, self._from_ns = self._regulated_v(), self._clock.now
            self._highest_v = self.highest_v
            self.code = code
            self.history.append((self._from_ns, code))

    def set_fault(self, kind: str, string: int, present: bool) -> None:
        """`kind` is "open" or "short"."""
        strings = self.open if kind == "open" else self.shorted
        if present:
            strings.add(string)
        else:
            strings.discard(string)

    def _note_voltage(self) -> None:
        """At an edge of the enable, on one side of which the strings have the supply."""
        self._highest_v = max(self._highest_v, self._regulated_v())

    def _target_v(self) -> float:
        trim_v = (self.code - MID_CODE) * self._volts_per_code
        return FORWARD_V + MID_DRAIN_V + (-trim_v if self._reversed else trim_v)

    def _regulated_v(self) -> float:
        target_v = self._target_v()
        left = math.exp((self._from_ns - self._clock.now) / LAG_NS)
        return target_v + (self._from_v - target_v) * left
