"""Polls the LED7708s, says what their flags mean (§8.7), and does the host's part about them.

CHSTA flags a channel without saying why. An open string has run the supply to its top, which
sets OVFW; a short has not (§8.7.4).
"""

from array import array

import micropython
from micropython import const

from backlight.chips.led7708.bus import CHSEL, CHSTA, DEVCFG0, DEVCFG1

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr16

    from backlight.chips.driver import Fault, Task
    from backlight.chips.led7708 import Led7708

# Tables 14 and 15
_DEN = const(1)
_EDMI = const(1 << 1)
_OVFW = const(1 << 2)
_OTAF = const(1 << 3)
_CFP = const(1 << 6)
_DTS = const(3 << 8)
_CSRD = const(1 << 14)

# The bits that supervision looks at. EDMI and OVRS move with the picture, and are no faults.
_WATCHED = const((0x6FFD, 0x7FFF, 0, 0, 0xFFFF))

_POLL_MS = const(20)
_RESEND_MS = const(1000)  # with no read-back
_KEYED_EVERY = const(8)  # polls: continuous status goes on even when nothing reaches DIN
_DETECT_MS = const(25)  # allowed for the supply to run to its top again
_EDMI_READINGS = const(8)  # an open string can keep EDMI set, so the wait for it has an end


class Watch:
    """What is known of each chip since it was set up. Channels are bits of a mask."""

    def __init__(self, driver: Led7708) -> None:
        self._driver = driver
        self._chips = range(driver.count)
        self.continuous = False  # the status that frames bring back has been seen to be right
        self.cut = [0] * driver.count  # open, and taken out of CHSEL for it
        self._open = [0] * driver.count
        self._short = [0] * driver.count
        self._doubtful = [0] * driver.count  # flagged together, and at least one is open
        self._tripped: list[str | None] = [None] * driver.count  # why CFP is set

    def run(self) -> Task:
        """Continuous status only ever says that nothing has changed. The read keys say what has."""
        driver = self._driver
        chain, port, count = driver.chain, driver.port, driver.count
        while not chain.polls:
            yield _RESEND_MS
            yield from chain.store(chain.words)
        yield from chain.check()
        while True:
            for chip in self._chips:
                driver.report(chip, self._faults(chip))
            if (yield from self._tend()):
                continue
            noted = [array("H", each) for each in zip(*chain.found)]  # by register
            changes = polls = 0
            while not changes:
                yield _POLL_MS
                polls = (polls + 1) % _KEYED_EVERY
                if polls and chain.words[0][DEVCFG1] & _CSRD:  # §8.8.2
                    yield port.nothing
                    for register, _, _ in chain.answers:
                        at, stride = driver.plan.status_at[register], 16 * driver.bits
                        found = _changes(noted[register], count, port.reply.rx, at, stride)
                        changes |= found & _WATCHED[register]
                    if not changes:
                        self.continuous = True
                        continue
                for program in chain.polls:  # noqa: UP028 (`yield from` would allocate)
                    yield program
                changes = 0
                for register, program, step in chain.answers:
                    at = 8 * program.rx_at(step) + chain.lag
                    found = _changes(noted[register], count, program.rx, at, 16)
                    changes |= found & _WATCHED[register]
            chain.take(chain.answers)
            chain.verify(chain.words, "chip_reset")

    def _tend(self) -> Task:
        """Act on what was reported. Return whether the chips have been read again."""
        driver = self._driver
        chain = driver.chain
        if any(self._doubtful):
            yield from self._retest()
        cutting = driver.cfg["drive.disconnect_open"] and any(self._open)
        if cutting:
            yield from self._confirm()
            # Out of CHSEL, they leave OVFW and XFLT free to tell of the next fault.
            for chip in self._chips:
                self.cut[chip] |= self._open[chip]
                self._open[chip] = 0
                chain.words[chip][CHSEL] &= ~self.cut[chip]
        cooled = [
            self._tripped[chip] == "over_temperature" and not chain.found[chip][DEVCFG0] & _OTAF
            for chip in self._chips
        ]
        if not (cutting or any(cooled) or any(self._doubtful)):
            return False
        self._doubtful = [0] * driver.count
        # CFP outlasts the heat, and would hide an over-voltage. Toggling DEN clears it (§8.5.11).
        stopped = [chain.words[chip][DEVCFG0] & ~(_DEN * cooled[chip]) for chip in self._chips]
        yield from chain.store(chain.words, toggle=stopped if any(cooled) else None)
        for chip in self._chips:
            if cooled[chip]:
                self._tripped[chip] = None
        return True

    def _confirm(self) -> Task:
        """A channel stays open only if CHSTA says so again, once EDMI calls it valid (Table 14)."""
        chain = self._driver.chain
        for _ in range(_EDMI_READINGS):
            # EDMI is read after CHSTA, so it vouches only for the next reading.
            busy = [chain.found[chip][DEVCFG0] & _EDMI for chip in self._chips if self._open[chip]]
            yield from chain.check()
            for chip in self._chips:
                self._open[chip] &= chain.found[chip][CHSTA]
            if not any(busy):
                return

    def _faults(self, chip: int) -> list[Fault]:
        driver = self._driver
        found = driver.chain.found
        flags, flagged = found[chip][DEVCFG0], found[chip][CHSTA]
        faults: list[Fault] = []
        if flags & _OTAF:
            faults.append(("over_temperature", None))
        if not flags & _CFP:
            self._tripped[chip] = None
        elif self._tripped[chip] is None:
            self._tripped[chip] = "over_temperature" if flags & _OTAF else "over_voltage"
        if self._tripped[chip] == "over_voltage":
            faults.append(("over_voltage", None))

        self._open[chip] &= flagged
        self._short[chip] &= flagged
        new = flagged & ~(self._open[chip] | self._short[chip])
        if not flags & _DTS:
            self._open[chip] |= new
        elif (flags | found[0 if driver.cfg["drive.slaves"] else chip][DEVCFG0]) & _OVFW:
            self._open[chip] |= new
            if new & new - 1:
                self._doubtful[chip] = new
        else:
            self._short[chip] |= new
        for channel in range(driver.CHANNELS):
            if (self._open[chip] | self.cut[chip]) >> channel & 1:
                faults.append(("open", channel))
            elif self._short[chip] >> channel & 1:
                faults.append(("short", channel))
        return faults

    def _retest(self) -> Task:
        """With short detection off, only open strings are flagged again.

        It waits by frames, as a sleep would let other traffic find DTS changed.
        """
        driver = self._driver
        chain = driver.chain
        testing = [words[:] for words in chain.words]
        for chip in self._chips:
            if self._doubtful[chip]:
                testing[chip][DEVCFG0] &= ~_DTS
                testing[chip][CHSEL] &= ~self._doubtful[chip]  # which clears their flags (§8.5.10)
        yield from chain.store(testing)
        yield from chain.run([(CHSEL, [words[CHSEL] for words in chain.words])])
        for _ in range(1 + int(_DETECT_MS * driver.cfg["vsync.hz"] / 1000)):
            yield driver.port.nothing
        yield from chain.run([(CHSTA, None)])
        for chip in self._chips:
            self._open[chip] &= chain.found[chip][CHSTA]
        yield from chain.store(chain.words)


@micropython.viper
def _changes(noted: ptr16, count: int, rx: ptr8, at: int, stride: int) -> int:
    """The bits in which any chip's word, the farthest chip's first, differs from `noted`."""
    changes = 0
    while count:
        count -= 1
        byte = at >> 3
        word = (rx[byte] << 16 | rx[byte + 1] << 8 | rx[byte + 2]) >> (8 - (at & 7))
        changes |= (word & 0xFFFF) ^ noted[count]
        at += stride
    return changes
