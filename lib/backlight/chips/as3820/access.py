"""An AS3820's registers by name or address. A write is held to the board file's limits."""

from backlight.chips.as3820 import bus, registers
from backlight.chips.as3820.registers import FIELDS, field
from backlight.chips.as3820.watch import SETTINGS
from backlight.chips.driver import managed, read_only
from backlight.errors import Error, hint, whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.as3820 import As3820
    from backlight.chips.as3820.plan import As3820Plan
    from backlight.chips.driver import Task

TRANSIENT = True

_LISTED = bus.POLLED + ((0x36, 0x59), (0x6C, 0x6E))
_CLOCK = "drive.pwm_hz and the vsync keys"

# The first and last address, their bits that are the firmware's, and what sets those
_MANAGED = (
    (0x03, 0x03, 0x40, "drive.short_test_ms"),
    (0x04, 0x04, 0x01, "drive.dcdcen in the board file"),
    (0x08, 0x0B, 0xFF, "clear"),
    (0x13, 0x13, 0xEF, _CLOCK),
    (0x14, 0x15, 0xFF, _CLOCK),
    (0x36, 0x36, 0xFF, "any other write, which unlocks and locks by itself"),
    (0x37, 0x56, 0xFF, "set or fill"),
    (0x61, 0x62, 0xFF, _CLOCK),
)


def names() -> list[str]:
    return sorted(FIELDS, key=lambda name: (FIELDS[name][0], -FIELDS[name][1]))


def _place(name: Any) -> tuple[int, ...] | None:
    if type(name) is int and any(first <= name < end for first, end in _LISTED):
        return name, 0, 8
    return FIELDS.get(name)


def read(driver: As3820, chip: int, wanted: list[Any]) -> Task:
    places = [_known(driver, name) for name in wanted]
    yield from bus.run(driver, bus.reads([chip], _LISTED, driver.count))
    return [field(driver.found[chip], place) for place in places]


def write(driver: As3820, chip: int, name: Any, value: int) -> Task:
    words = driver.words[:]
    words[chip] = _changed(words[chip], name, _known(driver, name), value)
    _checked_current(driver.cfg, driver.plan, words[chip])
    yield from bus.store(driver, words)
    yield from bus.check(driver, "chip_reset")


def override(cfg: Settings, plan: As3820Plan) -> None:
    """`[drive.registers]` is a raw write of each entry to each chip."""
    from backlight.board.kinds import Refusal
    from backlight.chips import rules

    words, wanted_ma = plan.words, registers.current_ma(plan.words[0], cfg["drive.rset_ohm"])
    unlisted, key = [], "drive.registers"
    try:
        for key, name, value in rules.registers(cfg):
            place = _place(name)
            if place:
                words = [_changed(each, name, place, value) for each in words]
            elif isinstance(name, str):
                raise Refusal(key, "unknown field" + hint(name, FIELDS))
            elif name not in registers.UNLISTED:
                raise Refusal(key, "is no register, or is for the factory's tests alone (§9)")
            elif not cfg["drive.allow_unlisted"]:
                raise Refusal(key, "is not in the datasheet; drive.allow_unlisted permits it")
            elif value > 255:
                raise Refusal(key, "give a byte, from 0 to 255")
            else:
                unlisted.append((name, value))
        key = "drive.registers"
        plan.current_ma = _checked_current(cfg, plan, words[0])
    except Error as error:
        raise Refusal(key, error.message)
    for name in ("curr", "fb_on"):  # a channel with no zone stays off
        place = FIELDS[name]
        words = [
            _changed(each, name, place, field(each, place) & field(old, place))
            for each, old in zip(words, plan.words)
        ]
    plan.words, plan.unlisted = words, unlisted
    message = "it sets the DAC, so the current is %.4g mA whatever drive.current_ma says"
    plan.warn(key, None if plan.current_ma == wanted_ma else message % plan.current_ma)


def _known(driver: As3820, name: Any) -> tuple[int, ...]:
    place = _place(name)
    if place is None:
        raise driver.unknown(name)
    return place


def _changed(old: bytes, name: Any, place: tuple[int, ...], value: int) -> bytes:
    """A chip's registers with one field set, if the firmware can leave that to the user."""
    if type(name) is int:
        name = "0x%02x" % name
    parts = range(0, len(place), 3)
    whole("the value of " + name, value, 0, (1 << sum(place[part + 2] for part in parts)) - 1)
    address = place[0]
    if 0x57 <= address <= 0x60 or address >= len(old):
        raise read_only(name)
    words = bytearray(old)
    registers.set_field(words, place, value)
    for part in parts:
        at = place[part]
        bits = words[at] ^ old[at]
        for first, last, mask, how in _MANAGED:
            if first <= at <= last and (bits & mask or not SETTINGS[at]):
                raise managed(name, how)
        if SETTINGS[at] and bits & ~SETTINGS[at]:
            raise Error("range", "%s would change bits that the datasheet reserves" % name)
    return bytes(words)


def _checked_current(cfg: Settings, plan: As3820Plan, words: bytes) -> float:
    """Return the current, or raise Error if these registers could do harm."""
    current_ma = registers.current_ma(words, cfg["drive.rset_ohm"])
    limit_ma = cfg["limits.max_current_ma"]
    if current_ma > limit_ma + 1e-3:
        message = "that would drive %.4g mA, and the limit is %g mA"
        raise Error("limit", message % (current_ma, limit_ma))
    if field(words, FIELDS["ib_comp"]) > field(words, FIELDS["fb_ac_off"]):
        raise Error("range", "ib_comp = 1 needs fb_ac_off = 1 (Table 7)")
    if field(words, FIELDS["xfault_config"]) == 1 and cfg["count"] > 1:
        raise Error("range", "the chips share xFAULT, so it cannot be push-pull")
    if max(words[at] | words[at + 1] << 8 for at in registers.DELAYS) > plan.longest:
        raise Error("range", "a delay over %d would pass the next VSYNC" % plan.longest)
    return current_ma
