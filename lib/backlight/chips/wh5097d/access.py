"""A WH5097D's registers by field name or address. Writes are held to the board's limits."""

from backlight import loader
from backlight.chips.driver import managed, read_only
from backlight.chips.wh5097d import registers as layout
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.wh5097d import Wh5097d

_MANAGED = {
    "enable": "on, off or clear",
    "current_range": "current, or config drive.range_ma",
    "multiplier": "config drive.pwm_hz",
    "scan": "mode",
    "scan_rows": "mode",
}


def read(driver: Wh5097d, chip: int, names: list[Any]) -> Task:
    wanted = [_register(driver, name) for name in names]
    words = yield from _fetch(driver, chip, wanted)
    return [
        words[register] if type(name) is int else driver.registers.code(name, words[register])
        for name, register in zip(names, wanted)
    ]


def write(driver: Wh5097d, chip: int, name: Any, value: int) -> Task:
    registers, register = driver.registers, _register(driver, name)
    if name in layout.READ_ONLY or register not in registers.writable:
        raise read_only(name if type(name) is str else "register 0x%02x" % name)
    before = driver.words[register][chip]
    if type(name) is int:
        driver.check_width("register 0x%02x" % name, value, 16)
        word, mask = value, registers.mask(register)
        if word & ~mask:
            raise Error("range", "register 0x%02x has only the bits 0x%04x" % (register, mask))
    else:
        driver.check_width(name, value, registers.fields[name][2])
        word = registers.with_code(name, before, value)
    _check(driver, chip, register, word)
    driver.words[register][chip] = word
    yield from loader.borrow("chips.wh5097d.setup").store(driver, register, [chip])


def measure(driver: Wh5097d, chip: int) -> Task:
    """A sink that is off has no drain voltage to speak of."""
    lit = driver.frame.lit(chip)
    counts = yield from read(driver, chip, list(layout.VOLTAGES))
    lit &= driver.frame.lit(chip)
    volts = driver.protocol["scale.voltage_mv"] / 1000
    drains = [round(each * volts, 3) if lit >> n & 1 else None for n, each in enumerate(counts)]
    return {"drain_v": drains, "temperature_c": None}


def _register(driver: Wh5097d, name: Any) -> int:
    if name in driver.registers.fields:
        return driver.registers.fields[name][0]
    if type(name) is int and driver.registers.inside(name):
        return name
    raise driver.unknown(name)


def _fetch(driver: Wh5097d, chip: int, registers: list[int]) -> Task:
    words = {}
    program = driver.program("read", 1)
    for register in sorted(set(registers)):
        driver.put(program, 0, "read", chip, register)
        yield program
        words[register] = driver.answer(program, 0, chip, register)
        if words[register] < 0:
            raise Error("not_ready", "chip %d does not answer; see faults, or selftest" % chip)
    return words


def _check(driver: Wh5097d, chip: int, register: int, word: int) -> None:
    registers, values = driver.registers, driver.protocol["values"]
    places = {}
    for name, (home, _, _) in registers.fields.items():
        if name not in layout.READ_ONLY:
            held = word if home == register else driver.words[home][chip]
            places[name] = registers.place(name, held)
            if not 0 <= places[name] < values[name]:
                codes = registers.codes.get(name) or (0, values[name] - 1)
                shown = (", " if name in registers.codes else " to ").join(map(str, codes))
                raise Error("range", "%s takes only the codes %s" % (name, shown))
    highest = max(places[name] for name in layout.CURRENTS)
    driver.check_current(
        layout.current_ma(driver.protocol, places["current_range"], highest), layout.RANGES_MA[-1]
    )
    before = driver.words[register][chip]
    for name in registers.inside(register):
        if name in _MANAGED and registers.code(name, word) != registers.code(name, before):
            raise managed(name, _MANAGED[name])
