"""What the LED7708's flags mean (§8.7), and the part of fault handling left to the host.

CHSTA flags a channel without saying why. An open string has run the supply to its top, which
sets OVFW; a short has not (§8.7.4).
"""

from backlight.chips.led7708.registers import CHANNELS, CHSEL, CHSTA, DEVCFG0, field, set_field

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.driver import Fault, Task
    from backlight.chips.led7708 import Led7708

_DETECT_MS = 25  # allowed for the supply to run to its top again


class Flags:
    """What is known of each chip since it was set up. Channels are bits of a mask."""

    def __init__(self, driver: Led7708) -> None:
        self._driver = driver
        self._chips = range(driver.count)
        self.cut = [0] * driver.count  # open, and taken out of CHSEL for it
        self._open = [0] * driver.count
        self._short = [0] * driver.count
        self._doubtful = [0] * driver.count  # flagged together, and at least one is open
        self._tripped: list[str | None] = [None] * driver.count  # why CFP is set

    def report(self) -> None:
        """Tell the supervisor what the last reads say."""
        for chip in self._chips:
            self._driver.report(chip, self._faults(chip))

    def tend(self) -> Task:
        """Act on what was reported. Return whether the chips were written, and read again."""
        driver = self._driver
        if any(self._doubtful):
            yield from self._retest()
        cooled = [
            self._tripped[chip] == "over_temperature"
            and not field(driver.chain.found[chip], "otaf")
            for chip in self._chips
        ]
        cutting = driver.cfg["drive.disconnect_open"] and any(self._open)
        if not (cutting or any(cooled) or any(self._doubtful)):
            return False
        self._doubtful = [0] * driver.count
        if cutting:  # so that OVFW and XFLT are free to tell of the next fault
            for chip in self._chips:
                self.cut[chip] |= self._open[chip]
                self._open[chip] = 0
                driver.words[chip][CHSEL] &= ~self.cut[chip]
        # CFP outlasts the heat, and would hide an over-voltage. Toggling DEN clears it (§8.5.11).
        stopped = [words[DEVCFG0] for words in self._without("den", cooled)]
        yield from driver.store(driver.words, toggle=stopped if any(cooled) else None)
        for chip in self._chips:
            if cooled[chip]:
                self._tripped[chip] = None
        return True

    def _faults(self, chip: int) -> list[Fault]:
        driver = self._driver
        found = driver.chain.found[chip]
        faults: list[Fault] = []
        hot = field(found, "otaf")
        if hot:
            faults.append(("over_temperature", None))
        if not field(found, "cfp"):
            self._tripped[chip] = None
        elif self._tripped[chip] is None:
            self._tripped[chip] = "over_temperature" if hot else "over_voltage"
        if self._tripped[chip] == "over_voltage":
            faults.append(("over_voltage", None))

        flagged = found[CHSTA]
        self._open[chip] &= flagged
        self._short[chip] &= flagged
        new = flagged & ~(self._open[chip] | self._short[chip])
        supply = driver.chain.found[0 if driver.cfg["drive.slaves"] else chip]
        if not field(found, "dts"):
            self._open[chip] |= new
        elif field(found, "ovfw") or field(supply, "ovfw"):
            self._open[chip] |= new
            if new & new - 1:
                self._doubtful[chip] = new
        else:
            self._short[chip] |= new
        for channel in range(CHANNELS):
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
        testing = self._without("dts", self._doubtful)
        for chip in self._chips:
            testing[chip][CHSEL] &= ~self._doubtful[chip]  # which clears their flags (§8.5.10)
        yield from driver.store(testing)
        yield from driver.chain.exchange([(CHSEL, [words[CHSEL] for words in driver.words])])
        for _ in range(1 + int(_DETECT_MS * driver.cfg["vsync.hz"] / 1000)):
            yield driver.port.nothing
        yield from driver.chain.exchange([(CHSTA, None)])
        for chip in self._chips:
            self._open[chip] &= driver.chain.found[chip][CHSTA]

    def _without(self, name: str, chips: list[int] | list[bool]) -> list[list[int]]:
        """A copy of every chip's registers, with one field cleared on some."""
        copies = [words[:] for words in self._driver.words]
        for chip in self._chips:
            if chips[chip]:
                set_field(copies[chip], name, 0)
        return copies
