"""A WH5097D's registers by field name or address. Writes are held to the board's limits."""

from array import array

from backlight.chips.driver import managed, read_only
from backlight.chips.wh5097d import setup
from backlight.chips.wh5097d.codec import READ, WRITE
from backlight.chips.wh5097d.registers import CURRENTS, READ_ONLY, VOLTAGES, Fields, current_ma
from backlight.errors import BoardError, Error, hint, whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.driver import Task
    from backlight.chips.wh5097d import Wh5097d
    from backlight.chips.wh5097d.plan import Wh5097dPlan

TRANSIENT = True

_MANAGED = {
    "enable": "on, off or clear",
    "current_range": "current, or config drive.range_ma",
    "multiplier": "config drive.pwm_hz",
    "scan": "mode",
    "scan_rows": "mode",
}


def read(driver: Wh5097d, chip: int, names: list[Any]) -> Task:
    """A write-only register gives what it was last sent."""
    fields = Fields(driver.cfg, driver.plan)
    wanted = [_register(driver, fields, name, 0) for name in names]
    words = {}
    for register in sorted(set(wanted)):
        if driver.plan.masks.get(register) == 0:
            words[register] = driver.words[register][chip]
            continue
        [words[register]] = yield from setup.exchange(driver, READ, [chip], register)
        if words[register] < 0:
            raise Error("not_ready", "chip %d does not answer; see faults, or selftest" % chip)
    return [
        words[register] if type(name) is int else _code(fields, name, words[register])
        for name, register in zip(names, wanted)
    ]


def write(driver: Wh5097d, chip: int, name: Any, value: int) -> Task:
    fields = Fields(driver.cfg, driver.plan)
    register = _register(driver, fields, name, value)
    if _find(fields, name) is None:
        yield from setup.exchange(driver, WRITE, [chip], register, {chip: value})
        return
    words = array("H", driver.words.get(register, [0] * driver.count))  # the plan keeps its own
    words[chip] = _changed(driver.cfg, driver.plan, name, register, words[chip], value)
    driver.words[register] = words
    yield from setup.store(driver, register, [chip])


def measure(driver: Wh5097d, chip: int) -> Task:
    """A sink that is off has no drain voltage to speak of."""
    if not driver.plan.voltages:
        raise Error("unsupported", "the protocol has no registers.voltage1 to voltage4 to read")
    lit = driver.codec.lit(chip)
    counts = yield from read(driver, chip, list(VOLTAGES))
    lit &= driver.codec.lit(chip)
    volts = driver.plan.count_mv / 1000
    drains = [round(each * volts, 3) if lit >> n & 1 else None for n, each in enumerate(counts)]
    return {"drain_v": drains, "temperature_c": None}


def override(cfg: Settings, plan: Wh5097dPlan, entries: list[tuple[str, str | int, int]]) -> None:
    """`[drive.registers]` is a raw write of each entry, to every chip."""
    fields, overridden = Fields(cfg, plan), False
    for key, name, value in entries:
        register = _find(fields, name)
        try:
            if register is not None:
                words = plan.words.get(register, [0])
                new = {
                    word: _changed(cfg, plan, name, register, word, value) for word in set(words)
                }
                plan.words[register] = array("H", [new[word] for word in words])
                inside = fields.inside(register) if type(name) is int else [name]
                overridden |= any(each in CURRENTS for each in inside)
            elif isinstance(name, str):
                raise Error("unknown", "the protocol has no such field" + hint(name, fields.fields))
            elif not cfg["drive.allow_unlisted"]:
                raise Error("unknown", "the protocol has no field there; set drive.allow_unlisted")
            else:
                _check_unlisted(plan, name, value)
                plan.unlisted.append([name, value])
        except Error as error:
            raise BoardError(["%s: %s" % (key, error.message)])
    message = None
    if overridden:
        highest = 0
        for name in CURRENTS:
            for word in set(plan.words[fields.fields[name][0]]):
                highest = max(highest, _place(fields, name, word))
        plan.current_ma = current_ma(plan, highest)
        message = "it sets current codes, whatever drive.current_ma says; the highest is %.4g mA"
        message %= plan.current_ma
    plan.warn("drive.registers", message)


def _register(driver: Wh5097d, fields: Fields, name: Any, value: int) -> int:
    register = _find(fields, name)
    if register is not None:
        return register
    if type(name) is not int or not driver.cfg["drive.allow_unlisted"]:
        raise driver.unknown(name)
    _check_unlisted(driver.plan, name, value)
    return name


def _find(fields: Fields, name: str | int) -> int | None:
    """The register that a field or an address means, if the description lists it."""
    for each, field in fields.fields.items():
        if name in (each, field[0]):
            return field[0]
    return None


def _code(fields: Fields, name: str, word: int) -> int:
    _, low, width = fields.fields[name]
    return word >> low & (1 << width) - 1


def _place(fields: Fields, name: str, word: int) -> int:
    code, codes = _code(fields, name, word), fields.codes.get(name)
    if code not in (codes or range(fields.count(name))):
        shown = ", ".join(map(str, codes)) if codes else "0 to %d" % (fields.count(name) - 1)
        raise Error("range", "%s takes only the codes %s" % (name, shown))
    return codes.index(code) if codes else code


def _changed(
    cfg: Settings, plan: Wh5097dPlan, name: str | int, register: int, before: int, value: int
) -> int:
    """A register's word after a raw write, which the limits must allow."""
    fields = Fields(cfg, plan)
    inside = fields.inside(register)
    label = name if isinstance(name, str) else "register 0x%02x" % register
    if name in READ_ONLY or not inside:
        raise read_only(label)
    width = fields.fields[name][2] if isinstance(name, str) else plan.write_bits[1]
    word = whole("the value of " + label, value, 0, (1 << width) - 1)
    mask = sum(fields.with_code(each, 0, -1) for each in inside)
    if isinstance(name, str):
        word = fields.with_code(name, before, value)
    elif (word ^ before) & ~mask and not cfg["drive.allow_unlisted"]:
        message = "%s has only the bits 0x%04x; the others need drive.allow_unlisted"
        raise Error("range", message % (label, mask))
    for each, place in [(each, _place(fields, each, word)) for each in inside]:
        if each in _MANAGED and place != _place(fields, each, before):
            raise managed(each, _MANAGED[each])
        limit = cfg["limits.max_current_ma"]
        if each in CURRENTS and current_ma(plan, place) > limit + 1e-3:
            message = "that would drive %.4g mA, and the limit is %g mA"
            raise Error("limit", message % (current_ma(plan, place), limit))
    return word


def _check_unlisted(plan: Wh5097dPlan, register: int, value: int) -> None:
    """A write to a register that has no field must still fit its packet."""
    whole("a register", register, 0, (1 << plan.write_bits[0]) - 1)
    whole("the value of register 0x%02x" % register, value, 0, (1 << plan.write_bits[1]) - 1)
