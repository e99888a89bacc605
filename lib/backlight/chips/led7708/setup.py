"""Finds out what is on an LED7708 chain, sets it up, and changes its settings."""

from micropython import const

from backlight.chips.chain import diagnose
from backlight.chips.led7708.bus import CHSEL, DEVCFG0, DEVCFG1, GSLAT, LONGEST, READ_ONLY
from backlight.chips.led7708.registers import LOCKED, RESET_VALUES, set_field
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.driver import Task
    from backlight.chips.led7708 import Led7708
    from backlight.chips.led7708.plan import Led7708Plan
    from backlight.ports.bus import Program

TRANSIENT = True

_LREN_MS = const(10)  # low, and then high, for the 3.3 V regulator to fall and to rise (§7.1)
_MARKER = const(0xA5C3)
_PROOF = const(0x25B0)  # for DEVCFG0: DEN and the locked bits clear, and unlike itself shifted


def probe(driver: Led7708) -> Task:
    """Leave every chip off, whatever it held: LREN resets it only if it has its own regulator."""
    port, chain, count = driver.port, driver.chain, driver.count
    chain.dark = chain.deselect
    yield _LREN_MS
    port.enable(1)
    yield chain.deselect
    yield _LREN_MS
    _take_plan(driver, 0)
    plain = chain.words[-1][:]
    for name in ("bdfs", "csrd"):
        set_field(plain, name, 0)
    if not driver.cfg["drive.read_back"]:
        yield from _stop(driver, [words[DEVCFG0] for words in chain.words], plain[DEVCFG1])
        return []

    zeros = yield from _fill(driver, 0)
    before = [chain.program([(register, None)]) for register in (DEVCFG0, DEVCFG1)]
    yield from before
    if not zeros.get(0, 16 * LONGEST - 1, 1):  # else a write could arrive as all ones
        # If any chip has DEN set, that bit shows whether the answer is late.
        late = max(before[0].get(2, 16 * (place + 1), 1) for place in range(count))
        held = [before[0].get(2, 16 * (count - 1 - chip) + late, 16) for chip in range(count)]
        yield from _stop(driver, held, plain[DEVCFG1])
    errors = (yield from _count(driver)) or (yield from _prove(driver, plain[DEVCFG1]))
    if port.has_enable and not errors:
        for chip in range(count):
            at = 16 * (count - 1 - chip) + chain.lag + 1
            found = before[0].get(2, at, 15) & ~READ_ONLY, before[1].get(2, at, 15)
            if not chain.by_write and found != (0, RESET_VALUES[DEVCFG1]):
                message = "after LREN, DEVCFG0 and DEVCFG1 were 0x%04x and 0x%04x, not Table 19's"
                driver.warn(chip, message % found + "; LREN may not reset this chip")
    return errors


def _fill(driver: Led7708, word: int) -> Task:
    """Put a word all along the chain, even if BDFS has made each chip a stage of 256 bits."""
    program: Program = driver.port.program([(0, 0, 16 * LONGEST)])
    for index in range(LONGEST):
        program.put(0, 16 * index, 16, word)
    for _ in range(16 * driver.count // LONGEST + 2):
        yield program
    return program


def _stop(driver: Led7708, held: list[int], devcfg1: int) -> Task:
    """Clear DEN, with the bits that it locks as they are (§8.5.11), and then BDFS."""
    locked = [word & LOCKED for word in held]
    yield from _fill(driver, locked[-1])
    yield from driver.chain.run([(DEVCFG0, locked)])
    yield from _fill(driver, 0x8000 | devcfg1)  # with DEST
    yield from driver.chain.run([(DEVCFG1, [devcfg1] * driver.count)])


def _count(driver: Led7708) -> Task:
    """Between keys each chip is a 16-bit stage: time a marker through the chain."""
    port, count = driver.port, driver.count
    yield port.program([(0, 0, 16 * LONGEST)])
    echo = port.program([(0, 0, 16 * (LONGEST + 1))])
    echo.put(0, 0, 16, _MARKER)
    yield echo
    lengths = [each for each in range(LONGEST + 1) if echo.get(0, 16 * each, 16) == _MARKER]
    if count in lengths:
        return []
    if lengths:
        return diagnose(count, lengths[0], True, 0)
    # The chips beyond a break still hear DCLK and LE, and answer.
    read = driver.chain.program([(DEVCFG0, None)])
    yield read
    answered = 0
    while answered < count and read.get(2, 16 * answered + 1, 15) not in (0, 0x7FFF):
        answered += 1
    return diagnose(count, answered, False, echo.get(0, 16 * LONGEST, 1))


def _prove(driver: Led7708, devcfg1: int) -> Task:
    """Write both registers and read them back, which also shows how late the answers are."""
    chain, count, lag = driver.chain, driver.count, driver.cfg["drive.read_lag"]
    for each_lag in (0, 1) if lag is None else (lag,):
        chain.lag = each_lag
        proofs = [(DEVCFG0, [_PROOF] * count), (DEVCFG1, [devcfg1] * count)]
        if chain.by_write:
            yield from chain.run([proofs[0], (DEVCFG0, None), proofs[1], (DEVCFG1, None)])
        else:
            yield from chain.run(proofs + [(DEVCFG0, None), (DEVCFG1, None)])
        found = [(each[DEVCFG0] & ~READ_ONLY, each[DEVCFG1]) for each in chain.found]
        wrong = [chip for chip in range(count) if found[chip] != (_PROOF, devcfg1)]
        if not wrong:
            return []
    message = (
        "DEVCFG0 reads 0x%04x and DEVCFG1 0x%04x, not 0x%04x and 0x%04x as written; check LE "
        "and the chip's type, then drive.read_select and drive.read_lag"
    )
    return [ChipError("register_map", wrong[-1], message % (found[wrong[-1]] + (_PROOF, devcfg1)))]


def start(driver: Led7708) -> Task:
    """ST's order: DEVCFG0 with DEN clear, DEVCFG1, CHSEL, and DEVCFG0 with DEN set."""
    chain = driver.chain
    _take_plan(driver, 0)
    stopped = [words[DEVCFG0] for words in chain.words]
    chain.dark = chain.program([(CHSEL, [0] * driver.count), (DEVCFG0, stopped)])
    order = [DEVCFG0, DEVCFG1, CHSEL, GSLAT] + [DEVCFG0] * chain.by_write
    yield from chain.store(chain.words, order)
    driver.port.stream(True)  # dark frames, to replace what the chips may still hold
    yield driver.port.nothing
    _take_plan(driver, 1)
    yield from chain.store(chain.words, [DEVCFG0])


def update(driver: Led7708, cfg: Settings, plan: Led7708Plan) -> Task:
    yield from driver.chain.check()
    driver.cfg, driver.plan = cfg, plan
    driver.port.set_delay(plan.delay_us)
    driver.chain.tune()
    driver.watcher.continuous = False
    _take_plan(driver, 1)
    yield from driver.chain.store(driver.chain.words)


def _take_plan(driver: Led7708, enabled: int) -> None:
    for chip, latency in enumerate(driver.plan.latencies):
        words = driver.chain.words[chip] = driver.plan.words + [latency & 0xFFFF, 0]
        words[CHSEL] &= driver.used(chip) & ~driver.watcher.cut[chip]
        set_field(words, "lat16", latency >> 16 & 1)
        set_field(words, "lat17", latency >> 17)
        set_field(words, "den", enabled)
        if chip == 0:  # the master
            set_field(words, "sdms", driver.cfg["drive.slaves"])
            if driver.cfg["vsync.source"] == "chip":
                set_field(words, "dsys", 0)
