"""Finds out what is on an AS3820 chain, and sets it up.

The chip has no reset but its supply's. So every setting is written, and none is expected.
"""

from micropython import const

from backlight.chips.as3820 import bus
from backlight.chips.as3820.bus import LONGEST, own, reads, same
from backlight.chips.chain import diagnose
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.as3820 import As3820
    from backlight.chips.driver import Task

TRANSIENT = True

_DPLL_FRAMES = const(4)  # §8.2.2


def probe(driver: As3820) -> Task:
    """Time a read's header through the chain, and then write and read back each chip's FB_SEL."""
    count = driver.count
    if not driver.cfg["drive.read_back"]:
        return []
    header = reads([0], [(0x60, 0x61)], LONGEST + 1)
    echo = bus.program(driver, header, count)
    yield echo
    heard = bytes(echo.rx[echo.rx_at(4) :][: len(header[0])])
    length = heard.find(header[0][:3])
    if length != count:
        if length >= 0:
            return diagnose(count, length, True, 0)
        message = (
            "nothing comes round the chain, or it has over %d chips; check SDI, SCL, xCS, and each "
            "chip's VDD and SDO" % LONGEST
        )
        return [ChipError("miso_high" if heard[-1] else "miso_low", None, message)]

    proofs = [bytes((0xA5 ^ chip, 0x3C + chip)) for chip in range(count)]
    yield from bus.run(driver, [own(0x05, proofs)] + reads(range(count), [(0x05, 0x07)], count))
    message = "FB_SEL reads 0x%02x 0x%02x, not 0x%02x 0x%02x as written; check the chip's type"
    return [
        ChipError("register_map", chip, message % (tuple(found[5:7]) + tuple(proofs[chip])))
        for chip, found in enumerate(driver.found)
        if found[5:7] != proofs[chip]
    ]


def start(driver: As3820) -> Task:
    """Set up with the sinks off. They go on when there is a supply, a clock and a dark frame."""
    count, port, words = driver.count, driver.port, driver.plan.words
    driver.words, driver.short = [], [0] * count
    if driver.cfg["drive.read_back"]:  # each poll clears Vcnt underflow, which noise can set
        polls = reads(range(count), bus.POLLED, count) + [same(0x60, b"\x08", count)]
        driver.polls, driver.answers = bus.build(driver, polls)
    stopped = [bytearray(each) for each in words]
    for each in stopped:
        each[0x01] = each[0x02] = 0
        each[0x13] &= ~0x02  # Update_Mode: nothing may wait for a clock that has yet to start
    unlisted = [same(address, bytes((value,)), count) for address, value in driver.plan.unlisted]
    yield from bus.store(driver, [bytes(each) for each in stopped], unlisted)
    yield from bus.check(driver, "read_back")
    port.enable(1)
    port.stream(True)
    for _ in range(_DPLL_FRAMES):
        yield port.nothing
    if driver.cfg["drive.supply_ms"]:
        yield driver.cfg["drive.supply_ms"]
    clear = [same(0x08, b"\xff" * 4, count), same(0x60, b"\x0e", count)]  # the flags
    yield from bus.store(driver, words, clear)
    yield from bus.check(driver, "read_back")
