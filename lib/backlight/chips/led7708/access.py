"""An LED7708's fields by name. A write is held to the same limits as the board file."""

from backlight.chips.driver import managed, read_only
from backlight.chips.led7708 import registers
from backlight.chips.led7708.bus import CHSEL, CHSTA, DEVCFG0, GSLAT, READ_ONLY
from backlight.chips.led7708.registers import FIELDS, field
from backlight.errors import Error, whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.driver import Task
    from backlight.chips.led7708 import Led7708

TRANSIENT = True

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


def names() -> list[str]:
    return sorted(FIELDS, key=lambda name: (FIELDS[name][:2], -FIELDS[name][2]))


def read(driver: Led7708, chip: int, wanted: list[Any]) -> Task:
    """CHSEL and GSLAT have no read key, and read as what was sent."""
    for name in wanted:
        if name not in FIELDS:
            raise driver.unknown(name)
    yield from driver.chain.fetch()
    words = driver.chain.found[chip][:]
    words[CHSEL : GSLAT + 1] = driver.chain.words[chip][CHSEL : GSLAT + 1]
    return [field(words, name) for name in wanted]


def write(driver: Led7708, chip: int, name: Any, value: int) -> Task:
    chain = driver.chain
    if name not in FIELDS:
        raise driver.unknown(name)
    words = changed(chain.words[chip], name, value)
    checked_current(driver.cfg, words)
    yield from chain.check()
    chain.words[chip] = words
    driver.watcher.cut[chip] &= ~words[CHSEL]
    yield from chain.store(chain.words)


def changed(old: list[int], name: str, value: int) -> list[int]:
    """A chip's registers with one field set, if the firmware can leave that to the user."""
    register, low, width = FIELDS[name]
    whole("the value of " + name, value, 0, (1 << width) - 1)
    if register == CHSTA or (register == DEVCFG0 and width == 1 and READ_ONLY >> low & 1):
        raise read_only(name)
    words = old[:]
    registers.set_field(words, name, value)
    words[DEVCFG0] &= ~READ_ONLY
    for each, how in _MANAGED.items():
        if field(words, each) != field(old, each):
            raise managed(each, how)
    return words


def checked_current(cfg: Settings, words: list[int]) -> float:
    gain = field(words, "cgrs") << 6 | field(words, "adj")
    current_ma = registers.current_ma(gain, cfg["drive.riseth_ohm"])
    limit_ma = min(cfg["limits.max_current_ma"], registers.MAX_MA)
    if current_ma > limit_ma + 1e-3:
        message = "that would drive %.4g mA, and the limit is %g mA"
        raise Error("limit", message % (current_ma, limit_ma))
    upper = field(words, "crs")
    low = registers.UPPER_RANGE_MA if upper else registers.MIN_MA
    high = registers.MAX_MA if upper else registers.LOWER_RANGE_MA
    if not low <= current_ma <= high:
        message = "%.4g mA is outside the %g to %g mA that CRS selects; use current"
        raise Error("range", message % (current_ma, low, high))
    return current_ma
