"""A WH5097D's registers by field name or address. Writes are held to the board's limits."""

from array import array

from backlight.chips.wh5097d import setup
from backlight.chips.wh5097d.codec import READ, WRITE
from backlight.chips.wh5097d.fields import Fields
from backlight.chips.wh5097d.registers import VOLTAGES
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.wh5097d import Wh5097d

TRANSIENT = True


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
        words[register] if type(name) is int else fields.code(name, words[register])
        for name, register in zip(names, wanted)
    ]


def write(driver: Wh5097d, chip: int, name: Any, value: int) -> Task:
    fields = Fields(driver.cfg, driver.plan)
    register = _register(driver, fields, name, value)
    if fields.find(name) is None:
        yield from setup.exchange(driver, WRITE, [chip], register, {chip: value})
        return
    words = array("H", driver.words.get(register, [0] * driver.count))  # the plan keeps its own
    words[chip] = fields.changed(name, register, words[chip], value)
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


def _register(driver: Wh5097d, fields: Fields, name: Any, value: int) -> int:
    register = fields.find(name)
    if register is not None:
        return register
    if type(name) is not int or not driver.cfg["drive.allow_unlisted"]:
        raise driver.unknown(name)
    fields.check_unlisted(name, value)
    return name
