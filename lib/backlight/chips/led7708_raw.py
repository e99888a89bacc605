"""Raw writes to an LED7708, held to the same limits as the board file."""

from backlight.chips import led7708_map as layout
from backlight.chips.driver import managed, read_only
from backlight.chips.led7708_map import field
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
    if register == layout.CHSTA or (
        register == layout.DEVCFG0 and width == 1 and layout.DEVCFG0_FLAGS >> low & 1
    ):
        raise read_only(name)
    before = driver.words[chip]
    words = before[:]
    layout.set_field(words, name, value)
    words[layout.DEVCFG0] &= ~layout.DEVCFG0_FLAGS
    for each, how in _MANAGED.items():
        if field(words, each) != field(before, each):
            raise managed(each, how)
    current_ma = layout.current_ma(words[layout.DEVCFG1] & 127, driver.cfg["drive.riseth_ohm"])
    driver.check_current(current_ma, layout.MAX_MA)
    if (
        current_ma < layout.UPPER_RANGE_MA
        if field(words, "crs")
        else current_ma > layout.LOWER_RANGE_MA
    ):
        raise Error(
            "range", "%.4g mA is outside the range that CRS selects; use current" % current_ma
        )
    driver.words[chip] = words
    yield from driver.store((register,))
