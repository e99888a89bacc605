"""The WH5097D's settings (§9). `Fields` places them as a protocol description says.

A field's *place* is the index of its value in the datasheet's list. Its *code* is what the
register holds, which is the same unless the description has a [codes] entry.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.wh5097d.plan import Wh5097dPlan

TRANSIENT = True

RANGES_MA = (5, 10, 20, 30)  # each starts at a tenth of its top
CURRENTS = ("current1", "current2", "current3", "current4")
VOLTAGES = ("voltage1", "voltage2", "voltage3", "voltage4")
FLAGS = ("open", "short", "over_temperature")
READ_ONLY = FLAGS + VOLTAGES

# A board key, its field, and its values in the field's order
LISTED: tuple[tuple[str, str, tuple[Any, ...]], ...] = (
    ("drive.slew_us", "slew", (2.5, 1.3, 0.7, 0.45, 0.35, 0.2, 0.125, 0.1)),
    ("drive.skew_unit_us", "skew_unit", (4, 8, 16, 32)),
    ("drive.alignment", "alignment", ("forward", "centre")),
    ("drive.dither", "dither", (1, 2, 4, 8)),
    ("drive.short_v", "short_threshold", (2, 3, 4, 5, 6, 7, 9, 12)),
)

# The most values of each field
VALUES = {
    "enable": 2,
    "current_range": 4,
    "current1": 128,
    "current2": 128,
    "current3": 128,
    "current4": 128,
    "multiplier": 7,
    "slew": 8,
    "skew": 4,
    "skew_unit": 4,
    "alignment": 2,
    "dither": 4,
    "short_threshold": 8,
    "scan": 2,
    "scan_rows": 256,
    "open": 16,
    "short": 16,
    "over_temperature": 2,
}


def current_ma(plan: Wh5097dPlan, place: int) -> float:
    top = RANGES_MA[plan.range]
    low = 0 if plan.from_zero else top / 10
    return low + (top - low) * place / plan.top


class Fields:
    def __init__(self, cfg: Settings, plan: Wh5097dPlan) -> None:
        self._fixed = plan.fixed  # which is not there if the description was refused
        self.fields: dict[str, list[int]] = cfg["drive.protocol"]["registers"]
        self.codes: dict[str, list[int]] = cfg["drive.protocol"].get("codes", {})

    def count(self, name: str) -> int:
        """How many of its values a field reaches."""
        if name in self.codes:
            return len(self.codes[name])
        return min(VALUES[name], 1 << self.fields[name][2])

    def inside(self, register: int) -> list[str]:
        """The settings that a register holds."""
        fields = self.fields
        return [name for name in fields if fields[name][0] == register and name not in READ_ONLY]

    def with_code(self, name: str, word: int, code: int) -> int:
        _, low, width = self.fields[name]
        mask = (1 << width) - 1 << low
        return word & ~mask | code << low & mask

    def with_place(self, name: str, word: int, place: int) -> int:
        return self.with_code(name, word, self.codes[name][place] if name in self.codes else place)

    def word(self, register: int, places: dict[str, int]) -> int:
        """A register with these fields set, and its others at their first value."""
        word = self._fixed.get(register, 0)
        for name in self.inside(register):
            word = self.with_place(name, word, places.get(name, 0))
        return word
