"""Addresses a chain of WH5097Ds, finds who answers, and writes and verifies their settings."""

from micropython import const

from backlight.chips.wh5097d.codec import ASSIGN, READ, WRITE
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.driver import Task
    from backlight.chips.wh5097d import Wh5097d
    from backlight.chips.wh5097d.plan import Wh5097dPlan

TRANSIENT = True

_WAKE_MS = const(10)
_POLL_MS = const(20)


def _room(driver: Wh5097d, kind: int) -> int:
    """How many such packets fit the gap after a frame, with time to spare for a late start."""
    share = 0.9 if driver.cfg["port"] == "pio" else 0.7
    each_us: float = driver.port.pace.duration_us([driver.plan.steps[kind]] * 16) / 16
    return max(1, int(driver.port.gap_us * share / each_us))


def _at_once(driver: Wh5097d) -> int:
    """Packets to make or read in one callback. On the spi port a long one holds frames up."""
    return 32 if driver.cfg["port"] == "pio" else 8


def exchange(driver: Wh5097d, kind: int, chips: Any, register: int, words: Any = None) -> Task:
    """Send each chip one packet, over as many frames as it takes. Return what reads bring."""
    most = min(_room(driver, kind), _at_once(driver))
    program, found = None, []
    for first in range(0, len(chips), most):
        part = chips[first : first + most]
        if program is None or len(part) < most:
            program = driver.program(kind, len(part))
        for step, chip in enumerate(part):
            driver.codec.put(program, step, kind, chip, register, words[chip] if words else 0)
        yield program
        for step, chip in enumerate(part if kind == READ else ()):
            found.append(driver.codec.get(program, step, chip, register))
    return found


def _broadcasts(driver: Wh5097d, writes: list[list[int]]) -> Any:
    for register, word in writes:
        program = driver.program(WRITE, 1)
        driver.codec.put(program, 0, WRITE, driver.plan.everyone, register, word)
        yield program


def probe(driver: Wh5097d) -> Task:
    """Nothing resets these chips, so nothing is expected of what they hold."""
    count, port, plan, watcher = driver.count, driver.port, driver.plan, driver.watcher
    settle_ns = 1000 * driver.cfg["drive.dis_us"]
    spare = plan.spare  # an address more than `count`, to find a chain that is too long
    yield _WAKE_MS
    driver.dead.clear()
    for _ in range(2):  # a chip that browns out meanwhile loses its address, and is not dead
        yield driver.dark()  # first, as it can afford to lose a packet to stray clocks
        yield from _broadcasts(driver, plan.raw[0])
        yield port.program([(1, settle_ns, 0)])
        yield from exchange(driver, ASSIGN, range(plan.assigns), 0)
        yield port.program([(0, settle_ns, 0)])
        yield from _broadcasts(driver, plan.raw[1] + plan.clear)
        yield driver.dark()  # again, for chips that were locked
        if not driver.cfg["drive.read_back"]:
            return []
        yield from _make_polls(driver)
        yield from _poll(driver)
        watcher.reset()
        silent = [chip for chip in range(count) if watcher.silent[chip]]
        if not silent:
            break

    program, register = driver.program(READ, 1), watcher.registers[0]
    driver.codec.put(program, 0, READ, count if spare else count - 1, register)
    yield program
    more = spare and driver.codec.get(program, 0, count, register) >= 0
    # A healthy Dos may rest high as well.
    high = all(program.get(0, bit, 1) for bit in range(program.bits[0]))
    if len(silent) == count or (high and more):
        message = (
            "MISO stays %s; check Dos of chip %d, Dis, Dip, CLK and each chip's supply, and hold "
            "the protocol description against the vendor's document"
        ) % ("high" if high else "low or makes no sense", count - 1)
        return [ChipError("miso_high" if high else "miso_low", None, message)]
    advice = "and count is %d; check count and the links from Dos to Dis" % count
    if more:
        return [ChipError("chain_length", None, "more than %d chips answer, %s" % (count, advice))]
    if not silent:
        return []
    if silent[-1] == count - 1:
        length = max(chip for chip in range(count) if not watcher.silent[chip]) + 1
        return [ChipError("chain_length", None, "the chain has %d chips, %s" % (length, advice))]
    # Replies pass through every later chip, so the break is at the farthest silent one.
    driver.dead.update(silent)
    message = "the chip does not answer; check its supply and its Dos"
    if len(silent) > 1:
        message += ". %d before it cannot be heard, and stay dark too" % (len(silent) - 1)
    return [ChipError("chip_missing", silent[-1], message)]


def _make_polls(driver: Wh5097d) -> Task:
    """Split the flags' reads into batches that fit the gap after a frame. True if they are new."""
    watcher = driver.watcher
    registers, old = watcher.registers, watcher.batches
    reads = driver.count * len(registers)
    most = min(reads, _room(driver, READ))
    if old and len(old[0][1].bits) == most:
        return False
    old.clear()  # to make room on the heap
    batches = []
    for first in range(0, reads, most):
        program = driver.program(READ, min(most, reads - first))
        for step in range(len(program.bits)):
            chip, index = divmod(first + step, len(registers))
            driver.codec.put(program, step, READ, chip, registers[index])
            if (step + 1) % (2 * _at_once(driver)) == 0:
                yield driver.port.nothing
        batches.append((first, program, bytearray(len(program.rx))))
    watcher.batches, watcher.clear = batches, list(_broadcasts(driver, driver.plan.clear))
    slow = len(batches) * 1000 > 2 * _POLL_MS * driver.cfg["vsync.hz"]
    watcher.pause_ms = 0 if slow else _POLL_MS
    return True


def _poll(driver: Wh5097d) -> Task:
    for first, program, seen in driver.watcher.batches:
        yield program
        for step in range(len(program.bits)):
            driver.watcher.take(program, step, first + step)
            if (step + 1) % _at_once(driver) == 0:
                yield driver.port.nothing
        seen[:] = program.rx


def start(driver: Wh5097d) -> Task:
    """The chips are off. They are turned on last, while dark frames run."""
    port, plan = driver.port, driver.plan
    if driver.cfg["supply.polarity"]:
        driver.regulator = regulator = driver.regulator or _regulator(driver)
        regulator.supply.reset()
        regulator.restart(_room(driver, READ))
        port.trim_supply(regulator.supply.code)
    driver.words = dict(plan.words)
    port.stream(True)
    yield from _broadcasts(driver, plan.unlisted)
    for register in plan.order:
        yield from store(driver, register)
    yield from _broadcasts(driver, plan.raw[2])
    port.enable(1)


def _regulator(driver: Wh5097d) -> Any:
    if driver.plan.dos is None:
        from backlight.chips.wh5097d.supply import Regulator

        return Regulator(driver)
    from backlight.chips.wh5097d.dos_loop import DosLoop

    return DosLoop(driver)


def update(driver: Wh5097d, cfg: Settings, plan: Wh5097dPlan) -> Task:
    """The range and the 7-bit codes may be in different registers. Whichever lowers the current
    is written and verified first, so that none passes both its old value and its new."""
    falling = plan.range < driver.plan.range
    driver.cfg, driver.plan = cfg, plan
    driver.port.set_delay(plan.delay_us)
    driver.codec.plan = plan
    driver.codec.parts[3] = plan.beside  # with currents in it, a new range means a restart
    if plan.in_level:
        driver.refresh()
    others = [each for each in plan.order if each != plan.ranged]
    for register in [plan.ranged] + others if falling else others + [plan.ranged]:
        if driver.words[register] != plan.words[register]:
            driver.words[register] = plan.words[register]
            yield from store(driver, register)
    if cfg["drive.read_back"] and (yield from _make_polls(driver)):
        yield from _poll(driver)
    if driver.regulator:
        driver.regulator.restart(_room(driver, READ))


def store(driver: Wh5097d, register: int, chips: list[int] | None = None) -> Task:
    """Write `words` to these chips, or to all that answer, and read back what can be."""
    words, mask = driver.words[register], driver.plan.masks[register]
    chips = chips or [chip for chip in range(driver.count) if chip not in driver.dead]
    if len(chips) == driver.count > 1 and min(words) == max(words):
        yield from _broadcasts(driver, [[register, words[0]]])
    else:
        yield from exchange(driver, WRITE, chips, register, words)
    if not (mask and driver.cfg["drive.read_back"]):
        return
    found = yield from exchange(driver, READ, chips, register)
    for chip, word in reversed(list(zip(chips, found))):
        if word < 0 or (word ^ words[chip]) & mask:
            fields = driver.cfg["drive.protocol"]["registers"]
            raise ChipError(
                "read_back",
                chip,
                "register 0x%02x (%s) %s after writing 0x%04x; check Dip, CLK and the protocol's "
                "[registers] and writes.write_only"
                % (
                    register,
                    ", ".join(sorted(name for name in fields if fields[name][0] == register)),
                    "gives no reply" if word < 0 else "reads 0x%04x" % word,
                    words[chip],
                ),
            )
