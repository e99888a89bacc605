"""Polls the AS3820s, runs their self-test for shorts, and says what their flags mean (Table 18)."""

from time import ticks_diff, ticks_ms

import micropython
from micropython import const

from backlight.errors import ChipError
from backlight.ports.bus import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8

    from backlight.chips.as3820 import As3820
    from backlight.chips.driver import Fault, Task

    Answer = tuple[bytearray, int, bytearray, int, int]  # the arguments of `copy`

_POLL_MS = const(20)
_RESEND_MS = const(1000)  # with no read-back
_DPLL_MS = const(100)  # six frames at the lowest rate
_KINDS = const(((0x80, "vsync_lost"), (0x40, "over_temperature"), (8, "vsync_rate"), (6, "short")))

# By address, the bits that stay as they are written
SETTINGS = (
    b"\x00\xff\xff\xbf\xff\xff\xff\x3f\x00\x00\x00\x00\xff\x03\xff\xff\x00\x00\xff\xff\xff\x1f"
    + b"\xff\x0f" * 16
    + bytes(0x61 - 0x36)
    + b"\xff\xff\x1f\xff\x3f"
)


def run(driver: As3820) -> Task:
    """The BIST lowers the supply, and flags each string that does not then starve (§8.1.5).

    Guess: a dark string may be flagged too. So one counts only if it was lit at the start and the
    end of a test, and two tests in a row agree.
    """
    while not driver.polls:
        # A chip that has reset needs its clock first: without one, a lit channel is fully on.
        yield _RESEND_MS - _DPLL_MS
        yield from driver.routine[0]
        yield _DPLL_MS
        yield from driver.routine[1]
    count, since = driver.count, ticks_ms()
    noted, tested, doubtful = [-1] * count, [0] * count, [0] * count
    while True:
        for program in driver.polls:  # noqa: UP028 (`yield from` would allocate)
            yield program
        verify(driver, "chip_reset")
        for chip in range(count):
            found = driver.found[chip]
            before = short = driver.short[chip]
            if tested[chip] and not found[0x03] & 0x40:  # Short_bist_en has cleared
                lit, tested[chip] = tested[chip] & _lit(driver, chip), 0
                flagged = (found[0x09] << 8 | found[0x08]) & lit
                short = driver.short[chip] = before & ~lit | flagged & (before | doubtful[chip])
                doubtful[chip] = flagged & ~short
            flags = (found[0x60] & 0xCE) << 16 | found[0x0B] << 8 | found[0x0A]
            if flags != noted[chip] or short != before:
                noted[chip] = flags
                driver.report(chip, _faults(flags, short))
        every_ms = driver.cfg["drive.short_test_ms"]
        due = max(doubtful) or not 0 <= ticks_diff(ticks_ms(), since) < every_ms
        if every_ms and due and not (max(tested) or driver.port.vsync.silent):  # it waits for VSYNC
            since = ticks_ms()
            for chip in range(count):
                tested[chip] = _lit(driver, chip)
                doubtful[chip] &= tested[chip]
            for program in driver.routine[0] if max(tested) else ():  # noqa: UP028
                yield program
        yield _POLL_MS


def _lit(driver: As3820, chip: int) -> int:
    """The channels whose high time is 256 or more."""
    tx, at, mask = driver.port.front.tx, driver.at + 32 * chip + 1, 0
    for channel in range(16):
        mask |= (tx[at + 2 * channel] > 0) << channel
    return mask


def _faults(flags: int, short: int) -> list[Fault]:
    faults: list[Fault] = [(kind, None) for mask, kind in _KINDS if flags >> 16 & mask]
    for channel in range(16):
        if (flags | short) >> channel & 1:
            faults.append(("open" if flags >> channel & 1 else "short", channel))
    return faults


def take(answers: list[Answer]) -> None:
    for found, address, rx, at, size in answers:
        if rx[at - 1] != 0x80 | address:  # a break anywhere silences the whole chain
            raise ChipError("chip_missing", None, "the chain is broken; check each VDD and SDO")
        copy(found, address, rx, at, size)


def verify(driver: As3820, code: str) -> None:
    """Raise ChipError unless the polls found every setting. It does not allocate otherwise."""
    take(driver.answers)
    for chip in range(driver.count):
        words, found = driver.words[chip], driver.found[chip]
        for at in range(2):  # a chip may clear the bits of the channels that it turns off
            flagged = 0xFF if found[0x60] & 0x46 else found[0x08 + at] | found[0x0A + at]
            found[0x01 + at] |= words[0x01 + at] & flagged
            found[0x0E + at] |= words[0x0E + at] & flagged
        at = _differs(words, found, SETTINGS, len(SETTINGS))
        if at:
            message = "0x%02x reads 0x%02x, not 0x%02x, and power_good is %d; check VDD and the bus"
            raise ChipError(code, chip, message % (at, found[at], words[at], found[0x60] & 1))


@micropython.viper
def _differs(words: ptr8, found: ptr8, mask: ptr8, size: int) -> int:
    """The first address at which they do, or 0."""
    for at in range(size):
        if (words[at] ^ found[at]) & mask[at]:
            return at
    return 0
