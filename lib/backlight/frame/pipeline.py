"""Zone levels to chip codes: map, gamma, trim, brightness and power limit.

`shade` and `pack` are the frame path. They take a Pipeline's `tables`, and allocate nothing.

In an .mpy file viper keeps only a function's first two locals in registers, and arguments come
first. So `shade` and `pack` declare their busiest variables as arguments, which are passed as 0.
"""

# Viper's only name for a list is `object`.
# mypy: disable-error-code="index"

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16, ptr32, uint

    from backlight.chips.driver import Driver

ONE = const(32768)  # a factor of 1: times a level, it still fits 31 bits

# Tables. One list holds them all, because viper indexes a list faster than it finds attributes.
_LEVELS = const(0)
_BASE = const(1)  # gamma, as 256 straight pieces: where each starts
_RISE = const(2)  # and how far it climbs
_TRIM = const(3)
_SHADED = const(4)  # the levels after gamma and trim, and a zero for unused channels
_ORDER = const(5)  # the zone that each place in the frame shows
_RUNS = const(6)
_NUMBERS = const(7)

# Numbers
_TOTAL = const(0)  # of the shaded levels
_ZONES = const(1)
_BUDGET = const(2)
_WIDTH = const(3)
_SHIFT = const(4)
_RUN_WORDS = const(5)


class Pipeline:
    def __init__(self, zones: int) -> None:
        self.levels = array("H", bytes(2 * zones))
        self._numbers = array("I", [0, zones, 0, 0, 0, 0])
        self.tables: list[Any] = [None] * 8
        self.tables[_LEVELS] = self.levels
        self.tables[_SHADED] = array("H", bytes(2 * zones + 2))
        self.tables[_NUMBERS] = self._numbers
        self._gamma = 0

    def tune(self, cfg: dict[str, Any]) -> None:
        zones = len(self.levels)
        gamma = cfg["zones.gamma"]
        if gamma != self._gamma:
            self._gamma = gamma
            self.tables[_BASE : _RISE + 1] = _curve(gamma)
        trim = cfg["zones.trim_percent"]
        self.tables[_TRIM] = array(
            "H", [round(ONE * each / 100) for each in trim] if trim else [ONE] * zones
        )
        self._numbers[_BUDGET] = int(cfg["zones.power_limit_percent"] / 100 * 65536) * zones

    def route(self, driver: Driver) -> None:
        """Work out which zone each place in the driver's frame shows."""
        unused = len(self.levels)
        zone_of, per_chip, dead = driver.zone_of, driver.CHANNELS, driver.dead
        channels, runs = driver.layout()
        self.tables[_ORDER] = array(
            "H", [unused if each // per_chip in dead else zone_of[each] for each in channels]
        )
        self.tables[_RUNS] = array("I", runs)
        self._numbers[_WIDTH] = driver.width
        self._numbers[_SHIFT] = 31 - driver.bits
        self._numbers[_RUN_WORDS] = len(runs)

    def power(self, scale: int) -> float:
        """The share of full power that a frame packed at this scale draws."""
        total, budget = self._numbers[_TOTAL], self._numbers[_BUDGET]
        return min(total * (scale / ONE), budget) / (65535 * len(self.levels))


def _curve(gamma: float) -> list[array[int]]:
    """Exact at gamma 1, and within 2 in 65536 at 2.2."""
    if gamma == 1:
        return [array("H", range(0, 65536, 256)), array("H", [256] * 256)]
    points = [round(65536 * (at / 256) ** gamma) for at in range(257)]
    return [
        array("H", points[:256]),
        array("H", [points[at + 1] - points[at] for at in range(256)]),
    ]


@micropython.viper
def fill(levels: ptr16, count: int, level: int) -> object:
    for i in range(count):
        levels[i] = level
    return None


@micropython.viper
def shade(zone: int, level: int, tables: object) -> object:
    """Take the levels as they stand for the next frames."""
    levels = ptr16(tables[_LEVELS])
    base = ptr16(tables[_BASE])
    rise = ptr16(tables[_RISE])
    trim = ptr16(tables[_TRIM])
    shaded = ptr16(tables[_SHADED])
    numbers = ptr32(tables[_NUMBERS])
    total = 0
    zone = numbers[_ZONES]
    while zone:
        zone -= 1
        level = levels[zone] >> 8  # the piece of the curve, for a moment
        level = (((levels[zone] & 255) * rise[level] >> 8) + base[level]) * trim[zone] >> 15
        shaded[zone] = level
        total += level
    numbers[_TOTAL] = total
    return None


@micropython.viper
def pack(scale: int, bits: int, tables: object, frame: ptr8) -> object:
    """Write the codes into `frame`, at `scale` or as near as the power limit allows.

    It fills each run, a pair (bit position, codes), and leaves the bits around it alone.
    The last loop packs any width. The two before it are over twice as fast: they take codes in
    groups of whole bytes, so `held` stays the same and every index is a constant.
    """
    shaded = ptr16(tables[_SHADED])
    runs = ptr32(tables[_RUNS])
    numbers = ptr32(tables[_NUMBERS])
    total = numbers[_TOTAL]
    budget = numbers[_BUDGET]
    if total > budget:
        most = 0
        for _ in range(3):  # long division, 5 bits at a time: budget * ONE would overflow
            most = (most << 5) + (budget << 5) // total
            budget = (budget << 5) % total
        if most < scale:
            scale = most

    width = numbers[_WIDTH]
    shift = numbers[_SHIFT]
    source = int(uint(ptr16(tables[_ORDER])))
    start = int(uint(frame))
    run = 0
    while run < numbers[_RUN_WORDS]:
        target = start + (runs[run] >> 3)
        held = runs[run] & 7  # the low bits of `bits` that are not in the frame yet
        left = runs[run + 1]
        run += 2
        out = ptr8(target)
        bits = out[0] >> (8 - held)
        if width == 10 and shift == 21:
            while left >> 2:
                zones = ptr16(source)
                out = ptr8(target)
                bits = (bits & 255) << 20
                bits |= shaded[zones[0]] * scale >> 21 << 10
                bits |= shaded[zones[1]] * scale >> 21
                out[0] = bits >> held >> 12
                out[1] = bits >> held >> 4
                bits <<= 20
                bits |= shaded[zones[2]] * scale >> 21 << 10
                bits |= shaded[zones[3]] * scale >> 21
                out[2] = bits >> held >> 16
                out[3] = bits >> held >> 8
                out[4] = bits >> held
                source += 8
                target += 5
                left -= 4
        elif width == 12 and shift == 19:
            while left >> 1:
                zones = ptr16(source)
                out = ptr8(target)
                bits = (bits & 127) << 24
                bits |= shaded[zones[0]] * scale >> 19 << 12
                bits |= shaded[zones[1]] * scale >> 19
                out[0] = bits >> held >> 16
                out[1] = bits >> held >> 8
                out[2] = bits >> held
                source += 4
                target += 3
                left -= 2
        while left:
            zones = ptr16(source)
            out = ptr8(target)
            bits = (bits & 255) << width
            bits |= shaded[zones[0]] * scale >> shift
            held += width - 8  # a code is 8 to 16 bits, so it fills one byte or two
            out[0] = bits >> held
            if held >> 3:
                held -= 8
                out[1] = bits >> held
                target += 1
            source += 2
            target += 1
            left -= 1
        if held:
            out = ptr8(target)
            out[0] = (bits << (8 - held)) | (out[0] & (255 >> held))
    return None
