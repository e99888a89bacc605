"""Finds out what is on an AS3820 chain, sets it up, and changes its settings.

The chip has no reset but its supply's. So every setting is written, and none is expected.
"""

from micropython import const

from backlight.chips.as3820.bus import LONGEST, own, reads, same
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.as3820 import As3820
    from backlight.chips.as3820.plan import As3820Plan
    from backlight.chips.driver import Task

TRANSIENT = True

_DPLL_FRAMES = const(4)  # §8.2.2


def probe(driver: As3820) -> Task:
    """Time a read's header through the chain, and then write and read back each chip's FB_SEL."""
    chain, count = driver.chain, driver.count
    if not chain.polls:
        return []
    header = reads([0], [(0x60, 0x61)], LONGEST + 1)
    echo = chain.program(header, count)
    yield echo
    heard = bytes(echo.rx[echo.rx_at(4) :][: len(header[0])])
    length = heard.find(header[0][:3])
    if length != count:
        from backlight.chips.chain import diagnose

        if length >= 0:
            return diagnose(count, length, True, 0)
        message = (
            "nothing comes round the chain, or it has over %d chips; check SDI, SCL, xCS, and each "
            "chip's VDD and SDO" % LONGEST
        )
        return [ChipError("miso_high" if heard[-1] else "miso_low", None, message)]

    proofs = [bytes((0xA5 ^ chip, 0x3C + chip)) for chip in range(count)]
    yield from chain.run([own(0x05, proofs)] + reads(range(count), [(0x05, 0x07)], count))
    message = "FB_SEL reads 0x%02x 0x%02x, not 0x%02x 0x%02x as written; check the chip's type"
    return [
        ChipError("register_map", chip, message % (tuple(found[5:7]) + tuple(proofs[chip])))
        for chip, found in enumerate(chain.found)
        if found[5:7] != proofs[chip]
    ]


def start(driver: As3820) -> Task:
    """Set up with the sinks off. They go on when there is a supply, a clock and a dark frame."""
    chain, count, port = driver.chain, driver.count, driver.port
    driver.short = [0] * count
    _take_plan(driver)
    for words in chain.words:
        words[0x01] = words[0x02] = 0
        words[0x13] &= ~0x02  # Update_Mode: nothing may wait for a clock that has yet to start
    yield from chain.store(
        [same(address, bytes((value,)), count) for address, value in driver.plan.unlisted]
    )
    port.enable(1)
    port.stream(True)
    for _ in range(_DPLL_FRAMES):
        yield port.nothing
    if driver.cfg["drive.supply_ms"]:
        yield driver.cfg["drive.supply_ms"]
    _take_plan(driver)
    yield from chain.store([same(0x08, b"\xff" * 4, count), same(0x60, b"\x0e", count)])  # flags


def update(driver: As3820, cfg: Settings, plan: As3820Plan) -> Task:
    yield from driver.chain.check()
    driver.cfg, driver.plan = cfg, plan
    if plan.delay_us != driver.port.delay_us:
        driver.port.set_delay(plan.delay_us)
        driver.chain.tune()
    _take_plan(driver)
    yield from driver.chain.store()


def _take_plan(driver: As3820) -> None:
    driver.chain.words = [bytearray(each) for each in driver.plan.words]
