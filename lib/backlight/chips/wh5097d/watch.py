"""Polls a chain of WH5097Ds for open and shorted strings, heat, and chips that fall silent.

setup.py makes the reads. A reply is decoded only when its bits differ from the last one's.
"""

from array import array
from time import ticks_diff, ticks_ms

from micropython import const

from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.driver import Fault, Task
    from backlight.chips.wh5097d import Wh5097d
    from backlight.ports.bus import Program

    Batch = tuple[int, Program, bytearray]  # its first read, its steps, and what they last heard

# A chip's flags are four bits each for open, short and over_temperature.
_OPEN = const(0x00F)
HOT = const(0x100)

_REPORTS_AT_ONCE = const(8)
_DETAILED_CHIPS = const(32)  # the heap cannot hold a fault for each of 1,024 strings


class Watch:
    def __init__(self, driver: Wh5097d) -> None:
        self._driver = driver
        self.registers = sorted({field[0] for field in driver.plan.flags})
        self.batches: list[Batch] = []
        self.clear: list[Program] = []  # for flags that latch
        self.pause_ms = 0
        self.flags = array("H", bytes(2 * driver.count))  # as last read
        self.silent = bytearray(driver.count)  # a bit for each register that gave no reply
        self._lit = bytearray(driver.count)  # before the poll
        self._flagged: list[int] = []  # chips with flags, read or reported
        self.reset()

    def reset(self) -> None:
        self._known = array("H", bytes(2 * len(self.flags)))  # as last reported
        self._doubted: set[int] = set()  # live chips that are silent, and dead ones that are not
        self._settled = 0  # chips below this have been reported since start-up

    def run(self) -> Task:
        driver = self._driver
        regulator, settle_ms = driver.regulator, driver.cfg["supply.settle_ms"]
        since = ticks_ms()
        while True:
            doubted = bool(self._doubted)
            for chip in self._flagged:
                self._lit[chip] = self._lit_if_mended(chip)
            for first, program, seen in self.batches:
                yield program
                if program.rx != seen:
                    self._take_changes(first, program, seen)
                if regulator and not 0 <= ticks_diff(ticks_ms(), since) < settle_ms:
                    chip = self._newly_open()
                    if chip >= 0 or program is self.batches[-1][1]:
                        yield regulator.ask(chip)
                        if regulator.step():
                            driver.port.trim_supply(regulator.supply.code)
                            since = ticks_ms()
                            if regulator.supply.failed:
                                self._report(len(driver.dead), True)
                if self._flagged:
                    self._judge((first + len(program.bits)) // len(self.registers))
            if self._doubted:
                if doubted:  # twice running, so it was not noise
                    chip = max(self._doubted)  # a break hides the chips before it
                    what = "has lost its address or its supply"
                    what = "answers again" if chip in driver.dead else what
                    raise ChipError("chip_reset", chip, "the chip " + what)
                continue
            # Take back what was reported before start-up and is no longer so.
            for chip in range(self._settled, min(driver.count, self._settled + _REPORTS_AT_ONCE)):
                if not self._known[chip] and chip not in driver.dead:
                    self._report(chip, True)
                self._settled += 1
            if self._flagged and self.clear:
                for program in self.clear:  # noqa: UP028, as `yield from` would allocate
                    yield program
                yield driver.port.nothing  # a whole frame, for what is still wrong to show again
            yield self.pause_ms

    def _take_changes(self, first: int, program: Program, seen: bytearray) -> None:
        rx, size = program.rx, len(seen) // len(program.bits)
        start = self._driver.plan.reply[0] >> 3
        for step in range(len(program.bits)):
            for at in range(step * size + start, step * size + size):
                if rx[at] != seen[at]:
                    self.take(program, step, first + step)
                    break
        seen[:] = rx

    def take(self, program: Program, step: int, read: int) -> None:
        driver = self._driver
        chip, index = read // len(self.registers), read % len(self.registers)
        word = driver.codec.get(program, step, chip, self.registers[index])
        self.silent[chip] = self.silent[chip] & ~(1 << index) | (word < 0) << index
        if bool(self.silent[chip]) == (chip in driver.dead):
            self._doubted.discard(chip)
        else:
            self._doubted.add(chip)
        flags, shift = self.flags[chip], 0
        for register, low, mask, codes in driver.plan.flags:
            if word >= 0 and register == self.registers[index]:
                value = word >> low & mask
                if codes:
                    value = codes.index(value) if value in codes else 15
                flags = flags & ~(15 << shift) | (value & 15) << shift
            shift += 4
        if flags != self.flags[chip]:
            used = driver.used(chip)  # an unused channel has no string to fail
            self.flags[chip] = flags & (used | used << 4) | HOT * (flags >= HOT)
            if self.flags[chip] and chip not in self._flagged:
                self._lit[chip] = 0
                self._flagged.append(chip)

    def _lit_if_mended(self, chip: int) -> int:
        return self._known[chip] & ~self.flags[chip] and self._driver.codec.lit(chip)

    def _newly_open(self) -> int:
        for chip in self._flagged:
            if self.flags[chip] & ~self._known[chip] & _OPEN:
                return chip
        return -1

    def _judge(self, end: int) -> None:
        """Report changes in the chips below `end`."""
        driver, count = self._driver, 0
        for index in range(len(self._flagged) - 1, -1, -1):
            chip = self._flagged[index]
            if chip >= end or chip in driver.dead or count == _REPORTS_AT_ONCE:
                continue
            flags, known = self.flags[chip], self._known[chip]
            if driver.regulator and driver.regulator.raising:  # a starved string looks open
                flags &= known | ~_OPEN
            # A sink that is off cannot see its string, which keeps what was known of it.
            off = 15 if flags & HOT else 15 ^ (self._lit[chip] & self._lit_if_mended(chip))
            flags |= known & (off | off << 4)
            if flags != known:
                self._known[chip] = flags
                self._report(chip, index < _DETAILED_CHIPS)
                count += 1
            if not flags | self.flags[chip]:
                self._flagged.pop(index)

    def _report(self, chip: int, by_channel: bool) -> None:
        driver, flags = self._driver, self._known[chip]
        faults: list[Fault] = [("over_temperature", None)] if flags & HOT else []
        for kind in ("open", "short"):
            for channel in range(4):
                if flags >> channel & 1:
                    faults.append((kind, channel if by_channel else None))
            flags >>= 4
        if chip == len(driver.dead) and driver.regulator and driver.regulator.supply.failed:
            faults.append(("supply", None))  # with the first chip that answers
        driver.report(chip, faults)
