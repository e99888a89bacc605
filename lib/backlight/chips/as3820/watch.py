"""Polls the AS3820s, runs their self-test for shorts, and says what their flags mean (Table 18)."""

from time import ticks_diff, ticks_ms

from micropython import const

from backlight.chips.as3820.bus import BLOCKS, own, same

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.as3820 import As3820
    from backlight.chips.driver import Fault, Task

_POLL_MS = const(20)
_RESEND_MS = const(1000)  # with no read-back
_DPLL_MS = const(100)  # six frames at the lowest rate
_BIST = const(0x40)  # Short_bist_en
_VCNT = const(0x08)
_KINDS = const(
    ((0x80, "vsync_lost"), (0x40, "over_temperature"), (_VCNT, "vsync_rate"), (0x06, "short"))
)


def run(driver: As3820) -> Task:
    chain, count = driver.chain, driver.count
    while not chain.polls:
        # A chip that has reset needs its clock first: without one, a lit channel is fully on.
        yield _RESEND_MS - _DPLL_MS
        yield from chain.run(chain.writes(BLOCKS[:2]))
        yield _DPLL_MS
        yield from chain.store()
    test = ShortTest(driver)
    noted = [-1] * count
    while True:
        for program in chain.polls:  # noqa: UP028 (`yield from` would allocate)
            yield program
        chain.verify("chip_reset")
        changed = test.take()
        for chip in range(count):
            found = chain.found[chip]
            flags = (found[0x60] & 0xCE) << 16 | found[0x0B] << 8 | found[0x0A]
            if changed or flags != noted[chip]:
                noted[chip] = flags
                driver.report(chip, _faults(flags, driver.short[chip]))
            if found[0x60] & _VCNT:  # one noise pulse can set it, so it is not left to stay
                yield chain.program([same(0x60, bytes((_VCNT,)), count)], count)
        if test.due():
            for program in test.programs:  # noqa: UP028
                yield program
        yield _POLL_MS


def _faults(flags: int, short: int) -> list[Fault]:
    faults: list[Fault] = [(kind, None) for mask, kind in _KINDS if flags >> 16 & mask]
    for channel in range(16):
        if (flags | short) >> channel & 1:
            faults.append(("open" if flags >> channel & 1 else "short", channel))
    return faults


class ShortTest:
    """The BIST lowers the supply, and flags each string that does not then starve (§8.1.5).

    Guess: a dark string may be flagged too. So one counts only if it was lit at the start and the
    end of a test, and two tests in a row agree.
    """

    def __init__(self, driver: As3820) -> None:
        self._driver = driver
        self._lit = [0] * driver.count
        self._doubtful = [0] * driver.count  # flagged once
        self._words: object = None
        self._since = ticks_ms()
        self._running = False

    def due(self) -> bool:
        """Whether to start a test now, with `programs`."""
        driver = self._driver
        chain, every_ms = driver.chain, driver.cfg["drive.short_test_ms"]
        if self._running or not every_ms or driver.port.vsync.silent:  # its end waits for VSYNC
            return False
        if self._words is not chain.words:
            self._words = chain.words
            start = own(0x03, [bytes((each[0x03] | _BIST,)) for each in chain.words])
            self.programs = chain.build([same(0x08, b"\xff\xff", driver.count), start])[0]
        if ticks_diff(ticks_ms(), self._since) < every_ms and not max(self._doubtful):
            return False
        for chip in range(driver.count):
            self._lit[chip] = self._shown(chip)
        self._running = max(self._lit) > 0
        self._since = ticks_ms()
        return self._running

    def take(self) -> int:
        """After a poll: the channels whose verdict has changed, if a test has ended."""
        driver = self._driver
        if not self._running:
            return 0
        for found in driver.chain.found:
            if found[0x03] & _BIST:
                return 0
        self._running, changed = False, 0
        for chip in range(driver.count):
            found, before = driver.chain.found[chip], driver.short[chip]
            lit = self._lit[chip] & self._shown(chip)
            flagged = (found[0x09] << 8 | found[0x08]) & lit
            short = driver.short[chip] = before & ~lit | flagged & (before | self._doubtful[chip])
            self._doubtful[chip] = flagged & ~short
            changed |= short ^ before
        return changed

    def _shown(self, chip: int) -> int:
        """The channels whose high time is 256 or more."""
        tx, at = self._driver.port.front.tx, self._driver.at + 32 * chip + 1
        mask = 0
        for channel in range(16):
            if tx[at + 2 * channel]:
                mask |= 1 << channel
        return mask
