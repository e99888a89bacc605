"""Addresses a chain of WH5097Ds, finds who answers, and writes and verifies their settings."""

from array import array

from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.wh5097d import Wh5097d

# Packets made in one callback. On the spi port a long callback can hold frames up.
_AT_ONCE = {"pio": 32, "spi": 8}


def exchange(driver: Wh5097d, kind: str, chips: Any, register: int, words: Any = None) -> Task:
    """Send each chip one packet, over as many frames as it takes. Return what reads bring."""
    most = min(driver.room(kind), _AT_ONCE[driver.cfg["port"]])
    program, answers = None, []
    for first in range(0, len(chips), most):
        part = chips[first : first + most]
        if program is None or len(part) < most:
            program = driver.program(kind, len(part))
        for step, chip in enumerate(part):
            driver.put(program, step, kind, chip, register, words[chip] if words else 0)
        yield program
        if kind == "read":
            for step, chip in enumerate(part):
                answers.append(driver.answer(program, step, chip, register))
    return answers


def probe(driver: Wh5097d) -> Task:
    """One address more than `count` is given out, to find a chain that is too long."""
    count, port, protocol = driver.count, driver.port, driver.protocol
    spare = protocol["spare_address"]
    settle_ns = 1000 * driver.cfg["drive.dis_us"]
    yield 10
    yield driver.dark()
    addresses = count + spare if protocol["addressing.scheme"] == "one-by-one" else 1
    driver.dead.clear()
    for _ in range(2):  # a chip that browns out meanwhile loses its address, and is not dead
        yield port.program([(1, settle_ns, 0)])
        yield from exchange(driver, "assign", range(addresses), 0)
        yield port.program([(0, settle_ns, 0)])
        silent = yield from driver.monitor.roll_call()
        if not silent:
            break

    register = driver.registers.fields["enable"][0]
    program = driver.program("read", 1)
    driver.put(program, 0, "read", count if spare else count - 1, register)
    yield program
    high = all(program.get(0, bit, 1) for bit in range(program.bits[0]))
    if high or len(silent) == count:
        message = (
            "MISO stays %s; check Dos of chip %d, Dis, Dip, CLK and each chip's supply"
            % ("high" if high else "low or makes no sense", count - 1)
        ) + ", and hold the protocol description against the vendor's document"
        return [ChipError("miso_high" if high else "miso_low", None, message)]
    advice = "and count is %d; check count and the links from Dos to Dis" % count
    if spare and driver.answer(program, 0, count, register) >= 0:
        return [ChipError("chain_length", None, "more than %d chips answer, %s" % (count, advice))]
    if not silent:
        return []
    if silent[-1] == count - 1:
        length = max(chip for chip in range(count) if chip not in silent) + 1
        return [ChipError("chain_length", None, "the chain has %d chips, %s" % (length, advice))]
    # Replies pass through every later chip, so the break is at the farthest silent one.
    driver.dead.update(silent)
    message = "the chip does not answer; check its supply and its Dos"
    if len(silent) > 1:
        message += ". %d before it cannot be heard, and stay dark too" % (len(silent) - 1)
    return [ChipError("chip_missing", silent[-1], message)]


def start(driver: Wh5097d) -> Task:
    """The chips are off. They are turned on last, while dark frames run."""
    port, registers = driver.port, driver.registers
    if driver.cfg["pins.supply"] is not None:
        regulator = driver.regulator
        port.trim_supply(regulator.restart() if regulator else driver.cfg["supply.start_code"])
    driver.words = {register: array("H", held) for register, held in driver.plan.words.items()}
    last = registers.fields["enable"][0]
    port.stream(True)
    for register in [each for each in registers.writable if each != last] + [last]:
        yield from store(driver, register)
    port.enable(1)


def update(driver: Wh5097d, cfg: dict[str, Any], plan: dict[str, Any]) -> Task:
    """The range and the 7-bit codes may be in different registers. Whichever lowers the current
    is written and verified first, so that none passes both its old value and its new."""
    falling = plan.range < driver.plan.range
    driver.cfg, driver.plan = cfg, plan
    driver.port.set_delay(plan.delay_us)
    ranged = driver.registers.fields["current_range"][0]
    others = [each for each in driver.registers.writable if each != ranged]
    for register in [ranged] + others if falling else others + [ranged]:
        if driver.words[register] != plan.words[register]:
            driver.words[register] = array("H", plan.words[register])
            yield from store(driver, register)
    yield from driver.monitor.refit()
    if driver.regulator:
        driver.regulator.restart()


def store(driver: Wh5097d, register: int, chips: list[int] | None = None) -> Task:
    """Write `words` to these chips, or to all that answer, and read them back."""
    words = driver.words[register]
    chips = chips or [chip for chip in range(driver.count) if chip not in driver.dead]
    if len(chips) == driver.count > 1 and min(words) == max(words):
        yield from exchange(
            driver, "write", [driver.everyone], register, {driver.everyone: words[0]}
        )
    else:
        yield from exchange(driver, "write", chips, register, words)
    mask = driver.registers.mask(register)
    answers = yield from exchange(driver, "read", chips, register)
    for chip, found in reversed(list(zip(chips, answers))):
        if found < 0 or found & mask != words[chip]:
            raise ChipError(
                "read_back",
                chip,
                "register 0x%02x (%s) %s after writing 0x%04x; check Dip, CLK and the protocol's "
                "[registers]"
                % (
                    register,
                    ", ".join(driver.registers.inside(register)),
                    "gives no reply" if found < 0 else "reads 0x%04x" % found,
                    words[chip],
                ),
            )
