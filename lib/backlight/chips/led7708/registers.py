"""The LED7708's registers."""

from backlight.chips.led7708.bus import CHSEL, CHSTA, DEVCFG0, DEVCFG1, GSLAT

TRANSIENT = True

MAX_CHAIN = 8
MAX_MA = 85  # Table 5
MIN_MA = 19.5  # 20 mA, as Table 10's nearest resistor makes it
LOWER_RANGE_MA, UPPER_RANGE_MA = 45, 40  # CRS 0 up to the first, CRS 1 from the second

LOCKED = 0x4800  # CRS and SDMS in DEVCFG0 (§8.5.11)
RESET_VALUES = (0x0002, 0x0040)  # Table 19
MAX_LATENCY = 0x3FFFF  # §8.5.8

# A field is (register, lowest bit, width): Tables 14, 15, 17 and 18.
FIELDS = {
    "devcfg0": (DEVCFG0, 0, 15),
    "den": (DEVCFG0, 0, 1),
    "edmi": (DEVCFG0, 1, 1),
    "ovfw": (DEVCFG0, 2, 1),
    "otaf": (DEVCFG0, 3, 1),
    "ocad": (DEVCFG0, 4, 1),
    "scad": (DEVCFG0, 5, 1),
    "cfp": (DEVCFG0, 6, 1),
    "rwas": (DEVCFG0, 7, 1),
    "dts": (DEVCFG0, 8, 2),
    "gsme": (DEVCFG0, 10, 1),  # §8.6 says DEVCFG1
    "crs": (DEVCFG0, 11, 1),
    "ovrs": (DEVCFG0, 12, 1),
    "ovre": (DEVCFG0, 13, 1),
    "sdms": (DEVCFG0, 14, 1),
    "devcfg1": (DEVCFG1, 0, 15),
    "adj": (DEVCFG1, 0, 6),  # plain binary; Eq. 19 misprints the weight of ADJ3
    "cgrs": (DEVCFG1, 6, 1),
    "lat16": (DEVCFG1, 7, 1),
    "lat17": (DEVCFG1, 8, 1),
    "bdfs": (DEVCFG1, 9, 1),
    "brls": (DEVCFG1, 10, 1),
    "dtin": (DEVCFG1, 11, 1),
    "dass": (DEVCFG1, 12, 1),
    "dsys": (DEVCFG1, 13, 1),
    "csrd": (DEVCFG1, 14, 1),  # §8.5.4 says DEVCFG0
    "chsel": (CHSEL, 0, 16),
    "gslat": (GSLAT, 0, 16),
    "chsta": (CHSTA, 0, 16),
}

# Guess: the words of continuous status, by the section that lists them so.
STATUS_ORDERS = {
    "8.5.4": (CHSTA, CHSEL, GSLAT, DEVCFG0, DEVCFG1),
    "8.8.2": (DEVCFG0, DEVCFG1, CHSEL, CHSTA, GSLAT),
}


def field(words: list[int], name: str) -> int:
    register, low, width = FIELDS[name]
    return words[register] >> low & (1 << width) - 1


def set_field(words: list[int], name: str, value: int) -> None:
    register, low, width = FIELDS[name]
    words[register] = words[register] & ~((1 << width) - 1 << low) | value << low


def current_ma(gain_code: int, riseth_ohm: float) -> float:
    """Eq. 12, 17 and 18. The code is CGRS and ADJ together."""
    gain = 1 + (gain_code - 64) * 0.5 / 64 if gain_code >= 64 else 0.75 + gain_code * 0.25 / 64
    return 1200e3 / riseth_ohm * gain
