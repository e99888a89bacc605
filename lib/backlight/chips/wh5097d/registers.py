"""The WH5097D's settings (§9). A protocol description gives them their registers.

A field's *place* is the index of its value in the datasheet's list. Its *code* is what the
register holds, which is the same unless the description has a [codes] entry.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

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
