"""Finds out what is on an LED7708 chain, and leaves every chip off."""

from backlight.chips.chain import diagnose
from backlight.chips.led7708 import registers as layout
from backlight.chips.led7708.registers import DEVCFG0, DEVCFG1
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.driver import Task
    from backlight.chips.led7708 import Led7708
    from backlight.chips.led7708.bus import Transfer

_LREN_MS = 10  # low, and then high, for the 3.3 V regulator to fall and to rise (§7.1)
_MARKER = 0xA5C3
_LONGEST = layout.MAX_CHAIN + 1
_OTAF = 0x0008  # a hot chip is still a chip


def probe(driver: Led7708) -> Task:
    port, chain, count = driver.port, driver.chain, driver.count
    yield _LREN_MS
    port.enable(1)
    yield _LREN_MS

    # Between keys each chip is a 16-bit stage: time a marker through the chain.
    yield port.program([(0, 0, 16 * _LONGEST)])
    echo = port.program([(0, 0, 16 * (_LONGEST + 1))])
    echo.put(0, 0, 16, _MARKER)
    yield echo
    lengths = [each for each in range(_LONGEST + 1) if echo.get(0, 16 * each, 16) == _MARKER]
    if lengths and count not in lengths:
        return diagnose(count, lengths[0], True, 0)

    read = chain.program([(DEVCFG0, None)])
    yield read
    if not lengths:  # the chips beyond a break still hear DCLK and LE, and answer
        answered = 0
        while answered < count and read.get(2, 16 * answered + 1, 15) not in (0, 0x7FFF):
            answered += 1
        return diagnose(count, answered, False, echo.get(0, 16 * _LONGEST, 1))

    expected = layout.RESET_VALUES
    written = chain.by_write or not port.has_enable
    if written:
        # Nothing may have reset the chips. DEN goes first, with the bits it locks as they are.
        # If any chip has DEN set, that bit shows whether the answer is late.
        late = max(read.get(2, 16 * (place + 1), 1) for place in range(count))
        locked = [
            read.get(2, 16 * (count - 1 - chip) + late, 16) & layout.DEVCFG0_LOCKED
            for chip in range(count)
        ]
        yield from chain.exchange([(DEVCFG0, locked), (DEVCFG0, [0] * count)])
        yield read
        expected = (expected[DEVCFG0], driver.plan.words[DEVCFG1])

    chain.lag = driver.cfg["drive.read_lag"]
    if chain.lag is None:
        chain.lag = int(read.get(2, 1, 16) & ~layout.DEST & ~_OTAF == expected[DEVCFG0])
    transfers: list[Transfer] = [(DEVCFG0, None), (DEVCFG1, None)]
    if written:
        transfers.insert(1, (DEVCFG1, [expected[DEVCFG1]] * count))
    yield from chain.exchange(transfers)
    for chip in range(count - 1, -1, -1):
        found = chain.found[chip]
        if (found[DEVCFG0] & ~layout.DEVCFG0_FLAGS, found[DEVCFG1]) != (0, expected[DEVCFG1]):
            message = (
                "DEVCFG0 reads 0x%04x and DEVCFG1 0x%04x, not 0x%04x and 0x%04x; check LE, LREN "
                "and the chip's type, then drive.read_select and drive.read_lag"
            ) % ((found[DEVCFG0], found[DEVCFG1]) + expected)
            return [ChipError("register_map", chip, message)]
    return []
