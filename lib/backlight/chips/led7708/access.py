"""Raw writes to an LED7708, held to the same limits as the board file."""

from backlight.chips.driver import managed, read_only
from backlight.chips.led7708 import registers as layout
from backlight.chips.led7708.registers import field
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.led7708 import Led7708

_MANAGED = {
    "den": "on, off or clear",
    "gsme": "drive.dimming in the board file",
    "crs": "current, as it is locked while DEN is set",
    "sdms": "drive.slaves in the board file, as it is locked while DEN is set",
    "dsys": "drive.sync in the board file, as it is locked while DEN is set",
    "bdfs": "config drive.format",
    "brls": "config drive.bits",
    "csrd": "config drive.continuous_status",
    "lat16": "mode",
    "lat17": "mode",
    "gslat": "mode",
}


def write(driver: Led7708, chip: int, name: Any, value: int) -> Task:
    if name not in layout.FIELDS:
        raise driver.unknown(name)
    register, low, width = layout.FIELDS[name]
    driver.check_width(name, value, width)
    flag = register == layout.DEVCFG0 and width == 1 and layout.DEVCFG0_FLAGS >> low & 1
    if flag or register == layout.CHSTA:
        raise read_only(name)
    words = driver.words[chip][:]
    layout.set_field(words, name, value)
    words[layout.DEVCFG0] &= ~layout.DEVCFG0_FLAGS
    for each, how in _MANAGED.items():
        if field(words, each) != field(driver.words[chip], each):
            raise managed(each, how)
    _check_gain(driver, words)
    yield from driver.check()
    driver.words[chip] = words
    driver.flags.cut[chip] &= ~words[layout.CHSEL]
    yield from driver.store(driver.words)


def _check_gain(driver: Led7708, words: list[int]) -> None:
    gain = field(words, "cgrs") << 6 | field(words, "adj")
    current_ma = layout.current_ma(gain, driver.cfg["drive.riseth_ohm"])
    driver.check_current(current_ma, layout.MAX_MA)
    upper = field(words, "crs")
    low = layout.UPPER_RANGE_MA if upper else layout.MIN_MA
    high = layout.MAX_MA if upper else layout.LOWER_RANGE_MA
    if not low <= current_ma <= high:
        raise Error(
            "range",
            "%.4g mA is outside the %g to %g mA that CRS selects; use current"
            % (current_ma, low, high),
        )
