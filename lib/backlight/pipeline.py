"""Zone levels to chip codes: map, gamma, trim, brightness and power limit.

`shade` and `pack` are the frame path. They allocate nothing.
"""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16, ptr32

    from backlight.chips.driver import Driver

ONE = const(32768)  # a factor of 1: times a level, it still fits 31 bits

_TOTAL = const(0)
_ZONES = const(1)
_BUDGET = const(2)
_WIDTH = const(3)
_SHIFT = const(4)
_RUNS = const(5)


class Pipeline:
    def __init__(self, zones: int) -> None:
        self.levels = array("H", bytes(2 * zones))
        self._shaded = array("H", bytes(2 * zones + 2))  # the spare one is for unused channels
        self._numbers = array("I", [0, zones, 0, 0, 0, 0])
        self._gamma = 0

    def tune(self, cfg: dict[str, Any]) -> None:
        zones = len(self.levels)
        gamma = cfg["zones.gamma"]
        if gamma != self._gamma:
            self._gamma = gamma
            # 256 straight pieces: exact at gamma 1, and within 1 in 65536 at 2.2.
            points = range(0, 65537, 256)
            self._curve = array(
                "I", points if gamma == 1 else [round(65536 * (x / 65536) ** gamma) for x in points]
            )
        trim = cfg["zones.trim_percent"]
        self._trim = array(
            "H", [round(ONE * each / 100) for each in trim] if trim else [ONE] * zones
        )
        self._numbers[_BUDGET] = int(cfg["zones.power_limit_percent"] / 100 * 65536) * zones

    def route(self, driver: Driver) -> None:
        """Work out which zone each place in the driver's frame shows."""
        unused = len(self.levels)
        zone_of, per_chip, dead = driver.zone_of, driver.CHANNELS, driver.dead
        channels, runs = driver.layout()
        self._order = array(
            "H", [unused if each // per_chip in dead else zone_of[each] for each in channels]
        )
        self._runs = array("I", runs)
        self._numbers[_WIDTH] = driver.width
        self._numbers[_SHIFT] = 31 - driver.bits
        self._numbers[_RUNS] = len(runs)

    def shade(self) -> None:
        """Take the levels as they stand for the next frames."""
        _shade(self._shaded, self.levels, self._curve, self._trim, self._numbers)

    def pack(self, frame: bytearray, scale: int) -> None:
        _pack(
            frame,
            self._shaded,
            self._order,
            self._runs,
            self._numbers,
            _limit(self._numbers, scale),
        )

    def power(self, scale: int) -> float:
        """The share of full power that a frame packed at this scale draws."""
        return (
            self._numbers[_TOTAL] / (65535 * len(self.levels)) * _limit(self._numbers, scale) / ONE
        )


@micropython.viper
def fill(levels: ptr16, count: int, level: int) -> object:
    for i in range(count):
        levels[i] = level
    return None


@micropython.viper
def _shade(shaded: ptr16, levels: ptr16, curve: ptr32, trim: ptr16, numbers: ptr32) -> object:
    total = 0
    zone = numbers[_ZONES]
    while zone:
        zone -= 1
        level = levels[zone]
        piece = level >> 8
        low = curve[piece]
        level = ((low + (((curve[piece + 1] - low) * (level & 255)) >> 8)) * trim[zone]) >> 15
        shaded[zone] = level
        total += level
    numbers[_TOTAL] = total
    return None


@micropython.viper
def _limit(numbers: ptr32, scale: int) -> int:
    """Lower `scale` until the frame's total is within the budget."""
    total = numbers[_TOTAL]
    budget = numbers[_BUDGET]
    if total <= budget:
        return scale
    most = 0
    for _ in range(15):  # long division: budget * ONE would overflow
        budget <<= 1
        most <<= 1
        if budget >= total:
            budget -= total
            most += 1
    return most if most < scale else scale


@micropython.viper
def _pack(
    frame: ptr8, shaded: ptr16, order: ptr16, runs: ptr32, numbers: ptr32, scale: int
) -> object:
    """Fill each run, a pair (bit position, codes), and leave the bits around it alone."""
    width = numbers[_WIDTH]
    shift = numbers[_SHIFT]
    place = 0
    run = 0
    while run < numbers[_RUNS]:
        at = runs[run] >> 3
        held = runs[run] & 7
        end = place + runs[run + 1]
        run += 2
        bits = frame[at] >> (8 - held)
        while place < end:
            bits = ((bits & 255) << width) | ((shaded[order[place]] * scale) >> shift)
            place += 1
            held += width - 8  # a code is 8 to 16 bits, so it fills one byte or two
            frame[at] = bits >> held
            at += 1
            if held >= 8:
                held -= 8
                frame[at] = bits >> held
                at += 1
        if held:
            frame[at] = (bits << (8 - held)) | (frame[at] & (255 >> held))
    return None
